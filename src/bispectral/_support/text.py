"""Text for people: lists, numbers with their intervals, and names that are safe in a spreadsheet."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


def supported(value: float, low: float, high: float, finest: float = 0.0, parts: float = 3) -> str:
    """A number and its interval, to the digits that the interval supports: it spans at least `parts` of the last.

    >>> supported(0.63761, 0.5893, 0.6871), supported(27741.2, 27410.0, 28391.0), supported(5.2, 4.93, np.inf)
    ('0.64 (0.58 to 0.69)', '27,700 (27,400 to 28,400)', '5.2 (4.9 or more)')
    """
    if math.isnan(high - low):
        return f"{value:.2f}" if finest else f"{value:.3g}"
    gaps = [gap for gap in (value - low, high - value) if math.isfinite(gap)]
    width = max(2 * np.mean(gaps) if gaps else abs(value) / 10, 3 * finest, 1e-6 * abs(value)) or 1.0
    digits = -math.floor(math.log10(width / parts))
    step = 10.0**-digits

    def text(number: float, rounded: Callable[[float], float]) -> str:
        number = rounded(round(number / step, 6)) * step + 0.0
        if -4 < digits < 7 or not number:
            return f"{number:,.{min(max(digits, 0), 6)}f}"
        return f"{number:.{max(math.floor(math.log10(abs(number))) + digits, 0)}e}"

    if math.isinf(low) and math.isinf(high):
        return f"{text(value, round)} (unchecked)"
    if math.isinf(high - low):
        limit = f"{text(low, math.floor)} or more" if math.isinf(high) else f"{text(high, math.ceil)} or less"
        return f"{text(value, round)} ({limit})"
    return f"{text(value, round)} ({text(low, math.floor)} to {text(high, math.ceil)})"


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message.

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


def protect(text: str) -> str:
    """Text that a spreadsheet shows and does not evaluate; `unprotect` undoes it.

    >>> protect("=A1"), protect("depth")
    ("'=A1", 'depth')
    """
    return "'" + text if _FORMULA.match(text) else text


def unprotect(text: str) -> str:
    """The text that `protect` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
