"""Sobol' indices of any function by sampling: Saltelli's estimator for first order, and Jansen's for totals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bispectral._arrays import Array
from bispectral._inputs import Law
from bispectral.analysis._sampling import draw


@dataclass(frozen=True)
class PickFreeze:
    """Axis 0 of `partial`, `indices` and `errors` is (first order, total), and axis 1 the inputs.

    `partial`, `variance` and `mean` are for each column of the function. `indices` and their 95% half-widths
    `errors` are for each weighted group of columns.
    """

    partial: Array
    variance: Array
    mean: Array
    indices: Array
    errors: Array


def pick_freeze(
    function: Callable[[Array], Array],
    laws: Sequence[Law],
    active: Array,
    groups: Array,
    samples: int,
    seed: int,
    wanted: Array | None = None,
) -> PickFreeze:
    """Evaluate `function`, (runs, inputs) to (runs, columns), `samples` times for each wanted input and twice more.

    It depends on the `active` inputs alone, all of which are `wanted` by default. `groups` is (columns, groups).
    """
    columns = len(groups)
    partial, variance, mean = np.zeros((2, len(laws), columns)), np.zeros(columns), np.zeros(columns)
    # Sums of each sample's numerator n and denominator d, for the standard error of their ratio.
    n_n, n_d = np.zeros((2, 2, len(laws), groups.shape[1]))
    d_d, centre = np.zeros(groups.shape[1]), None
    for A, B in zip(*(draw(laws, active, samples, columns, seed, stream) for stream in (1, 2)), strict=True):
        at_a, at_b = function(A), function(B)
        centre = at_a.mean(axis=0) if centre is None else centre  # any constant is unbiased; the mean is least noisy
        spread = (at_a - at_b) ** 2 / 2
        variance += spread.sum(axis=0)
        mean += at_a.sum(axis=0)
        denominator = spread @ groups
        d_d += (denominator**2).sum(axis=0)
        at_b = at_b - centre
        for j in active if wanted is None else wanted:
            mixed = A.copy()
            mixed[:, j] = B[:, j]
            change = function(mixed) - at_a
            for order, (terms, factor) in enumerate(((at_b * change, 1), (change * change, 0.5))):
                partial[order, j] += factor * terms.sum(axis=0)
                numerator = factor * (terms @ groups)
                n_n[order, j] += (numerator**2).sum(axis=0)
                n_d[order, j] += (numerator * denominator).sum(axis=0)

    total = variance @ groups
    total = np.where(total > 1e-24 * (mean**2 @ groups) / samples, total, np.nan)
    indices = partial @ groups / total
    errors = 1.96 * np.sqrt(np.maximum(n_n - 2 * indices * n_d + indices**2 * d_d, 0)) / total
    return PickFreeze(partial / samples, variance / samples, mean / samples, indices, errors)
