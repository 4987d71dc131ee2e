"""One quantity from what a single run left: a table, or named arrays.

A *quantity* is one kind of a simulator's results, such as pressure. It is returned as a `Curve`: its values, and their
*grid* of times or positions. A `Sheet` is a table, in which a *word* is a cell that is no number.
"""

from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._columns import columns_with_role, data_columns, time_columns
from bispectral._files._header import unclear_header
from bispectral._files._names import is_numbering, with_unit, without_unit
from bispectral._files._numbers import starts_like_a_number
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.formats import as_sheet
from bispectral._files.runs._account import GRID, OTHER_QUANTITY, OUTPUT, Use
from bispectral._files.runs._grid import Curve, Grid
from bispectral._files.runs._request import Request, SeveralQuantitiesError, requested_quantity
from bispectral._files.runs.forms._array_outputs import curve_of_arrays
from bispectral._files.runs.forms._long import LongTable
from bispectral._grids.points import is_monotone
from bispectral._support.errors import InputError
from bispectral._support.text import listing


def read_run(data: Sheet | NamedArrays, options: ReadOptions, request: Request) -> Curve:
    """Return the requested quantity of one run, or its only one.

    Named arrays are read as a table if they form one, or if the request has a `value_column` or a `grid_column`.
    """
    if isinstance(data, NamedArrays) and not (is_table(data) or request.value_column or request.grid_column):
        return curve_of_arrays(data, request.quantity or options.sheet)
    sheet = as_sheet(data, options, "Y")  # "Y" is the usual name of an array of outputs
    # Dates are looked for in the columns of text, and in the first two, where they may be numbers such as 20240131.
    sheet = sheet.with_dates(options.dates, [*sheet.written, *range(min(sheet.width, 2))])
    if sheet.names and _is_long(sheet, request) and (long := LongTable.detect(sheet, options, request, runs=1)):
        table = long.quantity(request)
        return Curve(table.values[0], table.grid, table.title, table.uses)

    if request.value_column is None and (request.quantity or sheet.names):
        request = _with_columns_of_quantity(sheet, options, request)
        if request.value_column is not None and request.grid_column is None and len(sheet.values) == 1:
            return _curve(sheet, None, [sheet.find_column(request.value_column, "quantity")])  # a scalar: no grid
    if request.grid_column is None and request.value_column is None and len(sheet.values) == 1 and not sheet.names:
        return _curve(sheet, None, data_columns(sheet, options))  # a curve in one row
    grid, value = _grid_and_value_columns(sheet, options, request)
    if grid is None and value and _starts_with_an_index_of_places(sheet):
        grid = 0
    return _curve(_without_numbering(sheet, grid), grid, [value])


def _starts_with_an_index_of_places(sheet: Sheet) -> bool:
    """True if the first column has no name, as pandas writes an index, and rises or falls by other steps than one."""
    index = sheet.values[:, 0]
    is_unnamed = sheet.names is not None and not sheet.names[0] and len(index) > 1
    return bool(is_unnamed and np.isfinite(index).all() and is_monotone(index) and (np.diff(index) != 1).any())


def is_table(arrays: NamedArrays) -> bool:
    """True if the arrays are one table: the fields of records, or a single bare array of one or two columns."""
    variables = list(arrays.variables.values())
    if len(variables) == 1 and not variables[0].axes:
        return len(variables[0].long_axes) < 2 or variables[0].shape[1:] == (2,)
    return bool(variables) and arrays.are_records


def _curve(sheet: Sheet, grid_column: int | None, value_columns: list[int]) -> Curve:
    """Return the cells of the `value_columns` as a curve, on the grid in `grid_column` if there is one."""
    grid = None
    if grid_column is not None:
        name, unit = without_unit(sheet.name(grid_column)), sheet.unit(grid_column)
        grid = Grid(sheet.finite_numbers([grid_column]).flatten(), "the runs' own files", (name,), (unit,))
    first = value_columns[0]
    title = with_unit(without_unit(sheet.name(first)), sheet.unit(first)) if sheet.names else ""
    roles = {k: OTHER_QUANTITY if sheet.has_numbers(k) else "no numbers" for k in range(sheet.width)}
    roles |= dict.fromkeys(value_columns, OUTPUT) | ({} if grid_column is None else {grid_column: GRID})
    uses = tuple(Use(sheet.label(column), role) for column, role in roles.items())
    return Curve(sheet.numbers(value_columns).flatten(), grid, title, uses)


def _is_long(sheet: Sheet, request: Request) -> bool:
    """True if a table with a header has a row for each variable or each cell of a field, and not for each time."""
    has_several_coordinates = "," in (request.grid_column or "")
    if request.value_column:
        return has_several_coordinates and request.grid_column not in (sheet.names or ())
    if has_several_coordinates:
        return True
    columns = list(range(sheet.width))
    coordinates = time_columns(sheet, columns) + columns_with_role(sheet, Role.PLACE, columns)
    if not coordinates:  # perhaps the names of scalars beside their values
        return sheet.width == 2 and sheet.has_words(0) and request.quantity is not None
    n_distinct = len(np.unique(sheet.values[:, min(coordinates)]))
    # The leftmost coordinate repeats its values, in two rows or more on average.
    return sheet.width > 2 and 1 < n_distinct <= len(sheet.values) / 2


def _with_columns_of_quantity(sheet: Sheet, options: ReadOptions, request: Request) -> Request:
    """Return the request with its `value_column` and `grid_column` set, where a quantity is requested or several exist.

    The grid is the requested column, or one of times, or else a first column that only rises or falls. Raise if the
    table has no header, or if the quantity or the grid is unclear.
    """
    if sheet.names is None:
        raise InputError(f"{sheet.path} has no header to name {request.quantity!r}; set the option value_column.")
    columns = [column for column in data_columns(sheet, options) if not sheet.has_only_words(column)]
    if len(columns) <= 2 and not request.quantity:
        return request
    grid = None
    if request.grid_column:
        grid = sheet.find_column(request.grid_column, "grid_column")
    elif len(sheet.values) > 1 and len(columns) > 1:
        if times := time_columns(sheet, columns):
            grid = times[0]
        elif is_monotone(sheet.values[:, columns[0]]) and sheet.name(columns[0]) != request.quantity:
            grid = columns[0]
    try:
        quantity = requested_quantity(
            [sheet.name(column) for column in columns if column != grid], request.quantity, sheet.path
        )
    except SeveralQuantitiesError as error:
        message = f"{error} The options grid_column and value_column choose by number too."
        raise SeveralQuantitiesError(message, *error.settings, quantities=error.quantities) from None
    if grid is None and len(columns) == 2 and len(sheet.values) > 1:
        raise InputError(
            f"{sheet.path} has the columns {listing(sheet.names)}; set the option grid_column or ignore_columns."
        )
    return replace(request, grid_column=None if grid is None else sheet.name(grid), value_column=quantity)


def _grid_and_value_columns(sheet: Sheet, options: ReadOptions, request: Request) -> tuple[int | None, int]:
    """Return the column of the grid, or None if there is none, and that of the values.

    What is not requested must be evident from the columns that are left: a single one is the values, and two are the
    grid and the values. Raise if the values are unclear. Beside requested values, the grid is the only other column, or
    else the first of dates.
    """
    columns = data_columns(sheet, options)
    grid = None if request.grid_column is None else sheet.find_column(request.grid_column, "grid_column")
    value = None if request.value_column is None else sheet.find_column(request.value_column, "value_column")
    left = [column for column in columns if column not in (grid, value) and not _holds_remarks(sheet, column)]
    if value is None:
        if grid is None and len(left) == 2:
            return _in_order_of_grid_and_value(sheet, *left)
        if len(left) != 1:
            raise InputError(f"{sheet.describe()}. Choose with the options grid_column and value_column.")
        return grid, left[0]
    if grid is None:
        grid = left[0] if len(left) == 1 else min(sheet.date_columns & set(left), default=None)
    if grid == value:
        raise InputError(
            f"The options grid_column and value_column are both {sheet.describe_column(value)}; change one."
        )
    return grid, value


def _holds_remarks(sheet: Sheet, column: int) -> bool:
    """True if a column holds only words, none of which may be a mistyped number."""
    words = (sheet.written[column][row] for row in sheet.rows_with_words(column))
    return sheet.has_only_words(column) and not any(map(starts_like_a_number, words))


def _in_order_of_grid_and_value(sheet: Sheet, first: int, second: int) -> tuple[int, int]:
    """Return two columns as the grid and the values: in their own order, unless only the second is surely the time.

    Raise if the column that would be the grid both rises and falls.
    """
    rows = sheet.values[1:] if is_numbering(sheet.first_row) else sheet.values

    def is_time(column: int) -> bool:
        return column in sheet.date_columns or has_role(sheet.name(column), Role.SURELY_TIME)

    def rises_and_falls(column: int) -> bool:
        steps = np.diff(rows[:, column])
        return bool((steps > 0).any() and (steps < 0).any())

    if is_time(second) and not is_time(first) and not rises_and_falls(second):
        return second, first
    if rises_and_falls(first):
        raise InputError(
            f"{sheet.path}: {sheet.describe_column(first)} both rises and falls, so it is no grid. Sort the rows, or "
            "choose with the options grid_column and value_column."
        )
    return first, second


def _without_numbering(sheet: Sheet, grid: int | None) -> Sheet:
    """Return the sheet, with a first row such as 0, 1 as its header if the rising `grid` column cannot start with it.

    Raise if such a row may as well be data. Any other first row is left as it is.
    """
    if sheet.width == 1 or len(sheet.values) == 1 or not is_numbering(sheet.first_row):
        return sheet
    if grid is not None:
        first, second, last = sheet.values[[0, 1, -1], grid]
        if second <= first and second < last:
            return sheet.with_header()
    raise unclear_header(sheet)
