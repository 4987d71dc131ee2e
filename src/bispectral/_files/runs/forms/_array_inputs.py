"""The inputs among named arrays: one table of them all, or a vector for each.

Named arrays are the variables of a NetCDF, HDF5, MATLAB or NumPy file, and a `Sheet` is the table made from them. *Ids*
are the runs' labels, and `long_axes` are the axes whose length is not 1.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._names import fold
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.formats import as_sheet
from bispectral._files.runs.forms._axes import axis_coordinate, describes_a_grid, ids_along
from bispectral._files.runs.forms._orientation import names_are_runs
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing

# What the table or the group of the inputs may be called, and the vector of their names; the likeliest first.
_INPUTS = ("X", "inputs", "input", "parameters", "params", "design", "theta", "samples")
_INPUT_NAMES = ("names", "input_names", "parameter_names", "param_names", "paramNames", "labels")
_PLAIN_FILE = 4  # arrays at most: X, Y, grid and weights. Among more, a vector called X may be a coordinate.


class ArrayInputs(NamedTuple):
    """The inputs as a `sheet`, and the `names` of the variables that it was made from, in the order of its columns.

    `may_hold_outputs` is True if the sheet has all the vectors with one value a run, some of which may be outputs.
    """

    sheet: Sheet
    names: tuple[str, ...]
    may_hold_outputs: bool


def inputs_of_arrays(arrays: NamedArrays, options: ReadOptions, run_axis: str | None) -> ArrayInputs:
    """Find the inputs among the arrays. `run_axis` is the name of the runs' axis, if the user has given it.

    Raise if several matrices could be the inputs, or if nothing could.
    """
    numeric, vectors = arrays.numeric, arrays.vectors
    if table := _table_of_inputs(arrays, options):
        return ArrayInputs(_with_names_and_ids(arrays, table, options), (table.name,), False)
    tables = sorted((var for var in numeric if len(var.long_axes) == 2), key=lambda var: var.size)
    # There are several matrices, and no vector that could be an input. The smallest matrix is suggested.
    if len(tables) > 1 and not tables[0].axes and all(describes_a_grid(var) or var.is_text for var in vectors):
        raise ChoiceError(
            f"{arrays.path} holds the arrays {listing(var.name for var in numeric)}; set the option "
            "read_inputs.sheet to that of the inputs.",
            {"read_inputs.sheet": tables[0].name},
        )
    if not vectors or (len(numeric) == 1 and not numeric[0].axes):
        return ArrayInputs(as_sheet(arrays, options, "X"), (), False)
    return _from_vectors(arrays, run_axis)


def _table_of_inputs(arrays: NamedArrays, options: ReadOptions) -> Variable | None:
    """Return the array that holds all the inputs, by the option `sheet`, its name, or an axis such as "parameter"."""
    if options.sheet:
        return arrays.select(options.sheet, None)
    numeric = arrays.numeric
    for variable in map(arrays.find, _INPUTS):
        if variable and variable in numeric:
            is_one_input = variable.name == "X" and len(numeric) <= _PLAIN_FILE
            if len(variable.long_axes) == 2 or is_one_input:
                return variable
    if len(numeric) == 2 and not numeric[0].axes and arrays.find("Y"):
        return arrays.find("X")
    tables = [var for var in numeric if len(var.long_axes) == 2]
    with_axis_of_inputs = [var for var in tables if any(re.match("param|input", fold(axis)) for axis in var.axes)]
    return with_axis_of_inputs[0] if len(with_axis_of_inputs) == 1 else None


def _with_names_and_ids(arrays: NamedArrays, table: Variable, options: ReadOptions) -> Sheet:
    """Read a table of inputs, with the inputs' names and the runs' ids if other variables of the file hold them."""
    if len(table.shape) == 2:
        for input_axis in (1, 0):  # a column for each input is the likelier
            if names := _input_names(arrays, table, input_axis):
                columns = list(table.numbers(input_axis))
                if ids := ids_along(arrays, table, 1 - input_axis):
                    return Sheet.from_columns(arrays.path, ["run", *names], [ids, *columns])
                return Sheet.from_columns(arrays.path, names, columns)
    sheet = arrays.as_sheet(table)
    return sheet.with_header() if options.header else sheet


def _input_names(arrays: NamedArrays, table: Variable, axis: int) -> tuple[str, ...] | None:
    """Return the texts that label an axis of a table, or None if there are none or they are the ids of runs."""
    candidates = [axis_coordinate(arrays, table, axis), *map(arrays.find, (f"{table.name}/names", *_INPUT_NAMES))]
    words = next((var for var in candidates if var and var.is_text and var.size == table.shape[axis]), None)
    if words is None or has_role(words.short_name, Role.RUN_AXIS) or names_are_runs(words.text()):
        return None
    return words.text()


def _is_in_input_group(variable: Variable) -> bool:
    """True for a variable such as inputs/gain."""
    return any(fold(group) in _INPUTS for group in variable.name.split("/")[:-1])


def _from_vectors(arrays: NamedArrays, run_axis: str | None) -> ArrayInputs:
    """Make a table of the vectors that lie along the runs' axis; raise if there are none but ids and outputs.

    If some are in a group such as "inputs", only those are taken.
    """
    by_axis: dict[str | int, list[Variable]] = defaultdict(list)  # by the axis's name, or else by its length
    for vector in arrays.vectors:
        by_axis[vector.axes[vector.long_axes[0]] if vector.axes else vector.size].append(vector)

    def signs_of_runs(axis: str | int) -> tuple[bool, bool, bool, bool, int]:
        """Return the signs that the runs lie along an axis, the strongest first, to be compared as a tuple."""
        vectors = by_axis[axis]
        n_ordinary = sum(not describes_a_grid(var) and var.short_name != axis for var in vectors)
        is_named_so = any(has_role(name, Role.RUN_AXIS) for name in (str(axis), *(var.short_name for var in vectors)))
        return axis == run_axis, any(map(_is_in_input_group, vectors)), n_ordinary > 0, is_named_so, n_ordinary

    axis = max(by_axis, key=signs_of_runs)
    ids = [var for var in by_axis[axis] if var.short_name == axis or has_role(var.short_name, Role.RUN_AXIS)][:1]
    others = [var for var in by_axis[axis] if var not in ids]
    in_input_group = list(filter(_is_in_input_group, others))
    inputs = in_input_group or [var for var in others if "outputs/" not in fold(var.name)]
    if not inputs:
        raise InputError(f"{arrays.path} has no variable with one value a run; give the inputs in a file of their own.")
    inputs.sort(key=lambda var: var.name not in arrays.coordinates)  # coordinates are surely inputs, so they come first
    sheet = arrays.as_columns([*(replace(var, name="run") for var in ids), *inputs])
    return ArrayInputs(sheet, tuple(var.name for var in (*ids, *inputs)), may_hold_outputs=not in_input_group)
