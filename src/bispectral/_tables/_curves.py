"""Single curves: finding them in a table, and moving them to another grid."""

import re

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral._tables._options import ReadOptions
from bispectral._tables._roles import data_columns, header_or_data
from bispectral._tables._sheet import Sheet, is_numbering
from bispectral._tables.formats import like_a_number

# A grid may miss an end by this share of its length, as one printed with six digits does.
_ROUNDING = 1e-5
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


def resample(grid: Array, values: Array, onto: Array) -> Array:
    """Interpolate `values` linearly from `grid`, which rises or falls, to the points `onto` within it.

    >>> resample(np.array([0.0, 2.0]), np.array([0.0, 4.0]), np.array([0.5, 2.0]))
    array([1., 4.])
    """
    grid, values, onto = (np.asarray(array, dtype=float) for array in (grid, values, onto))
    if grid.ndim != 1 or grid.shape != values.shape or not grid.size:
        raise InputError(f"A grid of shape {grid.shape} does not fit values of shape {values.shape}; give one each.")
    if np.array_equal(grid, onto):
        return values.copy()
    if grid[0] > grid[-1]:
        grid, values = grid[::-1], values[::-1]
    if (wrong := np.flatnonzero(~(np.diff(grid) >= 0))).size:
        raise InputError(f"The grid turns back after {grid[wrong[0]]:.10g}. Sort it, or check the option grid_column.")
    slack = _ROUNDING * (grid[-1] - grid[0]) + 4 * np.spacing(np.abs(grid).max())
    if not (onto.min() >= grid[0] - slack and onto.max() <= grid[-1] + slack):
        raise InputError(
            f"The values cover {grid[0]:.10g} to {grid[-1]:.10g}, but are needed from {onto.min():.10g} to "
            f"{onto.max():.10g}. Give a grid within that of every run."
        )
    return np.interp(onto, grid, values)
