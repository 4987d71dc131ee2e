"""Files that are either whole or absent."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bispectral._support.errors import StorageError


def cannot_write(path: str | os.PathLike[str], error: OSError) -> StorageError:
    """Return the error to raise for a full disk or an unwritable folder."""
    return StorageError(
        f"Cannot write {path}: {error.strerror or error}. Free some space, or choose a folder you may write to."
    )


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a hidden file beside `path` to write to, and rename it to `path` only if the block completes.

    Missing folders are created, and an `OSError` becomes a `StorageError`. A device or a pipe is just opened directly.
    """
    target = Path(path)
    if target.is_char_device() or target.is_fifo():  # such as /dev/stdout, which must not be replaced
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def remove_partial_files(folder: Path) -> None:
    """Delete the hidden files of writers that were killed. No other writer may be at work in the folder."""
    for partial in folder.glob(".*.partial"):
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with atomic_write(path) as file:
        file.write(text.encode())
