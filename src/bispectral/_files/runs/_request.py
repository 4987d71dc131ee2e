"""Which of the quantities in a file the user has asked for.

A *quantity* is one kind of a simulator's results, such as pressure or flux. A file may hold several, and a study is of
one. `FileSource` is the public class that describes a user's files of runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bispectral._files._names import find_name, without_unit
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `FileSource` that say which part of the outputs to read. `FileSource` describes each."""

    quantity: str | None = None
    columns: list[str] | None = None
    scale: bool = False
    grid_column: str | None = None
    value_column: str | None = None
    run_axis: str | None = None
    ends: str = "auto"
    runs: tuple[int, ...] | None = None  # no option: of runs with grids of their own, the only ones to read


class SeveralQuantitiesError(ChoiceError):
    """The data is sound, but has several `quantities`, and none was requested."""

    def __init__(self, message: str, *settings: dict[str, Any], quantities: Sequence[str] = ()) -> None:
        super().__init__(message, *settings)
        self.quantities = quantities


def requested_quantity(
    names: Sequence[str], requested: str | None, source: object, unlisted: Sequence[str] = ()
) -> str:
    """Return the one of `names` that is `requested`, or the only one if none is. Otherwise raise, and list them.

    The request "flux" also finds "flux [kg/s]" and "outputs/flux". The `unlisted` quantities may be requested too, but
    an error about the file `source` lists them only if `names` is empty.
    """
    known = [*names, *unlisted]

    def matches(name: str) -> list[str]:
        return [known[k] for k in find_name(name, known, unit_optional=True, group_optional=True)]

    if requested is None and len(names) == 1:
        return names[0]
    if requested is not None and len(matches(str(requested))) == 1:
        return matches(str(requested))[0]
    if not known:
        raise InputError(f"{source} holds no numbers that could be outputs. Check that it is the right file.")
    listed = names or unlisted
    short = without_unit(listed[0])
    example = {"quantity": short if len(matches(short)) == 1 else listed[0]}
    if requested is None:
        raise SeveralQuantitiesError(
            f"{source} has {len(listed)} quantities: {listing(listed, 40)}. A study is of one: set the option "
            "quantity, or sweep with -m source.quantity=A,B.",
            example,
            quantities=listed,
        )
    raise ChoiceError(
        f"{source} has no one quantity {requested!r}; set the option quantity to one of {listing(listed, 40)}.", example
    )
