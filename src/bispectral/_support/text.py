"""Text for people: lists, numbers with their intervals, and names that are safe in a spreadsheet."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

# The start of a cell that a spreadsheet may take for a formula: =, +, - or @, also in their full-width forms, or a tab
# or line end. Apostrophes may come first, so that protecting such text can be undone too.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")

# An interval counts as at least this share of its number wide, so that a narrow one does not print rounding noise.
_MIN_RELATIVE_WIDTH = 1e-6
# Outside these counts of decimals, a number would be mostly zeros, and is written with an exponent.
_MIN_DECIMALS, _MAX_DECIMALS = -3, 6


def format_with_interval(value: float, low: float, high: float, finest: float = 0.0, parts: float = 3) -> str:
    """Return a number and its interval as text, with only the digits that the interval supports.

    The interval spans at least `parts` units of the last digit, and its limits are rounded outwards. An interval counts
    as at least three times `finest` wide. A limit may be infinite, and if both are, the text says "(unchecked)". If a
    limit is NaN, the number stands alone: with two decimals if `finest` is given, and else with three digits.

    >>> format_with_interval(0.63761, 0.5893, 0.6871), format_with_interval(27741.2, 27410.0, 28391.0)
    ('0.64 (0.58 to 0.69)', '27,700 (27,400 to 28,400)')
    >>> format_with_interval(5.2, 4.93, np.inf)
    '5.2 (4.9 or more)'
    """
    if math.isnan(high - low):
        return f"{value:.2f}" if finest else f"{value:.3g}"
    gaps = [gap for gap in (value - low, high - value) if math.isfinite(gap)]
    width = 2 * np.mean(gaps) if gaps else abs(value) / 10  # with no finite limit, this only sets the digits shown
    width = max(width, 3 * finest, _MIN_RELATIVE_WIDTH * abs(value)) or 1.0  # the logarithm needs a width above zero
    decimals = -math.floor(math.log10(width / parts))

    middle = _with_decimals(value, decimals, round)
    if math.isinf(low) and math.isinf(high):
        return f"{middle} (unchecked)"
    if math.isinf(high):
        return f"{middle} ({_with_decimals(low, decimals, math.floor)} or more)"
    if math.isinf(high - low):
        return f"{middle} ({_with_decimals(high, decimals, math.ceil)} or less)"
    return f"{middle} ({_with_decimals(low, decimals, math.floor)} to {_with_decimals(high, decimals, math.ceil)})"


def _with_decimals(number: float, decimals: int, rounding: Callable[[float], float]) -> str:
    """Return the number as text, rounded by `rounding` to this many decimals. -2 decimals round to hundreds."""
    unit = 10.0**-decimals
    # The inner round keeps an error in the last bit from moving a limit by a whole unit. Adding 0.0 turns -0.0 to 0.0.
    number = rounding(round(number / unit, 6)) * unit + 0.0
    if _MIN_DECIMALS <= decimals <= _MAX_DECIMALS or number == 0:
        return f"{number:,.{min(max(decimals, 0), _MAX_DECIMALS)}f}"
    return f"{number:.{max(math.floor(math.log10(abs(number))) + decimals, 0)}e}"


def listing(items: Iterable[object], most: int = 6) -> str:
    """Return the first `most` items, joined for a message, with a count of the rest.

    >>> listing(range(9), most=2)
    '0, 1 and 7 more'
    """
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, in the plural unless the count is one.

    >>> counted(1, "mode"), counted(1200, "run")
    ('1 mode', '1,200 runs')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def escape_formula(text: str) -> str:
    """Return the text with an apostrophe in front if a spreadsheet would evaluate it. `unescape_formula` undoes that.

    >>> escape_formula("=A1"), escape_formula("depth")
    ("'=A1", 'depth')
    """
    return "'" + text if _FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    """Return the text that `escape_formula` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
