"""Parquet files, and the DataFrames of pandas."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import reading
from bispectral._files._dates import date_text, from_stamps
from bispectral._files._names import joined_name, tidy
from bispectral._files._sheet import Sheet, words_sheet
from bispectral._support.checks import MAX_RUNS, MAX_VALUES
from bispectral._support.errors import InputError


def parquet_sheet(path: Path) -> Sheet:
    """Its size is checked from the footer, before any column is unpacked."""
    with reading(path, "a Parquet file"), path.open("rb") as stream:
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(stream)
        groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
        count = sum(group.column(k).num_values for group in groups for k in range(group.num_columns))
        if file.metadata.num_rows > MAX_RUNS or count > MAX_VALUES:
            raise InputError(
                f"{path} is past the limit of {MAX_RUNS:,} rows or {MAX_VALUES:,} values; save a part of it."
            )
        return frame_sheet(file.read(use_threads=False).to_pandas(use_threads=False), path)


def frame_sheet(frame: Any, path: Path) -> Sheet:
    """The index comes first, unless it only counts. A column of arrays is a curve, with a column for each point."""
    import pandas as pd

    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.empty:
        raise InputError(f"{path} has no rows or no columns. Check that it is the right table.")
    index = frame.index
    counts = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    parts = [] if counts else [(name, index.get_level_values(k).to_series()) for k, name in enumerate(index.names)]
    names, columns, dated = [], [], set()
    for key, series in (*parts, *frame.items()):
        name = joined_name(*map(_text, key)) if isinstance(key, tuple) else _text(key)
        kind, first = series.dtype.kind, next(iter(series.dropna()), None) if series.dtype == object else None
        if isinstance(first, np.ndarray | list):
            points = pd.DataFrame([[] if np.ndim(cell) == 0 else list(cell) for cell in series]).to_numpy(float).T
            names += [joined_name(name, str(point)) for point in range(len(points))]
            columns += list(points)
            continue
        names.append(name)
        if kind in "iuf":
            columns.append(series.to_numpy(float, na_value=np.nan))
        elif kind == "m":
            columns.append(series.dt.total_seconds().to_numpy(float))
        elif kind == "M":
            dated.add(len(columns))
            columns.append(from_stamps(pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy()))
        else:
            columns.append(tuple("" if pd.isna(cell) is True else _text(cell) for cell in series))
    return replace(words_sheet(path, names, columns), dated=frozenset(dated))


def _text(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return date_text(float(from_stamps(np.array(value))))
    return "" if value is None else tidy(str(value))
