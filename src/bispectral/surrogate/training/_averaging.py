"""The shares of candidates in an average, from their errors on held-out runs.

`products` is (runs, candidates, candidates): for each run, the inner products of the candidates' residuals. The squared
error of an average with the shares w is then w . products . w. A resample gives each run a random count, as in the
Bayesian bootstrap.
"""

import numpy as np
import scipy

from bispectral._support.arrays import Array

# The resamples over which the best shares are averaged, and those that show how sure a gain is.
_RESAMPLES_FOR_SHARES, _RESAMPLES_FOR_GAIN = 24, 300
# Each member costs a fit and slows every prediction. So they are few, and each has a share that matters.
_MAX_MEMBERS, _MIN_SHARE = 4, 0.08
# Candidates with less than this share are dropped at once, and the others one at a time.
_NEGLIGIBLE_SHARE = 0.02
# This share of each candidate's squared error counts as its own alone, so that near twins do not cancel by chance.
_RIDGE = 0.05
# A run counts by this power of (its squared error over the mean + the offset), so that one wild run does not decide.
_TEMPERING_POWER, _TEMPERING_OFFSET = -0.25, 0.3
# The share that moves to the plain candidate is (this many standard errors of the average's gain / that gain) squared.
_STANDARD_ERRORS = 1.5
# It is zero if it would be under the first limit, and is cut to the second.
_DOUBT_LIMITS = (0.1, 0.7)
# It is also zero if the average has under this share of the plain candidate's squared error.
_CLEAR_GAIN = 0.25


def shares(products: Array, plain: int | None) -> Array:
    """Return each candidate's share. The shares add up to one, and only a few are not zero.

    They are the mean of the best shares over resamples of the runs, so that close candidates all take part. Where the
    runs do not clearly show the average to be better than the candidate number `plain`, that one gets more.
    """
    own_errors = np.einsum("iaa->a", products)
    if own_errors.min() <= 0:  # an exact candidate
        return np.eye(len(own_errors))[own_errors.argmin()]
    counts = np.random.default_rng(0).exponential(size=(_RESAMPLES_FOR_GAIN, len(products)))
    weights = _sparse_shares(products, counts[:_RESAMPLES_FOR_SHARES])
    if plain is not None and (doubt := _doubt(squared_errors(products, weights), products[:, plain, plain], counts)):
        weights *= 1 - doubt
        weights[plain] += doubt
        weights[weights < _MIN_SHARE / 2] = 0
    return weights / weights.sum()


def squared_errors(products: Array, weights: Array) -> Array:
    """Return the squared error (runs,) of the average with these shares."""
    return np.maximum(products @ weights @ weights, 0)


def _sparse_shares(products: Array, counts: Array) -> Array:
    """Return the shares over the resamples `counts`, after dropping the least candidates until few are left."""
    errors = squared_errors(products, _mean_best_shares(products, counts))
    counts = counts * (errors / max(errors.mean(), 1e-300) + _TEMPERING_OFFSET) ** _TEMPERING_POWER
    members = np.arange(products.shape[1])
    while True:
        member_shares = _mean_best_shares(products[:, members][:, :, members], counts)
        if len(members) <= _MAX_MEMBERS and member_shares.min() >= _MIN_SHARE:
            break
        n_kept = min(len(members) - 1, (member_shares > _NEGLIGIBLE_SHARE).sum())
        members = members[np.argsort(-member_shares, kind="stable")[:n_kept]]
    weights = np.zeros(products.shape[1])
    weights[members] = member_shares
    return weights


def _doubt(of_average: Array, of_plain: Array, counts: Array) -> float:
    """Return the share to move to the plain candidate, given its squared errors (runs,) and those of the average."""
    if of_average.sum() <= _CLEAR_GAIN * of_plain.sum():
        return 0.0
    gain = np.log(of_plain.sum() / of_average.sum())
    standard_error = np.log(counts @ of_plain / (counts @ of_average)).std()
    doubt = (_STANDARD_ERRORS * standard_error / max(gain, 1e-9)) ** 2
    least, most = _DOUBT_LIMITS
    return float(min(doubt, most)) if doubt >= least else 0.0


def _mean_best_shares(products: Array, counts: Array) -> Array:
    """Return the mean of the best shares over the resamples `counts` (resamples, runs)."""
    return np.mean([_best_shares(matrix) for matrix in np.tensordot(counts, products, 1)], axis=0)


def _best_shares(matrix: Array) -> Array:
    """Return the shares w >= 0, of sum one, with the least w . matrix . w.

    Non-negative least squares with a last equation for the sum gives them, up to a factor.
    """
    sizes = np.sqrt(matrix.diagonal() / matrix.diagonal().min())
    correlations = matrix / matrix.diagonal().min() / np.outer(sizes, sizes)
    root = np.linalg.cholesky(correlations + _RIDGE * np.eye(len(sizes))).T
    weights = scipy.optimize.nnls(np.vstack([root, 1 / sizes]), np.append(0 * sizes, 1), maxiter=1000)[0] / sizes
    return weights / weights.sum()
