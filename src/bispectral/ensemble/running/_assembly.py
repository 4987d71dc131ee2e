"""Putting the outputs of runs on one grid.

A run gives either bare values, or values with a grid of its own. The majority sets the form, and a run that does not
fit it is a *misfit*, which counts as a failure.
"""

import math
from collections import Counter

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.grids import common_grid, grid_and_weights, grid_of_shape, is_monotone, resample
from bispectral.ensemble.running._results import Block

Shape = tuple[int, ...]


def assemble(
    blocks: list[Block], grid: Array | None, weights: Array | None
) -> tuple[Array, Array, Array, Array, dict[int, str]]:
    """Return the runs' sorted indices, their outputs (runs, points), the grid, its weights, and each misfit's reason.

    `blocks` are groups of runs whose outputs have one shape, and an index is a run's row in the design.
    If `grid` is None, it is derived from the runs. Runs on grids of their own are interpolated, never extrapolated.
    Misfits are left out of the indices and outputs. `blocks` is emptied on the way, to free its memory.
    """
    shape = _majority_shape(blocks)
    has_no_coordinates = grid is None and shape is not None  # then the points are merely numbered
    if grid is None:
        grid = _grid_from_runs(blocks, shape)
    points = len(grid) if grid is not None else math.prod(shape or ())
    grid, weights = grid_and_weights(grid, weights, points)

    indices = np.sort(np.concatenate([block.indices for block in blocks]))
    check_size(len(indices), 0, points)  # 0 inputs: only the outputs are allocated here
    Y = np.empty((len(indices), points))
    misfits: dict[int, str] = {}
    while blocks:
        block = blocks.pop()
        rows = np.searchsorted(indices, block.indices)
        values = block.values.reshape(len(block.indices), -1)
        if block.grids is not None and has_no_coordinates:
            misfits |= dict.fromkeys(block.indices.tolist(), "it has a grid, unlike the other runs")
        elif block.grids is not None:
            for index, row, run_grid, curve in zip(block.indices.tolist(), rows, block.grids, values, strict=True):
                try:
                    Y[row] = _interpolated(run_grid, curve, grid)
                except InputError as error:
                    misfits[index] = str(error)
        elif reason := _misfit_reason(_output_shape(block), shape, points):
            misfits |= dict.fromkeys(block.indices.tolist(), reason)
        else:
            Y[rows] = values
    if misfits:
        fits = ~np.isin(indices, list(misfits))
        indices, Y = indices[fits], Y[fits]
    if has_no_coordinates and shape is not None and len(shape) == 2 and len(Y) > 1:
        _warn_of_a_grid_among_the_values(Y.reshape(-1, *shape))
    return indices, Y, grid, weights, misfits


def _warn_of_a_grid_among_the_values(fields: Array) -> None:
    """Warn if outputs (runs, rows, columns) look like a grid stacked on a curve, and not like a field.

    The signs are exactly two rows (or columns), of which the first is monotone and starts at one value in all runs.
    """
    for side, lines in (("row", fields), ("column", fields.swapaxes(1, 2))):
        first = lines[:, 0]
        is_pair = lines.shape[1] == 2 and lines.shape[2] > 2
        if is_pair and is_monotone(first).all() and np.ptp(first[:, 0]) == 0:
            finding = Finding(
                "grid_among_the_values",
                "The output is taken as a field of shape {shape}, but its first {side} looks like a grid, and would "
                "flatter the errors.",
                "If it is one, return the tuple (grid, values).",
                {"shape": fields.shape[1:], "side": side},
            )
            warn(finding, stacklevel=4)


def _output_shape(block: Block) -> Shape:
    """Return the shape of one run's output, without axes of length one. So a column vector is a curve."""
    return tuple(length for length in block.values.shape[1:] if length != 1)


def _majority_shape(blocks: list[Block]) -> Shape | None:
    """Return the commonest shape of bare outputs, or None if more runs have a grid of their own than have that shape.

    A tie goes to the earliest run.
    """
    counts: Counter[Shape | None] = Counter()
    for block in sorted(blocks, key=lambda block: block.indices.min()):
        shape = _output_shape(block) if block.grids is None else None
        counts[shape] += len(block.indices)
    return counts.most_common(1)[0][0]


def _grid_from_runs(blocks: list[Block], shape: Shape | None) -> Array | None:
    """Return a grid for runs whose `_majority_shape` is `shape`.

    That is a common grid if they bring their own, the cell indices for a bare field, and None for a bare curve.
    """
    if shape is not None:
        return grid_of_shape(shape, math.prod(shape)) if len(shape) > 1 else None
    grid_of_run: dict[int, Array] = {}
    for block in blocks:
        if block.grids is not None:
            grid_of_run.update(zip(block.indices.tolist(), block.grids, strict=True))
    grids = [grid_of_run[index] for index in sorted(grid_of_run)]  # in the design's order, whichever finished first
    if grids[0].ndim > 1 or len(grids[0]) == 1:  # a mesh, or a single point, cannot be interpolated
        return grids[0]
    return common_grid(grids, None)[0]  # None: the points of a typical run, and not even steps


def _misfit_reason(shape: Shape, majority_shape: Shape | None, points: int) -> str | None:
    """Return why an output of this shape, without a grid, cannot stand beside the others; or None if it can."""
    if majority_shape is None:
        return "it has no grid, unlike the other runs"
    if math.prod(shape) != points:
        return f"it has {math.prod(shape)} values, where the grid has {points} points"
    if shape != majority_shape:
        return f"its shape is {shape}, and that of the other runs {majority_shape}"
    return None


def _interpolated(run_grid: Array, values: Array, grid: Array) -> Array:
    """Return one run's values on the common `grid`; raise `InputError` with the reason if the run is a misfit."""
    if len(run_grid) != len(values):
        raise InputError(f"it has {len(values)} values, where its grid has {len(run_grid)} points")
    if np.array_equal(run_grid, grid):
        return values
    if run_grid.ndim > 1 or grid.ndim > 1:
        raise InputError("its mesh differs from that of the other runs")
    return resample(run_grid, values, grid)
