"""Versioned `.npz` files of plain arrays and one JSON header. Nothing in them is ever unpickled."""

import contextlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from tokenize import TokenError
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.atomic import atomic_write
from bispectral._support.errors import BispectralError, InputError

# What NumPy, zipfile and json may raise on a damaged file, and what a reader raises on a header that lacks its keys.
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    SyntaxError,
    EOFError,
    OSError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
)


class DamagedFileError(InputError):
    """The file is cut short, corrupt, or of another kind."""


def write_archive(
    path: str | os.PathLike[str], kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Write the arrays and the header, whole or not at all. `kind` is the format's name, which a reader checks."""
    text = json.dumps({"format": kind, "version": version, **header}, default=lambda value: value.tolist())
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, values in members.items():  # as savez does, which before NumPy 2.2 could not refuse to pickle
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


@contextlib.contextmanager
def read_archive(path: str | os.PathLike[str], kind: str, version: int) -> Iterator[tuple[Any, Mapping[str, Array]]]:
    """Yield the header and the arrays of a file of this `kind`, and of this `version` or an older one.

    Arrays are read, and their checksums checked, on access. So one of `_SIGNS_OF_DAMAGE` within the caller's block also
    becomes a `DamagedFileError`; our own errors pass as they are. An unopenable or newer file raises `InputError`.
    """
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != kind:
                raise ValueError(f"it holds a {header['format']}")
            if header["version"] > version:
                raise InputError(
                    f"{path} has format version {header['version']}, and this bispectral reads up to {version}; "
                    "upgrade bispectral."
                )
            yield header, arrays
    except BispectralError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise DamagedFileError(
            f"{path} is damaged or is not a {kind} file ({error}); restore it from a copy, or make it again."
        ) from None
