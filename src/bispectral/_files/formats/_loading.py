"""From a file of any supported format, or a table in memory, to a sheet or to named arrays."""

import contextlib
import csv
import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._options import ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._files.formats._decoding import find_encoding, read_lines
from bispectral._files.formats._frames import frame_sheet, parquet_sheet
from bispectral._files.formats._hdf5 import hdf5_arrays
from bispectral._files.formats._matlab import matlab_arrays
from bispectral._files.formats._netcdf import dataset_arrays, netcdf_arrays
from bispectral._files.formats._numpy_files import array_names, numpy_arrays
from bispectral._files.formats._parsing import parse_rows
from bispectral._files.formats._splitting import split_rows
from bispectral._files.formats._workbooks import workbook_rows
from bispectral._support.errors import InputError

PathLike = str | os.PathLike[str]

_SHEET_NAMES = {"X": "inputs", "Y": "outputs"}
_HDF5, _ZIP = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04"
_READERS: dict[bytes, Callable[[Path], Sheet | NamedArrays]] = {
    b"\x93NUMPY": numpy_arrays,
    b"CDF\x01": lambda path: netcdf_arrays(path, classic=True),
    b"CDF\x02": lambda path: netcdf_arrays(path, classic=True),
    _HDF5: hdf5_arrays,
    b"MATLAB 7.3": lambda path: matlab_arrays(path, hdf5=True),
    b"MATLAB 5.0": lambda path: matlab_arrays(path, hdf5=False),
    b"PAR1\x15": parquet_sheet,
}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV.",
    b"CDF\x05": "NetCDF with 64-bit data (CDF-5). Convert it with: nccopy -k nc4 IN.nc OUT.nc",
    b"\x1f\x8b": "compressed with gzip. Unpack it with: gunzip --keep FILE",
    b"ARROW1": "a Feather file. Save it as Parquet or CSV.",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a pickle, which could run code. Save it as CSV."
    ),
}


def _load(path: Path, options: ReadOptions, array: str | None, vector: bool) -> Sheet | NamedArrays:
    """The format is told from the first bytes, since a simulator's files have any suffix."""
    with path.open("rb") as file:
        start = file.read(520)
    for mark, reader in _READERS.items():
        if start.startswith(mark):
            return reader(path)
    for mark, reason in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {reason}")
    if start[512:] == _HDF5:  # after a block of the writer's own
        return hdf5_arrays(path)
    notes: list[str] = []
    if start.startswith(_ZIP):
        if array_names(path):
            return numpy_arrays(path)
        sheet = parse_rows(workbook_rows(path, options, _SHEET_NAMES.get(array or "", array), notes), path, options)
    else:
        with contextlib.closing(read_lines(path, find_encoding(path, options.encoding, notes))) as lines:
            sheet = parse_rows(split_rows(lines, options, vector, str(path)), path, options)
    return replace(sheet, notes=(*notes, *sheet.notes))


def _in_memory(data: Any, name: str) -> Sheet | NamedArrays:
    if hasattr(data, "dims") and hasattr(data, "coords"):
        return dataset_arrays(data, name)
    if hasattr(data, "iloc"):
        return frame_sheet(data, Path(name))
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
        values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else data
        return NamedArrays(Path(name), "an array", {"": Variable.of("", values)})
    raise InputError(f"{name} must be a path, a DataFrame, an xarray Dataset or an array; got {type(data).__name__}.")


def load(source: Any, options: ReadOptions, array: str | None = None, *, vector: bool = False) -> Sheet | NamedArrays:
    """A table as a sheet, or else the arrays. `array` is the preferred sheet; `vector` says that it has one column."""
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, _SHEET_NAMES.get(array or "", array or "data"))
    file = Path(os.path.expanduser(source))
    try:
        if not file.is_fifo():
            return _load(file, options, array, vector)
        with tempfile.TemporaryDirectory() as folder, file.open("rb") as pipe:  # a pipe can be read only once
            with (Path(folder) / file.name).open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
            return replace(as_sheet(_load(Path(copy.name), options, array, vector), options, array), path=file)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}. Give the path of a readable file.") from None
    except csv.Error as error:
        raise InputError(f"{file} is not a table ({error}). Check its quotation marks.") from None


def as_sheet(data: Sheet | NamedArrays, options: ReadOptions, array: str | None) -> Sheet:
    """What was loaded as a sheet, with the option `header` applied. The fields of records are its columns."""
    if isinstance(data, NamedArrays):
        fields = list(data.variables.values())
        is_table = all(one.axes == ("record",) for one in fields) and len({one.shape for one in fields}) == 1
        data = data.as_columns(fields) if is_table else data.as_sheet(data.chosen(options.sheet, array))
    if options.header and data.names is None:
        return data.with_header()
    return replace(data, first_row=None) if options.header is False else data


def load_sheet(path: Any, options: ReadOptions, array: str | None = None, *, vector: bool = False) -> Sheet:
    """A file's sheet; of several arrays, the one called `array`."""
    return as_sheet(load(path, options, array, vector=vector), options, array)
