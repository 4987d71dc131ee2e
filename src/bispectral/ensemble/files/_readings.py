"""The ways in which one file could be read as runs."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral._tables import (
    ReadOptions,
    Sheet,
    id_columns,
    ignored_columns,
    is_numbering,
    is_unnamed,
    surely_numbered,
    tidy,
    to_number,
    to_table,
)
from bispectral.ensemble._grids import is_monotone

_RUN = re.compile(r"(?:run|sample|case|sim|simulation|reali[sz]ation|member|trial)[ _.#-]*\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """A file as `values` (runs, inputs or points), with the columns' `names` and the runs' `ids`.

    `by` is "row" or "column". `index` says that the ids are no more than a saved index. `guessed_header`
    says that a first row or column of numbers was taken off. `empty` places the empty rows that count as
    runs. `doubt` is the message to stop with, if nothing but the number of runs speaks for this reading.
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

    def __len__(self) -> int:
        return len(self.values) + len(self.empty)

    def noting(self, note: str) -> Reading:
        """The same, with one more note."""
        return replace(self, notes=(*self.notes, f"{self.path.name}: {note}"))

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
    return Reading(sheet.path, table.values, table.names, table.ids, table.notes, by, index)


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


def row_readings(sheet: Sheet, options: ReadOptions, role: str) -> list[Reading]:
    """The readings with one row a run. `role` is "inputs" or "outputs"."""
    if options.header and sheet.names is None:
        sheet = sheet.with_header()
    return _header_or_not(sheet, options, role, "row")


def _stem(name: str) -> str:
    return re.sub(r"[\d\s_.#-]+", "", name)


def names_runs(names: tuple[str, ...] | None) -> bool:
    """Whether a header is like run_1, run_2, ..., after its first cell."""
    return names is not None and len(names) > 2 and all(map(_RUN.fullmatch, names[1:]))


def column_readings(sheet: Sheet, options: ReadOptions, role: str) -> list[Reading]:
    """The readings with one column a run: ids in the header, and the grid or names in the first column."""
    if surely_numbered(sheet):
        sheet = sheet.with_header()
    ignored = ignored_columns(sheet, options)
    columns = [column for column in range(sheet.width) if column not in ignored]
    if not columns:
        raise InputError(f"{sheet.path} has no columns of data left; check the option ignore_columns.")
    first, header = columns[0], [sheet.names[column] for column in columns] if sheet.names else None
    words = bool(sheet.words(first))
    sheet.numbers(columns[words:])
    values = (sheet.values[:, columns] if ignored else sheet.values).T
    written = sheet.labels[first] if words else (f"{value:.17g}" for value in values[0])
    turned = Sheet(sheet.path, values, np.array(columns) + 1, first_row=tuple(map(tidy, written)), notes=sheet.notes)
    turned = turned.noting("read with one column a run.")
    # In "time, run1, run2" the first name is the odd one out; in "run1, run2" it is not.
    stems = [_stem(name) for name in header or ()]
    odd = header is not None and len(set(stems[1:])) == 1 and (stems[0] != stems[1] or not header[0])
    if words or options.header or (odd and options.header is None):
        turned = turned.with_header()
    elif options.header is False or (len(set(stems)) == 1 and stems[0]) or sheet.shape:
        turned = replace(turned, first_row=None)
    readings = _header_or_not(turned, ReadOptions(id_column="none"), role, "column")
    if header is None or (not odd and all(to_number(name) is not None for name in header)):
        return readings
    return [replace(reading, ids=tuple(header[-len(reading) :])) for reading in readings]
