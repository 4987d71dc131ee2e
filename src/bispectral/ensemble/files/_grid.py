"""The grid of outputs that come from files: from a file of its own, a header, or a shape."""

import re
from pathlib import Path

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import listing
from bispectral._errors import InputError
from bispectral._tables import (
    ReadOptions,
    Sheet,
    counts,
    data_columns,
    fold,
    is_number,
    is_numbering,
    load_sheet,
    settle_header,
    to_number,
)

_WEIGHTS = ("weights", "weight", "area", "volume")
# Such as "t=0.5", "time_0.5" or "0.5 s".
_LABELLED = re.compile(r"([^=]+= ?|(?:[txz]|time)[ _]?|)([+-]?\d[\d.,]*(?:e[+-]?\d+)?)( ?[^\d]*)", re.IGNORECASE)


def _point_sheet(path: Path, options: ReadOptions, array: str, points: int | None) -> tuple[Sheet, list[int]]:
    """A file with a row or a column for each grid point, and its columns of data."""
    spelling = ReadOptions(encoding=options.encoding, delimiter=options.delimiter, decimal=options.decimal)
    sheet = load_sheet(path, spelling, array, vector=True)
    if points is None:
        sheet = settle_header(sheet)
    elif len(sheet.values) > 1 and points in (len(sheet.values) - 1, sheet.width) and is_numbering(sheet.first_row):
        sheet = sheet.with_header() if len(sheet.values) != points else sheet
    return sheet, data_columns(sheet, spelling)


def _weight_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    return [column for column in columns if sheet.names and fold(sheet.names[column]) in _WEIGHTS]


def read_grid(path: Path, options: ReadOptions, points: int | None) -> tuple[Array, Array | None]:
    """A grid, (points,) or (points, dimensions), and the weights if a column is named so."""
    sheet, columns = _point_sheet(path, options, "grid", points)
    weights = _weight_columns(sheet, columns)[:1]
    grid = sheet.complete([column for column in columns if column not in weights])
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
    return (grid[:, 0] if grid.shape[1] == 1 else grid).copy(), sheet.complete(weights).flatten() if weights else None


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


def grid_in_header(names: tuple[str, ...] | None, path: Path) -> Array | None:
    """The grid that a header holds, or None if it only names or numbers the columns."""
    if names is None or is_numbering(names):
        return None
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
    return None if None in numbers else np.array(numbers)


def describe(grid: Array) -> str:
    """A grid in a few words."""
    if len(grid) == 1:
        return "a scalar output"
    if grid.ndim == 2:
        return f"a field of {len(grid):,} points in {grid.shape[1]} dimensions"
    return f"{len(grid):,} grid points from {grid[0]:.6g} to {grid[-1]:.6g}"
