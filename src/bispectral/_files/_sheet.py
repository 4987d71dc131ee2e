"""A file's cells as numbers, before it is decided which rows and columns are data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bispectral._files._dates import DATES, is_date, to_days
from bispectral._files._names import fold, is_id_name, is_time_name, name_and_unit, positions
from bispectral._files._numbers import is_missing, is_number, to_number
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing


@dataclass(frozen=True)
class Sheet:
    """`values` (rows, columns), with the header's `names` and each row's line number in `lines`.

    `labels` holds, as written, the columns that have words or may be ids. `first_row` is the first row as
    written, for as long as it may yet be a header. `gaps` are the rows that had an empty row before them.
    `shape` is set for a NumPy array, which has no header or ids unless the options say so. `units` are from a
    row below the header. The columns `skipped` are not to be read, those `dated` hold `DATES`, and those with `levels`
    hold the number of a word among them.
    """

    path: Path
    values: Array
    lines: Array
    names: tuple[str, ...] | None = None
    labels: dict[int, tuple[str, ...]] = field(default_factory=dict)
    first_row: tuple[str, ...] | None = None
    gaps: tuple[int, ...] = ()
    shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    units: tuple[str, ...] | None = None
    skipped: frozenset[int] = frozenset()
    dated: frozenset[int] = frozenset()
    levels: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def noting(self, note: str) -> Sheet:
        """The same, with one more note."""
        return replace(self, notes=(*self.notes, f"{self.path.name}: {note}"))

    def with_header(self) -> Sheet:
        """The same, with the first row as its header."""
        if len(self.values) < 2:
            raise InputError(f"{self.path} has no rows below its header; set the option header to false.")
        return replace(
            self,
            values=self.values[1:],
            lines=self.lines[1:],
            names=self.first_row or tuple(map(repr, self.values[0].tolist())),
            labels={column: cells[1:] for column, cells in self.labels.items()},
            first_row=None,
            gaps=tuple(max(row - 1, 0) for row in self.gaps),
        )

    def without(self, columns: Iterable[int]) -> Sheet:
        """The same, with these columns skipped too. The others keep their numbers."""
        return replace(self, skipped=self.skipped | frozenset(columns))

    def with_numbers(self, columns: Mapping[int, Array]) -> Sheet:
        """The same, with numbers in place of these columns' words."""
        values = self.values.copy() if columns else self.values
        for column, numbers in columns.items():
            values[:, column] = numbers
        return replace(self, values=values, labels={k: cells for k, cells in self.labels.items() if k not in columns})

    def with_dates(self, order: str | None, columns: Iterable[int]) -> Sheet:
        """The same, with those of these columns that hold dates as `DATES`. Plain numbers are so only if named so."""
        found = {}
        for column in columns:
            named = self.names is not None and fold(self.names[column]) == "date"
            if column not in self.dated and (named or self.words(column)):
                cells = self.labels.get(column) or [f"{value:.9g}" for value in self.values[:, column]]
                if (days := to_days(cells, order, self.path)) is not None:
                    found[column] = days
                elif (
                    self.words(column) and is_date(cells[0]) and is_time_name(self.names[column] if self.names else "")
                ):
                    row = next(row for row, cell in enumerate(cells) if not (is_date(cell) or is_missing(cell)))
                    raise InputError(f"{self.place(row, column)}: {cells[row][:40]!r} is no date. Mend or remove it.")
        return replace(self.with_numbers(found), dated=self.dated | found.keys())

    def unit(self, column: int) -> str:
        """A column's unit, from its name or from the row below that."""
        below = self.units[column].strip("()[] ") if self.units and column < len(self.units) else ""
        return DATES if column in self.dated else below or name_and_unit(self.names[column] if self.names else "")[1]

    def title(self, column: int) -> str:
        """A column as a message names it."""
        return f"column {self.names[column]!r}" if self.names and self.names[column] else f"column {column + 1}"

    def described(self) -> str:
        """The file and its columns, as a message starts."""
        return f"{self.path} has {self.width} column{'s' * (self.width != 1)}" + (
            f" ({listing(self.names, 12)})" if self.names else ""
        )

    def place(self, row: int, column: int) -> str:
        """A cell as a message names it."""
        return f"{self.path}, {'row' if self.shape else 'line'} {self.lines[row]}, {self.title(column)}"

    def find(self, key: str | int, option: str) -> int:
        """The column with this name, or else with this number, counted from 1."""
        named = isinstance(key, str) and not (key.isdecimal() and is_numbering(self.names))
        found = positions(str(key), self.names or ()) if named else []
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns called {key!r}; rename all but one.")
        if found:
            return found[0]
        if str(key).isdecimal() and 1 <= int(key) <= self.width:
            return int(key) - 1
        choices = f"one of {listing(self.names, 12)}, or " if self.names else ""
        raise ChoiceError(
            f"{self.path} has no column {key!r}. Set the option {option} to {choices}a number from 1 to {self.width}."
        )

    def words(self, column: int) -> list[int]:
        """The rows in which a column has text that is no number."""
        cells = self.labels.get(column, ())
        missing = set(filter(is_missing, set(cells)))
        rows = np.flatnonzero(np.isnan(self.values[: len(cells), column])).tolist()
        return [row for row in rows if cells[row] not in missing]

    def numbers(self, columns: list[int], remedy: str = "") -> Array:
        """These columns, (rows, columns), which must hold no words. Adjacent ones are not copied."""
        for column in sorted(self.labels.keys() & set(columns)):
            if rows := self.words(column):
                if is_number(cell := self.labels[column][rows[0]]):
                    raise InputError(
                        f"{self.place(rows[0], column)}: {cell!r} does not fit the file's decimal mark. "
                        "Write all numbers one way, or set the option decimal to point or comma."
                    )
                raise InputError(
                    f"{self.place(rows[0], column)}: {cell[:40]!r} is not a number. Write "
                    f"plain numbers, with no units{remedy}."
                )
        if columns and columns == list(range(columns[0], columns[-1] + 1)):
            return self.values[:, columns[0] : columns[-1] + 1]
        return self.values[:, columns]

    def complete(self, columns: list[int]) -> Array:
        """These columns, which must hold a finite number in every row."""
        values = self.numbers(columns)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{self.place(row, columns[column])} is empty, NaN or infinite. Fill it in, or remove the row."
            )
        return values


def words_sheet(path: Path, names: Sequence[str], columns: Sequence[Array | tuple[str, ...]]) -> Sheet:
    """A sheet of columns that are each numbers or text. Its rows are numbered as if below a header."""
    values, labels = np.empty((len(columns[0]), len(columns))), {}
    for number, (name, column) in enumerate(zip(names, columns, strict=True)):
        if isinstance(column, tuple):
            read = {cell: to_number(cell) for cell in set(column)}
            labels[number], values[:, number] = column, np.array([read[cell] for cell in column], dtype=float)
        else:
            values[:, number] = column
            if number == 0 or is_id_name(name):
                labels[number] = tuple(f"{value:.17g}" for value in column.tolist())
    return Sheet(path, values, np.arange(2, len(values) + 2), tuple(names), labels)


def is_numbering(cells: tuple[str, ...] | None) -> bool:
    """Whether a row only numbers its columns, from 0 or from 1."""
    return cells is not None and any(
        all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1)
    )
