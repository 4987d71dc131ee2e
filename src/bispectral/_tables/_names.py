"""Column names: how they are compared, and how they are kept from running as spreadsheet formulas."""

import re
import unicodedata
from collections.abc import Sequence

_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_ID = re.compile(
    r"(?:run|sample|case|sim|simulation|reali[sz]ation|member|trial|experiment|eval|job|design|row|file)"
    r"[ _.-]?(?:id|no|nr|num|number|index|name|#)?\.?|id|idx|index|no\.?|nr\.?|name|label|uuid|#"
)


def protect(text: str) -> str:
    """Text that a spreadsheet shows and does not evaluate; `unprotect` undoes it.

    >>> protect("=A1"), protect("depth")
    ("'=A1", 'depth')
    """
    return "'" + text if _FORMULA.match(text) else text


def unprotect(text: str) -> str:
    """The text that `protect` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def tidy(text: str) -> str:
    """A name or an id without invisible characters, and with its accents and spaces in one form."""
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", unprotect(text.strip()))
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(name: str) -> str:
    """What is left of a name when letter case does not count."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def positions(name: str, names: Sequence[str]) -> list[int]:
    """The columns called `name`: exactly so if there are any, or else in another letter case."""
    exact, folded = tidy(name), fold(name)
    return [i for i, other in enumerate(names) if other == exact] or [
        i for i, other in enumerate(names) if fold(other) == folded
    ]


def is_id_name(name: str) -> bool:
    """Whether a column of this name usually holds run ids."""
    return bool(_ID.fullmatch(fold(name)))


def is_unnamed(name: str) -> bool:
    """Whether a header cell is empty, or is what pandas and R make of an empty one."""
    return bool(re.fullmatch(r"|Unnamed: \d+|\.\.\.1", name))
