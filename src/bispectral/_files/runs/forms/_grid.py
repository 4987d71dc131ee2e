"""The grid of outputs that come from files: from a file of its own, or from a header."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bispectral._files._dates import DATES, date_text, dates_after, to_days, to_hours
from bispectral._files._names import fold, name_and_unit
from bispectral._files._numbers import is_number, to_number
from bispectral._files._options import ReadOptions
from bispectral._files._roles import counts, data_columns, settle_header
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.formats import load_sheet
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing

_WEIGHTS = ("weights", "weight", "area", "volume")
# Such as "t=0.5", "time_0.5" or "0.5 s".
_LABELLED = re.compile(
    r"([^=]+= ?|(?:[txz]|time|day|week|month|year|hour)[ _]?|)([+-]?\d[\d.,]*(?:e[+-]?\d+)?)( ?[^\d]*)", re.IGNORECASE
)


_PLACE = re.compile(
    r"[xyzr]|(?:x|y|z)[ _]?(?:coord|pos)\w*|lat|lon|latitude|longitude"
    r"|depth|height|distance|position|radius|freq\w*|wavelength"
)


@dataclass(frozen=True)
class Grid:
    """`values` (points,) or (points, dimensions), where they are from, and each coordinate's name and unit."""

    values: Array
    source: str
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    weights: Array | None = None


@dataclass(frozen=True)
class Curve:
    """One run's `values` (points,), NaN where there is none; their grid, if they have one; and what they are of."""

    values: Array
    grid: Grid | None = None
    title: str = ""


def is_place_name(name: str) -> bool:
    """Whether a column or an axis of this name is usually a coordinate, other than the time."""
    return bool(_PLACE.fullmatch(fold(name_and_unit(name)[0])))


def titled(name: str, unit: str) -> str:
    """A name with its unit, as figures show it."""
    return f"{name} [{unit}]" if unit else name


def _point_sheet(path: Path, options: ReadOptions, array: str, points: int | None) -> tuple[Sheet, list[int]]:
    """A file with a row or a column for each grid point, and its columns of data."""
    spelling = ReadOptions(encoding=options.encoding, delimiter=options.delimiter, decimal=options.decimal)
    sheet = load_sheet(path, spelling, array, vector=True)
    sheet = sheet.with_dates(options.dates, sheet.labels)
    if points is None:
        sheet = settle_header(sheet)
    elif len(sheet.values) > 1 and points in (len(sheet.values) - 1, sheet.width) and is_numbering(sheet.first_row):
        sheet = sheet.with_header() if len(sheet.values) != points else sheet
    return sheet, data_columns(sheet, spelling)


def _weight_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    return [column for column in columns if sheet.names and fold(sheet.names[column]) in _WEIGHTS]


def read_grid(path: Path, options: ReadOptions, points: int | None) -> Grid:
    """A grid, with its weights if a column is named so."""
    sheet, columns = _point_sheet(path, options, "grid", points)
    weights = _weight_columns(sheet, columns)[:1]
    columns = [column for column in columns if column not in weights]
    grid = sheet.complete(columns)
    if len(grid) != points and (len(grid) == 1 or grid.shape[1] == points):
        grid = grid.T
    if grid.shape[1] not in (1, 2, 3) or len(grid) != (points or len(grid)):
        raise InputError(
            f"{path} has {len(grid)} rows and {grid.shape[1]} columns"
            + (f", but each output has {points} values" if points else "")
            + ". Give one row a grid point, with one, two or three coordinates."
        )
    if grid.shape[1] > 1 and len(grid) > 4 and sheet.names is None and not sheet.shape and counts(grid[:, 0]):
        raise InputError(
            f"{path}: the first column counts the rows, and may be an index or a coordinate. Add a header "
            "that calls it id or x."
        )
    named = columns if len(columns) == grid.shape[1] else columns[:1] * grid.shape[1]
    names = tuple(name_and_unit(sheet.names[k])[0] for k in named) if sheet.names and named is columns else ()
    nodes, sizes = (grid[:, 0] if grid.shape[1] == 1 else grid).copy(), sheet.complete(weights).flatten()
    return Grid(nodes, path.name, names, tuple(map(sheet.unit, named)), sizes if weights else None)


def read_weights(path: Path, options: ReadOptions, points: int) -> Array:
    """The weights (points,): a column named so, or all the numbers of the file in row-major order."""
    sheet, columns = _point_sheet(path, options, "weights", points)
    weights = sheet.complete(_weight_columns(sheet, columns)[:1] or columns).flatten()
    if len(weights) != points or (weights <= 0).any():
        raise InputError(
            f"{path} has {len(weights)} numbers, of which {np.sum(weights > 0)} are positive. Give {points} "
            "positive weights, one for each grid point."
        )
    return weights


def grid_in_header(names: tuple[str, ...] | None, path: Path, order: str | None = None) -> Grid | None:
    """The grid that a header holds, or None if it only names or numbers the columns."""
    if names is None or is_numbering(names):
        return None
    source = f"the header of {path.name}"
    if (days := to_days(names, order, path)) is not None and np.isfinite(days).all():
        return Grid(days, source, ("date",), (DATES,))
    if (hours := to_hours(names)) is not None:
        return Grid(hours, source, ("time",), ("h",))
    if len(names) > 2 and not is_number(names[0]) and all(map(is_number, names[1:])):
        raise InputError(
            f"{path} has the header {listing(names, 4)}, in which {names[0]!r} is no grid point. Name that "
            "column in the option read_outputs.id_column or read_outputs.ignore_columns."
        )
    numbers = [to_number(name) for name in names]
    if None in numbers:
        parts = [match.groups() for name in names if (match := _LABELLED.fullmatch(name))]
        if len(parts) < len(names) or len({(before, after) for before, _, after in parts}) > 1:
            return None
        if is_numbering(tuple(number.lstrip("0") or "0" for _, number, _ in parts)):
            return None
        numbers = [to_number(number.replace(",", ".")) for _, number, _ in parts]
    return None if None in numbers else Grid(np.array(numbers), source)


def describe(grid: Array, origin: str | None) -> str:
    """A grid in a few words. With an `origin`, it counts the days since that date."""
    if len(grid) == 1:
        return "a scalar output"
    if grid.ndim == 2:
        return f"a field of {len(grid):,} points in {grid.shape[1]} dimensions"
    if origin:
        return "{:,} dates from {} to {}".format(len(grid), *dates_after(origin, grid[[0, -1]]))
    return f"{len(grid):,} grid points from {grid[0]:.6g} to {grid[-1]:.6g}"


def labelled(grid: Grid, title: str) -> tuple[Array, Labels]:
    """A grid's values, with dates as the days since the first, and the labels of an output on it."""
    values, count, origin = grid.values, grid.values[0].size, None
    names, units = ([*items, "", "", ""][:count] for items in (grid.names, grid.units))
    if DATES in units and np.isfinite(values).all():
        columns, axis = values.reshape(len(values), -1).copy(), units.index(DATES)
        first = np.floor(columns[:, axis].min())
        if not -719_162 <= first <= columns[:, axis].max() < 2_932_896:
            raise InputError(f"The dates from {grid.source} lie outside the years 1 to 9999; give plain numbers.")
        columns[:, axis] -= first
        values, origin = columns.reshape(values.shape), date_text(first)
        names[axis], units[axis] = f"days since {origin}", ""
    titles = tuple(titled(name, unit).strip() for name, unit in zip(names, units, strict=False))
    if values.ndim > 1:
        return values, Labels(title or "output", axes=titles * any(titles))
    return values, Labels(title or "output", titles[0] or "grid", origin=origin)
