"""Sobol' indices of any function by sampling: Saltelli's estimator for first order, and Jansen's for totals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.analysis._sampling import filled, uniform

_REPLICATES = 8


@dataclass(frozen=True)
class PickFreeze:
    """Sums for (first order, total) of each set of inputs.

    `partial` (2, sets, columns), `variance` and `mean` are for each column of the function. `replicates`
    (replicates, 2, sets, targets) are independent estimates of the indices of each weighted sum of columns.
    """

    partial: Array
    variance: Array
    mean: Array
    replicates: Array


def mean_and_error(replicates: Array) -> tuple[Array, Array]:
    """The mean of independent estimates, and the half-width of its 95% interval."""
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
) -> PickFreeze:
    """Evaluate `function`, (runs, inputs) to (runs, columns), `samples` times for each set of inputs and twice more.

    It depends on the `active` inputs alone, the weightiest first. `targets` is (columns, targets). The samples are
    several scramblings of a Sobol' sequence, whose spread gives the error.
    """
    check_number("samples", samples, at_least=2 * _REPLICATES, whole=True)
    columns, centre = len(targets), np.empty(0)
    partial, variance, mean = np.zeros((2, len(sets), columns)), np.zeros(columns), np.zeros(columns)
    moving = [(k, inputs) for k, inputs in enumerate(sets) if np.isin(inputs, active).any()]
    numerators, denominators = [], []
    for replicate in range(_REPLICATES):
        count = (samples + replicate) // _REPLICATES
        for batch in uniform(count, 2 * len(active), max(columns, len(laws), 256), seed, replicate + 1):
            A, B = (filled(laws, active, batch[:, side::2].copy()) for side in (0, 1))
            at_a, at_b = function(A), function(B)
            # Any constant is unbiased, and the mean is least noisy.
            centre = (at_a + at_b).mean(axis=0) / 2 if not centre.size else centre
            at_a, at_b = at_a - centre, at_b - centre
            variance += ((at_a - at_b) ** 2).sum(axis=0) / 2
            mean += at_a.sum(axis=0)
            for k, inputs in moving:
                mixed = A.copy()
                mixed[:, inputs] = B[:, inputs]
                change = function(mixed) - centre - at_a
                partial[:, k] += np.einsum("ij,ij->j", at_b, change), np.einsum("ij,ij->j", change, change) / 2
        numerators.append(partial @ targets)
        denominators.append(variance @ targets)

    mean = centre + mean / samples
    total = np.where(denominators[-1] > 1e-24 * samples * (mean**2 @ targets), denominators[-1], np.nan)
    indices = numerators[-1] / total
    # Each replicate's share of the ratio, to first order, so that their mean is the ratio of the sums.
    above, below = (np.diff(sums, axis=0, prepend=0) for sums in (numerators, denominators))
    replicates = indices + _REPLICATES * (above - indices * below[:, None, None]) / total
    return PickFreeze(partial / samples, variance / samples, mean, replicates)
