"""Putting the outputs of runs on one grid."""

import math
import warnings
from collections import Counter

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.grids import common_grid, grid_and_weights, grid_of_shape, is_monotone, resample
from bispectral.ensemble.running._cache import Block

Shape = tuple[int, ...]


def assemble(
    blocks: list[Block], grid: Array | None, weights: Array | None
) -> tuple[Array, Array, Array, Array, dict[int, str]]:
    """Run numbers in order, their outputs (runs, points), the grid and weights, and why any other run did not fit.

    Runs on grids of their own are interpolated, never extrapolated. `blocks` is emptied on the way, to free it.
    """
    shape = _usual_shape(blocks)
    numbered = grid is None and shape is not None
    if grid is None:
        grid = _typical_grid(blocks, shape)
    points = len(grid) if grid is not None else math.prod(shape or ())
    grid, weights = grid_and_weights(grid, weights, points)

    indices = np.sort(np.concatenate([block.indices for block in blocks]))
    check_size(len(indices), 0, points)
    Y = np.empty((len(indices), points))
    misfits: dict[int, str] = {}
    while blocks:
        block = blocks.pop()
        rows, values = np.searchsorted(indices, block.indices), block.values.reshape(len(block.indices), -1)
        if block.grids is not None and numbered:
            misfits |= dict.fromkeys(block.indices.tolist(), "it has a grid, unlike the other runs")
        elif block.grids is not None:
            for index, row, own, curve in zip(block.indices.tolist(), rows, block.grids, values, strict=True):
                try:
                    Y[row] = _interpolated(own, curve, grid)
                except InputError as error:
                    misfits[index] = str(error)
        elif reason := _misfit(_shape(block), shape, points):
            misfits |= dict.fromkeys(block.indices.tolist(), reason)
        else:
            Y[rows] = values
    if misfits:
        fits = ~np.isin(indices, list(misfits))
        indices, Y = indices[fits], Y[fits]
    if numbered and shape is not None and len(shape) == 2 and len(Y) > 1:
        _warn_of_a_grid_among_the_values(Y.reshape(-1, *shape))
    return indices, Y, grid, weights, misfits


def _warn_of_a_grid_among_the_values(fields: Array) -> None:
    for side, pairs in (("row", fields), ("column", fields.swapaxes(1, 2))):
        first = pairs[:, 0]
        if pairs.shape[1] == 2 < pairs.shape[2] and is_monotone(first).all() and not np.ptp(first[:, 0]):
            warnings.warn(
                f"The output is taken as a field of shape {fields.shape[1:]}, but its first {side} looks like a "
                "grid, and would flatter the errors. If it is one, return the tuple (grid, values).",
                BispectralWarning,
                stacklevel=4,
            )


def _shape(block: Block) -> Shape:
    """The shape of one run's output. Axes of length one change nothing, so a column is a curve."""
    return tuple(length for length in block.values.shape[1:] if length != 1)


def _usual_shape(blocks: list[Block]) -> Shape | None:
    """The shape of most runs, or None if most bring a grid. A tie goes to the earliest run."""
    shapes: Counter[Shape | None] = Counter()
    for block in sorted(blocks, key=lambda block: block.indices.min()):
        shapes[_shape(block) if block.grids is None else None] += len(block.indices)
    return shapes.most_common(1)[0][0]


def _typical_grid(blocks: list[Block], shape: Shape | None) -> Array | None:
    """One for the runs' own grids; or the cell numbers, for a field that has none."""
    if shape is not None:
        return grid_of_shape(shape, math.prod(shape)) if len(shape) > 1 else None
    own = {
        int(i): grid
        for block in blocks
        if block.grids is not None
        for i, grid in zip(block.indices, block.grids, strict=True)
    }
    grids = [own[index] for index in sorted(own)]  # in order, whichever finished first
    return grids[0] if grids[0].ndim > 1 or len(grids[0]) == 1 else common_grid(grids, None)[0]


def _misfit(shape: Shape, usual: Shape | None, points: int) -> str | None:
    """Why an output that brings no grid cannot stand beside the others."""
    if usual is None:
        return "it has no grid, unlike the other runs"
    if math.prod(shape) != points:
        return f"it has {math.prod(shape)} values, where the grid has {points} points"
    return None if shape == usual else f"its shape is {shape}, and that of the other runs {usual}"


def _interpolated(own: Array, values: Array, grid: Array) -> Array:
    if len(own) != len(values):
        raise InputError(f"it has {len(values)} values, where its grid has {len(own)} points")
    if np.array_equal(own, grid):
        return values
    if own.ndim > 1 or grid.ndim > 1:
        raise InputError("its mesh differs from that of the other runs")
    return resample(own, values, grid)
