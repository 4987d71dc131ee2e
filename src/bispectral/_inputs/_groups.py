"""Named groups of inputs, for which sensitivity indices are given together."""

import fnmatch
from collections.abc import Mapping, Sequence
from typing import Any

from bispectral._support.errors import InputError
from bispectral._support.text import listing


def group_columns(groups: Any, names: Sequence[str]) -> dict[str, list[int]]:
    """Return the sorted column numbers of each group's inputs.

    `groups` is None, or maps a group's name to an entry or a list of entries. An entry is one of the inputs' `names`,
    or else a pattern with * and ?. An entry that matches no input, or an empty group, raises `InputError`.

    >>> group_columns({"rock": ["xi_*"], "rate": "q"}, ["q", "xi_1", "xi_2"])
    {'rock': [1, 2], 'rate': [0]}
    """
    if not isinstance(groups, Mapping | None):
        raise InputError(f"groups must map names to lists of inputs, such as {{rock: [a, b]}}; got {groups!r}.")
    columns_by_group = {}
    for group, entries in (groups or {}).items():
        if not isinstance(entries, list | tuple | set):
            entries = [entries]
        columns: set[int] = set()
        for entry in map(str, entries):
            matched = [entry] if entry in names else [name for name in names if fnmatch.fnmatchcase(name, entry)]
            if not matched:
                raise InputError(f"The group {group} has {entry}, which matches none of {listing(names, 12)}; mend it.")
            columns.update(list(names).index(name) for name in matched)
        if not columns:
            raise InputError(f"The group {group} is empty; list its inputs.")
        columns_by_group[str(group)] = sorted(columns)
    return columns_by_group
