"""The ways in which one file could be read as runs."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._dates import DATES, date_text, is_date
from bispectral._files._names import fold, is_time_name, is_unnamed, tidy
from bispectral._files._numbers import to_number
from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns, id_columns, ignored_columns, surely_numbered
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files._table import to_table
from bispectral._files.runs.forms._grid import Grid
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.grids import is_monotone

_RUN = re.compile(r"(?:run|sample|case|sim|simulation|reali[sz]ation|member|trial)[ _.#-]*\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """A file as `values` (runs, inputs or points), with the columns' `names` and the runs' `ids`.

    `by` is "row" or "column". `index` says that the ids are no more than a saved index. `guessed_header`
    says that a first row or column of numbers was taken off. `empty` places the empty rows that count as
    runs. `doubt` is the message to stop with, if nothing but the number of runs speaks for this reading.
    It is `settled` if the file itself shows which are the runs. `title` says what the values are of, `units` and
    `levels` are those of each column, and `unread` says why some rows are NaN.
    """

    path: Path
    values: Array
    names: tuple[str, ...] | None = None
    ids: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    by: str = "row"
    index: bool = False
    guessed_header: bool = False
    empty: tuple[int, ...] = ()
    doubt: str | None = None
    settled: bool = False
    grid: Grid | None = None
    title: str = ""
    units: tuple[str, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()
    unread: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values) + len(self.empty)

    def noting(self, note: str) -> Reading:
        """The same, with one more note."""
        return replace(self, notes=(*self.notes, f"{self.path.name}: {note}"))

    def with_columns(self, columns: list[int]) -> Reading:
        """The same, with only these columns."""

        def taken(items: Any) -> Any:
            return items and tuple(items[column] for column in columns)

        grid = self.grid
        if grid:
            grid = replace(
                grid,
                values=grid.values[columns],
                weights=grid.weights if grid.weights is None else grid.weights[columns],
            )
        names, units, levels = taken(self.names), taken(self.units), taken(self.levels)
        return replace(self, values=self.values[:, columns], names=names, units=units, levels=levels, grid=grid)

    def with_empty_rows(self) -> Reading:
        """The same, with each empty row that counts as a run put back, as NaN."""
        if not self.empty:
            return self
        values = np.insert(self.values, self.empty, np.nan, axis=0)
        note = "empty rows count as runs, since only then do both files have as many."
        return replace(self, values=values, ids=None, empty=()).noting(note)


def _evenly_spaced(values: Array) -> Array:
    steps = np.diff(values)
    return np.asarray(np.ptp(steps, axis=-1) < 0.02 * np.abs(steps).min(axis=-1))


def _grid_evidence(values: Array) -> int:
    """How much the first row looks like the grid of the others.

    0: it cannot be; 1: it could as well be a run; 2: it is unlike most runs; 3: it is unlike any.
    """
    first, runs = values[0], values[1:200]
    runs = runs[np.isfinite(runs).all(axis=1)]
    if len(first) < 2 or not np.isfinite(first).all() or not is_monotone(first) or not len(runs):
        return 0
    low, high = runs.min(axis=0), runs.max(axis=0)
    beyond = np.maximum(low - first, first - high)
    even = len(first) > 3 and any(
        _evenly_spaced(scale(first)) and not _evenly_spaced(scale(runs)).any() for scale in (np.asarray, np.log)
    )
    rounder = (first == first.round(3)).all() and np.mean(runs != runs.round(3)) > 0.5
    lone = is_monotone(runs).mean() < (0.5 if len(first) > 3 else 0.1)
    if len(runs) > 2 and (even or (rounder and lone) or np.mean(beyond > 10 * (high - low)) > 0.5):
        return 3
    return 2 if even or rounder or lone or np.mean(beyond > high - low) > 0.5 else 1


def _reading(sheet: Sheet, options: ReadOptions, by: str) -> Reading:
    table, ids = to_table(sheet, options), id_columns(sheet, options)
    index = bool(ids and options.id_column is None and sheet.names and is_unnamed(sheet.names[ids[0]]))
    columns = data_columns(sheet, options) if sheet.names or sheet.levels else []
    units, levels = tuple(map(sheet.unit, columns)), tuple(sheet.levels.get(column, ()) for column in columns)
    return Reading(sheet.path, table.values, table.names, table.ids, table.notes, by, index, units=units, levels=levels)


def _header_or_not(sheet: Sheet, options: ReadOptions, role: str, by: str) -> list[Reading]:
    """The readings with and without a first row of numbers, as far as each is possible."""
    if sheet.first_row is None or len(sheet.values) == 1:
        return [_reading(sheet, options, by)]
    if surely_numbered(sheet):
        return [_reading(sheet.with_header().noting(f"the first {by} is only numbering, not a run."), options, by)]
    plain = _reading(sheet, options, by)
    evidence = 2 if is_numbering(sheet.first_row) else _grid_evidence(plain.values) if role == "outputs" else 0
    if not evidence:
        return [plain]
    doubt = (
        f"{sheet.path}: the first {by} ({', '.join(sheet.first_row[:4])}) may be the grid or a run, and in "
        f"one case a run is missing from a file. Set the option read_{role}.header to true for the grid, or "
        "to false for a run."
    )
    if evidence == 2:
        plain = plain.noting(f"the first {by} could be a header, but is a run, since both files then have as many.")
    note = f"the first {by} is a header, since without it both files have as many runs."
    headed = replace(_reading(sheet.with_header().noting(note), options, by), guessed_header=True)
    return [
        replace(plain, doubt=doubt if evidence == 3 else None),
        replace(headed, doubt=doubt if evidence == 1 else None),
    ]


def _row_readings(sheet: Sheet, options: ReadOptions, role: str) -> list[Reading]:
    """The readings with one row a run. `role` is "inputs" or "outputs"."""
    if options.header and sheet.names is None:
        sheet = sheet.with_header()
    return _header_or_not(sheet, options, role, "row")


def _stem(name: str) -> str:
    return re.sub(r"[\d\s_.#-]+", "", name)


def names_runs(names: tuple[str, ...] | None) -> bool:
    """Whether a header is like run_1, run_2, ..., after its first cell."""
    return names is not None and len(names) > 2 and all(map(_RUN.fullmatch, names[1:]))


def _column_readings(sheet: Sheet, options: ReadOptions, role: str, ids: Collection[str] = ()) -> list[Reading]:
    """The readings with one column a run: ids in the header, and the grid or names in the first column.

    With the `ids` of the inputs, the first row is known to hold them.
    """
    headed = bool(ids)
    if surely_numbered(sheet) or (headed and sheet.names is None):
        sheet = sheet.with_header()
    ignored = ignored_columns(sheet, options)
    columns = [column for column in range(sheet.width) if column not in ignored]
    if not columns:
        raise InputError(f"{sheet.path} has no columns of data left; check the option ignore_columns.")
    first, header = columns[0], [sheet.names[column] for column in columns] if sheet.names else None
    words = bool(sheet.words(first)) or first in sheet.dated
    sheet.numbers(columns[words:])
    values = (sheet.values[:, columns] if ignored else sheet.values).T
    text = date_text if sheet.unit(first) == DATES else "{:.17g}".format
    written = sheet.labels[first] if sheet.words(first) else map(text, values[0].tolist())
    turned = Sheet(sheet.path, values, np.array(columns) + 1, first_row=tuple(map(tidy, written)), notes=sheet.notes)
    turned = turned.noting("read with one column a run.")
    # In "time, run1, run2" the first name is the odd one out; in "run1, run2" it is not.
    stems = [_stem(name) for name in header or ()]
    odd = header is not None and len(set(stems[1:])) == 1 and (stems[0] != stems[1] or not header[0])
    if headed:
        odd = not _is_among(header[0] if header else "", ids)
    if words or options.header or (odd and options.header is None):
        turned = turned.with_header()
    elif options.header is False or headed or (len(set(stems)) == 1 and stems[0]) or sheet.shape:
        turned = replace(turned, first_row=None)
    readings = _header_or_not(turned, ReadOptions(id_column="none"), role, "column")
    if header is None or (not (odd or headed) and all(to_number(name) is not None for name in header)):
        return readings
    return [replace(reading, ids=tuple(header[-len(reading) :])) for reading in readings]


def _is_among(name: str, ids: Collection[str]) -> bool:
    return _plain(name) in ids


def _plain(name: str) -> str:
    return re.sub(r"^0*(\d+)(?:\.0+)?$", r"\1", fold(name))


def heads_runs(sheet: Sheet, options: ReadOptions, ids: Collection[str]) -> bool:
    """Whether the first row holds these ids. Numbers may as well be a grid, unless the rows cannot be the runs."""
    ids = set(map(_plain, ids))
    cells = (sheet.names or sheet.first_row or ())[1:]
    if len(cells) < 2 or options.id_column or sum(_is_among(cell, ids) for cell in cells) < 0.8 * len(cells):
        return False
    numbers = [to_number(cell) for cell in cells]
    if None in numbers:
        return True
    has_own = any(sheet.names and not is_unnamed(sheet.names[k]) for k in id_columns(sheet, options))
    rows_fit = len(sheet.values) - (sheet.names is None) == len(ids) or (
        sheet.names is None and len(sheet.values) == len(ids)
    )
    is_cornered = sheet.names is not None and to_number(sheet.names[0]) is None
    is_sorted = bool(is_monotone(np.array(numbers))) and not (is_cornered and is_time_name((sheet.names or ("",))[0]))
    return (
        not has_own
        and len(set(cells)) == len(cells) >= len(ids) / 2
        and not (is_sorted and (rows_fit or not is_cornered))
    )


def readings(sheet: Sheet, options: ReadOptions, role: str, by: str | None, ids: Collection[str] = ()) -> list[Reading]:
    """Every reading of a table that the options allow. `ids` are those of the inputs."""
    known = set(map(_plain, ids))
    if by != "row" and heads_runs(sheet, options, ids):
        return [replace(one, settled=True) for one in _column_readings(sheet, options, role, known)]
    is_grid = role == "outputs" and (0 in sheet.dated or (sheet.words(0) and all(map(is_date, sheet.labels[0][:5]))))
    if by == "column" or (by is None and (names_runs(sheet.names) or (is_grid and not options.id_column))):
        return _column_readings(sheet, options, role)
    found = _row_readings(sheet, options, role)
    runs, width = found[0].values.shape
    # More inputs than runs is rare.
    may_turn = width > (runs if role == "inputs" else 1) and not (options.id_column or sheet.levels)
    if by is None and may_turn and not any(sheet.words(column) for column in sheet.labels if column):
        found += _column_readings(sheet, replace(options, header=None), role)
    return found
