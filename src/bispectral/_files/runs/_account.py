"""What became of each column of a user's file: an input, an output, the id, the grid, or ignored and why.

A `Sheet` is the file's table as it was loaded. The *account* is the one sentence that lists all its columns so.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from bispectral._files._columns import id_columns, reasons_to_ignore
from bispectral._files._names import quantity_and_point
from bispectral._files._options import ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._support.text import listing

ID, GRID, LABEL, FIDELITY, INPUT, OUTPUT = "id", "grid", "label", "fidelity", "input", "output"
VALUE, NOISE, FLAG = "value", "noise", "flag"  # of measurements
_USES = (ID, GRID, LABEL, FIDELITY, INPUT, OUTPUT, VALUE, NOISE, FLAG)
OTHER_QUANTITY = "not the quantity that is studied"
_MOST_NAMES = 8  # in one part of the account; more are counted
_MOST_OUTPUTS = 4  # more are mostly the points of a curve, which its first and last describe


class Use(NamedTuple):
    """What a column or a variable of this `name` is read `as_`: one of `_USES`, or else the reason to ignore it."""

    name: str
    as_: str


def uses_of(names: Iterable[str], as_: str) -> tuple[Use, ...]:
    """Return the same use for each of the names."""
    return tuple(Use(name, as_) for name in names)


def uses_beside_data(sheet: Sheet, options: ReadOptions) -> tuple[Use, ...]:
    """Return the uses of a table's columns of ids and of its ignored ones, but for those that are read elsewhere."""
    ignored = reasons_to_ignore(sheet, options)
    uses = {column: reason for column, reason in ignored.items() if reason}
    uses |= dict.fromkeys(id_columns(sheet, options), ID)
    return tuple(Use(sheet.label(column), uses[column]) for column in sorted(uses))


def account(file_name: str, uses: Iterable[Use]) -> str:
    """Return the sentence that lists a file's columns by their use. A column that is used is not listed as ignored too.

    >>> account("all.csv", [Use("run", ID), Use("a", INPUT), Use("b", INPUT), Use("y", OUTPUT), Use("who", "remarks")])
    'all.csv: id run; inputs a, b; output y; ignored who (remarks).'
    """
    names: dict[str, list[str]] = defaultdict(list)
    listed = set()
    for name, use in sorted(uses, key=lambda use: _USES.index(use.as_) if use.as_ in _USES else len(_USES)):
        if name not in listed or use in (INPUT, OUTPUT):
            names[use].append(name)
            listed.add(name)
    parts = []
    for use, group in names.items():
        if use in (OUTPUT, VALUE) and len(group) > _MOST_OUTPUTS:
            parts.append(f"{use}s {group[0]} to {group[-1]} ({len(group):,} columns)")
        elif use in _USES:
            group = _by_quantity(group) if use == INPUT else group
            parts.append(
                f"{use}{'s' if len(group) > 1 and use not in (GRID, NOISE) else ''} {listing(group, _MOST_NAMES)}"
            )
        else:
            parts.append(f"ignored {listing(_by_quantity(group), _MOST_NAMES)} ({use})")
    return f"{file_name}: {'; '.join(parts)}."


def _by_quantity(names: list[str]) -> list[str]:
    """Return the names; if they are too many to list, with one entry for all the columns of a curve.

    >>> _by_quantity([*(f"head_{k}" for k in range(20)), "cost"])
    ['20 columns of head', 'cost']
    """
    if len(names) <= _MOST_NAMES:
        return names
    groups = defaultdict(list)
    for name in names:
        cell = re.fullmatch(r"(.+)\[[\d,]+\]", name)
        groups[cell[1] if cell else (quantity_and_point(name) or (name,))[0]].append(name)
    return [
        f"{len(group):,} columns of {quantity}" if len(group) > 1 else group[0] for quantity, group in groups.items()
    ]
