"""Putting the outputs of runs on one grid."""

import math
from collections import Counter

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_size
from bispectral._errors import InputError
from bispectral._quadrature import grid_and_weights
from bispectral._tables import resample
from bispectral.ensemble._common_grid import common_grid
from bispectral.ensemble._file_grid import grid_of_shape
from bispectral.ensemble._store import Block


def assemble(
    blocks: list[Block], grid: Array | None, weights: Array | None
) -> tuple[Array, Array, Array, Array, dict[int, str]]:
    """Run numbers in order, their outputs (runs, points), the grid and weights, and why any other run did not fit.

    Runs on grids of their own are interpolated, never extrapolated. `blocks` is emptied on the way, to free it.
    """
    shapes: Counter[tuple[int, ...]] = Counter()
    for block in blocks:
        shapes[block.values.shape[1:]] += len(block.indices)
    shape = shapes.most_common(1)[0][0]
    if grid is None:
        grid = _typical_grid(blocks, shape)
    points = len(grid) if grid is not None else math.prod(shape)
    grid, weights = grid_and_weights(grid, weights, points)

    indices = np.sort(np.concatenate([block.indices for block in blocks]))
    check_size(len(indices), 0, points)
    Y, misfits = np.empty((len(indices), points)), {}
    while blocks:
        block = blocks.pop()
        for k, (index, row) in enumerate(zip(block.indices, np.searchsorted(indices, block.indices), strict=True)):
            try:
                Y[row] = _on_grid(block.values[k].ravel(), None if block.grids is None else block.grids[k], grid)
            except InputError as error:
                misfits[int(index)] = str(error)
    if misfits:
        fits = ~np.isin(indices, list(misfits))
        indices, Y = indices[fits], Y[fits]
    return indices, Y, grid, weights, misfits


def _typical_grid(blocks: list[Block], shape: tuple[int, ...]) -> Array | None:
    """One for the runs' own grids; or the cell numbers, for a field that has none."""
    own = {
        int(i): grid
        for block in blocks
        if block.grids is not None
        for i, grid in zip(block.indices, block.grids, strict=True)
    }
    if own:
        grids = [own[index] for index in sorted(own)]  # in order, whichever finished first
        return grids[0] if grids[0].ndim > 1 or len(grids[0]) == 1 else common_grid(grids, None)[0]
    return grid_of_shape(shape, math.prod(shape)) if len(shape) > 1 else None


def _on_grid(values: Array, own: Array | None, grid: Array) -> Array:
    if own is not None and not np.array_equal(own, grid):
        if own.ndim > 1 or grid.ndim > 1:
            raise InputError("its mesh differs from that of the other runs")
        return resample(own, values, grid)
    if len(values) != len(grid):
        raise InputError(f"it has {len(values)} values, where the grid has {len(grid)} points")
    return values
