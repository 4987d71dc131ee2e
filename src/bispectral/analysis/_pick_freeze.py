"""Sobol' indices of any function by sampling: Saltelli's estimator for first order, and Jansen's for totals.

Both compare the function on two independent samples A and B with its value on A with a set of inputs taken from B.
A set is a list of input indices, and `laws` are the inputs' probability distributions, which are independent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.analysis._sampling import ROUNDING_VARIANCE, inputs_from_probabilities, uniform_batches

# Independent scramblings that the samples are divided between. More give a surer error estimate, but shorter
# sequences, which are less even.
_REPLICATES = 8
# A sample counts as at least this many values, which limits the rows of a batch where the function has few columns.
_MIN_VALUES_PER_SAMPLE = 256


@dataclass(frozen=True)
class VarianceDecomposition:
    """The variance of a function with several columns, divided between sets of inputs.

    An axis of length 2 is first order, then total. A target is a weighted sum of the columns' variances, such as their
    integral over a grid.

    Attributes
    ----------
    partial : (2, sets, columns)
        The partial variances.
    variance, mean : (columns,)
        The variance and mean of each column.
    replicates : (replicates, 2, sets, targets)
        Independent estimates of the Sobol' indices of each target; NaN for a target that does not vary.
    """

    partial: Array
    variance: Array
    mean: Array
    replicates: Array


def mean_and_error(replicates: Array) -> tuple[Array, Array]:
    """Return the mean of independent estimates along axis 0, and the half-width of its 95% interval."""
    count = len(replicates)
    return replicates.mean(axis=0), scipy.stats.t.isf(0.025, count - 1) * replicates.std(axis=0, ddof=1) / count**0.5


def pick_freeze(
    function: Callable[[Array], Array],
    laws: Sequence[Law],
    active: Array,
    sets: Sequence[Sequence[int]],
    targets: Array,
    samples: int,
    seed: int,
) -> VarianceDecomposition:
    """Estimate the partial variances of `function`, which maps (runs, inputs) to (runs, columns).

    The function depends on the `active` inputs alone, which are listed with the most important first. `targets`
    (columns, targets) holds each target's weights. There are `samples` evaluations for each set that has an active
    input, and twice `samples` more. The samples are several scramblings of a Sobol' sequence, whose spread gives the
    error.
    """
    check_number("samples", samples, at_least=2 * _REPLICATES, whole=True)
    n_columns = len(targets)
    values_per_sample = max(n_columns, len(laws), _MIN_VALUES_PER_SAMPLE)
    active_sets = [(k, inputs) for k, inputs in enumerate(sets) if np.isin(inputs, active).any()]
    centre = np.empty(0)  # set by the first batch
    partial_sums = np.zeros((2, len(sets), n_columns))
    variance_sums = np.zeros(n_columns)
    centred_sums = np.zeros(n_columns)
    numerators, denominators = [], []  # of the indices, summed up to the end of each replicate
    for replicate in range(_REPLICATES):
        count = (samples + replicate) // _REPLICATES  # these counts add up to `samples`
        # Stream 0 is that of the plain samples, for moments and densities.
        for batch in uniform_batches(count, 2 * len(active), values_per_sample, seed, stream=replicate + 1):
            # A and B take alternate dimensions, so the leading inputs of both get the sequence's first, most even ones.
            A = inputs_from_probabilities(laws, active, batch[:, 0::2].copy())
            B = inputs_from_probabilities(laws, active, batch[:, 1::2].copy())
            at_a, at_b = function(A), function(B)
            if not centre.size:  # subtracting any constant is unbiased, and the mean is least noisy
                centre = (at_a + at_b).mean(axis=0) / 2
            at_a, at_b = at_a - centre, at_b - centre
            variance_sums += ((at_a - at_b) ** 2).sum(axis=0) / 2
            centred_sums += at_a.sum(axis=0)
            for k, inputs in active_sets:
                mixed = A.copy()
                mixed[:, inputs] = B[:, inputs]
                change = function(mixed) - centre - at_a
                partial_sums[0, k] += np.einsum("ij,ij->j", at_b, change)  # Saltelli
                partial_sums[1, k] += np.einsum("ij,ij->j", change, change) / 2  # Jansen
        numerators.append(partial_sums @ targets)
        denominators.append(variance_sums @ targets)

    mean = centre + centred_sums / samples
    rounding = ROUNDING_VARIANCE * samples * (mean**2 @ targets)
    replicates = _replicate_ratios(numerators, denominators, rounding)
    return VarianceDecomposition(partial_sums / samples, variance_sums / samples, mean, replicates)


def _replicate_ratios(numerators: list[Array], denominators: list[Array], rounding: Array) -> Array:
    """Return each replicate's estimate of the indices, (replicates, 2, sets, targets), from the cumulative sums.

    The ratio is linearized about its overall value, so that the mean of the estimates is the ratio of the sums. A
    target whose denominator does not exceed `rounding` gets NaN.
    """
    denominator = np.where(denominators[-1] > rounding, denominators[-1], np.nan)
    indices = numerators[-1] / denominator
    numerator_parts = np.diff(numerators, axis=0, prepend=0)
    denominator_parts = np.diff(denominators, axis=0, prepend=0)
    return indices + _REPLICATES * (numerator_parts - indices * denominator_parts[:, None, None]) / denominator
