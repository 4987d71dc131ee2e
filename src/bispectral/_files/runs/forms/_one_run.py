"""One quantity from what a single run left: a table, or named arrays."""

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._names import is_time_name, name_and_unit
from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns
from bispectral._files._sheet import Sheet
from bispectral._files.formats import as_sheet
from bispectral._files.runs.forms._arrays import curve_of_arrays
from bispectral._files.runs.forms._choice import Choice, NoneChosenError, choose
from bispectral._files.runs.forms._grid import Curve, Grid, is_place_name, titled
from bispectral._files.runs.forms._long import LongTable
from bispectral._files.runs.forms._two_columns import curve_columns
from bispectral._support.errors import InputError
from bispectral._support.grids import is_monotone
from bispectral._support.text import listing


def read_run(data: Sheet | NamedArrays, options: ReadOptions, choice: Choice) -> Curve:
    """A file's only array is taken for a table, if it has at most two columns or some are chosen."""
    if isinstance(data, NamedArrays) and not (is_table(data) or choice.value_column or choice.grid_column):
        return curve_of_arrays(data, choice.quantity or options.sheet)
    sheet = as_sheet(data, options, "Y")
    sheet = sheet.with_dates(options.dates, [*sheet.labels, *range(min(sheet.width, 2))])
    grid, value = choice.grid_column, choice.value_column
    if sheet.names and _is_long(sheet, options, choice) and (long := LongTable.of(sheet, options, choice, 1)):
        found = long.reading(choice)
        return Curve(found.values[0], found.grid, found.title)
    if value is None and (choice.quantity or sheet.names):
        grid, value = _chosen(sheet, options, choice)
        if value is not None and len(sheet.values) == 1 and grid is None:
            only = sheet.find(value, "quantity")
            return Curve(sheet.numbers([only]).flatten(), None, _title(sheet, only))
    sheet, place, column = curve_columns(sheet, options, grid, value)
    if place is None:
        return Curve(sheet.numbers(column).flatten(), None, _title(sheet, column[0]))
    name = name_and_unit(sheet.names[place])[0] if sheet.names else ""
    own = Grid(sheet.complete([place]).flatten(), "the runs' own files", (name,), (sheet.unit(place),))
    return Curve(sheet.numbers(column).flatten(), own, _title(sheet, column[0]))


def is_table(arrays: NamedArrays) -> bool:
    """Whether they are the columns of one."""
    variables = list(arrays.variables.values())
    if len(variables) == 1 and not variables[0].axes:
        return len(variables[0].long_axes) < 2 or variables[0].shape[1:] == (2,)
    return bool(variables) and all(one.axes == ("record",) for one in variables)


def _title(sheet: Sheet, column: int) -> str:
    return titled(name_and_unit(sheet.names[column])[0], sheet.unit(column)) if sheet.names else ""


def _is_long(sheet: Sheet, options: ReadOptions, choice: Choice) -> bool:
    """Whether there are several rows for each time or coordinate: of several variables, or of a field."""
    names = sheet.names or ()
    if choice.value_column:
        return "," in (choice.grid_column or "") and choice.grid_column not in names
    keys = [k for k, name in enumerate(names) if k in sheet.dated or is_time_name(name) or is_place_name(name)]
    distinct = [len(np.unique(sheet.values[:, k])) for k in keys]
    is_melted = not keys and len(names) == 2 and bool(sheet.words(0)) and choice.quantity is not None
    repeats = len(names) > 2 and bool(keys) and 1 < distinct[0] <= len(sheet.values) / 2
    return is_melted or repeats or "," in (choice.grid_column or "")


def _chosen(sheet: Sheet, options: ReadOptions, choice: Choice) -> tuple[str | None, str | None]:
    """The columns of the grid and the values, where a header names more than one quantity or one is asked for."""
    if sheet.names is None:
        raise InputError(f"{sheet.path} has no header to name {choice.quantity!r}; set the option value_column.")
    names = sheet.names
    columns = [k for k in data_columns(sheet, options) if not np.isnan(sheet.values[:, k]).all() or not sheet.words(k)]
    if len(columns) <= 2 and not choice.quantity:
        return choice.grid_column, None
    grid = sheet.find(choice.grid_column, "grid_column") if choice.grid_column else None
    if grid is None and len(sheet.values) > 1 and len(columns) > 1:
        likely = [k for k in columns if k in sheet.dated] + [k for k in columns if is_time_name(names[k])]
        likely += [k for k in columns[:1] if is_monotone(sheet.values[:, k]) and names[k] != choice.quantity]
        grid = next(iter(likely), None)
    try:
        name = choose([names[k] for k in columns if k != grid], choice.quantity, sheet.path)
    except NoneChosenError as error:
        other = "The options grid_column and value_column choose by number too."
        raise NoneChosenError(f"{error} {other}", *error.settings) from None
    if grid is None and len(columns) == 2 and len(sheet.values) > 1:
        raise InputError(
            f"{sheet.path} has the columns {listing(names)}; set the option grid_column or ignore_columns."
        )
    return None if grid is None else names[grid], name
