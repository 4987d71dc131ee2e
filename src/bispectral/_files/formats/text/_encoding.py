"""From the bytes of a text file to its lines."""

import codecs
from collections.abc import Generator
from pathlib import Path

from bispectral._support.errors import InputError

# UTF-32's marks come first, since its little-endian one starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 300_000_000  # characters: room for the largest grid at full precision


def find_encoding(path: Path, requested: str | None) -> tuple[str, str | None]:
    """Return a file's encoding, and a note for the user if it is a guess.

    A byte-order mark decides, and then the `requested` encoding. Without either, it is UTF-16 if every second byte
    tends to be zero, UTF-8 if the whole file is valid as that, and otherwise Windows-1252. Raise if its start has
    zero bytes in any other pattern, as a binary file's does.
    """
    with path.open("rb") as file:
        start = file.read(4096)  # enough to see a pattern of zero bytes
        for mark, encoding in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return encoding, None
        if requested is not None:
            return requested, None
        even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
        half_the_characters = len(start) / 4  # in UTF-16, digits and Latin letters have a high byte of zero
        if odd_zeros > even_zeros + half_the_characters:
            return "utf-16-le", None
        if even_zeros > odd_zeros + half_the_characters:
            return "utf-16-be", None
        if 0 in start:
            raise InputError(f"{path} is not a text table. Save it as CSV, .xlsx, NumPy, NetCDF, HDF5 or Parquet.")
        file.seek(0)
        try:
            # Decode a megabyte at a time, only to see whether it fails.
            for _ in codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            return "cp1252", f"{path.name} is not UTF-8: read as cp1252. If names look wrong, set the option encoding."
    return "utf-8", None


def read_lines(path: Path, encoding: str) -> Generator[tuple[int, str], None, None]:
    """Yield each line's number from 1 and its text, without the line's end, a byte-order mark or DOS's end of file."""
    try:
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE:
                    raise InputError(
                        f"{path}, line {number} is past the limit of {_LONGEST_LINE:,} characters; use fewer columns."
                    )
                yield number, line.lstrip("\ufeff").rstrip("\n\x1a")
    except UnicodeError as error:
        raise InputError(
            f"{path} is not {encoding} text ({error}). Set the option encoding, or save it as UTF-8."
        ) from None
