"""The grid and the ids of a named array, from the coordinates and the cell sizes in the same file.

The array holds a simulator's output. Its *grid* is the times or positions of one run's values, and *ids* are the runs'
labels. A *place* is a coordinate other than time, *words* are values of text, and `long_axes` are the axes whose length
is not 1.
"""

import functools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._dates import DATES, to_days
from bispectral._files._names import fold
from bispectral._files._roles import WEIGHT_NAMES, Role, has_role
from bispectral._files.runs._grid import Grid
from bispectral._files.runs._run_table import RunTable
from bispectral._grids.points import is_monotone
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

_EQUAL_CELLS = 1e-4  # sizes that differ by less than this share differ only by the rounding of their coordinates


def describes_a_grid(variable: Variable) -> bool:
    """True if its name or its unit says that a variable is a coordinate, or the cells' weights."""
    name = variable.short_name
    if fold(name) in ("grid", "weights"):
        return True
    is_time = has_role(name, Role.TIME) or variable.unit == DATES or fold(name) == "tout"  # as Simulink calls it
    return (is_time or has_role(name, Role.PLACE)) and len(variable.long_axes) == 1


def axis_coordinate(arrays: NamedArrays, variable: Variable, axis: int) -> Variable | None:
    """Return the vector that has the name and the length of a variable's axis: from its group, or else from another."""
    name = variable.axes[axis] if variable.axes else ""
    if not name:
        return None
    group = variable.name.rpartition("/")[0]
    vector = arrays.variables.get(f"{group}/{name}") or arrays.variables.get(name) or arrays.find(name)
    if vector and vector.short_name == name and vector.size == variable.shape[axis] == max(vector.shape, default=1):
        return vector
    return None


def ids_along(arrays: NamedArrays, variable: Variable, axis: int) -> tuple[str, ...] | None:
    """Return the ids of runs along a variable's axis, or None if the file has none.

    They are the axis's coordinate, or else a vector of the same length with a name such as "run" or "member".
    """
    length = variable.shape[axis]
    named = (var for var in arrays.vectors if has_role(var.short_name, Role.RUN_AXIS) and var.size == length)
    ids = axis_coordinate(arrays, variable, axis) or next(named, None)
    return ids.text() if ids else None


def with_grid_of(
    table: RunTable, arrays: NamedArrays, variable: Variable, run_axis: int | None, input_names: Collection[str]
) -> RunTable:
    """Return `table`, which holds the values of `variable`, with the grid of that variable's other axes.

    `run_axis` is None for a single run. The variables that have one of the `input_names` are no coordinates. The table
    is unchanged if no grid is found. Raise if a run has more than three axes.
    """
    axes = [axis for axis in variable.long_axes if axis != run_axis]
    if not axes or table.values.shape[1] != np.prod([variable.shape[axis] for axis in axes]):
        return table
    if len(axes) > 3:
        raise InputError(f"{arrays.path}: {variable.name} has {len(axes)} axes in each run; save at most three.")
    coordinates: list[Variable | None] = []
    for axis in axes:
        coordinate = axis_coordinate(arrays, variable, axis)
        if coordinate is None:
            used = [*input_names, *(var.name for var in coordinates if var)]
            coordinate = next(iter(_likely_coordinates(arrays, variable, axis, used)), None)
        coordinates.append(coordinate)
    source, weights = f"the coordinates in {arrays.path.name}", _stored_cell_sizes(arrays, variable, axes)
    if len(axes) > 1:
        return replace(table, grid=_tensor_grid(variable, axes, coordinates, source, weights))

    # One axis may number the nodes of a mesh, whose x, y and z lie beside it.
    (coordinate,) = coordinates
    likely = _likely_coordinates(arrays, variable, axes[0], input_names)
    places = [var for var in likely if has_role(var.short_name, Role.PLACE)]
    is_time = coordinate is not None and has_role(coordinate.short_name, Role.TIME)
    if len(places) in (2, 3) and not any(var.is_text for var in places) and not is_time:
        nodes = np.column_stack([var.numbers().ravel() for var in places])
        names, units = tuple(var.short_name for var in places), tuple(var.unit for var in places)
        return replace(table, grid=Grid(nodes, source, names, units, weights))
    return _on_a_line(table, coordinate, source, weights) if coordinate else table


def _likely_coordinates(arrays: NamedArrays, variable: Variable, axis: int, used: Collection[str]) -> list[Variable]:
    """Return the vectors, other than the `used` ones, that may be coordinates along an axis. Times come first."""
    axis_name = variable.axes[axis] if variable.axes else ""
    fitting = [
        var
        for var in arrays.vectors
        if var.size == variable.shape[axis]
        and var.name not in (variable.name, *used)
        and (axis_name in var.axes or not var.axes)
        and not has_role(var.short_name, Role.WEIGHT)
    ]
    likely = [var for var in fitting if describes_a_grid(var) or (var.name in arrays.coordinates and not var.is_text)]
    if not likely and len(fitting) == 1 and not axis_name and len(variable.long_axes) > 1:
        # The only vector that fits will do under any name, if it holds words, or only rises or falls.
        return [var for var in fitting if var.is_text or is_monotone(var.numbers().ravel())]
    return sorted(likely, key=lambda var: (has_role(var.short_name, Role.PLACE), fold(var.short_name)))


def _values_and_unit(coordinate: Variable) -> tuple[Array | None, str]:
    """Read a coordinate. Its values are None if it holds words that are no dates."""
    if coordinate.is_text:
        return to_days(coordinate.text(), None, coordinate.name), DATES
    return coordinate.numbers().ravel(), coordinate.unit


def _on_a_line(table: RunTable, coordinate: Variable, source: str, weights: Array | None) -> RunTable:
    """Return the table on the grid of one coordinate, sorted if it is out of order. Words name the columns instead."""
    values, unit = _values_and_unit(coordinate)
    if values is None:
        return replace(table, names=coordinate.text())
    if not is_monotone(values) and len(np.unique(values)) == len(values):
        order = np.argsort(values)
        table, values = table.with_columns(order.tolist()), values[order]
        weights = None if weights is None else weights[order]
    return replace(table, grid=Grid(values, source, (coordinate.short_name,), (unit,), weights))


def _tensor_grid(
    variable: Variable, axes: list[int], coordinates: list[Variable | None], source: str, weights: Array | None
) -> Grid:
    """Return all combinations of the axes' coordinates, in row-major order. An axis with no coordinate is numbered.

    Without stored `weights`, unequal cells are weighted by their sizes.
    """
    lines, names, units = [], [], []
    for axis, coordinate in zip(axes, coordinates, strict=True):
        values, unit = _values_and_unit(coordinate) if coordinate else (None, "")
        if values is None:
            values, unit = np.arange(variable.shape[axis], dtype=float), ""
        axis_name = variable.axes[axis] if variable.axes else ""
        lines.append(values)
        names.append(coordinate.short_name if coordinate else axis_name)
        units.append(unit)
    if not any(coordinates):
        source = f"the shape {[len(line) for line in lines]}, in row-major order"
    nodes = np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1).reshape(-1, len(lines))
    if weights is None:
        sizes = functools.reduce(np.multiply.outer, map(_cell_widths, lines, names, units)).ravel()
        weights = None if np.ptp(sizes) < _EQUAL_CELLS * sizes.max() else sizes / sizes.mean()
    return Grid(nodes, source, tuple(names), tuple(units), weights)


def _cell_widths(centres: Array, name: str, unit: str) -> Array:
    """Return the widths of the cells round these centres; all ones if the centres are out of order.

    For a latitude they are in proportion to the cells' areas on the sphere.
    """
    if not is_monotone(centres):
        return np.ones(len(centres))
    # The outer edges lie half a step beyond the first and the last centre.
    first, last = 1.5 * centres[0] - centres[1] / 2, 1.5 * centres[-1] - centres[-2] / 2
    edges = np.concatenate([[first], (centres[1:] + centres[:-1]) / 2, [last]])
    if (fold(name) in ("lat", "latitude") or fold(unit).startswith("degrees_n")) and np.abs(centres).max() <= 90:
        edges = np.sin(np.radians(edges.clip(-90, 90)))
    return np.abs(np.diff(edges))


def _stored_cell_sizes(arrays: NamedArrays, variable: Variable, axes: list[int]) -> Array | None:
    """Return the values of a variable that is named like weights or areas and has just these named axes, or None."""
    axis_names = tuple(variable.axes[axis] for axis in axes) if variable.axes else None
    for sizes in map(arrays.find, WEIGHT_NAMES):
        if sizes and sizes.axes == axis_names and sizes.name != variable.name and not sizes.is_text:
            return sizes.numbers().ravel()
    return None
