"""Maps and series among the inputs in named arrays: those that the option `fields` names, or an array of maps.

Each becomes columns of the inputs' table, such as "k[3,4]". `long_axes` are the axes whose length is not 1.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.runs.forms._array_inputs import ArrayInputs, inputs_of_arrays
from bispectral._files.runs.forms._axes import axis_coordinate, describes_a_grid, ids_along
from bispectral._inputs import UNNAMED_FIELD, InputField, flattened
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError


def field_variables(arrays: NamedArrays, requested: Iterable[object], sheet: str | None) -> list[Variable]:
    """Return the `requested` variables that the arrays have; or else the inputs' one array, if that is of maps."""
    named = [var for var in map(arrays.find, map(str, requested)) if var and len(var.long_axes) > 1]
    only = arrays.find(sheet or "X") or (arrays.numeric[0] if len(arrays.numeric) == 1 else None)
    return named or ([only] if only and len(only.long_axes) > 2 else [])


def other_inputs(
    arrays: NamedArrays, fields: list[Variable], options: ReadOptions, run_axis: str | None
) -> ArrayInputs:
    """Return the inputs beside the `fields`: a table of them, or the vectors along the runs' axis, or only any ids."""
    axis = _run_axis(fields[0], run_axis)
    runs, axis_name = fields[0].shape[axis], fields[0].axes[axis] if fields[0].axes else None
    ids = ids_along(arrays, fields[0], axis)
    candidates = [var for var in arrays.variables.values() if var not in fields and runs in var.shape]
    vectors = [var for var in candidates if var.size == runs and not describes_a_grid(var)]
    vectors = [var for var in vectors if axis_name in (None, *var.axes) and var.short_name not in (axis_name, "Y")]
    if any(var.name == "X" for var in candidates):
        return inputs_of_arrays(arrays, options, run_axis)
    vectors = [var for var in vectors if not has_role(var.short_name, Role.RUN_AXIS)]
    if vectors:
        id_vector = [replace(Variable.in_memory("run", np.array(ids)), is_text=True)] if ids else []
        names = (*([axis_name or "run"] if ids else []), *(var.name for var in vectors))
        return ArrayInputs(arrays.as_columns([*id_vector, *vectors]), names, may_hold_outputs=True)
    if ids:
        return ArrayInputs(Sheet.from_columns(arrays.path, ["run"], [ids]), (), False)
    return ArrayInputs(Sheet(arrays.path, np.empty((runs, 0)), np.arange(runs) + 1, ()), (), False)


def with_fields(
    sheet: Sheet, arrays: NamedArrays, variables: list[Variable], run_axis: str | None
) -> tuple[Sheet, list[tuple[InputField, tuple[str, ...]]]]:
    """Return the sheet with the cells of these variables as further columns, and each field with their names."""
    fields = []
    for variable in variables:
        axis = _run_axis(variable, run_axis)
        if variable.shape[axis] != len(sheet.values):
            raise InputError(
                f"{arrays.path}: {variable.name} has the shape {variable.shape}, but there are {len(sheet.values)} "
                "runs. Put the runs along its first axis, or set the option run_axis."
            )
        check_size(len(sheet.values), variable.size // len(sheet.values), 0)
        name = UNNAMED_FIELD if variable.name in ("", "X") else variable.short_name
        table = flattened({name: variable.numbers(axis)})
        assert table is not None
        values, names, (field,) = table
        fields.append((_with_coordinates(field, arrays, variable, axis), names))
        header = sheet.names if sheet.names is not None else tuple(f"x{k + 1}" for k in range(sheet.width))
        sheet = replace(sheet, values=np.hstack([sheet.values, values]), names=(*header, *names), array_shape=None)
    return sheet, fields


def _run_axis(variable: Variable, requested: str | None) -> int:
    """Return the axis along which the runs lie: the `requested` one, one that is named so, or else the first."""
    named = [k for k, name in enumerate(variable.axes) if name == requested or has_role(name, Role.RUN_AXIS)]
    return named[0] if named else variable.long_axes[0]


def _with_coordinates(field: InputField, arrays: NamedArrays, variable: Variable, run_axis: int) -> InputField:
    """Return the field with the names of its axes, and with their coordinates if the file has them all."""
    axes = [axis for axis in variable.long_axes if axis != run_axis]
    field = replace(field, axes=tuple(variable.axes[axis] for axis in axes) if variable.axes else ())
    coordinates = [axis_coordinate(arrays, variable, axis) for axis in axes]
    lines = [var.numbers().ravel() for var in coordinates if var and not var.is_text]
    if len(lines) < len(axes) or any(len(np.unique(line)) < len(line) for line in lines):
        return field
    return replace(field, places=np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines)))
