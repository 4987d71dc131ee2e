"""Arrays from .npy and .npz files, never through pickle."""

import contextlib
import functools
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable, reading
from bispectral._files._dates import DATES, from_stamps
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

_FORM = "a NumPy file"


def array_names(path: Path) -> list[str]:
    """The arrays in an .npz file; none for any other file."""
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    return []


@contextlib.contextmanager
def _opened(path: Path, member: str) -> Iterator[IO[bytes]]:
    with reading(path, _FORM), contextlib.ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(path)) if member else None
        yield stack.enter_context(archive.open(f"{member}.npy") if archive else path.open("rb"))


def _read(path: Path, member: str, field: str | None, part: tuple[slice, ...]) -> Array:
    with _opened(path, member) as stream:
        values = np.lib.format.read_array(stream, allow_pickle=False)
    values = (values[field] if field else values)[part]
    return from_stamps(values) if values.dtype.kind == "M" else values


def numpy_arrays(path: Path) -> NamedArrays:
    """The one array of an .npy file has no name. Each field of a record array is a variable."""
    npy, variables, others = np.lib.format, {}, []
    for member in array_names(path) or [""]:
        with _opened(path, member) as stream:
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        for field in dtype.names or [None]:
            kind, name = dtype[field] if field else dtype, "/".join(filter(None, (member, field)))
            if dtype.hasobject or kind.base.kind not in "biufSUM":
                others.append(str(kind))
                continue
            read, whole = functools.partial(_read, path, member, field), shape + kind.shape
            axes = ("record",) if field and len(whole) == 1 else ()
            variables[name] = Variable(
                name, whole, read, axes, DATES * (kind.base.kind == "M"), kind.kind in "SU", whole
            )
    if all(one.words for one in variables.values()):
        raise InputError(
            f"{path} holds values of type {(others or ['text'])[0]}, not real numbers. Save an array of floats."
        )
    return NamedArrays(path, _FORM, variables)
