"""One value for each cell of a line or of a rectangle."""

import contextlib
import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._names import fold, is_unnamed, name_and_unit, name_parts, positions
from bispectral._files._numbers import is_number, to_number
from bispectral._files._options import DETECT, ReadOptions
from bispectral._files._roles import data_columns, settle_header
from bispectral._files._sheet import Sheet
from bispectral._files.formats import PathLike, as_sheet, load, load_sheet
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_AXES = (
    r"(?:n|i)?x(?:c|[ _][\w ]+)?|i|(?:distance|easting)(?:[ _]\w+)?",
    r"(?:n|i)?[yz](?:c|[ _][\w ]+)?|j|(?:depth|elevation|height|altitude)(?:[ _]\w+)?",
)
_NAMELESS = r"(?:phony_)?dim_?\d+|"
_FORMS = "Give an array (nx, ny), or a table with the columns x, y and {}."


class _Axis(NamedTuple):
    """What a file calls a coordinate, and its values."""

    title: str
    at: Array
    downward: bool = False

    @property
    def is_depth(self) -> bool:
        return self.downward or ("depth" in fold(self.title) and self.at.max() > 0)


def read_column(path: PathLike, name: str, options: ReadOptions = DETECT) -> Array:
    """The column called `name` in any letter case, or else the file's only column or row; all finite."""
    sheet = settle_header(load_sheet(path, options, name, vector=True))
    columns, section = data_columns(sheet, options), "If it is a section, set solver.height, in m."
    if positions(name, sheet.names or ()) or (name.isdecimal() and len(columns) > 1):
        places = [np.unique(sheet.values[:, k]).size for k in _axis_columns(sheet, columns)]
        if places and min(places) > 1 and places[0] * places[1] == len(sheet.values):
            raise InputError(f"{sheet.path} holds {places[0]} x {places[1]} cells, not one line of them. {section}")
        columns = [sheet.find(name, "column")]
    elif len(columns) > 1 and len(sheet.values) > 1:
        raise InputError(f"{sheet.described()}, and none is called {name!r}. Name one so, or keep only one. {section}")
    return sheet.complete(columns).flatten()


def read_map(path: PathLike, name: str, sides: tuple[float, float], options: ReadOptions = DETECT) -> Array:
    """(nx, ny), all finite. Named axes and coordinates, where the file has them, say where each value belongs."""
    data = load(path, options, name)
    if isinstance(data, NamedArrays):
        vectors = [one for one in data.variables.values() if len(one.long_axes) == 1]
        columns_only = len(vectors) == len(data.variables) > 2 and len({one.size for one in vectors}) == 1
        if not columns_only:
            return _from_arrays(data, name, sides, options)
        data = data.as_columns(vectors)
    sheet = settle_header(as_sheet(data, options, name))
    if sheet.first_row and not sheet.first_row[0] and (sheet.values[0] >= 1).any():
        sheet = sheet.with_header()  # coordinates, after an empty corner
    columns = data_columns(sheet, options)
    if sheet.names and (axes := _axis_columns(sheet, columns)):
        others = [column for column in columns if column not in axes]
        chosen = others[0] if len(others) == 1 else sheet.find(name, "column")
        if unused := [sheet.names[column] for column in others if column != chosen]:
            _say(sheet.path, f"only {sheet.names[chosen]} is used, and not {listing(unused)}.")
        x, y, values = sheet.complete([*axes, chosen]).T
        return _placed(_Axis(sheet.names[axes[0]], x), _Axis(sheet.names[axes[1]], y), values, sides, sheet.path)
    if sheet.names is None and len(columns) > 1:
        return _on_lines(values := sheet.complete(columns), _numbered(values), False, sides, sheet.path)
    return _from_headed(sheet, columns, name, sides)


def _say(path: Path, decision: str) -> None:
    logging.getLogger("bispectral").info("%s: %s", path.name, decision)


def _numbered(values: Array) -> tuple[_Axis, _Axis]:
    return _Axis("the rows", np.arange(len(values))), _Axis("the columns", np.arange(values.shape[1]))


def _axis_of(name: str) -> int | None:
    """0 for a name of x, and 1 for one of y."""
    return next((k for k, axis in enumerate(_AXES) if re.fullmatch(axis, fold(name_and_unit(name)[0]))), None)


def _axis_columns(sheet: Sheet, among: list[int]) -> list[int]:
    """Those of x and of y, if both are named. Of several, the first that varies counts."""
    found = [[k for k in among if sheet.names and _axis_of(sheet.names[k]) == axis] for axis in (0, 1)]
    return [max(own, key=lambda k: np.ptp(sheet.values[:, k]) > 0) for own in found] if all(found) else []


def _from_headed(sheet: Sheet, columns: list[int], name: str, sides: tuple[float, float]) -> Array:
    """An array whose columns are named alike, as y0, y1, ... or 5, 15, ... are. Each row may start with its place."""
    names = sheet.names or ("",) * sheet.width
    corner = None if name_parts(names[0]) else _axis_of(names[0])
    has_margin = is_unnamed(names[0]) or corner is not None
    columns = [column for column in columns if column or not has_margin]
    parts = [("", names[k]) if is_number(names[k]) else name_parts(names[k]) for k in columns]
    stems = {part and part[0] for part in parts}
    if len(columns) < 2 or len(stems) > 1 or (stem := stems.pop()) is None:
        raise InputError(f"{sheet.described()}, and so does not say where a cell is. {_FORMS.format(name)}")
    rows, across = _numbered(values := sheet.complete(columns))
    if has_margin and np.isfinite(sheet.values[:, 0]).any():
        rows = _Axis(rows.title if corner is None else names[0], sheet.complete([0])[:, 0])
    header = None if stem == "X" else _axis_of(stem)  # R calls any column so
    numbers = np.array([to_number(part[1].replace(",", ".")) for part in parts if part])
    lines, turned = (rows, _Axis(across.title if header is None else stem, numbers)), corner == 1 or header == 0
    try:
        return _on_lines(values, lines, turned, sides, sheet.path)
    except InputError:
        if corner is None and header is None:  # the one way round that fits is meant
            with contextlib.suppress(InputError):
                return _on_lines(values, lines, True, sides, sheet.path)
        raise


def _from_arrays(data: NamedArrays, name: str, sides: tuple[float, float], options: ReadOptions) -> Array:
    variable = data.chosen(options.sheet, name)
    kept = variable.long_axes if len(variable.shape) > 2 else list(range(len(variable.shape)))
    if len(kept) != 2:
        raise InputError(f"{data.path} holds an array of shape {variable.shape}. {_FORMS.format(name)}")
    values = variable.numbers().reshape([variable.shape[axis] for axis in kept])
    if not np.isfinite(values).all():
        raise InputError(f"{data.path} has no finite value at {np.argwhere(~np.isfinite(values))[0]}. Fill it in.")
    titles = [variable.axes[axis] for axis in kept] if variable.axes else ["", ""]
    if named := not all(re.fullmatch(_NAMELESS, title) for title in titles):
        if set(map(_axis_of, titles)) != {0, 1}:
            raise InputError(
                f"{data.path} has the axes {listing(titles)}, which do not say which way is up. Call them x, and y "
                "or depth."
            )
    else:
        titles = [next((key for key in data.variables if _axis_of(key) == axis), "") for axis in (0, 1)]
    first, second = (
        _Axis(title, one.numbers().ravel(), one.downward)
        if (one := data.find(title) if title else None)
        else usual._replace(title=title or usual.title)
        for title, usual in zip(titles, _numbered(values), strict=True)
    )
    counts = len(first.at), len(second.at)
    if counts == (values.size, values.size) and not named:  # as from meshgrid
        return _placed(first, second, values.ravel(), sides, data.path)
    if counts == values.shape:
        if not named and any(titles) and counts[0] == counts[1]:
            _say(data.path, "the array is square, so its shape cannot confirm that the rows are x.")
        return _on_lines(values, (first, second), _axis_of(titles[0]) == 1, sides, data.path)
    if counts[::-1] == values.shape:
        return _on_lines(values, (second, first), True, sides, data.path)
    raise InputError(
        f"{data.path} has {counts[0]} values for {first.title} and {counts[1]} for {second.title}, but an array of "
        f"shape {values.shape}. Give the centres of the cells, or no coordinates."
    )


def _on_lines(values: Array, lines: tuple[_Axis, _Axis], turned: bool, sides: tuple[float, float], path: Path) -> Array:
    """An array with the coordinates of its rows and columns: x and y, or if `turned` y and x."""
    cells = np.meshgrid(lines[0].at, lines[1].at, indexing="ij")
    x, y = [line._replace(at=at.ravel()) for line, at in zip(lines, cells, strict=True)][:: -1 if turned else 1]
    return _placed(x, y, values.ravel(), sides, path)


def _placed(x: _Axis, y: _Axis, values: Array, sides: tuple[float, float], path: Path) -> Array:
    """The values in the order of their coordinates, which are in m from any origin, or the cells' numbers."""
    if not np.isfinite([x.at, y.at]).all():
        raise InputError(f"{path} has a coordinate that is NaN or infinite. Fill it in.")
    places = []
    for axis, key, at, side in zip(
        "xy", ("length", "height"), (x.at, -y.at if y.is_depth else y.at), sides, strict=True
    ):
        ordered = np.unique(at)
        line = ordered[np.diff(ordered, prepend=-np.inf) > 1e-6 * side]
        width = np.ptp(line) / (len(line) - 1) if len(line) > 1 else side
        if np.abs(line - line[0] - width * np.arange(len(line))).max() > 0.05 * width:
            raise InputError(f"{path}: {axis} is not evenly spaced. Interpolate onto equal cells.")
        if abs(len(line) * width - side) > 0.25 * width and not (width == 1 and np.abs(line).min() in (0, 1)):
            raise InputError(
                f"{path}: {len(line)} cells of {width:.6g} m along {axis} do not fill solver.{key} = {side:g}. Set "
                f"that to {len(line) * width:.6g}, or give the centres of the cells, in m."
            )
        places.append(np.rint((at - line[0]) / width).astype(int))
    nx, ny = (int(place.max()) + 1 for place in places)
    cells = places[0] * ny + places[1]
    if not len(np.unique(cells)) == len(cells) == nx * ny:
        raise InputError(f"{path} has {len(cells):,} rows for {nx} x {ny} cells. Give each cell exactly once.")
    _say(path, f"{nx} x {ny} cells. x rises with {x.title}, and y {'falls' if y.is_depth else 'rises'} with {y.title}.")
    return values[np.argsort(cells)].reshape(nx, ny)
