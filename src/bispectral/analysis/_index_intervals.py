"""Intervals for the simulator's Sobol' indices, from the surrogate's indices and its held-out residuals.

Each index of the simulator f is |P f|^2 / |f - mean|^2 for a projection P. With f = g + e for the surrogate g,

    |P f|^2 = |P g|^2 + 2 <P g, e> + |P e|^2.

The held-out runs estimate the middle term, the cross term, with a central-limit error. The last lies between 0 and
|e|^2. Arrays of shape (2, sets) hold the first-order and then the total index of each set of inputs.

Held-out runs are those that cross-validation predicted, each by the surrogate of a fold that had not seen it. A group
is a set of related runs, which count as one independent draw. Laws are the inputs' probability distributions.
"""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.analysis._observables import ObservableError
from bispectral.analysis._sampling import inputs_from_probabilities
from bispectral.surrogate import HeldOut

# The cross term costs evaluations for each set, so it is estimated only for this many, and only above this total index.
# The other indices are small, and the inequality of Cauchy and Schwarz bounds their cross term.
_MAX_ESTIMATED_SETS = 20
_MIN_ESTIMATED_INDEX = 0.002
# The evaluations of the folds' surrogates to aim at. They set the draws for each held-out run, within the range below.
# More draws take longer, and make the cross term less noisy.
_EVALUATION_BUDGET = 30_000
_MIN_DRAWS, _MAX_DRAWS = 2, 24
# Predicted values that are held at once: 16 MB.
_MAX_BATCH_VALUES = 2_000_000
# Widens every interval, so that rounding cannot put an exact index outside it.
_ROUNDING = 1e-9


def index_intervals(
    indices: Array,
    sampling_errors: Array,
    held_out: HeldOut,
    law_error: float,
    sets: Sequence[Sequence[int]] = (),
    fold_predictors: Sequence[Callable[[Array], Array]] = (),
    laws: Sequence[Law] = (),
    seed: int = 0,
) -> Array:
    """Return the lower and upper 95% limits (2, sets, 2) of the simulator's indices.

    `indices` (2, sets) are the surrogate's, and `sampling_errors` the 95% half-widths from sampling them. `law_error`
    is the variance that inferring the laws adds to a mean, over the variance of what is averaged. `fold_predictors` are
    the functions that predicted the `held_out` runs, one for each fold. Without them the cross term is only bounded,
    which gives wider intervals and needs no `sets`, `laws` or `seed`.
    """
    shares = np.clip(indices, 0, 1)
    held_out = held_out.as_held  # as the indices are
    residuals = held_out.Y - held_out.predicted
    residuals = residuals - residuals.mean(axis=0)
    centred_predictions = held_out.predicted - held_out.predicted.mean(axis=0)
    variance = held_out.squared_deviations.mean()
    # |e|^2 and <g, e> at each run, as shares of the simulator's variance.
    squared_residuals = (residuals * residuals) @ held_out.weights / variance
    whole_cross_term = (centred_predictions * residuals) @ held_out.weights / variance
    t_quantile = student_quantile(held_out.groups)
    standard_error = float(clustered_standard_error(squared_residuals, held_out.groups))
    # An upper limit of |e|^2.
    unexplained = squared_residuals.mean() + t_quantile * standard_error + float(tail_allowance(squared_residuals))
    unexplained = min(unexplained, 1)
    low, high = _cauchy_schwarz_limits(shares, unexplained)

    ranked = np.argsort(-shares[1], kind="stable")
    leading = [k for k in ranked[:_MAX_ESTIMATED_SETS] if shares[1, k] > _MIN_ESTIMATED_INDEX]
    cross_terms = None
    if fold_predictors:
        # A curve that a fold predicts may lack the observable. The wider limits then stand.
        with contextlib.suppress(ObservableError):
            cross_terms = _cross_terms(held_out, residuals, fold_predictors, laws, [sets[k] for k in leading], seed)
    if cross_terms is not None:
        share = shares[:, leading]
        # To first order in e, the index changes by its numerator's cross term, less its share of the denominator's.
        corrections = 2 * (cross_terms / variance - share * whole_cross_term[:, None, None])
        centre = share + corrections.mean(axis=0)
        margin = t_quantile * clustered_standard_error(corrections, held_out.groups)
        low[:, leading] = np.maximum(low[:, leading], centre - margin - share * unexplained)
        high[:, leading] = np.minimum(high[:, leading], centre + margin + (1 - share) * unexplained)

    # An inferred law misjudges its input's variance, and the others', by about sqrt(2 law_error) each. An index S
    # then has a standard error of 2 S (1 - S) sqrt(law_error), and 1.96 of those are a 95% half-width.
    slack = np.hypot(sampling_errors, 1.96 * 2 * shares * (1 - shares) * np.sqrt(law_error)) + _ROUNDING
    low = np.minimum(low, shares) - slack
    high = np.maximum(high, shares) + slack
    return np.clip(np.stack([np.minimum(low, indices), np.maximum(high, indices)], axis=-1), 0, 1)


def student_quantile(groups: Array) -> float:
    """Return the factor on a standard error for a 95% interval, where each group of runs is one independent draw."""
    return scipy.stats.t.isf(0.025, max(len(np.unique(groups)) - 1, 1))


def tail_allowance(values: Array) -> Array:
    """Return what one more run as extreme as the worst would add to the mean of `values` over axis 0.

    It widens an interval, since the central limit alone is slow in long tails.
    """
    return np.abs(values).max(axis=0) / len(values)


def clustered_standard_error(values: Array, groups: Array) -> Array:
    """Return the standard error of the mean of `values` over axis 0, where the runs of a group count as one draw."""
    group_of_run = np.unique(groups, return_inverse=True)[1]
    sums = np.zeros((group_of_run.max() + 1, *values.shape[1:]))
    np.add.at(sums, group_of_run, values - values.mean(axis=0))
    return np.sqrt((sums**2).sum(axis=0) * len(sums) / max(len(sums) - 1, 1)) / len(values)


def _cauchy_schwarz_limits(shares: Array, unexplained: float) -> tuple[Array, Array]:
    """Return the least and greatest indices that any error with the share `unexplained` of the variance allows.

    An index is the squared sine of the angle between a function and the null space of P. The angle between f and g
    has a sine of at most sqrt(unexplained), and their angles from that space differ by at most that angle.
    """
    max_turn = np.arcsin(np.sqrt(unexplained))
    angles = np.arcsin(np.sqrt(shares))
    return np.sin(np.maximum(angles - max_turn, 0)) ** 2, np.sin(np.minimum(angles + max_turn, np.pi / 2)) ** 2


def _cross_terms(
    held_out: HeldOut,
    residuals: Array,
    fold_predictors: Sequence[Callable[[Array], Array]],
    laws: Sequence[Law],
    sets: Sequence[Sequence[int]],
    seed: int,
) -> Array:
    """Return <P g, e> at each held-out run, as (runs, 2, sets). g is the fold's surrogate, which has not seen that run.

    For a first-order index, P g = E[g | the set] - E[g]. For a total index, P g = g - E[g | all other inputs]. Each
    expectation is a mean over a small Latin hypercube, drawn anew for each run.
    """
    n_runs, n_points = residuals.shape
    all_inputs = np.arange(len(laws))
    cross_terms = np.zeros((n_runs, 2, len(sets)))
    generator = np.random.default_rng([seed, 1])  # the 1 sets this stream apart from others of the same seed
    # Each draw takes two evaluations for each run and set.
    n_draws = int(np.clip(_EVALUATION_BUDGET // (2 * n_runs * max(len(sets), 1)), _MIN_DRAWS, _MAX_DRAWS))
    for fold in np.unique(held_out.folds):
        predict = fold_predictors[fold]
        fold_rows = np.flatnonzero(held_out.folds == fold)
        n_batches = min(len(fold_rows), len(fold_rows) * n_draws * n_points // _MAX_BATCH_VALUES + 1)
        for rows in np.array_split(fold_rows, n_batches):
            X = np.repeat(held_out.X[rows], n_draws, axis=0)
            strata = generator.permuted(np.tile(np.arange(n_draws)[:, None], (len(rows), 1, len(laws))), axis=1)
            probabilities = (strata.reshape(X.shape) + generator.random(X.shape)) / n_draws
            redrawn = inputs_from_probabilities(laws, all_inputs, probabilities)

            weighted = residuals[rows] * held_out.weights
            none_known = _mean_product(predict(redrawn), weighted)
            all_known = np.einsum("ip,ip->i", held_out.predicted[rows], weighted)
            for k, inputs in enumerate(sets):
                in_set = np.isin(all_inputs, inputs)
                cross_terms[rows, 0, k] = _mean_product(predict(np.where(in_set, X, redrawn)), weighted) - none_known
                cross_terms[rows, 1, k] = all_known - _mean_product(predict(np.where(in_set, redrawn, X)), weighted)
    return cross_terms


def _mean_product(curves: Array, weighted_residuals: Array) -> Array:
    """Return the inner product of each run's residual (runs, points) with the mean of its draws' `curves`.

    `curves` is (runs * draws, points), with the draws of a run in consecutive rows.
    """
    n_runs = len(weighted_residuals)
    n_draws = len(curves) // n_runs
    return np.einsum("idp,ip->i", curves.reshape(n_runs, n_draws, -1), weighted_residuals) / n_draws
