"""Numbers as programs and locales spell them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bispectral._support.errors import InputError

_MISSING = re.compile(
    r"|[+-]?nan(?:\(\w*\)|q)?|na|n/a|<na>|null|none|missing|[-.?\u2013\u2014]|--+|\*{3,}|-?1\.#(?:ind|qnan|inf)0*"
    r"|#(?:n/a|nv|div/0!|value!|num!|ref!|null!|name\?)",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
# Fortran drops the letter from an exponent of three digits: 1.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")
_SPELLING = str.maketrans(
    {"\u2212": "-", "D": "e", "d": "e", "\u2019": "'", "\ufeff": None, "\u200b": None}
    | dict.fromkeys("\xa0\u2009\u202f", " ")
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(?:\1\d{3})*(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual sign for no value."""
    return bool(_MISSING.fullmatch(cell.strip()))


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell, or None if it holds none.

    >>> to_number("1.5D+02"), to_number("1.234,5", ","), to_number("1_0")
    (150.0, 1234.5, None)
    """
    text = cell.translate(_SPELLING).strip()
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text or text.endswith(","):
            return None
        text = text.replace(",", ".")
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = f"{bare[1]}e{bare[2]}"
    try:
        return float(text) if _PLAIN.fullmatch(text) else None
    except ValueError:  # a letter that only matches when case is ignored, such as a dotless i
        return None


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or to_number(cell) is not None or to_number(cell, ",") is not None


def is_text(cell: str) -> bool:
    """Whether a cell holds neither a number nor a sign for no value."""
    return not (is_number(cell) or is_missing(cell))


@dataclass(frozen=True)
class Notation:
    """A file's decimal mark, and whether the other mark is known to separate thousands."""

    decimal: str = "."
    thousands: bool = False

    def read(self, cell: str) -> float | None:
        """The cell's number, NaN for no value, or None if it cannot be read safely."""
        if is_missing(cell):
            return math.nan
        if not self.thousands and self.decimal not in cell and _EITHER_WAY.fullmatch(cell.strip()):
            return None
        return to_number(cell, self.decimal)


def find_notation(cells: Iterable[tuple[int, str]], source: str) -> Notation:
    """The notation that these cells, each with its line number, agree on."""
    seen: dict[str, tuple[int, str]] = {}
    thousands = False
    for line, cell in cells:
        if "," not in cell and ("." in seen or "." not in cell):
            continue
        marks = "".join(mark for mark in ".," if to_number(cell, mark) is not None)
        if marks == ".," and "," not in cell:
            continue
        seen.setdefault(marks, (line, cell))
        thousands |= len(marks) == 1 and "." in cell and "," in cell
    if "." in seen and "," in seen:
        raise InputError(
            f"{source} mixes decimal marks: {seen['.'][1]!r} on line {seen['.'][0]} and {seen[','][1]!r} on "
            f"line {seen[','][0]}. Write all its numbers one way."
        )
    if ".," in seen and "." not in seen and "," not in seen:
        line, cell = seen[".,"]
        raise InputError(
            f"{source}, line {line}: the comma in {cell!r} may mark decimals or thousands. Set the option "
            "decimal to comma for the first, or to point for the second."
        )
    return Notation("," if "," in seen else ".", thousands)
