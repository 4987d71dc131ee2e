"""Finding the runs where each has a file of its own in a folder, or a group of its own in a file.

A *run* is one evaluation of a simulator, and a *group* is a folder within an HDF5, NetCDF or MATLAB file. *Natural
order* puts run2 before run10.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.runs.forms._axes import describes_a_grid
from bispectral._support.checks import MIN_RUNS
from bispectral._support.errors import InputError
from bispectral._support.paths import glob_files

# Hidden files, Excel's lock files, and what operating systems and people leave beside data.
_NOT_A_RUN = re.compile(r"\.|~\$|__MACOSX|(?:readme|licen[cs]e)(?:\.|$)|thumbs\.db|desktop\.ini", re.IGNORECASE)
# The path up to and with the first group that has a digit in its name, and the rest.
_NUMBERED_GROUP = re.compile(r"((?:[^/\d]*/)*[^/]*\d[^/]*)/(.+)")


def _natural_order(name: str) -> list[str | int]:
    """Return a key that sorts run2 before run10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]  # the digits are at the odd positions


def files_of_runs(folder: Path, pattern: str, other_files: Collection[Path]) -> list[Path]:
    """Return the files that match `pattern`, in natural order, without hidden ones, a README, or the `other_files`.

    Raise if there are none.
    """
    excluded = {path.resolve() for path in other_files}
    files = [
        path
        for path in glob_files(folder, pattern)
        if path.resolve() not in excluded and not any(map(_NOT_A_RUN.match, path.relative_to(folder).parts))
    ]
    if not files:
        raise InputError(
            f"{folder} has no files that match {pattern!r}. Set the option pattern, such as to "
            "'*/out.csv' for one folder a run."
        )
    return sorted(files, key=lambda path: (_natural_order(path.as_posix()), path))


def groups_of_runs(arrays: NamedArrays) -> dict[str, NamedArrays]:
    """Return a file's runs in natural order, if each has a group or an array of its own, such as run_7; or else {}.

    There must be at least `MIN_RUNS`, with names that differ only in their numbers. Each run also gets the coordinates
    that lie outside the groups.
    """
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    shared = {}
    for name, variable in arrays.variables.items():
        short_name = variable.short_name
        if match := _NUMBERED_GROUP.fullmatch(name):
            groups[match[1]][match[2]] = replace(variable, name=match[2])
        elif variable.size > 1 and (short_name.isdecimal() or has_role(short_name, Role.ONE_RUN)):
            groups[name]["output"] = replace(variable, name="output")
        elif name in arrays.coordinates or describes_a_grid(variable):
            shared[name] = variable
    differ_by_number_alone = len({re.sub(r"\d+", "", group) for group in groups}) == 1
    if len(groups) < MIN_RUNS or not differ_by_number_alone:
        return {}
    runs = {}
    for group, variables in groups.items():
        coordinates = arrays.coordinates | {name.removeprefix(f"{group}/") for name in arrays.coordinates}
        runs[group.rpartition("/")[2]] = NamedArrays(
            arrays.path / group, arrays.format, shared | variables, coordinates
        )
    return {name: runs[name] for name in sorted(runs, key=_natural_order)}


def scalars_of_runs(runs: Mapping[str, NamedArrays]) -> Sheet | None:
    """Return a table of the single values that most runs have, and that differ between them; None if there are none.

    Its first column, "run", holds the runs' names.
    """
    scalars = [{name: var for name, var in run.variables.items() if var.size == 1} for run in runs.values()]
    columns = {}
    for name, count in Counter(name for of_run in scalars for name in of_run).items():
        if count > len(runs) / 2:
            cells = tuple(_as_cell(of_run[name]) if name in of_run else "" for of_run in scalars)
            if len(set(cells)) > 1 and not has_role(name, Role.RUN_AXIS):
                columns[name] = cells
    if not columns:
        return None
    path = next(iter(runs.values())).path.parent
    header = ["run", *(name.rpartition("/")[2] for name in columns)]
    return Sheet.from_columns(path, header, [tuple(runs), *columns.values()])


def _as_cell(scalar: Variable) -> str:
    """Return a single value as text, with all its digits."""
    return scalar.text()[0] if scalar.is_text else repr(scalar.numbers().item())
