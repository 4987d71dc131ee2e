"""Grids for outputs that have none, or each their own."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import BispectralWarning, InputError

# A run that falls short of the usual range by more than this share of it has stopped early.
_SHORTFALL = 0.05


def is_monotone(values: Array) -> Array:
    """Whether values only rise or only fall, along the last axis."""
    later, earlier = values[..., 1:], values[..., :-1]
    return np.asarray((later > earlier).all(axis=-1) | (later < earlier).all(axis=-1))


def grid_of_shape(shape: Sequence[int], points: int) -> Array:
    """Cell numbers (points, dimensions) of a field stored in row-major order, one column for each axis.

    >>> grid_of_shape([2, 2], 4).tolist()
    [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]
    """
    if math.prod(shape) != points:
        raise InputError(
            f"The option shape, {list(shape)}, makes {math.prod(shape)} points, but each output has {points} "
            "values. Give the field's number of cells along each axis."
        )
    return np.indices(tuple(shape), dtype=float).reshape(len(shape), -1).T


def common_grid(grids: list[Array], points: int | None) -> tuple[Array, str]:
    """The grid of a typical run, within the range that all runs cover that did not stop early."""
    if points is None and is_monotone(grids[0]) and all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0], "All files have the same grid."
    starts, ends = np.array([(grid.min(), grid.max()) for grid in grids]).T
    start, end = np.quantile(starts, 0.5, method="lower"), np.quantile(ends, 0.5, method="higher")
    slack = _SHORTFALL * (end - start)
    whole = np.flatnonzero((starts <= start + slack) & (ends >= end - slack))
    if not whole.size or starts[whole].max() >= ends[whole].min():
        raise InputError("The runs' grids share no range. Check which column holds the grid, or set the option grid.")
    start, end = starts[whole].max(), ends[whole].min()
    longer = int(((starts < start - 2 * slack) | (ends > end + 2 * slack)).sum())
    if longer:
        warnings.warn(
            f"The study covers only {start:.6g} to {end:.6g} of the grid, as most runs do; {longer} of the "
            f"{len(grids)} reach further, from {starts.min():.6g} to {ends.max():.6g}. If the others stopped early, "
            "give the whole grid in source.grid, and they count as failures.",
            BispectralWarning,
            stacklevel=2,
        )
    if points is None:
        typical = sorted((grids[i] for i in whole), key=len)[len(whole) // 2]
        onto, kind = np.unique(typical.clip(start, end)), "the points of a typical run"
    else:
        onto, kind = np.linspace(start, end, points), "even steps"
    return onto, f"Each run is interpolated linearly to {kind}, within the range that the runs share."
