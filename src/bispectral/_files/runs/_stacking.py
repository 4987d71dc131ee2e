"""Runs that are read one at a time, each perhaps on a grid of its own, stacked on one grid.

A `Curve` is one run's output values, with the *grid* of times or positions at which they lie, if it has one. A grid is
a *line* if it has one coordinate, and a *mesh* if it has several.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files._names import name_and_unit
from bispectral._files.runs._grid import Curve
from bispectral._files.runs._request import Request, SeveralQuantitiesError
from bispectral._files.runs._run_table import RunTable
from bispectral._grids.resampling import common_grid, grid_to_the_last_end, have_own_ends, resample
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.text import listing


def stack_curves(
    path: Path,
    names: Sequence[object],
    read: Callable[[int], Curve],
    grid: Array | None,
    points: int | None,
    request: Request,
) -> RunTable:
    """Return the curves `read(0)`, `read(1)`, ... as a table. Errors call the runs by their `names`.

    Curves on a line are interpolated to `grid`, to `points` even steps, or else to a grid that suits them all. A run
    that cannot be read, or does not fit the others, is a row of NaN with an entry in `read_errors`. If most runs cannot
    be read, the first one's error is raised. A run is NaN past its own end.
    """
    ends = request.ends
    rows = range(len(names)) if request.runs is None else request.runs
    if not rows:  # the caller only needs to know which run is which
        return RunTable(path, np.full((len(names), 1), np.nan), orientation_is_known=True)
    curves, read_errors = _read_all(rows, read)
    alike = _largest_group(list(curves.values()))
    typical = sorted(alike, key=lambda curve: len(curve.values))[len(alike) // 2]
    notes = []
    is_mesh = typical.grid is not None and typical.grid.values.ndim > 1
    if is_mesh:
        typical = _on_the_usual_mesh(alike, path)
    own_grids = [curve.grid.values for curve in alike if curve.grid]
    may_end = have_own_ends(own_grids, ends, grid) if own_grids else ends == "own"
    if typical.grid is None or is_mesh or (grid is not None and grid.ndim > 1):  # nothing can be interpolated
        if points is not None:
            raise InputError("The option points needs files with a grid; set the option grid_column.")
        grid = typical.grid.values if typical.grid and is_mesh else None
    elif grid is None:
        grid, note = grid_to_the_last_end(own_grids, points) if may_end else common_grid(own_grids, points)
        notes.append(note)
    else:
        notes.append("Each run is interpolated linearly to the given grid.")

    lengths = Counter(len(curve.values) for curve in alike)
    bare_length = max(lengths) if may_end else lengths.most_common(1)[0][0]
    size = bare_length if grid is None else len(grid)
    check_size(len(names), 0, size)  # runs, inputs (none here), points
    values = np.full((len(names), size), np.nan)
    del alike, own_grids  # so that each curve is freed once it is stacked
    for row in list(curves):
        try:
            values[row] = _on_grid(curves.pop(row), typical, grid, size, may_end)
        except InputError as error:
            read_errors[row] = f"{names[row]}: {error}"
    values[list(read_errors)] = np.nan

    table = RunTable(
        path, values, notes=tuple(notes), orientation_is_known=True, title=typical.title, read_errors=read_errors
    )
    table = replace(table, uses=typical.uses)
    if typical.grid is None or grid is None:
        return table
    weights = typical.grid.weights if np.array_equal(grid, typical.grid.values) else None
    return replace(table, grid=replace(typical.grid, values=grid, weights=weights))


def _read_all(rows: Sequence[int], read: Callable[[int], Curve]) -> tuple[dict[int, Curve], dict[int, str]]:
    """Return the curves that can be read, and why the others cannot, both by the run's position.

    If most runs fail, or a run has several kinds of output and none was requested, the options are at fault and not the
    runs, so the error is raised.
    """
    curves: dict[int, Curve] = {}
    errors: dict[int, InputError] = {}
    n_values, last_grid = 0, None
    for row in rows:
        try:
            curve = read(row)
        except InputError as error:
            errors[row] = error
            if len(errors) > len(rows) / 2:
                raise next(iter(errors.values())) from None
            if isinstance(error, SeveralQuantitiesError):
                raise
            continue
        grid = curve.grid
        if last_grid and grid and last_grid.units == grid.units and np.array_equal(last_grid.values, grid.values):
            curve = replace(curve, grid=last_grid)  # so that a mesh is in memory once
        curves[row], last_grid = curve, curve.grid
        n_values += len(curve.values)
        check_size(len(curves), 0, n_values // len(curves))  # stops early, before too much is in memory
    return curves, {row: str(error) for row, error in errors.items()}


def _units(curve: Curve) -> tuple[str, str]:
    """Return the units of a curve's values and of its grid: "none" if not stated, and "" for a grid that it lacks."""
    of_values = name_and_unit(curve.title)[1] or "none"
    if curve.grid is None:
        return of_values, ""
    return of_values, " ".join(curve.grid.units).strip() or "none"


def _largest_group(curves: list[Curve]) -> list[Curve]:
    """Return the curves that have the most common units and kind of grid."""
    kinds = [(_units(curve), curve.grid.values.shape[1:] if curve.grid else None) for curve in curves]
    commonest = Counter(kinds).most_common(1)[0][0]
    return [curve for curve, kind in zip(curves, kinds, strict=True) if kind == commonest]


def _on_the_usual_mesh(curves: list[Curve], path: Path) -> Curve:
    """Return a curve on the mesh that most of them have; raise `InputError` if there is none."""
    digests = [hash(curve.grid and (curve.grid.values + 0.0).tobytes()) for curve in curves]  # + 0.0 unsigns a zero
    usual, count = Counter(digests).most_common(1)[0]
    if 2 * count <= len(curves):
        raise InputError(f"{path}: the mesh differs between the runs. Interpolate each run's output to one mesh.")
    return curves[digests.index(usual)]


def _on_grid(curve: Curve, typical: Curve, grid: Array | None, points: int, may_end: bool) -> Array:
    """Return a curve's values on the common `grid` of so many `points`; if it `may_end`, with NaN past its end.

    Raise if it has an infinite value or only NaN, or if its units, length or grid do not fit the `typical` curve's.
    """
    if np.isinf(curve.values).any() or np.isnan(curve.values).all():
        raise InputError("NaN, inf or an empty cell among its values.")
    if curve.grid and typical.grid and _units(curve) != _units(typical):
        raise InputError(f"Its units, {listing(_units(curve))}, are not the others', {listing(_units(typical))}.")
    if grid is None:
        if len(curve.values) != points and not may_end:
            raise InputError(
                f"It has {len(curve.values)} values and the other files {points}; set the option grid_column. "
                "If the runs have the same steps and ends of their own, set source.ends=own."
            )
        return np.append(curve.values, np.full(points - len(curve.values), np.nan))
    if curve.grid is None:
        raise InputError("It has no grid, unlike the other files.")
    if grid.ndim == 1:
        return resample(curve.grid.values, curve.values, grid, may_end)
    if not np.array_equal(curve.grid.values, grid):
        raise InputError("Its mesh differs from that of the other files.")
    return curve.values
