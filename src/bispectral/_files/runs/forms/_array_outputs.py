"""The output among named arrays: which variable it is, and along which of its axes the runs lie.

Named arrays are the variables of a NetCDF, HDF5, MATLAB or NumPy file. A *quantity* is one kind of a simulator's
results, such as pressure. *Ids* are the runs' labels, *words* are values of text, and `long_axes` are the axes whose
length is not 1.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import CELL_AXIS, Format, NamedArrays, Variable
from bispectral._files._columns import counts_rows
from bispectral._files._names import fold, with_unit
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files.runs._account import GRID, ID, OTHER_QUANTITY, OUTPUT, Use, uses_of
from bispectral._files.runs._grid import Curve, Grid
from bispectral._files.runs._request import Request, requested_quantity
from bispectral._files.runs._run_table import RunTable
from bispectral._files.runs.forms._axes import axis_coordinate, describes_a_grid, ids_along, with_grid_of
from bispectral._files.runs.forms._orientation import candidate_tables
from bispectral._grids.mesh import Mesh
from bispectral._support.checks import check_size
from bispectral._support.errors import ChoiceError
from bispectral._support.text import listing

_GENERIC_NAMES = ("y", "outputs")  # of an output; they say nothing of what it is


def outputs_of_arrays(
    arrays: NamedArrays,
    options: ReadOptions,
    request: Request,
    run_counts: Collection[int],
    input_names: Collection[str],
    run_is: str | None,
) -> list[RunTable]:
    """Return the ways to read the requested quantity of all the runs.

    `run_counts` are the numbers of runs that the inputs may have, and the variables with the `input_names` are no
    outputs. `run_is` is "row" or "column" if the user has said what a run is. Raise if the quantity or the runs' axis
    is unclear.
    """
    requested_axis = request.run_axis or {"row": "first", "column": "last", None: None}[run_is]
    numeric = [var for var in arrays.numeric if var.size and var.name not in input_names]
    run_axes = {var.name: _possible_run_axes(var, run_counts, requested_axis) for var in numeric}
    results = [var for var in numeric if not has_role(var.short_name, Role.RUN_AXIS)]
    # "Y" is the usual name of the outputs, though it reads like the coordinate y.
    results = [var for var in results if not describes_a_grid(var) or var.name == "Y"]
    results.sort(key=lambda var: len(var.long_axes) < 2)  # curves before scalars
    results = [var for var in results if run_axes[var.name]] or results
    quantities = _quantities(arrays, results, run_axes, request.quantity)
    variable = _select(arrays, quantities, numeric, request.quantity or options.sheet)
    candidates = [*quantities.values(), *(var for var in numeric if var not in results)]
    if variable.shape:
        # The size of one run, with no inputs, even if the longest axis is that of the runs.
        check_size(1, 0, variable.size // max(variable.shape))
    title = "" if fold(variable.name) in ("", *_GENERIC_NAMES) and not variable.unit else _title(variable)

    axes = _possible_run_axes(variable, run_counts, requested_axis)
    # A bare matrix of NumPy may be a saved table, with a header or ids among its numbers.
    may_be_a_table = arrays.format in (Format.NUMPY, Format.ARRAY) and variable.name in ("", "Y")
    axis_is_clear = _has_ids_for_one_axis(arrays, variable, run_counts) or (len(axes) == 1 and not may_be_a_table)
    if not (variable.axes or request.run_axis or axis_is_clear) and len(variable.shape) <= 2:
        tables = candidate_tables(arrays.as_sheet(variable), options, "outputs", run_is)
        for k, table in enumerate(tables):
            run_axis = 1 if table.run_is == "column" else 0
            table = with_grid_of(replace(table, title=title), arrays, variable, run_axis, input_names)
            tables[k] = replace(table, uses=_uses(variable, table.grid, candidates))
        return tables
    if not variable.axes and arrays.format is Format.NUMPY and requested_axis is None and (0 in axes or not axes):
        axes = [0]  # as is usual in NumPy
    if len(axes) != 1:
        raise _unclear_run_axis(arrays, variable, axes, min(run_counts))
    table = replace(_read_along(arrays, variable, axes[0]), title=title)
    table = with_grid_of(table, arrays, variable, axes[0], input_names)
    return [replace(table, uses=_uses(variable, table.grid, candidates))]


def _uses(output: Variable, grid: Grid | None, candidates: list[Variable]) -> tuple[Use, ...]:
    """Return what became of the `candidates` for the output, and of the grid's coordinates."""
    uses = [Use(output.name or "the array", OUTPUT), *uses_of(filter(None, grid.names if grid else ()), GRID)]
    for variable in candidates:
        name = variable.short_name
        if variable.name == output.name or (grid and name in grid.names):
            continue
        if has_role(name, Role.RUN_AXIS):
            uses.append(Use(variable.name, ID))
        else:
            is_of_grid = fold(name) == "grid" or has_role(name, Role.WEIGHT)
            uses.append(Use(variable.name, GRID if is_of_grid else OTHER_QUANTITY))
    return tuple(uses)


def curve_of_arrays(arrays: NamedArrays, requested: str | None) -> Curve:
    """Return the `requested` quantity, or the only one, of arrays that hold a single run."""
    if arrays.mesh:
        return _curve_on_mesh(arrays, arrays.mesh, requested)
    numeric = [var for var in arrays.numeric if var.size]
    time_lengths = {var.size for var in arrays.vectors if has_role(var.short_name, Role.TIME)}

    def is_result(variable: Variable) -> bool:
        """True unless it is a coordinate. Beside a vector `time`, a vector `height` of the same length is a result."""
        moves = has_role(variable.short_name, Role.PLACE) and variable.size in time_lengths
        return moves or not describes_a_grid(variable)

    results = list(filter(is_result, numeric)) or [var for var in numeric if fold(var.name) == "y"]
    results = [var for var in results if var.size > 1] or results or numeric
    quantities = _quantities(arrays, results, {}, requested)
    variable = _select(arrays, quantities, numeric, requested)
    candidates = [*quantities.values(), *(var for var in numeric if var not in results)]
    check_size(1, 0, variable.size)  # one run, no inputs
    # A single run has no axis of runs (None), and no names of inputs to pass over.
    table = with_grid_of(RunTable(arrays.path, variable.numbers().reshape(1, -1)), arrays, variable, None, ())
    return Curve(table.values[0], table.grid, _title(variable), _uses(variable, table.grid, candidates))


def _curve_on_mesh(arrays: NamedArrays, mesh: Mesh, requested: str | None) -> Curve:
    """Return the `requested` array of a mesh, with the sizes of the cells as its weights. A line is sorted along it."""
    variable = arrays.variables[requested_quantity(list(arrays.variables), requested, arrays.path)]
    mesh = replace(mesh, at_cells=variable.axes == (CELL_AXIS,))
    values, places, weights = variable.numbers(), mesh.places, mesh.weights
    names, source = tuple("xyz"[axis] for axis in mesh.axes), "the runs' mesh"
    grid = Grid(places, source, names, (), weights, mesh)
    if places.shape[1] == 1:
        order = np.argsort(places[:, 0], kind="stable")
        values, grid = values[order], Grid(places[order, 0], source, names, (), weights[order])
    return Curve(values, grid, variable.name, _uses(variable, None, arrays.numeric))


def _title(variable: Variable) -> str:
    """Return a variable's name with its unit, for figures."""
    return with_unit(variable.short_name, variable.unit)


def _possible_run_axes(variable: Variable, run_counts: Collection[int], requested: str | None) -> list[int]:
    """Return the axes along which the runs may lie: the `requested` one, or else by the axes' names and lengths.

    An axis is requested by its name, by its number from 1, or as "first" or "last".
    """
    names = variable.axes or ("",) * len(variable.shape)
    if requested is not None:
        positions = {"first": 0, "last": len(names) - 1, **{str(axis + 1): axis for axis in range(len(names))}}
        return [axis for axis, name in enumerate(names) if name == requested or axis == positions.get(requested)][:1]
    named_so = [axis for axis in variable.long_axes if has_role(names[axis], Role.RUN_AXIS)]
    as_long = [axis for axis in variable.long_axes if variable.shape[axis] in run_counts]
    both = [axis for axis in named_so if axis in as_long]
    no_grid = [axis for axis in as_long if not (has_role(names[axis], Role.TIME) or has_role(names[axis], Role.PLACE))]
    return both or named_so or no_grid or as_long


def _has_ids_for_one_axis(arrays: NamedArrays, variable: Variable, run_counts: Collection[int]) -> bool:
    """True if the file has ids for exactly one of the axes along which the runs may lie."""
    axes = _possible_run_axes(variable, run_counts, None)
    return sum(ids_along(arrays, variable, axis) is not None for axis in axes) == 1


def _quantities(
    arrays: NamedArrays, variables: list[Variable], run_axes: Mapping[str, list[int]], requested: str | None
) -> dict[str, Variable]:
    """Return the quantities in these variables, by name. `run_axes` has each variable's possible axes of runs.

    A variable is one quantity, unless it has an axis labelled by words: with the axes (run, time, species), each
    species is a quantity. With only (run, species), the variable is split only if one species is `requested`.
    """
    quantities = {}
    for variable in variables:
        axes = [axis for axis in variable.long_axes if axis not in run_axes.get(variable.name, [])[:1]]
        has_grid_too = len(axes) > 1
        coordinates = ((axis, axis_coordinate(arrays, variable, axis)) for axis in axes)
        axis, words = next(((axis, var) for axis, var in coordinates if var and var.is_text), (0, None))
        if words is None or describes_a_grid(words) or not (has_grid_too or requested in words.text()):
            quantities[variable.name] = variable
            continue
        for index, word in enumerate(words.text()):
            name = f"{variable.name}.{word}" if has_grid_too and len(variables) > 1 else word
            quantities[name] = variable.at(axis, index, name)
    return quantities


def _select(
    arrays: NamedArrays, quantities: dict[str, Variable], numeric: list[Variable], requested: str | None
) -> Variable:
    """Return the `requested` one of the `quantities` or of the other `numeric` variables; raise if it is unclear.

    With no request, that is a variable called "Y" or "outputs" with unnamed axes, or else the only quantity.
    """
    if requested is None:
        for variable in quantities.values():
            if fold(variable.name) in _GENERIC_NAMES and not variable.axes:
                return variable
    unlisted = {var.name: var for var in numeric if var.name not in quantities}
    return (quantities | unlisted)[requested_quantity(list(quantities), requested, arrays.path, list(unlisted))]


def _unclear_run_axis(arrays: NamedArrays, variable: Variable, possible_axes: list[int], runs: int) -> ChoiceError:
    """Return the error that asks for the option `run_axis`, with up to two settings of it."""
    names = variable.axes or tuple(str(axis + 1) for axis in range(len(variable.shape)))
    axes = listing(f"{name} ({length})" for name, length in zip(names, variable.shape, strict=True))
    return ChoiceError(
        f"{arrays.path}: {variable.name} has the axes {axes or 'none'}, and the inputs have {runs} runs, which does "
        "not show along which the runs lie. Set the option run_axis to its name or number.",
        *({"run_axis": names[axis]} for axis in possible_axes[:2]),
    )


def _read_along(arrays: NamedArrays, variable: Variable, run_axis: int) -> RunTable:
    """Read a variable as an array of shape (runs, points), with the runs' ids if the file has them."""
    runs = variable.shape[run_axis]
    check_size(runs, 0, variable.size // runs)
    ids = ids_along(arrays, variable, run_axis)
    only_count = False
    if ids is not None and all(map(str.isdecimal, ids)):
        only_count = counts_rows(np.array(ids, dtype=float)) and ids == tuple(sorted(ids, key=int))
    values = variable.numbers(run_axis).reshape(runs, -1)
    table = RunTable(arrays.path, values, ids=ids, ids_are_index=only_count, orientation_is_known=True)
    axis_name = variable.axes[run_axis] if variable.axes else f"number {run_axis + 1}"
    return table.with_note(f"read {variable.name or 'the array'}, with the runs along the axis {axis_name}.")
