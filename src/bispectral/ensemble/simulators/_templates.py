"""The files of a `CommandSimulator`: reading them once, and filling placeholders such as {{k}} or {{k:.6e}}.

Templates are handled as bytes, so their encoding and line ends stay as they are.
"""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bispectral._support.errors import InputError
from bispectral._support.paths import files_under, walk
from bispectral.ensemble.simulators._simulator import file_digest

# The groups are the input's name, and any format after a colon.
_PLACEHOLDER = re.compile(rb"\{\{\s*([^{}:\r\n]+?)\s*(?::([^{}\r\n]*))?\}\}")


def placeholder_names(text: bytes) -> set[str]:
    """Return the names of the inputs that a template uses."""
    return {match[1].decode(errors="replace") for match in _PLACEHOLDER.finditer(text)}


def fill_template(text: bytes, inputs: Mapping[str, Any]) -> bytes:
    """Return the template with each placeholder replaced by its input's formatted value."""

    def formatted_value(match: re.Match[bytes]) -> bytes:
        try:
            return format(inputs[match[1].decode()], (match[2] or b"").decode().strip()).encode()
        except ValueError:
            raise InputError(f"{match[0].decode()} has no valid format; try one such as .6e or 12.5f.") from None

    return _PLACEHOLDER.sub(formatted_value, text)


def check_formats(text: bytes) -> None:
    """Raise `InputError` unless each placeholder's format suits at least one of a float, an integer and a text."""
    for match in _PLACEHOLDER.finditer(text):
        placeholder, name = match[0], match[1].decode()
        for value in (1.0, 1, "word"):
            with contextlib.suppress(InputError):
                fill_template(placeholder, {name: value})
                break
        else:
            fill_template(placeholder, {name: 1.0})  # no value suits it, so this raises the error


def read_contents(names: list[str], strip_suffix: str = "") -> dict[str, tuple[bytes, int]]:
    """Return the bytes and permissions of these files, and of those in these folders, by their paths in a run's folder.

    A listed file lies directly in the run's folder, and a listed folder keeps its name. Paths lose `strip_suffix`.
    Raise `InputError` if a file is unreadable, or if two different files would get the same path.
    """
    contents: dict[str, tuple[bytes, int]] = {}
    for path in map(_absolute, names):
        for file in files_under(path):
            place = file.relative_to(path.parent).as_posix().removesuffix(strip_suffix)
            content = _bytes_and_mode(file)
            if place in contents and contents[place] != content:
                raise InputError(
                    f"{file} and another file would both be {place} in a run's folder. Rename one, or list their "
                    "folders, which keep their names."
                )
            contents[place] = content
    return contents


def folders_to_create(names: list[str]) -> list[Path]:
    """Return the folders among these paths, and all folders under them, by their paths in a run's folder."""
    folders = []
    for path in filter(Path.is_dir, map(_absolute, names)):
        folders += [inner.relative_to(path.parent) for inner in (path, *walk(path)) if inner.is_dir()]
    return folders


def _bytes_and_mode(path: Path) -> tuple[bytes, int]:
    """Return a file's contents, and its permission bits with reading and writing added for the owner."""
    file_digest(path)  # for its message, should the file be unreadable
    return path.read_bytes(), (path.stat().st_mode & 0o777) | 0o600


def _absolute(name: str) -> Path:
    """Return the absolute path. Links are not resolved, so that a linked file keeps its own name."""
    return Path(os.path.abspath(name))
