"""A table of numbers alone, with its ids set apart.

It is made from a `Sheet`, which is a table as it was loaded, and may still have *words*: cells of text that are no
numbers. *Ids* are the rows' labels, such as run_7.
"""

from dataclasses import dataclass

from bispectral._files._columns import data_columns, id_columns
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._support.arrays import Array

_SUMMARY_ROWS = ("total", "totals", "sum", "mean", "average")  # as people add below a table in a spreadsheet


@dataclass(frozen=True)
class Table:
    """`values` (rows, columns), NaN where a cell is empty; the columns' `names` and the rows' `ids`, if any.

    `notes` tell of each decision that was taken in reading.
    """

    values: Array
    names: tuple[str, ...] | None = None
    ids: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


def to_table(sheet: Sheet, options: ReadOptions) -> Table:
    """Return the sheet's columns of data. Raise if one holds a word, or if the last id is such as "total" or "mean"."""
    columns_of_ids, columns = id_columns(sheet, options), data_columns(sheet, options)
    ids = sheet.as_ids(columns_of_ids[0]) if columns_of_ids else None
    if ids and options.id_column is None and ids[-1].casefold() in _SUMMARY_ROWS:
        raise OptionError(
            f"{sheet.path}, line {sheet.lines[-1]}: {ids[-1]!r} looks like a summary of the rows above. Remove "
            f"the row, or set the option id_column to {columns_of_ids[0] + 1} if it is data.",
            "id_column",
            path=sheet.path,
        )
    names = tuple(sheet.names[column] for column in columns) if sheet.names else None
    return Table(sheet.numbers(columns, may_leave_out=True), names, ids, sheet.notes)
