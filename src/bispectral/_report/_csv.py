"""CSV files that read back exactly, and are safe to open in a spreadsheet."""

import math
import numbers
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from bispectral._support.atomic import atomic_write
from bispectral._support.text import escape_formula

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# Any common separator needs quotes. They also keep a name from reading as a comment.
_NEEDS_QUOTES = re.compile(r'[,"\r\n;\t#]|^\s*(?:[%!]|//)')


def _cell(value: Any) -> str:
    """Return a value as a CSV cell: a float with all its digits, and text made safe and quoted where needed.

    NaN and None give an empty cell. Safe text is escaped so that a spreadsheet cannot take it for a formula.
    """
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if value is None:
        return ""
    text = str(value)
    if isinstance(value, numbers.Real) or _NUMBER.fullmatch(text):
        return text
    text = escape_formula(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _line(row: Iterable[Any]) -> bytes:
    """Return a row as a line of UTF-8."""
    values = row.tolist() if isinstance(row, np.ndarray) else row
    line = ",".join(map(_cell, values)) or '""'  # readers would skip a blank line
    return (line + "\n").encode(errors="backslashreplace")


def csv_bytes(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> bytes:
    """Return what `write_csv` would write."""
    return b"".join(map(_line, [header, *rows]))


def write_csv(path: str | os.PathLike[str], header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    """Write UTF-8 CSV, whole or not at all. NaN and None are empty; text cannot become a formula."""
    with atomic_write(path) as file:
        file.write(_line(header))
        file.writelines(map(_line, rows))
