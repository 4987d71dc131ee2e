"""Intervals for the simulator's Sobol' indices, from the surrogate's indices and its held-out residuals.

Each index of the simulator f is |P f|^2 / |f - mean|^2 for a projection P. With f = g + e for the surrogate g,

    |P f|^2 = |P g|^2 + 2 <P g, e> + |P e|^2.

The held-out runs estimate the middle term, the cross term, with a central-limit error. The last lies between 0 and
|e|^2. Arrays of shape (2, sets) hold the first-order and then the total index of each set of inputs.

Held-out runs are those that cross-validation predicted, each by the surrogate of a fold that had not seen it. A group
is a set of related runs, which count as one independent draw. Laws are the inputs' probability distributions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.threads import one_blas_thread
from bispectral.analysis._observables import ObservableError
from bispectral.analysis._sampling import inputs_from_probabilities
from bispectral.surrogate import HeldOut, ReducedModel

# The cross term costs evaluations for each set, so it is estimated only for this many, and only above this total index.
# The other indices are small, and the inequality of Cauchy and Schwarz bounds their cross term.
_MAX_ESTIMATED_SETS = 20
_MIN_ESTIMATED_INDEX = 0.002
# The evaluations of the folds' surrogates to aim at. They set the draws for each held-out run, within the range below.
# More draws take longer, and make the cross term less noisy.
_EVALUATION_BUDGET = 30_000
_MIN_DRAWS, _MAX_DRAWS = 2, 24
# A costly surrogate gets only those that this much `ReducedModel.work` pays for.
_WORK = 5e7
# Predicted values that are held at once: 16 MB.
_MAX_BATCH_VALUES = 2_000_000
# Widens every interval, so that rounding cannot put an exact index outside it.
_ROUNDING = 1e-9

# Reads an observable (runs, 1) off curves (runs, points) that may have their own ends.
Reader = Callable[[Array, Array | None], Array]


@dataclass(frozen=True, eq=False)
class Target:
    """The curves or an observable, whose indices need intervals.

    Attributes
    ----------
    indices, sampling_errors : (2, sets)
        The surrogate's indices, and the 95% half-widths from sampling them.
    held_out
        The target's true and predicted values in the held-out runs.
    fold_models, read
        The model that predicted each fold, and what reads the target off its curves; None if it is those curves.
        Without the models the cross term is only bounded, which gives wider intervals.
    """

    indices: Array
    sampling_errors: Array
    held_out: HeldOut
    fold_models: tuple[ReducedModel, ...] = ()
    read: Reader | None = None

    @cached_property
    def residuals(self) -> Array:
        """The held-out residuals (runs, points) about their mean. Like the indices, they count past any own ends."""
        residuals = self.held_out.Y - self.held_out.predicted
        return residuals - residuals.mean(axis=0)

    @property
    def leading(self) -> Array:
        """The numbers of the sets whose cross terms are worth estimating."""
        ranked = np.argsort(-self.indices[1], kind="stable")[:_MAX_ESTIMATED_SETS]
        return ranked[self.indices[1, ranked] > _MIN_ESTIMATED_INDEX]


def index_intervals(
    targets: Sequence[Target],
    law_error: float,
    sets: Sequence[Sequence[int]] = (),
    laws: Sequence[Law] = (),
    seed: int = 0,
) -> list[Array]:
    """Return for each target the lower and upper 95% limits (2, sets, 2) of the simulator's indices.

    `law_error` is the variance that inferring the laws adds to a mean, over the variance of what is averaged. Targets
    that are read off the same models share their evaluations. Those without models need no `sets`, `laws` or `seed`.
    """
    by_models: dict[int, list[Target]] = {}
    for target in targets:
        if target.fold_models:
            by_models.setdefault(id(target.fold_models[0]), []).append(target)
    cross_terms: dict[Target, Array] = {}
    for group in by_models.values():
        cross_terms |= _cross_terms(group, laws, sets, seed)
    return [_limits(target, cross_terms.get(target), law_error) for target in targets]


def _limits(target: Target, cross_terms: Array | None, law_error: float) -> Array:
    """Return a target's limits, given any `cross_terms` (runs, 2, sets) of its leading sets."""
    indices, sampling_errors, residuals = target.indices, target.sampling_errors, target.residuals
    shares = np.clip(indices, 0, 1)
    held_out = target.held_out.as_held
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
    # An inferred law misjudges its input's variance, and the others', by about sqrt(2 law_error) each. An index S
    # then has a standard error of 2 S (1 - S) sqrt(law_error), and 1.96 of those are a 95% half-width.
    slack = np.hypot(sampling_errors, 1.96 * 2 * shares * (1 - shares) * np.sqrt(law_error)) + _ROUNDING
    low, high = _cauchy_schwarz_limits(shares, unexplained)
    low, high = low - slack, high + slack

    if cross_terms is not None:
        leading = target.leading
        share = shares[:, leading]
        # To first order in e, the index changes by its numerator's cross term, less its share of the denominator's.
        corrections = 2 * (cross_terms[..., leading] / variance - share * whole_cross_term[:, None, None])
        centre = share + corrections.mean(axis=0)
        # The held-out runs and the samples are independent, so their errors add as squares.
        margin = np.hypot(t_quantile * clustered_standard_error(corrections, held_out.groups), slack[:, leading])
        low[:, leading] = np.maximum(low[:, leading], centre - margin - share * unexplained)
        high[:, leading] = np.minimum(high[:, leading], centre + margin + (1 - share) * unexplained)
    low, high = np.minimum(low, shares - slack), np.maximum(high, shares + slack)
    high[0] = np.minimum(high[0], high[1])  # a first-order index is at most the total one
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


@one_blas_thread()
def _cross_terms(
    targets: list[Target], laws: Sequence[Law], sets: Sequence[Sequence[int]], seed: int
) -> dict[Target, Array]:
    """Return each target's <P g, e> at the held-out runs, as (runs, 2, sets). The targets have the same folds.

    g is the fold's surrogate, which has not seen that run. For a first-order index, P g = E[g | the set] - E[g]. For a
    total index, P g = g - E[g | all other inputs]. Each expectation is a mean over a small Latin hypercube, drawn anew
    for each run. An observable that some predicted curve lacks is left out.
    """
    held_out, fold_models = targets[0].held_out, targets[0].fold_models
    n_runs, all_inputs = len(held_out.X), np.arange(len(laws))
    leading = sorted({k for target in targets for k in target.leading.tolist()})
    found = {target: np.zeros((n_runs, 2, len(sets))) for target in targets}
    generator = np.random.default_rng([seed, 1])  # the 1 sets this stream apart from others of the same seed
    # Each draw takes two evaluations for each run and set.
    budget = min(_EVALUATION_BUDGET, _WORK / fold_models[0].work)
    n_draws = int(np.clip(budget // (2 * n_runs * max(len(leading), 1)), _MIN_DRAWS, _MAX_DRAWS))

    def mean_products(model: ReducedModel, X: Array, rows: Array) -> dict[Target, Array]:
        """Return each target's <E[g], e> at these held-out `rows`, where E is the mean over their draws `X`."""
        curves, ends = model.predict(X), model.ends(X)
        products = {}
        for target in list(found):
            try:
                values = target.read(curves, ends) if target.read else curves
                products[target] = _mean_product(values, target.residuals[rows] * target.held_out.weights)
            except ObservableError:
                del found[target]
        return products

    for fold in np.unique(held_out.folds):
        model, fold_rows = fold_models[fold], np.flatnonzero(held_out.folds == fold)
        n_values = len(fold_rows) * n_draws * max(len(model.expansion.mean), len(laws))
        for rows in np.array_split(fold_rows, min(len(fold_rows), n_values // _MAX_BATCH_VALUES + 1)):
            X = np.repeat(held_out.X[rows], n_draws, axis=0)
            strata = generator.permuted(np.tile(np.arange(n_draws)[:, None], (len(rows), 1, len(laws))), axis=1)
            probabilities = (strata.reshape(X.shape) + generator.random(X.shape)) / n_draws
            redrawn = inputs_from_probabilities(laws, all_inputs, probabilities)
            none_known = mean_products(model, redrawn, rows)
            for k in leading:
                in_set = np.isin(all_inputs, sets[k])
                # One call for both, so that it is large enough to be shared between threads.
                both = np.vstack([np.where(in_set, X, redrawn), np.where(in_set, redrawn, X)])
                for target, products in mean_products(model, both, np.tile(rows, 2)).items():
                    set_known, others_known = np.split(products, 2)
                    found[target][rows, 0, k] = set_known - none_known[target]
                    found[target][rows, 1, k] = -others_known
    for target, terms in found.items():
        all_known = (target.held_out.predicted * target.residuals) @ target.held_out.weights
        terms[:, 1] += all_known[:, None]
    return found


def _mean_product(curves: Array, weighted_residuals: Array) -> Array:
    """Return the inner product of each run's residual (runs, points) with the mean of its draws' `curves`.

    `curves` is (runs * draws, points), with the draws of a run in consecutive rows.
    """
    n_runs = len(weighted_residuals)
    n_draws = len(curves) // n_runs
    return np.einsum("idp,ip->i", curves.reshape(n_runs, n_draws, -1), weighted_residuals) / n_draws
