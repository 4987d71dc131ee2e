"""The grid of an output: its scale and its quadrature weights."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, finite_array
from bispectral._support.errors import InputError

# A grid may miss an end by this share of its length, as one printed with six digits does.
ROUNDING = 1e-5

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
    spans_a_decade = grid.max() >= _MIN_LOG_SPAN * (1 - ROUNDING) * grid.min()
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
