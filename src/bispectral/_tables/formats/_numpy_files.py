"""Arrays from .npy and .npz files, never through pickle."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import MAX_VALUES, listing
from bispectral._errors import InputError
from bispectral._tables._names import positions
from bispectral._tables._sheet import Sheet


def array_names(path: Path) -> list[str]:
    """The arrays in an .npz file; none for any other file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    except (zipfile.BadZipFile, OSError):
        return []


def _read(stream: IO[bytes], path: Path) -> Array:
    """An array, once its header has shown that it is numbers and within the limit."""
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    kinds = [dtype[name].kind for name in dtype.names] if dtype.names else [dtype.kind]
    if not set(kinds) <= set("biuf"):
        raise InputError(f"{path} holds values of type {dtype}, not real numbers. Save an array of floats.")
    if not 0 < math.prod(shape) <= MAX_VALUES:
        raise InputError(f"{path} has shape {shape}; save an array of 1 to {MAX_VALUES:,} values.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_array(path: Path, chosen: str | None, preferred: str | None) -> tuple[Array, str | None]:
    """The array of an .npy file, or the `chosen`, `preferred` or only one of an .npz file, and its name."""
    try:
        if not (names := array_names(path)):
            with path.open("rb") as file:
                return _read(file, path), None
        found = positions(chosen or preferred or "", names)
        if not found and (chosen or len(names) > 1):
            raise InputError(f"{path} holds the arrays {listing(names, 12)}; set the option sheet to one of them.")
        name = names[found[0] if found else 0]
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
            return _read(member, path), name
    except InputError:
        raise
    except (ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged or too large ({error}). Save it again with NumPy.") from None


def array_sheet(path: Path, chosen: str | None, preferred: str | None) -> Sheet:
    """An array as a table with a row for each index of its first axis."""
    values, name = read_array(path, chosen, preferred)
    names = values.dtype.names
    if names:
        values = np.column_stack([values[field].ravel() for field in names])
    values = np.atleast_1d(values).astype(float, copy=False)
    rows = len(values)
    sheet = Sheet(path, values.reshape(rows, -1), np.arange(1, rows + 1), names, shape=values.shape)
    return sheet.noting(f"read the array {name}.") if name else sheet
