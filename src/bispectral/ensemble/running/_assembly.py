"""Putting the outputs of runs on one grid.

A run gives either bare values, or values with a grid of its own. The majority sets the form, and a run that does not
fit it is a *misfit*, which counts as a failure.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bispectral._files import missing_everywhere
from bispectral._grids.ends import ends_early, find_own_ends
from bispectral._grids.points import grid_and_weights, grid_of_shape, is_monotone
from bispectral._grids.resampling import common_grid, grid_to_the_last_end, have_own_ends, resample
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral.ensemble.running._results import Block

Shape = tuple[int, ...]
_OWN_ENDS_HINT = "; if the runs have the same steps and ends of their own, set source.ends=own"


class Assembly(NamedTuple):
    """Runs on one grid. An index is a run's row in the design.

    Attributes
    ----------
    indices, Y
        The usable runs' sorted indices, and their outputs (runs, unmasked points).
    grid, weights, mask
        All the points with their weights, and a mask of those that no run has.
    misfits
        Why each other run is left out, by its index.
    notes
        What the user should know of how the grid was made.
    """

    indices: Array
    Y: Array
    grid: Array
    weights: Array
    mask: Array
    misfits: dict[int, str]
    notes: tuple[str, ...]


def assemble(blocks: list[Block], grid: Array | None, weights: Array | None, ends: str) -> Assembly:
    """Return the runs on one grid. `ends` is the argument of `run_ensemble`.

    `blocks` are groups of runs whose outputs have one shape.
    If `grid` is None, it is derived from the runs. Runs on grids of their own are interpolated, never extrapolated.
    `blocks` is emptied on the way, to free its memory.
    """
    shape = _majority_shape(blocks)
    has_no_coordinates = grid is None and shape is not None  # then the points are merely numbered
    notes: tuple[str, ...] = ()
    if shape is None:
        own_grids = _own_grids(blocks)
        may_end = have_own_ends(own_grids, ends, grid)
        if grid is None:
            grid, notes = _grid_from_runs(own_grids, may_end)
    else:
        may_end = False
        if ends == "own" and len(shape) == 1:
            shape = _pad_short_curves(blocks, 0 if grid is None else len(grid))
        if grid is None and len(shape) > 1:
            grid = grid_of_shape(shape, math.prod(shape))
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
                    Y[row] = _interpolated(run_grid, curve, grid, may_end)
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
    mask = missing_everywhere(Y) if len(Y) else np.zeros(points, dtype=bool)
    assembly = Assembly(indices, Y, grid, weights, mask, misfits, notes)
    return _without_gaps(assembly, ends if grid.ndim == 1 else "shared")


def _without_gaps(assembly: Assembly, ends: str) -> Assembly:
    """Drop the masked points from the outputs. A run with NaN elsewhere, but for past its own end, is a misfit."""
    indices, Y = assembly.indices, assembly.Y
    has_ended, mask = find_own_ends(Y, assembly.mask, ends)
    has_gaps = np.isnan(Y).any(axis=1, where=~mask) & ~has_ended
    misfits = dict(assembly.misfits)
    for row in np.flatnonzero(has_gaps):
        reason = "the output holds NaN, infinite or masked values"
        if ends_early(Y[[row]], mask)[0]:
            reason += "; if it has merely ended, set source.ends=own"
        misfits[int(indices[row])] = reason
    if has_gaps.any() or mask.any():
        indices, Y = indices[~has_gaps], Y[np.ix_(~has_gaps, ~mask)]
    return assembly._replace(indices=indices, Y=Y, mask=mask, misfits=misfits)


def _pad_short_curves(blocks: list[Block], points: int) -> Shape:
    """Pad the bare curves in `blocks` with NaN to so many `points`, or if 0 to the longest; return their shape."""
    curves = [k for k, block in enumerate(blocks) if block.grids is None and len(_output_shape(block)) == 1]
    points = points or max(blocks[k].values[0].size for k in curves)
    for k in curves:
        values = blocks[k].values.reshape(len(blocks[k].indices), -1)
        padding = np.full((len(values), max(points - values.shape[1], 0)), np.nan)
        blocks[k] = replace(blocks[k], values=np.hstack([values, padding]))
    return (points,)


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


def _own_grids(blocks: list[Block]) -> list[Array]:
    """Return the grids that the runs bring, in the design's order, whichever run finished first."""
    grid_of_run: dict[int, Array] = {}
    for block in blocks:
        if block.grids is not None:
            grid_of_run.update(zip(block.indices.tolist(), block.grids, strict=True))
    return [grid_of_run[index] for index in sorted(grid_of_run)]


def _grid_from_runs(grids: list[Array], own_ends: bool) -> tuple[Array, tuple[str, ...]]:
    """Return one grid for runs that have these `grids`, and a note on it unless they all have that grid."""
    is_line = grids[0].ndim == 1 and len(grids[0]) > 1  # a mesh, or a single point, cannot be interpolated
    if not is_line:
        return grids[0], ()
    grid, note = grid_to_the_last_end(grids, None) if own_ends else common_grid(grids, None)
    return grid, () if grid is grids[0] else (note,)


def _misfit_reason(shape: Shape, majority_shape: Shape | None, points: int) -> str | None:
    """Return why an output of this shape, without a grid, cannot stand beside the others; or None if it can."""
    if majority_shape is None:
        return "it has no grid, unlike the other runs"
    if math.prod(shape) != points:
        hint = _OWN_ENDS_HINT if len(shape) == 1 and shape[0] < points else ""
        return f"it has {math.prod(shape)} values, where the grid has {points} points{hint}"
    if shape != majority_shape:
        return f"its shape is {shape}, and that of the other runs {majority_shape}"
    return None


def _interpolated(run_grid: Array, values: Array, grid: Array, may_end: bool) -> Array:
    """Return one run's values on the common `grid`; raise `InputError` with the reason if the run is a misfit."""
    if len(run_grid) != len(values):
        raise InputError(f"it has {len(values)} values, where its grid has {len(run_grid)} points")
    if np.array_equal(run_grid, grid):
        return values
    if run_grid.ndim > 1 or grid.ndim > 1:
        raise InputError("its mesh differs from that of the other runs")
    return resample(run_grid, values, grid, may_end)
