"""Outputs with one file or group a run, brought onto one grid."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files._names import name_and_unit
from bispectral._files.runs.forms._choice import NoneChosenError
from bispectral._files.runs.forms._grid import Curve
from bispectral._files.runs.forms._readings import Reading
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.grids import common_grid, resample
from bispectral._support.paths import matching
from bispectral._support.text import listing

_NOT_A_RUN = re.compile(r"\.|~\$|__MACOSX|(?:readme|licen[cs]e)(?:\.|$)|thumbs\.db|desktop\.ini", re.IGNORECASE)


def natural(name: str) -> list[str | int]:
    """A key that sorts run2 before run10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def run_files(folder: Path, pattern: str, others: Collection[Path]) -> list[Path]:
    """The files that match, in natural order, less hidden ones, a README or licence, and the `others`."""
    taken = {path.resolve() for path in others}
    files = [
        path
        for path in matching(folder, pattern)
        if path.resolve() not in taken and not any(_NOT_A_RUN.match(part) for part in path.relative_to(folder).parts)
    ]
    if not files:
        raise InputError(
            f"{folder} has no files that match {pattern!r}. Set the option pattern, such as to "
            "'*/out.csv' for one folder a run."
        )
    return sorted(files, key=lambda path: (natural(path.as_posix()), path))


def _onto(curve: Curve, usual: Curve, grid: Array | None, points: int) -> Array:
    if np.isinf(curve.values).any() or np.isnan(curve.values).all():
        raise InputError("NaN, inf or an empty cell among its values.")
    if _units(curve) != _units(usual) and all(map(all, zip(_units(curve), _units(usual), strict=True))):
        raise InputError(f"Its units, {listing(_units(curve))}, are not the others', {listing(_units(usual))}.")
    if grid is None:
        if len(curve.values) != points:
            raise InputError(
                f"It has {len(curve.values)} values and the other files {points}; set the option grid_column."
            )
        return curve.values
    if curve.grid is None:
        raise InputError("It has no grid, unlike the other files.")
    if grid.ndim == 1:
        return resample(curve.grid.values, curve.values, grid)
    if not np.array_equal(curve.grid.values, grid):
        raise InputError("Its mesh differs from that of the other files.")
    return curve.values


def _units(curve: Curve) -> tuple[str, str]:
    return name_and_unit(curve.title)[1] or "none", " ".join(curve.grid.units).strip() or "none" if curve.grid else ""


def _read_all(count: int, read: Callable[[int], Curve]) -> tuple[dict[int, Curve], dict[int, InputError]]:
    curves: dict[int, Curve] = {}
    errors, total, last = {}, 0, None
    for number in range(count):
        try:
            curve = read(number)
        except InputError as error:
            errors[number] = error
            if len(errors) > count / 2 or isinstance(error, NoneChosenError):  # the options are at fault, not the runs
                raise next(iter(errors.values())) if len(errors) > count / 2 else error from None
            continue
        if last and curve.grid and last.units == curve.grid.units and np.array_equal(last.values, curve.grid.values):
            curve = replace(curve, grid=last)  # so that a mesh is in memory once
        curves[number], last, total = curve, curve.grid, total + len(curve.values)
        check_size(len(curves), 0, total // len(curves))
    return curves, errors


def stack(
    path: Path, names: Sequence[object], read: Callable[[int], Curve], grid: Array | None, points: int | None
) -> Reading:
    """Read each run by its number; interpolate it to `grid`, to `points` even steps, or to a grid that suits all."""
    curves, errors = _read_all(len(names), read)
    failures = {number: str(error) for number, error in errors.items()}
    kinds = {number: (_units(one), one.grid.values.shape[1:] if one.grid else None) for number, one in curves.items()}
    kind = Counter(kinds.values()).most_common(1)[0][0]
    alike = [curves[number] for number in curves if kinds[number] == kind]
    usual, notes = sorted(alike, key=lambda curve: len(curve.values))[len(alike) // 2], []
    if usual.grid is None or usual.grid.values.ndim > 1 or (grid is not None and grid.ndim > 1):
        if points is not None:
            raise InputError("The option points needs files with a grid; set the option grid_column.")
        grid = usual.grid.values if usual.grid and usual.grid.values.ndim > 1 else None
    elif grid is None:
        grid, note = common_grid([curve.grid.values for curve in alike if curve.grid], points)
        notes.append(note)
    else:
        notes.append("Each run is interpolated linearly to the given grid.")
    size = Counter(len(curve.values) for curve in alike).most_common(1)[0][0] if grid is None else len(grid)
    check_size(len(names), 0, size)
    stacked = np.empty((len(names), size))
    del alike
    for number in list(curves):
        try:
            stacked[number] = _onto(curves.pop(number), usual, grid, size)
        except InputError as error:
            failures[number] = f"{names[number]}: {error}"
    stacked[list(failures)] = np.nan
    found = None
    if usual.grid and grid is not None:
        weights = usual.grid.weights if np.array_equal(grid, usual.grid.values) else None
        found = replace(usual.grid, values=grid, weights=weights)
    return Reading(path, stacked, notes=tuple(notes), settled=True, grid=found, title=usual.title, unread=failures)
