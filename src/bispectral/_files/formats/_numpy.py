"""Arrays from .npy and .npz files, never through pickle."""

import contextlib
import functools
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from bispectral._files._arrays import RECORD_AXES, Format, NamedArrays, Variable
from bispectral._files._dates import DATES, from_datetime64
from bispectral._files.formats._libraries import library_errors
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError


def npz_members(path: Path) -> list[str]:
    """Return the names of the arrays in an .npz file, and none for any other file."""
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    return []


def numpy_arrays(path: Path) -> NamedArrays:
    """List a file's arrays from their headers alone. Each field of a record array is a variable.

    The one array of an .npy file has the name "". Arrays of objects or complex numbers are passed over. Raise if no
    array of numbers is left.
    """
    variables, unreadable_types = {}, []
    for member in npz_members(path) or [""]:
        shape, dtype = _shape_and_dtype(path, member)
        for field in dtype.names or [None]:
            field_type = dtype[field] if field else dtype
            # The kinds that can be read: booleans, integers, floats, text (S, U) and dates (M).
            if dtype.hasobject or field_type.base.kind not in "biufSUM":
                unreadable_types.append(str(field_type))
                continue
            name = "/".join(filter(None, (member, field)))
            whole_shape = shape + field_type.shape
            variables[name] = Variable(
                name,
                whole_shape,
                functools.partial(_read_part, path, member, field),
                axes=RECORD_AXES if field and len(whole_shape) == 1 else (),
                unit=DATES if field_type.base.kind == "M" else "",
                is_text=field_type.kind in "SU",
                item_bytes=dtype.itemsize // max(math.prod(field_type.shape), 1),
                chunks=whole_shape,  # it can only be read whole
            )
    if all(var.is_text for var in variables.values()):
        held = unreadable_types[0] if unreadable_types else "text"
        raise InputError(f"{path} holds values of type {held}, not real numbers. Save an array of floats.")
    return NamedArrays(path, Format.NUMPY, variables)


@contextlib.contextmanager
def _opened(path: Path, member: str) -> Iterator[IO[bytes]]:
    """Open one `member` of an .npz file, or with "" the .npy file itself."""
    with library_errors(path, Format.NUMPY):
        if member:
            with zipfile.ZipFile(path) as archive, archive.open(f"{member}.npy") as stream:
                yield stream
        else:
            with path.open("rb") as stream:
                yield stream


def _shape_and_dtype(path: Path, member: str) -> tuple[tuple[int, ...], np.dtype]:
    """Read the header of an array, and none of its values."""
    npy = np.lib.format
    with _opened(path, member) as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return shape, dtype


def _read_part(path: Path, member: str, field: str | None, part: tuple[slice, ...]) -> Array:
    """Read part of an array, or of one `field` of it. Dates become days since 1970."""
    with _opened(path, member) as stream:
        values = np.lib.format.read_array(stream, allow_pickle=False)
    values = (values[field] if field else values)[part]
    return from_datetime64(values) if values.dtype.kind == "M" else values
