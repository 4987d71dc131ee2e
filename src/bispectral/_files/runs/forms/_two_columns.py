"""Single curves: finding them in a table, and moving them to another grid."""

import re

import numpy as np

from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns, header_or_data
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.formats import like_a_number
from bispectral._support.errors import InputError

_TIME = re.compile(r"times?\s*(?:$|[(\[])", re.IGNORECASE)


def _without_numbering(sheet: Sheet, grid: int | None) -> Sheet:
    """A first row such as 0, 1 is a header if the grid cannot start with it, and otherwise in doubt."""
    if sheet.width == 1 or len(sheet.values) == 1 or not is_numbering(sheet.first_row):
        return sheet
    if grid is not None and sheet.values[0, grid] >= sheet.values[1, grid] < sheet.values[-1, grid]:
        return sheet.with_header()
    raise header_or_data(sheet)


def _is_remarks(sheet: Sheet, column: int) -> bool:
    words = [sheet.labels[column][row] for row in sheet.words(column)]
    return bool(words) and bool(np.isnan(sheet.values[:, column]).all()) and not any(map(like_a_number, words))


def _grid_first(sheet: Sheet, first: int, second: int) -> list[int]:
    """Two columns as grid and values: in their own order, unless only the second is called time."""
    is_time = [k in sheet.dated or bool(sheet.names and _TIME.match(sheet.names[k])) for k in (first, second)]
    steps = np.diff(sheet.values[is_numbering(sheet.first_row) :, [first, second]], axis=0)
    turns = [(step > 0).any() and (step < 0).any() for step in steps.T]
    if is_time == [False, True] and not turns[1]:
        return [second, first]
    if turns[0]:
        raise InputError(
            f"{sheet.path}: {sheet.title(first)} both rises and falls, so it is no grid. Sort the rows, or "
            "choose with the options grid_column and value_column."
        )
    return [first, second]


def curve_columns(
    sheet: Sheet, options: ReadOptions, grid_column: str | int | None, value_column: str | int | None
) -> tuple[Sheet, int | None, list[int]]:
    """One run's sheet without any numbering, the column of its grid if it has one, and those of its values.

    Columns go by name or by number, from 1. Without them, one column or one row is the values, and two
    columns are the grid and the values.
    """
    columns = data_columns(sheet, options)
    grid = None if grid_column is None else sheet.find(grid_column, "grid_column")
    value = None if value_column is None else sheet.find(value_column, "value_column")
    if grid is None and value is None and len(sheet.values) == 1 and sheet.names is None:
        return sheet, None, columns
    others = [column for column in columns if column not in (grid, value) and not _is_remarks(sheet, column)]
    if grid is None and value is None and len(others) == 2:
        others = _grid_first(sheet, *others)
    if value is None:
        if len(others) not in ((1, 2) if grid is None else (1,)):
            raise InputError(f"{sheet.described()}. Choose with the options grid_column and value_column.")
        value = others.pop()
    if grid is None:
        grid = others[0] if len(others) == 1 else min(sheet.dated & set(others), default=None)
    if grid == value:
        raise InputError(f"The options grid_column and value_column are both {sheet.title(value)}; change one.")
    return _without_numbering(sheet, grid), grid, [value]
