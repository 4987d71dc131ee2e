"""Outputs in a folder, one file a run, brought onto one grid."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_size
from bispectral._errors import InputError
from bispectral._tables import resample
from bispectral.ensemble._grids import common_grid

Curve = tuple[Array | None, Array]

_NOT_A_RUN = re.compile(r"\.|~\$|__MACOSX|(?:readme|licen[cs]e)(?:\.|$)|thumbs\.db|desktop\.ini", re.IGNORECASE)


@dataclass(frozen=True)
class Stack:
    """`values` (files, points), NaN for the files in `failures`, on `grid`, if the files have one."""

    values: Array
    grid: Array | None
    failures: dict[int, str]
    notes: tuple[str, ...]


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.as_posix().casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def run_files(folder: Path, pattern: str, others: Collection[Path]) -> list[Path]:
    """The files that match, in natural order, less hidden ones, a README or licence, and the `others`."""
    taken = {path.resolve() for path in others}
    files = [
        path
        for path in folder.glob(pattern)
        if path.is_file()
        and path.resolve() not in taken
        and not any(_NOT_A_RUN.match(part) for part in path.relative_to(folder).parts)
    ]
    if not files:
        raise InputError(
            f"{folder} has no files that match {pattern!r}. Set the option pattern, such as to "
            "'*/out.csv' for one folder a run."
        )
    return sorted(files, key=lambda path: (_natural(path), path))


def _onto(curve: Curve, grid: Array | None, points: int) -> Array:
    own, values = curve
    if not np.isfinite(values).all():
        raise InputError("NaN, inf or an empty cell among its values.")
    if grid is not None:
        if own is None:
            raise InputError("It has no grid, unlike the other files.")
        return resample(own, values, grid)
    if len(values) != points:
        raise InputError(f"It has {len(values)} values and the other files {points}; set the option grid_column.")
    return values


def stack_files(files: list[Path], read: Callable[[Path], Curve], grid: Array | None, points: int | None) -> Stack:
    """Read each file, and interpolate it to `grid`, to `points` even steps, or to a grid that suits all."""
    curves, failures, total = {}, {}, 0
    for number, path in enumerate(files):
        try:
            curves[number] = read(path)
        except InputError as error:
            failures[number] = str(error)
            if len(failures) > len(files) / 2:  # then the options are at fault, not the runs
                raise InputError(next(iter(failures.values()))) from None
        else:
            total += len(curves[number][1])
            check_size(len(curves), 0, total // len(curves))
    grids = [own for own, _ in curves.values() if own is not None]
    notes = []
    if len(grids) <= len(curves) / 2 or (grid is not None and grid.ndim > 1):
        if points is not None:
            raise InputError("The option points needs files with a grid; set the option grid_column.")
        grid = None
    elif grid is None:
        grid, note = common_grid(grids, points)
        notes.append(note)
    else:
        notes.append("Each run is interpolated linearly to the given grid.")
    size = Counter(len(values) for _, values in curves.values()).most_common(1)[0][0] if grid is None else len(grid)
    check_size(len(files), 0, size)
    stacked = np.full((len(files), size), np.nan)
    for number in list(curves):
        try:
            stacked[number] = _onto(curves.pop(number), grid, size)
        except InputError as error:
            failures[number] = f"{files[number]}: {error}"
    return Stack(stacked, grid, failures, tuple(notes))
