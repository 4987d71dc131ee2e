"""A table's cells as numbers, before it is decided which rows and columns are data.

Every table that a user gives, whatever its format, becomes a `Sheet`. A *word* is a cell of text that is neither a
number nor a sign for no value, such as "n/a". *Ids* are the labels of a simulator's runs. A *category* is an input
whose values are words, which are its *levels*.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bispectral._files._dates import DATES, is_date, to_days
from bispectral._files._gaps import is_missing, is_missing_word
from bispectral._files._names import find_name, fold, is_numbering, name_and_unit, tidy
from bispectral._files._numbers import is_number, to_number
from bispectral._files._options import OptionError
from bispectral._files._roles import Role, has_role
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing


@dataclass(frozen=True)
class Sheet:
    """A table from any format. Columns and rows are numbered from 0, and a column never changes its number.

    Attributes
    ----------
    values : (rows, columns)
        NaN where a cell has no value or holds a word.
    lines : (rows,)
        Each row's line in the file, for messages.
    names
        The header, or None if there is none.
    written
        The cells as text, of those columns that hold words or may be ids.
    first_row
        The first row as text, for as long as it may yet turn out to be a header of numbers.
    empty_rows
        For each empty row that was passed over, the number of the row that follows it.
    array_shape
        The shape of the array that the table was made from, if any. An array has no header or ids unless the options
        say so.
    notes
        The decisions that were taken in reading, for the user.
    units
        The row of units below the header, if there is one.
    skipped
        The columns that are not to be read, each with the reason; "" for one that is read elsewhere.
    unreadable
        By column, the message with which to refuse its numbers, since the file lacks some of them.
    per_cent_lines
        By column, the lines on which a workbook shows a number such as 0.05 as 5%.
    date_columns
        The columns that hold dates, as days since 1970.
    levels
        The words of each column that is a category. Its values are then positions among them.
    worksheet
        The title of the table in its workbook, if it is from one.
    """

    path: Path
    values: Array
    lines: Array
    names: tuple[str, ...] | None = None
    written: dict[int, tuple[str, ...]] = field(default_factory=dict)
    first_row: tuple[str, ...] | None = None
    empty_rows: tuple[int, ...] = ()
    array_shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    units: tuple[str, ...] | None = None
    skipped: dict[int, str] = field(default_factory=dict)
    unreadable: dict[int, str] = field(default_factory=dict)
    per_cent_lines: Mapping[int, list[int]] = field(default_factory=dict)
    date_columns: frozenset[int] = frozenset()
    levels: dict[int, tuple[str, ...]] = field(default_factory=dict)
    worksheet: str | None = None

    @classmethod
    def from_columns(cls, path: Path, names: Sequence[str], columns: Sequence[Array | tuple[str, ...]]) -> Sheet:
        """Make a sheet of columns that are each an array of numbers or a tuple of text. The header counts as line 1."""
        values = np.empty((len(columns[0]), len(columns)))
        written = {}
        for k, (name, column) in enumerate(zip(names, columns, strict=True)):
            if isinstance(column, tuple):
                numbers = {cell: to_number(cell) for cell in set(column)}
                values[:, k] = np.array([numbers[cell] for cell in column], dtype=float)
                written[k] = column
            else:
                values[:, k] = column
                # A column that may be ids is kept as text too; 17 digits tell any two floats apart.
                if k == 0 or has_role(name, Role.ID):
                    written[k] = tuple(f"{value:.17g}" for value in column.tolist())
        return cls(path, values, np.arange(2, len(values) + 2), tuple(names), written)

    @property
    def width(self) -> int:
        """The number of columns, with the skipped ones."""
        return self.values.shape[1]

    @property
    def names_or_numbers(self) -> tuple[str, ...]:
        """What a user can call the columns: by the header, or else "1", "2", ..."""
        return self.names or tuple(str(column + 1) for column in range(self.width))

    def name(self, column: int) -> str:
        """Return a column's name, or "" if there is no header."""
        return self.names[column] if self.names else ""

    def unit(self, column: int) -> str:
        """Return a column's unit, from the row of units or else from its name; `DATES` for a column of dates."""
        if column in self.date_columns:
            return DATES
        from_row = self.units[column].strip("()[] ") if self.units and column < len(self.units) else ""
        return from_row or name_and_unit(self.name(column))[1]

    def is_shown_in_per_cent(self, column: int) -> Array:
        """Return a mask of the rows in which a workbook formats this column's number as a percentage."""
        return np.isin(self.lines, self.per_cent_lines.get(column, []))

    def find_column(self, key: str | int, option: str) -> int:
        """Return the column that the value `key` of an `option` asks for, by its name or by its number from 1.

        The key "3" is the third column, unless a column is called "3" in a header other than 0, 1, 2, ... or 1, 2, 3,
        ... Raise if no column fits, or if several have the name.
        """
        is_whole = str(key).isdecimal()
        matches = []
        if isinstance(key, str) and not (is_whole and is_numbering(self.names)):
            matches = find_name(key, self.names or (), unit_optional=not is_whole)
        if len(matches) > 1:
            raise InputError(f"{self.path} has {len(matches)} columns called {key!r}; rename all but one.")
        if matches:
            return matches[0]
        if is_whole and 1 <= int(key) <= self.width:
            return int(key) - 1
        choices = f"one of {listing(self.names, 12)}, or " if self.names else ""
        raise ChoiceError(
            f"{self.path} has no column {key!r}. Set the option {option} to {choices}a number from 1 to {self.width}."
        )

    def rows_with_words(self, column: int) -> list[int]:
        """Return the rows in which a column has text that is neither a number nor a sign for no value."""
        cells = self.written.get(column, ())
        missing = set(filter(is_missing, set(cells)))
        rows = np.flatnonzero(np.isnan(self.values[: len(cells), column])).tolist()
        return [row for row in rows if cells[row] not in missing]

    def has_words(self, column: int) -> bool:
        """True if a column holds a word in any row."""
        return bool(self.rows_with_words(column))

    def has_numbers(self, column: int) -> bool:
        """True if a column holds a number in any row."""
        return not np.isnan(self.values[:, column]).all()

    def has_only_words(self, column: int) -> bool:
        """True if a column holds words, and no number."""
        return self.has_words(column) and not self.has_numbers(column)

    def as_ids(self, column: int) -> tuple[str, ...]:
        """Return a column as text, in which numbers keep all their digits."""
        if column not in self.written:
            return tuple(f"{value:.17g}" for value in self.values[:, column])
        tidied = {cell: tidy(cell) for cell in set(self.written[column])}
        return tuple(tidied[cell] for cell in self.written[column])

    def as_words(self, column: int) -> tuple[str, ...]:
        """Return each cell of a column as tidied text, as a category needs it, with "" for no value."""
        cells = self.written.get(column) or self.as_ids(column)
        words = {cell: "" if is_missing_word(cell) else tidy(cell) for cell in set(cells)}
        return tuple(words[cell] for cell in cells)

    def numbers(self, columns: list[int], *, may_leave_out: bool = False) -> Array:
        """Return these columns as (rows, columns), or raise if one holds a word. Adjacent columns are not copied.

        With `may_leave_out`, the error also tells of the options that leave a column out.
        """
        for column in sorted(self.unreadable.keys() & set(columns)):
            raise InputError(self.unreadable[column])
        for column in sorted(self.written.keys() & set(columns)):
            if rows := self.rows_with_words(column):
                raise self._not_a_number(rows[0], column, may_leave_out)
        if columns and columns == list(range(columns[0], columns[-1] + 1)):
            return self.values[:, columns[0] : columns[-1] + 1]
        return self.values[:, columns]

    def _not_a_number(self, row: int, column: int, may_leave_out: bool) -> InputError:
        """Return the error for a cell that could not be read as a number."""
        cell, place = self.written[column][row], self.describe_cell(row, column)
        if is_number(cell):
            return OptionError(
                f"{place}: {cell!r} does not fit the file's decimal mark. Write all numbers one way, or set the option "
                "decimal to point or comma.",
                "decimal",
                path=self.path,
            )
        message = f"{place}: {cell[:40]!r} is not a number. Write plain numbers, with no units"
        if may_leave_out:
            remedy = "or name the column in the option ignore_columns or id_column"
            return OptionError(f"{message}, {remedy}.", "id_column", path=self.path)
        return InputError(f"{message}.")

    def finite_numbers(self, columns: list[int]) -> Array:
        """Return these columns as (rows, columns), or raise unless every cell holds a finite number."""
        values = self.numbers(columns)
        if not np.isfinite(values).all():
            row, k = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{self.describe_cell(row, columns[k])} is empty, NaN or infinite. Fill it in, or remove the row."
            )
        return values

    def with_note(self, note: str) -> Sheet:
        """Return a copy with one more note, which starts with the file's name."""
        return replace(self, notes=(*self.notes, f"{self.path.name}: {note}"))

    def with_header(self) -> Sheet:
        """Return a copy whose first row has become its header; raise if that is its only row."""
        if len(self.values) < 2:
            message = f"{self.path} has no rows below its header; set the option header to false."
            raise OptionError(message, "header", path=self.path)
        return replace(
            self,
            values=self.values[1:],
            lines=self.lines[1:],
            names=self.first_row or tuple(map(repr, self.values[0].tolist())),
            written={column: cells[1:] for column, cells in self.written.items()},
            first_row=None,
            empty_rows=tuple(max(row - 1, 0) for row in self.empty_rows),
        )

    def without(self, columns: Iterable[int], reason: str = "") -> Sheet:
        """Return a copy in which these columns are skipped too: for a `reason`, unless they are read elsewhere."""
        return replace(self, skipped=dict.fromkeys(columns, reason) | self.skipped)

    def with_numbers(self, columns: Mapping[int, Array]) -> Sheet:
        """Return a copy in which these columns hold the given numbers, in place of their words."""
        values = self.values.copy() if columns else self.values
        for column, numbers in columns.items():
            values[:, column] = numbers
        written = {column: cells for column, cells in self.written.items() if column not in columns}
        return replace(self, values=values, written=written)

    def with_words_in(self, column: int, rows: Iterable[int]) -> Sheet:
        """Return a copy in which a column keeps its words in these rows alone."""
        kept = set(rows)
        cells = tuple(cell if row in kept else "" for row, cell in enumerate(self.written[column]))
        return replace(self, written=self.written | {column: cells})

    def with_dates(self, order: str | None, columns: Iterable[int]) -> Sheet:
        """Return a copy in which each of the `columns` that holds dates has days since 1970 instead.

        `order` is "day_first", "month_first", or None to detect it. Plain numbers such as 20240131 are dates only in a
        column called "date". Raise if a column that is named like a time starts with a date, and has a cell that is no
        date.
        """
        converted = {}
        for column in columns:
            if column in self.date_columns or not (fold(self.name(column)) == "date" or self.has_words(column)):
                continue
            # Nine digits print a date such as 20240131 without an exponent.
            cells = self.written.get(column) or [f"{value:.9g}" for value in self.values[:, column]]
            days = to_days(cells, order, self.path)
            if days is not None:
                converted[column] = days
            elif self.has_words(column) and is_date(cells[0]) and has_role(self.name(column), Role.TIME):
                row = next(row for row, cell in enumerate(cells) if not (is_date(cell) or is_missing(cell)))
                place = self.describe_cell(row, column)
                raise InputError(f"{place}: {cells[row][:40]!r} is no date. Mend or remove it.")
        return replace(self.with_numbers(converted), date_columns=self.date_columns | converted.keys())

    def describe(self) -> str:
        """Return the start of a message that names the file and lists its columns."""
        noun = "column" if self.width == 1 else "columns"
        names = f" ({listing(self.names, 12)})" if self.names else ""
        return f"{self.path} has {self.width} {noun}{names}"

    def label(self, column: int) -> str:
        """Return a column as a list shows it: "flux", or "column 3"."""
        return self.name(column) or f"column {column + 1}"

    def describe_column(self, column: int) -> str:
        """Return a column as a message names it: "column 'flux'", or "column 3"."""
        return f"column {self.name(column)!r}" if self.name(column) else f"column {column + 1}"

    def describe_cell(self, row: int, column: int) -> str:
        """Return a cell as a message names it: by its file, line and column."""
        return f"{self.path}, {'row' if self.array_shape else 'line'} {self.lines[row]}, {self.describe_column(column)}"
