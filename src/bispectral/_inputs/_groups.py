"""Named groups of inputs."""

import fnmatch
from collections.abc import Mapping, Sequence
from typing import Any

from bispectral._support.errors import InputError
from bispectral._support.text import listing


def members(groups: Any, names: Sequence[str]) -> dict[str, list[int]]:
    """The inputs of each group. An entry is an input's name, or else a pattern with * and ?.

    >>> members({"rock": ["xi_*"], "rate": "q"}, ["q", "xi_1", "xi_2"])
    {'rock': [1, 2], 'rate': [0]}
    """
    if not isinstance(groups, Mapping | None):
        raise InputError(f"groups must map names to lists of inputs, such as {{rock: [a, b]}}; got {groups!r}.")
    found = {}
    for group, entries in (groups or {}).items():
        columns: set[int] = set()
        for entry in map(str, entries if isinstance(entries, list | tuple | set) else [entries]):
            matched = [entry] if entry in names else [name for name in names if fnmatch.fnmatchcase(name, entry)]
            if not matched:
                raise InputError(f"The group {group} has {entry}, which matches none of {listing(names, 12)}; mend it.")
            columns |= set(map(list(names).index, matched))
        if not columns:
            raise InputError(f"The group {group} is empty; list its inputs.")
        found[str(group)] = sorted(columns)
    return found
