"""Runs in named arrays: which are inputs and which quantities, and along which axis the runs lie."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._names import fold, is_id_name, is_time_name
from bispectral._files._options import ReadOptions
from bispectral._files._roles import counts
from bispectral._files._sheet import Sheet, words_sheet
from bispectral._files.formats import as_sheet
from bispectral._files.runs.forms._axes import coordinate, describes_a_grid, on_its_grid, vectors
from bispectral._files.runs.forms._choice import Choice, choose
from bispectral._files.runs.forms._grid import Curve, is_place_name, titled
from bispectral._files.runs.forms._readings import Reading, names_runs, readings
from bispectral._support.checks import MIN_RUNS, check_size
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing

_INPUTS = ("X", "inputs", "input", "parameters", "params", "design", "theta", "samples")
_NAMES = ("names", "input_names", "parameter_names", "param_names", "paramNames", "labels")


def _is_run_name(name: str) -> bool:
    short = re.sub(r"^(?:n|num)_?(?=...)|s$", "", fold(name))
    return is_id_name(name) or is_id_name(short) or fold(name) in ("number", "ensemble", "draw", "draws")


def _in_input_group(variable: Variable) -> bool:
    return any(fold(group) in _INPUTS for group in variable.name.split("/")[:-1])


def inputs_of_arrays(
    arrays: NamedArrays, options: ReadOptions, run_axis: str | None
) -> tuple[Sheet, tuple[str, ...], bool]:
    """The inputs as a table, and their variables. The flag says that some of its columns may yet be outputs."""
    numeric = [one for one in arrays.variables.values() if not one.words and one.name not in arrays.coordinates]
    table = _table_of_inputs(arrays, numeric, options)
    if table is not None:
        return _with_names(arrays, table, options), (table.name,), False
    along: dict[str | int, list[Variable]] = defaultdict(list)
    for one in vectors(arrays):
        along[one.axes[one.long_axes[0]] if one.axes else one.size].append(one)
    tables = sorted((one for one in numeric if len(one.long_axes) == 2), key=lambda one: one.size)
    if len(tables) > 1 and not tables[0].axes and all(describes_a_grid(one) or one.words for one in vectors(arrays)):
        raise ChoiceError(
            f"{arrays.path} holds the arrays {listing(one.name for one in numeric)}; set the option "
            "read_inputs.sheet to that of the inputs.",
            {"read_inputs.sheet": tables[0].name},
        )
    if not along or (len(numeric) == 1 and not numeric[0].axes):
        return as_sheet(arrays, options, "X"), (), False

    def likeliness(key: str | int) -> tuple[object, ...]:
        plain = [one for one in along[key] if not describes_a_grid(one) and one.short_name != key]
        marked = _is_run_name(str(key)) or any(_is_run_name(one.short_name) for one in along[key])
        return key == run_axis, any(map(_in_input_group, along[key])), bool(plain), marked, len(plain)

    key = max(along, key=likeliness)
    ids = [one for one in along[key] if one.short_name == key or _is_run_name(one.short_name)][:1]
    grouped = [one for one in along[key] if _in_input_group(one) and one not in ids]
    inputs = grouped or [one for one in along[key] if one not in ids and "outputs/" not in fold(one.name)]
    # Coordinates are surely inputs, so they come first.
    inputs.sort(key=lambda one: one.name not in arrays.coordinates)
    if not inputs:
        raise InputError(f"{arrays.path} has no variable with one value a run; give the inputs in a file of their own.")
    sheet = arrays.as_columns([*(replace(one, name="run") for one in ids), *inputs])
    return sheet, tuple(one.name for one in (*ids, *inputs)), not grouped


def _table_of_inputs(arrays: NamedArrays, numeric: list[Variable], options: ReadOptions) -> Variable | None:
    if options.sheet:
        return arrays.chosen(options.sheet, None)
    for name in _INPUTS:
        found = arrays.find(name)
        if found in numeric and found and (len(found.long_axes) == 2 or (len(numeric) <= 4 and found.name == "X")):
            return found
    tables = [one for one in numeric if len(one.long_axes) == 2 and one.axes]
    named = [one for one in tables if any(re.match("param|input", fold(axis)) for axis in one.axes)]
    if len(numeric) == 2 and not numeric[0].axes and arrays.find("Y"):
        return arrays.find("X")
    return named[0] if len(named) == 1 else None


def _with_names(arrays: NamedArrays, table: Variable, options: ReadOptions) -> Sheet:
    """A table of inputs with the names and the ids that lie beside it."""
    if len(table.shape) == 2:
        for axis in (1, 0):
            candidates = [coordinate(arrays, table, axis), *map(arrays.find, (f"{table.name}/names", *_NAMES))]
            names = next((one for one in candidates if one and one.words and one.size == table.shape[axis]), None)
            if names and not (_is_run_name(names.short_name) or names_runs(names.text())):
                values, ids = table.numbers(axis), _ids(arrays, table, 1 - axis)
                return words_sheet(arrays.path, ["run"] * bool(ids) + [*names.text()], [*filter(None, [ids]), *values])
    sheet = arrays.as_sheet(table)
    return sheet.with_header() if options.header else sheet


def _ids(arrays: NamedArrays, variable: Variable, axis: int) -> tuple[str, ...] | None:
    found = coordinate(arrays, variable, axis) if variable.axes else None
    named = (one for one in vectors(arrays) if _is_run_name(one.short_name) and one.size == variable.shape[axis])
    found = found or next(named, None)
    return found.text() if found else None


def _run_axes(variable: Variable, runs: Collection[int], wanted: str | None) -> list[int]:
    """The axes along which the runs may lie."""
    names = variable.axes or ("",) * len(variable.shape)
    if wanted is not None:
        numbers = {"first": 0, "last": len(names) - 1, **{str(axis + 1): axis for axis in range(len(names))}}
        return [axis for axis, name in enumerate(names) if name == wanted or axis == numbers.get(wanted)][:1]
    named = [axis for axis in variable.long_axes if _is_run_name(names[axis])]
    counted = [axis for axis in variable.long_axes if variable.shape[axis] in runs]
    plain = [axis for axis in counted if not (is_time_name(names[axis]) or is_place_name(names[axis]))]
    return [axis for axis in named if axis in counted] or named or plain or counted


def _by_label(
    arrays: NamedArrays, variables: list[Variable], runs: Mapping[str, list[int]], wanted: str | None
) -> dict[str, Variable]:
    """The quantities: each variable, or its parts if an axis of words lies beside those of its grid."""
    found = {}
    for one in variables:
        others = [axis for axis in one.long_axes if axis not in runs.get(one.name, [])[:1]]
        labels = [(axis, words) for axis in others if one.axes and (words := coordinate(arrays, one, axis))]
        axis, words = next(((axis, words) for axis, words in labels if words.words), (0, None))
        if words is None or describes_a_grid(words) or (len(others) < 2 and wanted not in words.text()):
            found[one.name] = one
            continue
        for index, word in enumerate(words.text()):
            name = word if len(variables) == 1 or len(others) < 2 else f"{one.name}.{word}"
            found[name] = one.at(axis, index, name)
    return found


def _numeric(arrays: NamedArrays, taken: Collection[str] = ()) -> list[Variable]:
    left_out = {*arrays.coordinates, *taken}
    return [one for one in arrays.variables.values() if not one.words and one.size and one.name not in left_out]


def _chosen(arrays: NamedArrays, offered: dict[str, Variable], others: list[Variable], wanted: str | None) -> Variable:
    usual = next((one for one in offered.values() if fold(one.name) in ("y", "outputs") and not one.axes), None)
    if wanted is None and usual:
        return usual
    more = {one.name: one for one in others if one.name not in offered}
    return (offered | more)[choose(list(offered), wanted, arrays.path, list(more))]


def readings_of_arrays(
    arrays: NamedArrays,
    options: ReadOptions,
    choice: Choice,
    runs: Collection[int],
    taken: Collection[str],
    by: str | None,
) -> list[Reading]:
    """One quantity, for inputs that have one of these numbers of `runs`. The variables `taken` are the inputs."""
    numeric = _numeric(arrays, taken)
    wanted = choice.run_axis or {"row": "first", "column": "last", None: None}[by]
    axes = {one.name: _run_axes(one, runs, wanted) for one in numeric}
    plain = [
        one for one in numeric if not _is_run_name(one.short_name) and (not describes_a_grid(one) or one.name == "Y")
    ]
    plain.sort(key=lambda one: len(one.long_axes) < 2)
    offered = _by_label(arrays, [one for one in plain if axes[one.name]] or plain, axes, choice.quantity)
    variable = _chosen(arrays, offered, numeric, choice.quantity or options.sheet)
    if variable.shape:
        check_size(1, 0, variable.size // max(variable.shape))
    title = "" if fold(variable.name) in ("", "y", "outputs") and not variable.unit else _title(variable)
    candidates, is_bare = (
        _run_axes(variable, runs, wanted),
        arrays.form in ("a NumPy file", "an array") and variable.name in ("", "Y"),
    )
    is_shown = _ids_fit(arrays, variable, runs) or (len(candidates) == 1 and not is_bare)
    if not (variable.axes or choice.run_axis or is_shown) and len(variable.shape) <= 2:
        sheet = arrays.as_sheet(variable)  # the pairing of tables tells rows from columns
        found = readings(sheet, options, "outputs", by)
        return [
            on_its_grid(replace(one, title=title), arrays, variable, int(one.by == "column"), taken) for one in found
        ]
    if not variable.axes and arrays.form == "a NumPy file" and wanted is None and (0 in candidates or not candidates):
        candidates = [0]
    if len(candidates) != 1:
        sizes = [f"{variable.axes[k] if variable.axes else k + 1} ({n})" for k, n in enumerate(variable.shape)]
        raise ChoiceError(
            f"{arrays.path}: {variable.name} has the axes {listing(sizes) or 'none'}, and the inputs have {min(runs)} "
            "runs, which does not show along which the runs lie. Set the option run_axis to its name or number.",
            *({"run_axis": variable.axes[axis] if variable.axes else str(axis + 1)} for axis in candidates[:2]),
        )
    (axis,) = candidates
    check_size(variable.shape[axis], 0, variable.size // variable.shape[axis])
    ids, name = _ids(arrays, variable, axis), variable.axes[axis] if variable.axes else f"number {axis + 1}"
    counting = ids is not None and all(map(str.isdecimal, ids)) and counts(np.array(ids, dtype=float))
    values = variable.numbers(axis).reshape(variable.shape[axis], -1)
    reading = Reading(arrays.path, values, ids=ids, index=counting and ids == tuple(sorted(ids or (), key=int)))
    reading = replace(reading, title=title, settled=True)
    reading = reading.noting(f"read {variable.name or 'the array'}, with the runs along the axis {name}.")
    return [on_its_grid(reading, arrays, variable, axis, taken)]


def _ids_fit(arrays: NamedArrays, variable: Variable, runs: Collection[int]) -> bool:
    """Whether the file has ids for exactly one axis that may be the runs'."""
    return sum(_ids(arrays, variable, axis) is not None for axis in _run_axes(variable, runs, None)) == 1


def _title(variable: Variable) -> str:
    return titled(variable.short_name, variable.unit)


def curve_of_arrays(arrays: NamedArrays, wanted: str | None) -> Curve:
    """One quantity of a file that holds a single run."""
    numeric = _numeric(arrays)
    times = {one.size for one in vectors(arrays) if is_time_name(one.short_name)}  # along which a height is a result
    plain = [
        one for one in numeric if not describes_a_grid(one) or (is_place_name(one.short_name) and one.size in times)
    ]
    plain = plain or [one for one in numeric if fold(one.name) == "y"]
    offered = _by_label(arrays, [one for one in plain if one.size > 1] or plain or numeric, {}, wanted)
    variable = _chosen(arrays, offered, numeric, wanted)
    check_size(1, 0, variable.size)
    found = on_its_grid(Reading(arrays.path, variable.numbers().reshape(1, -1)), arrays, variable, None, ())
    return Curve(found.values[0], found.grid, _title(variable))


def run_groups(arrays: NamedArrays) -> dict[str, NamedArrays]:
    """A file's runs, if each has a group or an array of its own, such as run_7. Each also gets what they share."""
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    for name, variable in arrays.variables.items():
        found = re.fullmatch(r"((?:[^/\d]*/)*[^/]*\d[^/]*)/(.+)", name)
        is_run = variable.size > 1 and (variable.short_name.isdecimal() or names_runs((variable.short_name,) * 3))
        group, rest = found.groups() if found else (name, "output") if is_run else ("", name)
        groups[group][rest] = replace(variable, name=rest)
    shared = groups.pop("", {})
    if len(groups) < MIN_RUNS or len({re.sub(r"\d+", "", group) for group in groups}) > 1:
        return {}
    shared = {name: one for name, one in shared.items() if name in arrays.coordinates or describes_a_grid(one)}
    return {
        group.rpartition("/")[2]: NamedArrays(
            arrays.path / group,
            arrays.form,
            shared | own,
            arrays.coordinates | {name.removeprefix(f"{group}/") for name in arrays.coordinates},
        )
        for group, own in groups.items()
    }


def scalars_of_runs(runs: Mapping[str, NamedArrays]) -> Sheet | None:
    """The single values that most runs' own files or groups have, and that differ between them, as a table."""
    found = [{name: one for name, one in run.variables.items() if one.size == 1} for run in runs.values()]
    usual = [name for name, count in Counter(name for run in found for name in run).items() if count > len(found) / 2]
    cells = {name: tuple(_scalar(run[name]) if name in run else "" for run in found) for name in usual}
    cells = {name: column for name, column in cells.items() if len(set(column)) > 1 and not _is_run_name(name)}
    if not cells:
        return None
    path = next(iter(runs.values())).path.parent
    return words_sheet(path, ["run", *(name.rpartition("/")[2] for name in cells)], [tuple(runs), *cells.values()])


def _scalar(variable: Variable) -> str:
    return variable.text()[0] if variable.words else repr(variable.numbers().item())
