"""The grid of an output and its quadrature weights."""

from typing import Any

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import finite_array
from bispectral._errors import InputError


def grid_and_weights(grid: Any, weights: Any, points: int) -> tuple[Array, Array]:
    """Check a grid, (points,) or (points, dimensions), and its weights; fill in whichever is None.

    A line gets the trapezoid rule. Coordinates in more dimensions, or no grid at all, get equal weights.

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
    steps = np.diff(nodes)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError("The grid must rise or fall throughout, with no repeats; sort it, or give weights.")
    halves = np.abs(steps) / 2
    return nodes, np.append(halves, 0) + np.append(0, halves)
