"""From a file of any supported format, or from data in memory, to a sheet or to named arrays.

A *sheet* (`Sheet`) is one table, from text, Excel, Parquet or pandas. *Named arrays* are the variables of NetCDF, HDF5,
MATLAB, NumPy or xarray.
"""

import csv
import functools
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import Format, NamedArrays, Variable
from bispectral._files._options import ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._files.formats._frames import frame_sheet, parquet_sheet
from bispectral._files.formats._hdf5 import hdf5_arrays
from bispectral._files.formats._matlab import matlab_arrays
from bispectral._files.formats._netcdf import dataset_arrays, netcdf_arrays
from bispectral._files.formats._numpy import npz_members, numpy_arrays
from bispectral._files.formats._vtu import vtu_arrays
from bispectral._files.formats.text import text_sheet, workbook_sheet
from bispectral._support.checks import MAX_RUNS
from bispectral._support.errors import OUT_OF_MEMORY, InputError

PathLike = str | os.PathLike[str]

_LONG_NAMES = {"X": "inputs", "Y": "outputs"}  # for the worksheets of a workbook, and for data in memory
_HDF5, _ZIP = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04"
_USER_BLOCK = 512  # bytes of the writer's own may come before an HDF5 file: so many, or that times a power of two
# By the bytes that a file starts with.
_READERS: dict[bytes, Callable[[Path], Sheet | NamedArrays]] = {
    b"\x93NUMPY": numpy_arrays,
    b"CDF\x01": functools.partial(netcdf_arrays, classic=True),
    b"CDF\x02": functools.partial(netcdf_arrays, classic=True),
    _HDF5: hdf5_arrays,
    b"MATLAB 7.3": functools.partial(matlab_arrays, hdf5=True),
    b"MATLAB 5.0": functools.partial(matlab_arrays, hdf5=False),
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


def load(
    source: Any, options: ReadOptions, usual_name: str | None = None, *, vector: bool = False, most_rows: int = MAX_RUNS
) -> Sheet | NamedArrays:
    """Load a path, a DataFrame, a Dataset or an array: a table as a sheet, and anything else as named arrays.

    `usual_name` is what the wanted worksheet or array is usually called: "X" stands for inputs, and "Y" for outputs.
    `vector` says that one column is expected, which settles whether a line such as 1,5 is one number or two. A text
    file with more than `most_rows` rows is refused before it is parsed. A pipe always gives a sheet, since its
    temporary copy is gone before any array could be read later.
    """
    if not isinstance(source, str | os.PathLike):
        return _load_from_memory(source, _LONG_NAMES.get(usual_name or "", usual_name or "data"))
    path = Path(os.path.expanduser(source))
    try:
        if not path.is_fifo():
            return _load_file(path, options, usual_name, vector, most_rows)
        with tempfile.TemporaryDirectory() as folder:  # a pipe can be read only once
            copy = Path(folder, path.name)
            with path.open("rb") as pipe, copy.open("wb") as file:
                shutil.copyfileobj(pipe, file)
            data = _load_file(copy, options, usual_name, vector, most_rows)
            return replace(as_sheet(data, options, usual_name), path=path)
    except MemoryError:
        raise InputError(f"Cannot read {path}. {OUT_OF_MEMORY}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Give the path of a readable file.") from None
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Check its quotation marks.") from None


def as_sheet(data: Sheet | NamedArrays, options: ReadOptions, usual_name: str | None) -> Sheet:
    """Return what `load` gave as a sheet, with the option `header` applied.

    The fields of a record array become its columns. Otherwise a single array is read: the one that the option `sheet`
    names, the one with the `usual_name`, or the only one.
    """
    if isinstance(data, NamedArrays):
        variables = list(data.variables.values())
        if data.are_records and len({var.shape for var in variables}) == 1:
            data = data.as_columns(variables)
        else:
            data = data.as_sheet(data.select(options.sheet, usual_name))
    if options.header and data.names is None:
        return data.with_header()
    # Without its `first_row`, a sheet's first row can no longer be taken for a header.
    return replace(data, first_row=None) if options.header is False else data


def load_sheet(source: Any, options: ReadOptions, usual_name: str | None = None, *, vector: bool = False) -> Sheet:
    """Call `load`, and then `as_sheet`."""
    return as_sheet(load(source, options, usual_name, vector=vector), options, usual_name)


def _load_file(
    path: Path, options: ReadOptions, usual_name: str | None, vector: bool, most_rows: int
) -> Sheet | NamedArrays:
    """Read a file by the format that its first bytes show, since a simulator's files may have any suffix."""
    with path.open("rb") as file:
        start = file.read(_USER_BLOCK)
    for signature, reader in _READERS.items():
        if start.startswith(signature):
            return reader(path)
    for signature, reason in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {reason}")
    if kind := re.match(rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*<VTKFile[^>]*\btype=.(\w+)", start):
        if kind[1] != b"UnstructuredGrid":
            raise InputError(f"{path} is VTK's {kind[1].decode()}. Give the .vtu file of one time, or save one.")
        return vtu_arrays(path)
    if _is_hdf5_after_a_user_block(path):
        return hdf5_arrays(path)
    if not start.startswith(_ZIP):
        return text_sheet(path, options, vector, most_rows)
    if npz_members(path):
        return numpy_arrays(path)
    return workbook_sheet(path, options, _LONG_NAMES.get(usual_name or "", usual_name))


def _is_hdf5_after_a_user_block(path: Path) -> bool:
    """True if the signature of HDF5 stands at one of the places that the format allows beyond the file's start."""
    with path.open("rb") as file:
        for doublings in range((path.stat().st_size // _USER_BLOCK).bit_length()):
            file.seek(_USER_BLOCK * 2**doublings)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


def _load_from_memory(data: Any, name: str) -> Sheet | NamedArrays:
    """Convert data of xarray, pandas or NumPy, which messages call `name`."""
    if hasattr(data, "dims") and hasattr(data, "coords"):
        return dataset_arrays(data, name)
    if hasattr(data, "iloc"):
        return frame_sheet(data, Path(name))
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
        values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else data
        return NamedArrays(Path(name), Format.ARRAY, {"": Variable.in_memory("", values)})
    raise InputError(f"{name} must be a path, a DataFrame, an xarray Dataset or an array; got {type(data).__name__}.")
