"""The names of columns and arrays: how they are spelt, split into parts, and looked up.

A *quantity* is one kind of a simulator's results, and a *grid point* a time or a position at which it is given: the
column "p_0.5" holds the quantity p at the point 0.5.
"""

import fnmatch
import re
import unicodedata
from collections.abc import Iterator, Sequence

from bispectral._files._dates import is_date
from bispectral._files._numbers import is_number
from bispectral._support.errors import InputError
from bispectral._support.text import listing, unescape_formula

# Joins a quantity and a grid point into one name, where a header of two rows has given both: "flux @ 0.5".
AT = " @ "
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-%1]|\S+[/^]\S+|°.?|[kMGmµμunc]?(?:m[23²³]?|s|g|Pa|N|J|W|K|V|A|Hz|mol|bar|D|L)|h|yr|deg|rad"
)
# SPICE names a result by a function of a node or a source, as in v(out), vdb(out) or i(vdd).
_SPICE_FUNCTION = re.compile(r"(?:[vi](?:db|[mpri])?|db|mag|c?ph|real|imag|abs)\(", re.IGNORECASE)
_QUANTITY_AND_POINT = re.compile(
    r"(.*?[^\W\d_]|.*?[^\W_](?=[ _:(\[=@]))"  # the quantity ends in a letter, or in a digit before a separator
    r"(?:[ _:(\[]+t(?=[=\d]))?[ _.:(\[=@]*"  # separators, perhaps round a t, as in p_t=5
    r"(\d{4}-\d\d-\d\d[\dT :]*|(?:(?<=[ _:(\[=@])-)?\d+(?:\.\d+)?(?:e[+-]\d+)?)[)\]]?"  # a date or a number
)


def tidy(text: str) -> str:
    """Return a name or an id without invisible characters, and with its accents and spaces in one form.

    The escape that keeps a spreadsheet from taking a name for a formula is removed too.
    """
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", unescape_formula(text.strip()))
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(name: str) -> str:
    """Return the form in which names are compared when letter case does not count."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def plain_id(run_id: str) -> str:
    """Return the form in which ids are compared: letter case and leading zeros do not count, and 1.0 is 1."""
    return re.sub(r"^0*(\d+)(?:[.,]0+)?$", r"\1", fold(run_id))


def find_name(
    name: str, names: Sequence[str], *, unit_optional: bool = False, group_optional: bool = False
) -> list[int]:
    """Return the positions in `names` of those called `name`. All look-ups of a column, array or sheet come here.

    The closest kind of match wins: as written, then in another letter case. After that, with `unit_optional`, "flux"
    finds "flux [kg/s]"; and then, with `group_optional`, "flux" finds "outputs/flux". Set these two only for a name
    that the user typed: names from two files may differ in their units, and "km/h" is no "h" in a group "km".

    >>> find_name("t", ["T", "t"]), find_name("flux", ["time", "Flux [kg/s]"], unit_optional=True)
    ([1], [1])
    """

    def spellings() -> Iterator[Sequence[str]]:
        """Yield the names whole, and then shortened as far as is allowed."""
        yield names
        shortened = names
        if unit_optional:
            shortened = [without_unit(other) for other in names]
            yield shortened
        if group_optional:
            yield [other.rpartition("/")[2] for other in shortened]

    exact, folded = tidy(name), fold(name)
    for spelling in spellings():
        if matches := [k for k, other in enumerate(spelling) if other == exact]:
            return matches
        if matches := [k for k, other in enumerate(spelling) if fold(other) == folded]:
            return matches
    return []


def find_patterns(patterns: Sequence[str], names: Sequence[str], option: str) -> list[int]:
    """Return the positions in `names` that the value of an `option` asks for, each once and in the order asked.

    Each pattern is a name, a number from 1, a wildcard such as p_*, or a range FIRST:LAST of names or numbers. Raise if
    a pattern finds nothing.

    >>> find_patterns(["b", "p*", "5:6"], ["a", "b", "p1", "p2", "y", "z"], "columns")
    [1, 2, 3, 4, 5]
    """

    def by_name_or_number(word: str) -> list[int]:
        if matches := find_name(word, names, unit_optional=True, group_optional=True):
            return matches
        return [int(word) - 1] if word.isdecimal() and 0 < int(word) <= len(names) else []

    positions: list[int] = []
    for pattern in map(str, patterns):
        matches = by_name_or_number(pattern)
        if not matches:
            matches = [k for k, name in enumerate(names) if fnmatch.fnmatchcase(fold(name), fold(pattern))]
        if not matches:
            first_word, _, last_word = pattern.partition(":")
            first, last = by_name_or_number(first_word), by_name_or_number(last_word)
            if first and last:
                matches = list(range(first[0], last[-1] + 1))
        if not matches:
            raise InputError(
                f"The option {option} names {pattern!r}, but the columns are {listing(names, 20)}; mend it."
            )
        positions += matches
    return list(dict.fromkeys(positions))


def is_unnamed(name: str) -> bool:
    """True if a header cell is empty, or is what pandas and R make of an empty one."""
    return bool(re.fullmatch(r"|Unnamed: \d+(?:_level_\d)?|\.\.\.1", name))


def is_numbering(cells: Sequence[str] | None) -> bool:
    """True if the cells go "0", "1", "2", ... or "1", "2", "3", ..., and so only number their columns."""
    if cells is None:
        return False
    return any(all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1))


def is_grid_point(cell: str) -> bool:
    """True if a header cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def is_unit(cell: str) -> bool:
    """True if a cell is empty, is in brackets, or is spelt like a common unit."""
    return bool(_UNIT.fullmatch(cell.strip()))


def name_and_unit(name: str) -> tuple[str, str]:
    """Split off the unit in brackets that ends a name. An index such as [3], or a setting such as (t=5), is no unit.

    >>> name_and_unit("flux (Gt year-1)"), name_and_unit("y[3]"), name_and_unit("vdb(out)"), name_and_unit("v(mV)")
    (('flux', 'Gt year-1'), ('y[3]', ''), ('vdb(out)', ''), ('v', 'mV'))
    """
    match = _NAME_AND_UNIT.fullmatch(name)
    if match:
        unit = (match[2] or match[3] or "").strip()
        if _SPICE_FUNCTION.match(name) and not is_unit(unit):
            return name, ""
        # A unit has more than digits and signs, or is the lone "-" of a dimensionless quantity.
        if re.search(r"[^\d\s.,+=-]|^-$", unit) and "=" not in unit:
            return match[1], unit
    return name, ""


def without_unit(name: str) -> str:
    """Return a name without the unit in brackets that ends it."""
    return name_and_unit(name)[0]


def with_unit(name: str, unit: str) -> str:
    """Return a name with its unit, as figures show it."""
    return f"{name} [{unit}]" if unit else name


def joined_name(*parts: str) -> str:
    """Return one name for a column whose header has several levels, in any order.

    The last level that is a grid point goes after `AT`. If there is none, the name is the last level alone. A point
    with no other level is given the quantity "output".

    >>> joined_name("0.5", "flux"), joined_name("inputs", "gain")
    ('flux @ 0.5', 'gain')
    """
    levels = [part for part in parts if part]
    points = [level for level in levels if is_grid_point(level)]
    if not points:
        return levels[-1] if levels else ""
    quantity = ".".join(level for level in levels if level != points[-1]) or "output"
    return f"{quantity}{AT}{points[-1]}"


def quantity_and_point(name: str) -> tuple[str, str] | None:
    """Split a column's name into a quantity and a grid point; or return None if it does not end in a point.

    >>> [quantity_and_point(name) for name in ("p @ 2020-03-02", "p_0.5", "p[3] (bar)", "pressure")]
    [('p', '2020-03-02'), ('p', '0.5'), ('p (bar)', '3'), None]
    """
    if AT in name:
        quantity, _, point = name.rpartition(AT)
        return quantity, point
    bare, unit = name_and_unit(name)
    match = _QUANTITY_AND_POINT.fullmatch(bare)
    if not match:
        return None
    return (f"{match[1]} ({unit})" if unit else match[1]), match[2]
