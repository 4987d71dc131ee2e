"""Which of the things in a file is to be studied."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass

from bispectral._files._names import fold, name_and_unit, positions
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The options of `FileSource` that pick from the outputs."""

    quantity: str | None = None
    columns: list[str] | None = None
    scale: bool = False
    grid_column: str | None = None
    value_column: str | None = None
    run_axis: str | None = None


class NoneChosenError(ChoiceError):
    """There are several quantities, and nothing is wrong with any."""


def _places(name: str, names: Sequence[str]) -> list[int]:
    """A name may be given without its unit, or without the groups that hold it."""
    bare = [name_and_unit(one)[0] for one in names]
    return positions(name, names) or positions(name, bare) or positions(name, [one.rpartition("/")[2] for one in bare])


def choose(names: Sequence[str], wanted: str | None, source: object, others: Sequence[str] = ()) -> str:
    """The quantity `wanted`, or else the only one. The `others` may be asked for, but are not offered."""
    known = [*names, *others]
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is not None and len(found := _places(str(wanted), known)) == 1:
        return known[found[0]]
    if not known:
        raise InputError(f"{source} holds no numbers that could be outputs. Check that it is the right file.")
    offered = names or others
    bare = name_and_unit(offered[0])[0]
    setting = {"quantity": bare if len(_places(bare, known)) == 1 else offered[0]}
    if wanted is None:
        raise NoneChosenError(
            f"{source} has {len(offered)} quantities: {listing(offered, 40)}. A study is of one: set the option "
            "quantity, or sweep with -m source.quantity=A,B.",
            setting,
        )
    raise ChoiceError(
        f"{source} has no one quantity {wanted!r}; set the option quantity to one of {listing(offered, 40)}.", setting
    )


def picked(patterns: Sequence[str], names: Sequence[str], option: str) -> list[int]:
    """The columns that match a name, a pattern such as p_*, a number from 1, or a range FIRST:LAST of either.

    >>> picked(["b", "p*", "5:6"], ["a", "b", "p1", "p2", "y", "z"], "columns")
    [1, 2, 3, 4, 5]
    """

    def one(word: str) -> list[int]:
        return _places(word, names) or ([int(word) - 1] if word.isdecimal() and 0 < int(word) <= len(names) else [])

    columns: list[int] = []
    for word in map(str, patterns):
        first, _, last = word.partition(":")
        found = one(word) or [k for k, name in enumerate(names) if fnmatch.fnmatchcase(fold(name), fold(word))]
        if not found and one(first) and one(last):
            found = list(range(one(first)[0], one(last)[-1] + 1))
        if not found:
            raise InputError(f"The option {option} names {word!r}, but the columns are {listing(names, 20)}; mend it.")
        columns += found
    return list(dict.fromkeys(columns))
