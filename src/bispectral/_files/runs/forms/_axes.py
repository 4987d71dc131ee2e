"""The grid of a named array, from the coordinates and the cell sizes that lie beside it."""

import functools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._dates import DATES, to_days
from bispectral._files._names import fold, is_time_name
from bispectral._files.runs.forms._grid import Grid, is_place_name
from bispectral._files.runs.forms._readings import Reading
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.grids import is_monotone

_SIZES = ("weights", "weight", "area", "cell_area", "areacella", "areacello", "volume", "cell_volume")


def vectors(arrays: NamedArrays) -> list[Variable]:
    """The variables with one axis."""
    return [one for one in arrays.variables.values() if len(one.long_axes) == 1 and one.size]


def describes_a_grid(variable: Variable) -> bool:
    """Whether its name or its unit says that a variable is a coordinate, or the cells' size."""
    name = variable.short_name
    if fold(name) in ("grid", "weights"):
        return True
    is_named = is_time_name(name) or is_place_name(name) or variable.unit == DATES or fold(name) == "tout"
    return is_named and len(variable.long_axes) == 1


def coordinate(arrays: NamedArrays, variable: Variable, axis: int) -> Variable | None:
    """The variable that has the name of an axis: in the same group, or else in another."""
    if not variable.axes:
        return None
    name, group = variable.axes[axis], variable.name.rpartition("/")[0]
    found = arrays.variables.get(f"{group}/{name}") or arrays.variables.get(name) or arrays.find(name)
    fits = found and found.short_name == name and found.size == variable.shape[axis] == max(found.shape, default=1)
    return found if fits and name else None


def _beside(arrays: NamedArrays, variable: Variable, axis: int, taken: Collection[str]) -> list[Variable]:
    """Other vectors that may be coordinates along an axis, the likeliest first."""
    name = variable.axes[axis] if variable.axes else ""
    found = [
        one
        for one in vectors(arrays)
        if one.size == variable.shape[axis]
        and one.name not in (variable.name, *taken)
        and (name in one.axes or not one.axes)
        and fold(one.short_name) not in _SIZES
    ]
    likely = [one for one in found if describes_a_grid(one) or (one.name in arrays.coordinates and not one.words)]
    if not likely and len(found) == 1 and not name and len(variable.long_axes) > 1:
        return [one for one in found if one.words or is_monotone(one.numbers().ravel())]
    return sorted(likely, key=lambda one: (is_place_name(one.short_name), fold(one.short_name)))


def _values(variable: Variable) -> tuple[Array | None, str]:
    """A coordinate's numbers and unit; None for words that are no dates."""
    if variable.words:
        return to_days(variable.text(), None, variable.name), DATES
    return variable.numbers().ravel(), variable.unit


def on_its_grid(
    reading: Reading, arrays: NamedArrays, variable: Variable, runs: int | None, taken: Collection[str]
) -> Reading:
    """The reading of a variable whose `runs` lie along that axis, with its grid or the names of its columns."""
    axes = [axis for axis in variable.long_axes if axis != runs]
    if not axes or reading.values.shape[1] != np.prod([variable.shape[axis] for axis in axes]):
        return reading
    if len(axes) > 3:
        raise InputError(f"{arrays.path}: {variable.name} has {len(axes)} axes in each run; save at most three.")
    found: list[Variable | None] = []
    for axis in axes:
        used = [*taken, *(one.name for one in found if one)]
        found.append(coordinate(arrays, variable, axis) or next(iter(_beside(arrays, variable, axis, used)), None))
    source, weights = f"the coordinates in {arrays.path.name}", _cell_sizes(arrays, variable, axes)
    if len(axes) == 1:
        places = [one for one in _beside(arrays, variable, axes[0], taken) if is_place_name(one.short_name)]
        is_mesh = 1 < len(places) < 4 and not any(one.words for one in places)
        if is_mesh and not (found[0] and is_time_name(found[0].short_name)):
            nodes = np.column_stack([one.numbers().ravel() for one in places])
            titles, units = zip(*((one.short_name, one.unit) for one in places), strict=True)
            return replace(reading, grid=Grid(nodes, source, titles, units, weights))
        if found[0] is None:
            return reading
        values, unit = _values(found[0])
        if values is None:
            return replace(reading, names=found[0].text())
        if not is_monotone(values) and len(np.unique(values)) == len(values):
            order = np.argsort(values)
            reading, values = reading.with_columns(order.tolist()), values[order]
            weights = None if weights is None else weights[order]
        return replace(reading, grid=Grid(values, source, (found[0].short_name,), (unit,), weights))
    lines, names, units_of_lines = [], [], []
    for axis, one in zip(axes, found, strict=True):
        values, unit = _values(one) if one else (None, "")
        lines.append(np.arange(variable.shape[axis], dtype=float) if values is None else values)
        names.append(one.short_name if one else variable.axes[axis] if variable.axes else "")
        units_of_lines.append("" if values is None else unit)
    if not any(found):
        source = f"the shape {[len(line) for line in lines]}, in row-major order"
    nodes = np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1).reshape(-1, len(lines))
    if weights is None:
        widths = [_widths(*line) for line in zip(lines, names, units_of_lines, strict=True)]
        weights = functools.reduce(np.multiply.outer, widths).ravel()
        weights = None if np.ptp(weights) < 1e-4 * weights.max() else weights / weights.mean()
    return replace(reading, grid=Grid(nodes, source, tuple(names), tuple(units_of_lines), weights))


def _widths(line: Array, name: str, unit: str) -> Array:
    """Of the cells round these centres; for a latitude, their share of the sphere."""
    if not is_monotone(line):
        return np.ones(len(line))
    edges = np.concatenate([[1.5 * line[0] - line[1] / 2], (line[1:] + line[:-1]) / 2, [1.5 * line[-1] - line[-2] / 2]])
    if (fold(name) in ("lat", "latitude") or fold(unit).startswith("degrees_n")) and np.abs(line).max() <= 90:
        edges = np.sin(np.radians(edges.clip(-90, 90)))
    return np.abs(np.diff(edges))


def _cell_sizes(arrays: NamedArrays, variable: Variable, axes: list[int]) -> Array | None:
    names = tuple(variable.axes[axis] for axis in axes) if variable.axes else None
    for name in _SIZES:
        if (found := arrays.find(name)) and found.axes == names and found.name != variable.name and not found.words:
            return found.numbers().ravel()
    return None
