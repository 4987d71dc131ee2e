"""The grid of outputs that come from files: from a file of its own, or from a header.

The *grid* is the times or positions at which a run's output is given, and *weights* are the sizes of the cells round
its points. A `Sheet` is a file's table as it was loaded.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bispectral._files._columns import columns_with_role, counts_rows, data_columns
from bispectral._files._dates import DATES, date_text, to_days, to_hours
from bispectral._files._header import settle_header
from bispectral._files._names import is_numbering, with_unit, without_unit
from bispectral._files._numbers import is_number, to_number
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._roles import Role
from bispectral._files._sheet import Sheet
from bispectral._files.formats import load_sheet
from bispectral._files.runs._account import Use
from bispectral._grids.mesh import Mesh
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing

# What stands before a grid point, the point, and what stands after it: as in "t=0.5", "time_0.5" or "0.5 s".
_POINT_IN_WORDS = re.compile(
    r"([^=]+= ?|(?:[txz]|time|day|week|month|year|hour)[ _]?|)([+-]?\d[\d.,]*(?:e[+-]?\d+)?)( ?[^\d]*)", re.IGNORECASE
)
_ROWS_TO_SUSPECT_AN_INDEX = 5  # in fewer rows, a coordinate may well go 0, 1, 2, ...
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # of the years 1 and 9999, in days since 1970: Python's range of dates


@dataclass(frozen=True)
class Grid:
    """Coordinates as a file gives them: `values` has the shape (points,) or (points, dimensions).

    `source` says in words where they are from. `names` and `units` are those of each coordinate, as far as they are
    known, and `weights` (points,) are the cells' sizes if the file has them. So is the `mesh` of the points.
    """

    values: Array
    source: str
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    weights: Array | None = None
    mesh: Mesh | None = None


@dataclass(frozen=True)
class Curve:
    """One run's `values`, of shape (points,) and NaN where missing; their `grid`, if any; and the output's `title`.

    `uses` says what became of each column of the run's own file.
    """

    values: Array
    grid: Grid | None = None
    title: str = ""
    uses: tuple[Use, ...] = ()


def read_grid(path: Path, options: ReadOptions, points: int | None) -> Grid:
    """Read a file with a row or a column for each grid point. A column such as "weights" or "area" has the weights.

    `points` is the number of points to expect, if it is known. Raise if the file has another number, more than three
    coordinates, or an unnamed first column that may be an index.
    """
    sheet, columns = _load_points(path, options, "grid", points)
    weight_columns = columns_with_role(sheet, Role.WEIGHT, columns)[:1]
    columns = [column for column in columns if column not in weight_columns]
    nodes = sheet.finite_numbers(columns)
    if len(nodes) != points and (len(nodes) == 1 or nodes.shape[1] == points):
        nodes = nodes.T
    count, dimensions = nodes.shape
    if dimensions not in (1, 2, 3) or (points and count != points):
        expected = f", but each output has {points} values" if points else ""
        raise InputError(
            f"{path} has {count} rows and {dimensions} columns{expected}. Give one row a grid point, with one, two or "
            "three coordinates."
        )
    is_bare_text = sheet.names is None and not sheet.array_shape
    if dimensions > 1 and count >= _ROWS_TO_SUSPECT_AN_INDEX and is_bare_text and counts_rows(nodes[:, 0]):
        raise InputError(
            f"{path}: the first column counts the rows, and may be an index or a coordinate. Add a header "
            "that calls it id or x."
        )
    if len(columns) == dimensions:
        names = tuple(without_unit(sheet.names[column]) for column in columns) if sheet.names else ()
        units = tuple(map(sheet.unit, columns))
    else:  # the file has a column for each point, so its header does not name the coordinates
        names, units = (), (sheet.unit(columns[0]),) * dimensions
    weights = sheet.finite_numbers(weight_columns).flatten() if weight_columns else None
    return Grid((nodes[:, 0] if dimensions == 1 else nodes).copy(), path.name, names, units, weights)


def read_weights(path: Path, options: ReadOptions, points: int) -> Array:
    """Return the weights (points,): a column named so, or all the numbers of the file in row-major order.

    Raise unless there are as many as `points`, and all are positive.
    """
    sheet, columns = _load_points(path, options, "weights", points)
    weights = sheet.finite_numbers(columns_with_role(sheet, Role.WEIGHT, columns)[:1] or columns).flatten()
    if len(weights) != points or (weights <= 0).any():
        raise InputError(
            f"{path} has {len(weights)} numbers, of which {np.sum(weights > 0)} are positive. Give {points} "
            "positive weights, one for each grid point."
        )
    return weights


def _load_points(path: Path, options: ReadOptions, usual_name: str, points: int | None) -> tuple[Sheet, list[int]]:
    """Load a file of a grid or of weights, and return it with its columns of data.

    Only the options on how text is spelt apply, since the others are about the tables of runs.
    """
    spelling = ReadOptions(encoding=options.encoding, delimiter=options.delimiter, decimal=options.decimal)
    sheet = load_sheet(path, spelling, usual_name, vector=True)
    sheet = sheet.with_dates(options.dates, sheet.written)
    rows = len(sheet.values)
    if points is None:
        sheet = settle_header(sheet)
    # A first row 0, 1, 2, ... is a header if the number of points fits only without it, or fits the columns.
    elif is_numbering(sheet.first_row) and rows not in (1, points) and points in (rows - 1, sheet.width):
        sheet = sheet.with_header()
    return sheet, data_columns(sheet, spelling)


def grid_in_header(names: tuple[str, ...] | None, path: Path, date_order: str | None = None) -> Grid | None:
    """Return the grid that a header of dates, clock times or numbers holds; or None if it only names or counts.

    Numbers may have the same text round each, as in t=0.5, t=1. Raise if only the first name is no number, since that
    column may be ids.
    """
    if names is None or is_numbering(names):
        return None
    source = f"the header of {path.name}"
    days = to_days(names, date_order, path)
    if days is not None and np.isfinite(days).all():
        return Grid(days, source, ("date",), (DATES,))
    hours = to_hours(names)
    if hours is not None:
        return Grid(hours, source, ("time",), ("h",))
    if len(names) > 2 and not is_number(names[0]) and all(map(is_number, names[1:])):
        raise OptionError(
            f"{path} has the header {listing(names, 4)}, in which {names[0]!r} is no grid point. Name that "
            "column in the option read_outputs.id_column or read_outputs.ignore_columns.",
            "read_outputs.id_column",
        )
    numbers = [to_number(name) for name in names]
    if None in numbers:
        parts = [match.groups() for match in map(_POINT_IN_WORDS.fullmatch, names) if match]
        if len(parts) < len(names) or len({(before, after) for before, _, after in parts}) > 1:
            return None
        if is_numbering([point.lstrip("0") or "0" for _, point, _ in parts]):
            return None
        numbers = [to_number(point.replace(",", ".")) for _, point, _ in parts]
    return None if None in numbers else Grid(np.array(numbers), source)


def coordinates_and_labels(grid: Grid, title: str) -> tuple[Array, Labels]:
    """Return a grid's coordinates, and the labels of an output called `title` on it.

    A coordinate of dates becomes the days since the first of them.
    """
    values, dimensions, origin = grid.values, grid.values[0].size, None
    # Padded with "", for up to three coordinates.
    names = [*grid.names, "", "", ""][:dimensions]
    units = [*grid.units, "", "", ""][:dimensions]
    if DATES in units and np.isfinite(values).all():
        columns, axis = values.reshape(len(values), -1).copy(), units.index(DATES)
        first_day = np.floor(columns[:, axis].min())
        if not _FIRST_DAY <= first_day <= columns[:, axis].max() < _LAST_DAY:
            raise InputError(f"The dates from {grid.source} lie outside the years 1 to 9999; give plain numbers.")
        columns[:, axis] -= first_day
        values, origin = columns.reshape(values.shape), date_text(first_day)
        names[axis], units[axis] = f"days since {origin}", ""
    titles = tuple(with_unit(name, unit).strip() for name, unit in zip(names, units, strict=False))
    if values.ndim > 1:
        return values, Labels(title or "output", axes=titles if any(titles) else (), mesh=grid.mesh)
    return values, Labels(title or "output", titles[0] or "grid", origin=origin)
