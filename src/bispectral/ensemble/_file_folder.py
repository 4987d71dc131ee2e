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
from bispectral.ensemble._file_readings import is_monotone

Curve = tuple[Array | None, Array]

_NOT_A_RUN = re.compile(r"\.|~\$|__MACOSX|(?:readme|licen[cs]e)(?:\.|$)|thumbs\.db|desktop\.ini", re.IGNORECASE)
# A run that falls short of the usual range by more than this share of it has stopped early.
_SHORTFALL = 0.05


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


def _common_grid(grids: list[Array], points: int | None) -> tuple[Array, str]:
    """The grid of a typical run, within the range that all runs cover that did not stop early."""
    if points is None and is_monotone(grids[0]) and all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0], "All files have the same grid."
    starts, ends = np.array([(grid.min(), grid.max()) for grid in grids]).T
    start, end = np.quantile(starts, 0.5, method="lower"), np.quantile(ends, 0.5, method="higher")
    slack = _SHORTFALL * (end - start)
    whole = np.flatnonzero((starts <= start + slack) & (ends >= end - slack))
    if not whole.size or starts[whole].max() >= ends[whole].min():
        raise InputError("The runs' grids share no range. Check the option grid_column, or set the option grid.")
    start, end = starts[whole].max(), ends[whole].min()
    if points is None:
        typical = sorted((grids[i] for i in whole), key=len)[len(whole) // 2]
        onto, kind = np.unique(typical.clip(start, end)), "the points of a typical run"
    else:
        onto, kind = np.linspace(start, end, points), "even steps"
    return onto, f"Each run is interpolated linearly to {kind}, within the range that the runs share."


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
        grid, note = _common_grid(grids, points)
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
