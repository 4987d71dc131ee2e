"""The grid of an output: its quadrature weights, and moving curves from one grid to another."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, finite_array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn

# A run that falls short of the median range by more than this share of it has stopped early. A larger share would let
# one short run cut the grid of all; a smaller one would fail runs whose last step merely differs.
_SHORTFALL = 0.05
# A grid may miss an end by this share of its length, as one printed with six digits does.
_ROUNDING = 1e-5

SCALES = ("auto", "linear", "log")
# A grid counts as even in the logarithm if its longest step there is at most this many times its shortest. That admits
# the series 1, 2, 5, 10 and rounded values. An even linear grid of a decade or more has a ratio of over 5.
_MAX_LOG_STEP_RATIO = 2
# Fewer points, such as the sampling days 1, 2, 4, 7, 14, or less than a decade, do not tell the two kinds apart.
_MIN_LOG_POINTS = 6
_MIN_LOG_SPAN = 10


def is_log_grid(grid: Array, scale: str = "auto") -> bool:
    """True if the grid is to be weighed and drawn by decade: if `scale` is "log", or "auto" and it is even in the log.

    Raise `InputError` if `scale` is "log" and the grid is no line of positive values.

    >>> is_log_grid(np.array([1, 2, 5, 10, 20, 50])), is_log_grid(np.arange(1, 21))
    (True, False)
    """
    check_choice("grid_scale", scale, SCALES)
    is_positive_line = grid.ndim == 1 and bool((grid > 0).all())
    if scale == "log" and not is_positive_line:
        raise InputError(
            "grid_scale is log, which needs a grid of positive values along one axis; "
            "give such a grid, leaving out any point at zero, or set grid_scale to linear."
        )
    if scale != "auto":
        return scale == "log"
    if not is_positive_line or len(grid) < _MIN_LOG_POINTS or not is_monotone(grid):
        return False
    steps = np.abs(np.diff(np.log(grid)))
    spans_a_decade = grid.max() >= _MIN_LOG_SPAN * (1 - _ROUNDING) * grid.min()
    return bool(spans_a_decade and steps.max() <= _MAX_LOG_STEP_RATIO * steps.min())


def grid_and_weights(grid: Any, weights: Any, points: int, scale: str = "auto") -> tuple[Array, Array]:
    """Return a checked grid, (points,) or (points, dimensions), and its quadrature weights. Either may be None.

    A line gets the trapezoid rule, which is in decades if `is_log_grid` with this `scale`. Coordinates in more
    dimensions, or no grid at all, get equal weights.

    >>> grid_and_weights([0, 1, 3], None, 3)[1]
    array([0.5, 1.5, 1. ])
    """
    nodes = np.arange(points, dtype=float) if grid is None else finite_array("grid", grid)
    if nodes.ndim == 2 and nodes.shape[1] == 1:
        nodes = nodes[:, 0]
    if nodes.ndim not in (1, 2) or len(nodes) != points:
        raise InputError(
            f"The grid has shape {nodes.shape}, but each output has {points} values; give one grid point a value."
        )
    if weights is not None:
        given = finite_array("weights", weights)
        if given.shape != (points,) or (given <= 0).any():
            raise InputError(f"weights must be {points} positive numbers, one for each grid point.")
        return nodes, given
    if grid is None or nodes.ndim == 2 or points == 1:
        return nodes, np.ones(points)
    steps = np.diff(np.log10(nodes) if is_log_grid(nodes, scale) else nodes)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError("The grid must rise or fall throughout, with no repeats; sort it, or give weights.")
    halves = np.abs(steps) / 2
    return nodes, np.append(halves, 0) + np.append(0, halves)


def unmasked_weights(full_grid: Array, mask: Array | None, scale: str) -> Array:
    """Return the default weights of a grid on this `scale`, without those of the points in `mask`."""
    weights = grid_and_weights(full_grid, None, len(full_grid), scale)[1]
    return weights if mask is None else weights[~mask]


def has_default_weights(full_grid: Array, mask: Array | None, weights: Array, scale: str) -> bool:
    """True if the grid is a line, and `weights` are its `unmasked_weights`: so they are not the user's own."""
    is_line = full_grid.ndim == 1 and bool(is_monotone(full_grid))
    return is_line and np.array_equal(weights, unmasked_weights(full_grid, mask, scale))


def is_monotone(values: Array) -> Array:
    """True where the values strictly rise or strictly fall along the last axis."""
    later, earlier = values[..., 1:], values[..., :-1]
    return np.asarray((later > earlier).all(axis=-1) | (later < earlier).all(axis=-1))


def grid_of_shape(shape: Sequence[int], points: int) -> Array:
    """Return the cell indices (points, dimensions) of a field stored in row-major order, one column for each axis.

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
    """Return one grid for runs that each have their own, and a note that tells the user how it was made.

    The grid spans the range that all runs share, except those that stopped early. It has `points` evenly spaced points,
    or by default those of the run with the median number of points. Warn if some runs reach well beyond that range, and
    raise `InputError` if there is no shared range.
    """
    if points is None and is_monotone(grids[0]) and all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0], "All files have the same grid."
    starts, ends = np.array([(grid.min(), grid.max()) for grid in grids]).T
    median_start = np.quantile(starts, 0.5, method="lower")
    median_end = np.quantile(ends, 0.5, method="higher")
    slack = _SHORTFALL * (median_end - median_start)
    complete = np.flatnonzero((starts <= median_start + slack) & (ends >= median_end - slack))
    if not complete.size or starts[complete].max() >= ends[complete].min():
        raise InputError("The runs' grids share no range. Check which column holds the grid, or set the option grid.")
    start, end = starts[complete].max(), ends[complete].min()

    # The shared range may itself be one `slack` short of the median, so only runs past twice that count as longer.
    n_longer = int(((starts < start - 2 * slack) | (ends > end + 2 * slack)).sum())
    if n_longer:
        finding = Finding(
            "grid_cut_short",
            "The study covers only {start:.6g} to {end:.6g} of the grid, as most runs do; {n_longer} of the "
            "{n_runs} reach further, from {first:.6g} to {last:.6g}.",
            "If the others stopped early, give the whole grid in source.grid, and they count as failures.",
            {
                "start": start,
                "end": end,
                "n_longer": n_longer,
                "n_runs": len(grids),
                "first": starts.min(),
                "last": ends.max(),
            },
        )
        warn(finding, stacklevel=2)

    if points is None:
        typical = sorted((grids[i] for i in complete), key=len)[len(complete) // 2]
        shared = np.unique(typical.clip(start, end))
        description = "the points of a typical run"
    else:
        shared = np.linspace(start, end, points)
        description = "even steps"
    return shared, f"Each run is interpolated linearly to {description}, within the range that the runs share."


def resample(grid: Array, values: Array, onto: Array) -> Array:
    """Interpolate `values` linearly from `grid`, which rises or falls, to the points `onto` within it.

    Raise `InputError` if the grid turns back, or if `onto` reaches beyond it by more than rounding.

    >>> resample(np.array([0.0, 2.0]), np.array([0.0, 4.0]), np.array([0.5, 2.0]))
    array([1., 4.])
    """
    grid, values, onto = (np.asarray(array, dtype=float) for array in (grid, values, onto))
    if grid.ndim != 1 or grid.shape != values.shape or not grid.size:
        raise InputError(f"A grid of shape {grid.shape} does not fit values of shape {values.shape}; give one each.")
    if np.array_equal(grid, onto):
        return values.copy()
    if grid[0] > grid[-1]:
        grid, values = grid[::-1], values[::-1]
    turns = np.flatnonzero(~(np.diff(grid) >= 0))  # written so that NaN counts too
    if turns.size:
        raise InputError(f"The grid turns back after {grid[turns[0]]:.10g}. Sort it, or check the option grid_column.")
    # The second term, four steps of float64, serves a grid that is far from zero for its length.
    slack = _ROUNDING * (grid[-1] - grid[0]) + 4 * np.spacing(np.abs(grid).max())
    if not (onto.min() >= grid[0] - slack and onto.max() <= grid[-1] + slack):
        raise InputError(
            f"The values cover {grid[0]:.10g} to {grid[-1]:.10g}, but are needed from {onto.min():.10g} to "
            f"{onto.max():.10g}. Give a grid within that of every run."
        )
    return np.interp(onto, grid, values)
