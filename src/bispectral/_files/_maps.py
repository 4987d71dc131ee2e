"""A property of the rock from a file: one value for each cell of a line, or of a rectangle with y upwards.

The flow solver's porosity is read here. A `Sheet` is a file's table, and `NamedArrays` are the variables of a binary
file. Arrays of shape (nx, ny) have their first index along the rectangle's length, and their second up its height.
"""

import contextlib
import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._columns import columns_with_role, data_columns
from bispectral._files._header import settle_header
from bispectral._files._names import find_name, fold, is_unnamed, quantity_and_point
from bispectral._files._numbers import is_number, to_number
from bispectral._files._options import DETECT, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.formats import PathLike, as_sheet, load, load_sheet
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

Sides = tuple[float, float]  # the rectangle's length and height, in m

_NAMELESS_AXIS = r"(?:phony_)?dim_?\d+|"  # as h5netcdf and xarray call an axis that has no name
_ACCEPTED_FORMS = "Give an array (nx, ny), or a table with the columns x, y and {}."
_SAME_PLACE = 1e-6  # of a side: coordinates closer than this differ only by rounding, as in single precision
# Shares of a cell's width by which printed coordinates may be unevenly spaced, and may miss the length of a side. The
# second is under a half, so that coordinates of the cells' edges, or of one cell too few, are refused.
_SPACING_TOLERANCE, _LENGTH_TOLERANCE = 0.05, 0.25


class _Coordinate(NamedTuple):
    """A coordinate's `values`, what the file calls it, and whether the file says that it points down."""

    title: str
    values: Array
    points_down: bool = False

    @property
    def is_depth(self) -> bool:
        """True if it grows downwards. A "depth" with no positive value is an elevation."""
        return self.points_down or ("depth" in fold(self.title) and self.values.max() > 0)


def read_column(path: PathLike, name: str, options: ReadOptions = DETECT) -> Array:
    """Return the column called `name`, or else the file's only column or row, as an array of shape (cells,).

    `name` may be a column's number. Raise if a value is not finite, if the column is unclear, or if the table's x and y
    show a rectangle of cells.
    """
    sheet = settle_header(load_sheet(path, options, name, vector=True))
    columns = data_columns(sheet, options)
    hint = "If it is a section, set solver.height, in m."
    if find_name(name, sheet.names or ()) or (name.isdecimal() and len(columns) > 1):
        counts = [np.unique(sheet.values[:, column]).size for column in _coordinate_columns(sheet, columns)]
        if counts and min(counts) > 1 and counts[0] * counts[1] == len(sheet.values):
            raise InputError(f"{sheet.path} holds {counts[0]} x {counts[1]} cells, not one line of them. {hint}")
        columns = [sheet.find_column(name, "column")]
    elif len(columns) > 1 and len(sheet.values) > 1:
        raise InputError(f"{sheet.describe()}, and none is called {name!r}. Name one so, or keep only one. {hint}")
    return sheet.finite_numbers(columns).flatten()


def read_map(path: PathLike, name: str, sides: Sides, options: ReadOptions = DETECT) -> Array:
    """Return the quantity `name` as (nx, ny); all finite.

    The file holds an array, or a table with a row for each cell. Its named axes and coordinates, where it has them,
    say where each value belongs.
    """
    data = load(path, options, name)
    if isinstance(data, NamedArrays):
        variables = list(data.variables.values())
        are_vectors = all(len(var.long_axes) == 1 for var in variables)
        # Three or more vectors of one length are the columns x, y and the values.
        is_table = are_vectors and len(variables) > 2 and len({var.size for var in variables}) == 1
        if not is_table:
            return _from_named_arrays(data, name, sides, options)
        data = data.as_columns(variables)
    sheet = settle_header(as_sheet(data, options, name))
    if sheet.first_row and not sheet.first_row[0] and (sheet.values[0] >= 1).any():
        # A first row such as ",5,15,25" holds coordinates: its corner is empty, and no porosity reaches 1.
        sheet = sheet.with_header()
    columns = data_columns(sheet, options)
    if coordinates := _coordinate_columns(sheet, columns):
        others = [column for column in columns if column not in coordinates]
        value_column = others[0] if len(others) == 1 else sheet.find_column(name, "column")
        if unused := [sheet.name(column) for column in others if column != value_column]:
            _log(sheet.path, f"only {sheet.name(value_column)} is used, and not {listing(unused)}.")
        x, y, values = sheet.finite_numbers([*coordinates, value_column]).T
        x_title, y_title = map(sheet.name, coordinates)
        return _from_cells(_Coordinate(x_title, x), _Coordinate(y_title, y), values, sides, sheet.path)
    if sheet.names is None and len(columns) > 1:
        values = sheet.finite_numbers(columns)
        return _from_matrix(values, *_cell_numbers(values), sides, sheet.path, rows_are_y=False)
    return _from_matrix_with_header(sheet, columns, name, sides)


def _log(path: Path, decision: str) -> None:
    """Tell the user how the file was understood."""
    logging.getLogger("bispectral").info("%s: %s", path.name, decision)


def _cell_numbers(values: Array) -> tuple[_Coordinate, _Coordinate]:
    """Return coordinates that only number the rows and the columns of a matrix."""
    return _Coordinate("the rows", np.arange(len(values))), _Coordinate("the columns", np.arange(values.shape[1]))


def _direction(name: str) -> Role | None:
    """Return `Role.MAP_X` or `Role.MAP_Y` if the name is that of such a coordinate, and otherwise None."""
    return next((role for role in (Role.MAP_X, Role.MAP_Y) if has_role(name, role)), None)


def _coordinate_columns(sheet: Sheet, among: list[int]) -> list[int]:
    """Return [column of x, column of y], or [] unless both are named. Of several for x or y, prefer one that varies."""
    candidates = [columns_with_role(sheet, role, among) for role in (Role.MAP_X, Role.MAP_Y)]
    if not all(candidates):
        return []
    return [max(columns, key=lambda column: np.ptp(sheet.values[:, column]) > 0) for columns in candidates]


def _from_matrix_with_header(sheet: Sheet, columns: list[int], name: str, sides: Sides) -> Array:
    """Read a matrix with one coordinate in its header, as in y0, y1 or 5, 15. Its first column may have the other."""
    corner = sheet.name(0)
    row_direction = None if quantity_and_point(corner) else _direction(corner)
    has_margin = is_unnamed(corner) or row_direction is not None
    if has_margin:
        columns = [column for column in columns if column != 0]
    parts = [("", cell) if is_number(cell) else quantity_and_point(cell) for cell in map(sheet.name, columns)]
    prefixes = {part[0] for part in parts if part}
    if len(columns) < 2 or None in parts or len(prefixes) > 1:
        raise InputError(f"{sheet.describe()}, and so does not say where a cell is. {_ACCEPTED_FORMS.format(name)}")
    prefix = prefixes.pop()
    column_direction = None if prefix == "X" else _direction(prefix)  # R calls any column X1, X2, ...

    values = sheet.finite_numbers(columns)
    of_rows, of_columns = _cell_numbers(values)
    if has_margin and np.isfinite(sheet.values[:, 0]).any():
        of_rows = _Coordinate(corner if row_direction else of_rows.title, sheet.finite_numbers([0])[:, 0])
    in_header = np.array([to_number(part[1].replace(",", ".")) for part in parts if part])
    of_columns = _Coordinate(prefix if column_direction else of_columns.title, in_header)
    rows_are_y = row_direction is Role.MAP_Y or column_direction is Role.MAP_X
    try:
        return _from_matrix(values, of_rows, of_columns, sides, sheet.path, rows_are_y=rows_are_y)
    except InputError:
        if row_direction is None and column_direction is None:  # no name says which is x, so try the other way round
            with contextlib.suppress(InputError):
                return _from_matrix(values, of_rows, of_columns, sides, sheet.path, rows_are_y=True)
        raise


def _from_named_arrays(data: NamedArrays, name: str, sides: Sides, options: ReadOptions) -> Array:
    """Read a two-dimensional variable, by the names of its axes, or else by the file's variables named like x and y."""
    variable = data.select(options.sheet, name)
    axes = variable.long_axes if len(variable.shape) > 2 else list(range(len(variable.shape)))
    if len(axes) != 2:
        raise InputError(f"{data.path} holds an array of shape {variable.shape}. {_ACCEPTED_FORMS.format(name)}")
    values = variable.numbers().reshape([variable.shape[axis] for axis in axes])
    if not np.isfinite(values).all():
        raise InputError(f"{data.path} has no finite value at {np.argwhere(~np.isfinite(values))[0]}. Fill it in.")

    titles = [variable.axes[axis] for axis in axes] if variable.axes else ["", ""]
    axes_are_named = not all(re.fullmatch(_NAMELESS_AXIS, title) for title in titles)
    if not axes_are_named:
        titles = [next((key for key in data.variables if has_role(key, role)), "") for role in (Role.MAP_X, Role.MAP_Y)]
    elif set(map(_direction, titles)) != {Role.MAP_X, Role.MAP_Y}:
        raise InputError(
            f"{data.path} has the axes {listing(titles)}, which do not say which way is up. Call them x, and y "
            "or depth."
        )
    first, second = (
        _stored_coordinate(data, title, numbers) for title, numbers in zip(titles, _cell_numbers(values), strict=True)
    )

    counts = len(first.values), len(second.values)
    if counts == (values.size, values.size) and not axes_are_named:  # as from meshgrid
        return _from_cells(first, second, values.ravel(), sides, data.path)
    if counts == values.shape:
        if not axes_are_named and any(titles) and counts[0] == counts[1]:
            _log(data.path, "the array is square, so its shape cannot confirm that the rows are x.")
        return _from_matrix(values, first, second, sides, data.path, rows_are_y=has_role(titles[0], Role.MAP_Y))
    if counts[::-1] == values.shape:
        return _from_matrix(values, second, first, sides, data.path, rows_are_y=True)
    raise InputError(
        f"{data.path} has {counts[0]} values for {first.title} and {counts[1]} for {second.title}, but an array of "
        f"shape {values.shape}. Give the centres of the cells, or no coordinates."
    )


def _stored_coordinate(data: NamedArrays, title: str, cell_numbers: _Coordinate) -> _Coordinate:
    """Return the file's variable of this `title` as a coordinate, or the `cell_numbers` if it has no such variable."""
    variable = data.find(title) if title else None
    if variable:
        return _Coordinate(title, variable.numbers().ravel(), variable.points_down)
    return cell_numbers._replace(title=title or cell_numbers.title)


def _from_matrix(
    values: Array, of_rows: _Coordinate, of_columns: _Coordinate, sides: Sides, path: Path, *, rows_are_y: bool
) -> Array:
    """Arrange a matrix as (nx, ny), given the coordinates of its rows and of its columns."""
    row_values, column_values = np.meshgrid(of_rows.values, of_columns.values, indexing="ij")
    of_rows, of_columns = of_rows._replace(values=row_values.ravel()), of_columns._replace(values=column_values.ravel())
    x, y = (of_columns, of_rows) if rows_are_y else (of_rows, of_columns)
    return _from_cells(x, y, values.ravel(), sides, path)


def _from_cells(x: _Coordinate, y: _Coordinate, values: Array, sides: Sides, path: Path) -> Array:
    """Arrange `values` (cells,) as (nx, ny), given each cell's coordinates. Every cell must be there exactly once."""
    if not np.isfinite([x.values, y.values]).all():
        raise InputError(f"{path} has a coordinate that is NaN or infinite. Fill it in.")
    i = _cell_indices(x.values, sides[0], path, axis="x", key="length")
    j = _cell_indices(-y.values if y.is_depth else y.values, sides[1], path, axis="y", key="height")
    nx, ny = int(i.max()) + 1, int(j.max()) + 1
    cells = i * ny + j
    if not len(np.unique(cells)) == len(cells) == nx * ny:
        raise InputError(f"{path} has {len(cells):,} rows for {nx} x {ny} cells. Give each cell exactly once.")
    _log(path, f"{nx} x {ny} cells. x rises with {x.title}, and y {'falls' if y.is_depth else 'rises'} with {y.title}.")
    return values[np.argsort(cells)].reshape(nx, ny)


def _cell_indices(coordinates: Array, side: float, path: Path, *, axis: str, key: str) -> Array:
    """Return each cell's index along an `axis` of length `side`. Errors call that length `solver.<key>`.

    The coordinates are the centres of equal cells that fill the side, in m from any origin, or the cells' numbers.
    Raise if they are neither.
    """
    ordered = np.unique(coordinates)
    centres = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_PLACE * side]
    count = len(centres)
    width = np.ptp(centres) / (count - 1) if count > 1 else side
    if np.abs(centres - centres[0] - width * np.arange(count)).max() > _SPACING_TOLERANCE * width:
        raise InputError(f"{path}: {axis} is not evenly spaced. Interpolate onto equal cells.")
    are_cell_numbers = width == 1 and np.abs(centres).min() in (0, 1)
    if abs(count * width - side) > _LENGTH_TOLERANCE * width and not are_cell_numbers:
        raise InputError(
            f"{path}: {count} cells of {width:.6g} m along {axis} do not fill solver.{key} = {side:g}. Set "
            f"that to {count * width:.6g}, or give the centres of the cells, in m."
        )
    return np.rint((coordinates - centres[0]) / width).astype(int)
