"""Numbers as programs and locales spell them: decimal commas, separators of thousands, Fortran's exponents."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bispectral._files._gaps import is_missing
from bispectral._files._options import OptionError
from bispectral._support.errors import InputError

EXACT_INTEGERS = 2**53  # from this size on, a float cannot tell neighbouring integers apart
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
# Fortran drops the letter from an exponent of three digits: 1.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")
# Typographic minus signs, apostrophes and spaces, Fortran's D, and invisible characters.
_TO_PLAIN_CHARACTERS = str.maketrans(
    {"\u2212": "-", "D": "e", "d": "e", "\u2019": "'", "\ufeff": None, "\u200b": None}
    | dict.fromkeys("\xa0\u2009\u202f", " ")
)
# By the decimal mark. The first group is the separator of thousands.
_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(?:\1\d{3})*(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*(?:,\d*)?"),
}
_DECIMALS_OR_THOUSANDS = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,234
_START_OF_A_NUMBER = re.compile(r"(?:[<>≤≥]=? *)?[-+\N{PLUS-MINUS SIGN}~$€£(]*[.,]?\d")
NOT_DETECTED = ("nd", "n.d.", "bdl", "bql", "blq", "<lod", "<loq", "<dl")  # as laboratories write it
_LIMIT = re.compile(r"\s*([<>≤≥])=?(.+)")


def to_number(cell: str, decimal: str = ".") -> float | None:
    """Return the number that a cell holds under this decimal mark, or None if it holds none.

    >>> to_number("1.5D+02"), to_number("1.234,5", ","), to_number("1_0")
    (150.0, 1234.5, None)
    """
    text = cell.translate(_TO_PLAIN_CHARACTERS).strip()
    if grouped := _WITH_THOUSANDS[decimal].fullmatch(text):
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


def _in_either_notation(text: str) -> float | None:
    """Return the number in a text by itself; None if it holds none, or if its comma might separate thousands."""
    if "," in text and _DECIMALS_OR_THOUSANDS.fullmatch(text.strip()):
        return None
    return to_number(text) if to_number(text) is not None else to_number(text, ",")


def censored_number(cell: str) -> tuple[float, int] | None:
    """Return the limit that a cell holds, and -1 if the truth is below it or 1 if above; None if it holds no limit.

    >>> censored_number("<0.4"), censored_number(">= 9,5"), censored_number("<LOD")
    ((0.4, -1), (9.5, 1), None)
    """
    match = _LIMIT.fullmatch(cell)
    limit = _in_either_notation(match[2]) if match else None
    return None if match is None or limit is None else (limit, -1 if match[1] in "<≤" else 1)


def percentage(cell: str) -> float | None:
    """Return the share that a cell such as "5%" holds, or None if it holds no percentage."""
    number = _in_either_notation(cell.strip(" \N{PLUS-MINUS SIGN}")[:-1]) if cell.strip().endswith("%") else None
    return None if number is None else number / 100


def is_number(cell: str) -> bool:
    """True if a cell holds a number, with either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or to_number(cell) is not None or to_number(cell, ",") is not None


def is_text(cell: str) -> bool:
    """True if a cell holds neither a number nor a sign for no value."""
    return not (is_number(cell) or is_missing(cell))


def starts_like_a_number(cell: str) -> bool:
    """True if a cell starts as a number does. A mistyped number, a date and "5 mm" do, and a remark does not."""
    return bool(_START_OF_A_NUMBER.match(cell.strip()))


@dataclass(frozen=True)
class Notation:
    """A file's decimal mark, and whether the other mark is known to separate thousands."""

    decimal: str = "."
    thousands: bool = False

    def read(self, cell: str) -> float | None:
        """Return the cell's number, NaN for no value, or None if it cannot be read safely.

        With a decimal point, "1,234" gives None unless `thousands` is True: its comma might mark decimals.
        """
        if is_missing(cell):
            return math.nan
        if not self.thousands and self.decimal not in cell and _DECIMALS_OR_THOUSANDS.fullmatch(cell.strip()):
            return None
        return to_number(cell, self.decimal)


def find_notation(cells: Iterable[tuple[int, str]], source: str) -> Notation:
    """Return the notation that these cells agree on. Each comes with its line number, for errors about `source`.

    Raise if they mix decimal marks, or if nothing shows whether the comma in a cell such as 1,234 marks decimals.
    """
    # The first line and cell that can be read only with a point ("."), only with a comma (","), or with either (".,").
    examples: dict[str, tuple[int, str]] = {}
    thousands = False
    for line, cell in cells:
        if "," not in cell and ("." in examples or "." not in cell):
            continue  # it can tell nothing new
        possible_marks = "".join(mark for mark in ".," if to_number(cell, mark) is not None)
        if possible_marks == ".," and "," not in cell:
            continue  # 1.234 has a decimal point, unless other cells say otherwise
        examples.setdefault(possible_marks, (line, cell))
        # A number with both marks, such as 1,234.5, shows that the file separates thousands.
        if len(possible_marks) == 1 and "." in cell and "," in cell:
            thousands = True
    if "." in examples and "," in examples:
        (point_line, point_cell), (comma_line, comma_cell) = examples["."], examples[","]
        raise InputError(
            f"{source} mixes decimal marks: {point_cell!r} on line {point_line} and {comma_cell!r} on "
            f"line {comma_line}. Write all its numbers one way."
        )
    if ".," in examples and "." not in examples and "," not in examples:
        line, cell = examples[".,"]
        raise OptionError(
            f"{source}, line {line}: the comma in {cell!r} may mark decimals or thousands. Set the option "
            "decimal to comma for the first, or to point for the second.",
            "decimal",
            path=source,
        )
    return Notation("," if "," in examples else ".", thousands)
