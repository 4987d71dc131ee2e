"""Column names: how they are compared, and how they are kept from running as spreadsheet formulas."""

import re
import unicodedata
from collections.abc import Sequence

from bispectral._files._dates import is_date
from bispectral._files._numbers import is_number
from bispectral._support.text import unprotect

_ID = re.compile(
    r"(?:run|sample|case|sim|simulation|reali[sz]ation|member|trial|experiment|eval|job|design|row|file"
    r"|real|instance|ens|ensemble[ _.-]?member)"
    r"[ _.-]?(?:id|no|nr|num|number|index|name|#)?\.?|id|idx|index|no\.?|nr\.?|name|label|uuid|#"
)
_TIME = re.compile(
    r"t|(?:time|date|datetime|timestamp|day|week|month|year|hour|minute|second|tick|(?:time[ _]?)?step)"
    r"s?(?:[ _]\w+)?|t_\w+"
)
_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_JOINT = " @ "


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
    return bool(re.fullmatch(r"|Unnamed: \d+(?:_level_\d)?|\.\.\.1", name))


def name_and_unit(name: str) -> tuple[str, str]:
    """A name without the unit that ends it, and that unit.

    >>> name_and_unit("flux (Gt year-1)"), name_and_unit("y[3]")
    (('flux', 'Gt year-1'), ('y[3]', ''))
    """
    found = _UNIT.fullmatch(name)
    unit = (found[2] or found[3] or "").strip() if found else ""
    return (found[1], unit) if found and re.search(r"[^\d\s.,+=-]|^-$", unit) and "=" not in unit else (name, "")


def is_time_name(name: str) -> bool:
    """Whether a column of this name usually holds the time. T is a temperature."""
    bare = name_and_unit(name)[0]
    return bool(_TIME.fullmatch(fold(bare))) and bare.partition("_")[0] != "T"


def joined_name(*parts: str) -> str:
    """One name for a column that has a quantity and a grid point, in either order. Of words alone, the last."""
    words = list(filter(None, parts))
    points = [word for word in words if is_number(word) or is_date(word)]
    return (
        _JOINT.join([".".join(word for word in words if word not in points[-1:]) or "output", points[-1]])
        if points
        else "".join(words[-1:])
    )


def name_parts(name: str) -> tuple[str, str] | None:
    """The quantity and the grid point in a column's name.

    >>> name_parts("p @ 2020-03-02"), name_parts("p_0.5"), name_parts("p[3] (bar)"), name_parts("pressure")
    (('p', '2020-03-02'), ('p', '0.5'), ('p (bar)', '3'), None)
    """
    if _JOINT in name:
        return name.rpartition(_JOINT)[::2]
    bare, unit = name_and_unit(name)
    found = re.fullmatch(
        r"(.*?[^\W\d_]|.*?[^\W_](?=[ _:(\[=@]))(?:[ _:(\[]+t(?=[=\d]))?[ _.:(\[=@]*"
        r"(\d{4}-\d\d-\d\d[\dT :]*|(?:(?<=[ _:(\[=@])-)?\d+(?:\.\d+)?(?:e[+-]\d+)?)[)\]]?",
        bare,
    )
    return (found[1] + f" ({unit})" * bool(unit), found[2]) if found else None
