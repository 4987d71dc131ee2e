"""A DataFrame of pandas, or a Parquet file, as a `Sheet`: the table that the package's readers work on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._dates import date_text, from_datetime64
from bispectral._files._names import joined_name, tidy
from bispectral._files._numbers import EXACT_INTEGERS
from bispectral._files._sheet import Sheet
from bispectral._files.formats._libraries import library_errors
from bispectral._support.arrays import Array
from bispectral._support.checks import COPIES_OF_DATA, MAX_RUNS, MAX_VALUES, check_fits_in_memory, check_size
from bispectral._support.errors import InputError


def parquet_sheet(path: Path) -> Sheet:
    """Read a Parquet file. Its size is checked from the footer, before any column is unpacked."""
    with library_errors(path, "a Parquet file"), path.open("rb") as stream:
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(stream)
        groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
        count = sum(group.column(k).num_values for group in groups for k in range(group.num_columns))
        if file.metadata.num_rows > MAX_RUNS or count > MAX_VALUES:
            raise InputError(
                f"{path} is past the limit of {MAX_RUNS:,} rows or {MAX_VALUES:,} values; save a part of it."
            )
        check_fits_in_memory(COPIES_OF_DATA * 8 * count, str(path), "save a part of it")
        return frame_sheet(file.read(use_threads=False).to_pandas(use_threads=False), path)


def frame_sheet(frame: Any, path: Path) -> Sheet:
    """Convert a DataFrame or a Series, which messages call `path`.

    The index becomes the first columns, unless it only counts the rows. A column whose cells are arrays holds curves,
    and becomes a column for each of their points.
    """
    import pandas as pd

    if frame.ndim == 1:
        frame = frame.to_frame()
    if frame.empty:
        raise InputError(f"{path} has no rows or no columns. Check that it is the right table.")
    index = frame.index
    all_series = list(frame.items())
    if not (index.names == [None] and index.equals(pd.RangeIndex(len(index)))):
        all_series[:0] = [(name, index.get_level_values(k).to_series()) for k, name in enumerate(index.names)]

    names: list[str] = []
    columns: list[Array | tuple[str, ...]] = []
    date_columns = set()
    for key, series in all_series:
        name = joined_name(*map(_as_text, key)) if isinstance(key, tuple) else _as_text(key)
        if series.dtype == object and isinstance(next(iter(series.dropna()), None), np.ndarray | list):
            curves = _padded(series, f"{path}, column {name!r}")
            names += [joined_name(name, str(point)) for point in range(curves.shape[1])]
            columns += list(curves.T)
            continue
        # NumPy's kind "M" is datetime64, and "m" is timedelta64.
        if series.dtype.kind == "M":
            date_columns.add(len(columns))
        names.append(name)
        columns.append(_numbers_or_text(series))
    return replace(Sheet.from_columns(path, names, columns), date_columns=frozenset(date_columns))


def _padded(series: Any, place: str) -> Array:
    """Return a column of arrays as (rows, points), with NaN after the shorter ones. Errors call it by its `place`."""
    curves: list[Any] = [cell if np.ndim(cell) else [] for cell in series]
    longest = max(map(len, curves))
    try:
        check_size(len(curves), 0, longest)
    except InputError as error:
        raise InputError(f"{place}, has a curve of {longest:,} points, to which all would be padded. {error}") from None
    values = np.full((len(curves), longest), np.nan)
    try:
        for row, curve in zip(values, curves, strict=True):
            row[: len(curve)] = curve
    except (TypeError, ValueError):
        raise InputError(f"{place}, holds lists of something other than numbers. Save the table without it.") from None
    return values


def _numbers_or_text(series: Any) -> Array | tuple[str, ...]:
    """Convert one column: durations to seconds, dates to days since 1970, and all but numbers to text.

    Integers that a float would round become text too, since they may be ids.
    """
    import pandas as pd

    kind = series.dtype.kind
    if kind in "iuf":
        numbers = series.to_numpy(float, na_value=np.nan)
        if kind == "f" or not (np.abs(numbers) >= EXACT_INTEGERS).any():
            return numbers
    if kind == "m":
        return series.dt.total_seconds().to_numpy(float)
    if kind == "M":
        return from_datetime64(pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy())
    # `is True`, since for a cell that is itself an array, `isna` gives an array.
    return tuple("" if pd.isna(cell) is True else _as_text(cell) for cell in series)


def _as_text(value: Any) -> str:
    """Return a label or a cell as a text file would hold it."""
    if isinstance(value, np.datetime64):
        return date_text(float(from_datetime64(np.array(value))))
    return "" if value is None else tidy(str(value))
