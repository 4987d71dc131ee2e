"""From the bytes of a text file to its lines."""

import codecs
from collections.abc import Generator
from pathlib import Path

from bispectral._support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_LINE = 300_000_000  # characters: room for the largest grid at full precision


def find_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """The encoding that a byte-order mark states; or the one given; or UTF-16, UTF-8 or Windows-1252."""
    with path.open("rb") as file:
        start = file.read(4096)
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                return encoding
        if given is not None:
            return given
        for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
            if start[high::2].count(0) > len(start) / 4 + start[low::2].count(0):
                return encoding
        if 0 in start:
            raise InputError(f"{path} is not a text table. Save it as CSV, .xlsx, NumPy, NetCDF, HDF5 or Parquet.")
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            notes.append(f"{path.name} is not UTF-8: read as cp1252. If names look wrong, set the option encoding.")
            return "cp1252"
    return "utf-8"


def read_lines(path: Path, encoding: str) -> Generator[tuple[int, str], None, None]:
    """Each line with its number, whatever ends it."""
    try:
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
                if len(line) == MAX_LINE:
                    raise InputError(
                        f"{path}, line {number} is past the limit of {MAX_LINE:,} characters; use fewer columns."
                    )
                yield number, line.lstrip("\ufeff").rstrip("\n\x1a")
    except UnicodeError as error:
        raise InputError(
            f"{path} is not {encoding} text ({error}). Set the option encoding, or save it as UTF-8."
        ) from None
