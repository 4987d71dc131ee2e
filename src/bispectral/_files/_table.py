"""A table of numbers with its names and ids."""

from dataclasses import dataclass

from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns, id_columns, ids_in
from bispectral._files._sheet import Sheet
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

_SUMMARIES = ("total", "totals", "sum", "mean", "average")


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
    """A sheet without its id columns and those to be ignored."""
    ids, columns = id_columns(sheet, options), data_columns(sheet, options)
    if ids and options.id_column is None and (last := ids_in(sheet, ids[0])[-1]).casefold() in _SUMMARIES:
        raise InputError(
            f"{sheet.path}, line {sheet.lines[-1]}: {last!r} looks like a summary of the rows above. Remove "
            f"the row, or set the option id_column to {ids[0] + 1} if it is data."
        )
    for column in ids:
        sheet = sheet.noting(f"{sheet.title(column)} holds ids, not data.")
    return Table(
        sheet.numbers(columns, ", or name the column in the option ignore_columns or id_column"),
        tuple(sheet.names[column] for column in columns) if sheet.names else None,
        ids_in(sheet, ids[0]) if ids else None,
        sheet.notes,
    )
