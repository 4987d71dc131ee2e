"""The weights of an average of candidates, from their errors on held-out runs.

`products` is (runs, candidates, candidates): for each run, the inner products of the candidates' residuals. The squared
error of an average with weights w is then w . products . w.
"""

import numpy as np
import scipy

from bispectral._support.arrays import Array

_RESAMPLES = 24
_MOST, _LEAST_SHARE = 4, 0.08
_RIDGE = 0.05  # as if this much of each candidate's squared error were its own alone


def shares(products: Array, plain: int | None) -> Array:
    """Weights that add up to one, of which a few are not zero.

    They are the mean of the best weights over resamples of the runs, so that close candidates share. Where the runs do
    not clearly show the average to be better than the `plain` candidate, that gets more.
    """
    if (sizes := np.einsum("iaa->a", products)).min() <= 0:
        return np.eye(len(sizes))[sizes.argmin()]
    counts = np.random.default_rng(0).exponential(size=(300, len(products)))
    used, resamples = np.arange(len(sizes)), counts[:_RESAMPLES]
    errors = squared_errors(products, _bagged(products, resamples))
    resamples = resamples * (errors / max(errors.mean(), 1e-300) + 0.3) ** -0.25  # lest one wild run decide
    while True:
        found = _bagged(products[:, used][:, :, used], resamples)
        if len(used) <= _MOST and found.min() >= _LEAST_SHARE:
            break
        used = used[np.argsort(-found, kind="stable")[: min(len(used) - 1, (found > 0.02).sum())]]
    weights = np.zeros(len(sizes))
    weights[used] = found
    if plain is not None:
        errors, usual = squared_errors(products, weights), products[:, plain, plain]
        if usual.sum() < 4 * errors.sum():
            gain, noise = np.log(usual.sum() / errors.sum()), np.log(counts @ usual / (counts @ errors)).std()
            if (doubt := min((1.5 * noise / max(gain, 1e-9)) ** 2, 0.7)) >= 0.1:
                weights *= 1 - doubt
                weights[plain] += doubt
                weights[weights < _LEAST_SHARE / 2] = 0
    return weights / weights.sum()


def squared_errors(products: Array, weights: Array) -> Array:
    """That of the average, in each run."""
    return np.maximum(products @ weights @ weights, 0)


def _bagged(products: Array, counts: Array) -> Array:
    return np.mean([_on_the_simplex(matrix) for matrix in np.tensordot(counts, products, 1)], axis=0)


def _on_the_simplex(matrix: Array) -> Array:
    """The least w . matrix . w over weights w >= 0 of sum one: a soft pull on the sum gives it, but for a factor."""
    sizes = np.sqrt(matrix.diagonal() / matrix.diagonal().min())
    root = np.linalg.cholesky(matrix / matrix.diagonal().min() / np.outer(sizes, sizes) + _RIDGE * np.eye(len(sizes))).T
    weights = scipy.optimize.nnls(np.vstack([root, 1 / sizes]), np.append(0 * sizes, 1), maxiter=1000)[0] / sizes
    return weights / weights.sum()
