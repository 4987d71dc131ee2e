"""From a user's files of runs, each in whatever form, to tables that are matched run by run.

A `FileSource` has two *sides*: the inputs and the outputs. Each is loaded as a `Sheet` (one table) or as `NamedArrays`.
A *wide* table has a row or a column for each run, and a *long* one a row for each run and grid point. A *quantity* is
one kind of result, such as pressure, and *ids* are the runs' labels. "X" and "Y" are the usual names of the arrays of
inputs and of outputs.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import Format, NamedArrays, Variable
from bispectral._files._columns import data_columns, id_columns
from bispectral._files._header import settle_header
from bispectral._files._names import find_name, find_patterns
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.formats import as_sheet, load, load_sheet
from bispectral._files.runs import forms
from bispectral._files.runs._counters import inputs_without_counters, outputs_without_counter
from bispectral._files.runs._grid import Curve, Grid, grid_in_header, read_grid, read_weights
from bispectral._files.runs._matching import Matching, match_files, match_tables
from bispectral._files.runs._pairing import select_inputs, select_pair
from bispectral._files.runs._request import Request
from bispectral._files.runs._run_files import RunFiles, path_of
from bispectral._files.runs._run_table import RunTable
from bispectral._files.runs._stacking import stack_curves
from bispectral._files.runs.forms import LongTable
from bispectral._grids.points import grid_of_shape
from bispectral._inputs import InputField, fields_of_columns
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

Data = Sheet | NamedArrays
RunLoaders = Mapping[str, Callable[[], Data]]  # by each run's name, a function that loads its own file or group

_ONE_TABLE = "Inputs and outputs are in one table, and stay together as they are there."
_WIDEST_LONG_INPUTS = 4  # columns: a run, a parameter and a value, and perhaps a saved index
_DECLARED_INPUTS: ContextVar[tuple[str, ...]] = ContextVar("declared_inputs", default=())


@contextlib.contextmanager
def declaring_inputs(names: Iterable[object]) -> Iterator[None]:
    """Within the block, columns of these names are not taken to number the runs: a study has laws for them.

    The laws are no option of the files, and a user's own source may wrap a `Reader` in any way.
    """
    token = _DECLARED_INPUTS.set((*_DECLARED_INPUTS.get(), *map(str, names)))
    try:
        yield
    finally:
        _DECLARED_INPUTS.reset(token)


@dataclass(frozen=True)
class MatchedRuns:
    """Both sides as they were read, which output belongs to which row, and the weights that the user has given.

    `array_fields` are the inputs that were read from arrays of maps or series, each with the names of its columns.
    `table_fields` is the part of the option `fields` that is about other columns.
    """

    inputs: RunTable
    outputs: RunTable
    matching: Matching
    weights: Array | None
    array_fields: list[tuple[InputField, tuple[str, ...]]]
    table_fields: Any


class Reader:
    """Reads a source once. `form` says in words what its outputs were taken for, so that an error can tell the user.

    `read` detects the form, and each `_read_...` method reads one form. A method that finds the column of ids may set
    `id_column` in the two sides' options.
    """

    def __init__(self, source: RunFiles, runs: tuple[int, ...] | None = None) -> None:
        self.source = source
        self.form = ""
        self.array_fields: list[tuple[InputField, tuple[str, ...]]] = []
        self.input_options = source.read._updated(source.read_inputs)
        self.output_options = source.read._updated(source.read_outputs)
        options = {option.name: getattr(source, option.name) for option in fields(Request) if option.name != "runs"}
        self.request = Request(**options, runs=runs)
        path = path_of(source.inputs)
        self.is_one_file = source.inputs is source.outputs or (path is not None and path == path_of(source.outputs))
        # With a sheet or an array of their own, the sides of one file are already told apart.
        self.must_split = self.is_one_file and self.input_options.sheet == self.output_options.sheet

    def read(self) -> MatchedRuns:
        """Read both sides, by the form that the outputs have."""
        source, path = self.source, path_of(self.source.outputs)
        if path and path.is_dir():
            return self._read_folder(path)
        options = _for_loading(self.output_options, source.outputs_by)
        outputs = load(source.outputs, options, "Y")
        if isinstance(outputs, NamedArrays):
            has_variables = outputs.format in (Format.NETCDF, Format.HDF5)
            self.form = f"{outputs.format} variables" if has_variables else f"the arrays of {outputs.format}"
            if groups := forms.groups_of_runs(outputs):
                self.form += ", with a group for each run"
                loaders = {name: functools.partial(groups.__getitem__, name) for name in groups}
                return self._read_run_by_run(outputs.path, loaders, outputs)
            if not outputs.are_records:
                return self._read_arrays(outputs)
        sheet = as_sheet(outputs, options, "Y")
        if not self.must_split:
            return self._read_two_tables(self._load_inputs(), sheet)
        if sheet.worksheet is not None:  # a workbook may have a sheet for each side
            inputs = self._load_inputs()
            if inputs.worksheet != sheet.worksheet:
                return self._read_two_tables(inputs, sheet)
        return self._read_one_table(sheet)

    def _read_one_table(self, sheet: Sheet) -> MatchedRuns:
        """Read a table that holds both sides. An option of either side applies to both, but for `ignore_columns`."""
        shared = replace(self.input_options._updated(self.output_options), ignore_columns=None)
        self.input_options = replace(shared, ignore_columns=self.input_options.ignore_columns)
        output_options = replace(shared, ignore_columns=self.output_options.ignore_columns)
        if output_options != self.output_options:
            self.output_options = output_options
            sheet = load_sheet(self.source.outputs, output_options, "Y")
        sheet = settle_header(sheet)
        names = sheet.names or ()
        has_grid = forms.UNNAMED_CURVE in forms.curves_in_header(names, range(len(names)))
        long = None if has_grid else LongTable.detect(self._with_batches(sheet)[0], self.output_options, self.request)
        if long:
            return self._read_one_long_table(long)
        self.form = "a table with one row a run, and the inputs in it"
        # The header is settled, so the first row is a run.
        inputs, outputs = self._split_with_fields(replace(sheet, first_row=None))
        input_table = forms.candidate_tables(self._inputs_only(inputs), self.input_options, "inputs", "row")[0]
        output_tables, request = self._candidate_outputs(outputs, "row", len(input_table), ())
        return self._finish(input_table, output_tables[0], Matching(range(len(input_table)), _ONE_TABLE), request)

    def _read_one_long_table(self, long: LongTable) -> MatchedRuns:
        """Read a long table whose inputs are among the columns with one value a run."""
        self.form = "a long table, with the inputs in it"
        per_run = long.constants_of_runs(self.input_options)
        self.input_options = ReadOptions(id_column="1")  # `per_run` has the ids in its first column
        if per_run.width == 1:  # nothing but the ids
            raise InputError(f"{long.sheet.path} has no column with one value a run; give the inputs in a file too.")
        inputs, others = self._split(per_run, outputs_are_elsewhere=True)
        input_table = forms.candidate_tables(self._inputs_only(inputs), self.input_options, "inputs", "row")[0]
        no_quantities = tuple(map(others.name, others.skipped))
        outputs = long.quantity(self.request, self._given_grid(), self.source.points, no_quantities)
        matching = Matching(range(len(outputs)), _ONE_TABLE)
        return self._finish(input_table, outputs, matching, replace(self.request, quantity=None))

    def _with_batches(self, sheet: Sheet, *others: Sheet) -> tuple[Sheet, ...]:
        """Return the tables with ids such as iter-1/7, if each batch in `sheet` numbers its runs anew.

        The tables stay as they are if the `others` lack those two columns, if `sheet` is alone and has one row a run,
        or if the requested quantity names a batch, as iter-1.oil does.
        """
        sheets = (sheet, *others)
        if self.source.fidelity is not None:  # each level may number its runs anew too
            sheets = forms.with_levels_in_ids(sheets, self.source.fidelity, self.input_options)
            sheet = sheets[0]
        columns = forms.batch_and_id_columns(sheet, self.input_options, is_long=not others)
        if not columns or (self.request.quantity or "").partition(".")[0] in sheet.as_ids(columns[0]):
            return sheets
        found = [[find_name(sheet.name(column), table.names or ()) for column in columns] for table in sheets]
        if any(len(matches) != 1 for pair in found for matches in pair):
            return sheets
        return tuple(
            forms.with_batches_in_ids(table, *batch, *ids) for table, (batch, ids) in zip(sheets, found, strict=True)
        )

    def _read_two_tables(self, inputs: Sheet, outputs: Sheet) -> MatchedRuns:
        """Read a table of inputs and one of outputs, which may be long or wide."""
        source = self.source
        if len(outputs.values) != len(inputs.values):
            inputs, outputs = self._with_batches(inputs, outputs)
        if not (self.input_options.id_column or self.output_options.id_column or source.match == "order"):
            key = forms.shared_id_column(inputs, outputs, self.input_options)
            if key and not has_role(key, Role.ID):  # a name such as "run" is found without being set
                self.input_options = replace(self.input_options, id_column=key)
                self.output_options = replace(self.output_options, id_column=key)
        if len(outputs.values) != len(inputs.values) and source.outputs_by != "column":
            # At least 2 runs, since `detect` takes 1 to mean a single run's own table, which needs no ids.
            long = LongTable.detect(outputs, self.output_options, self.request, max(len(inputs.values), 2))
            if long:
                self.form = "a long table"
                return self._read_long(inputs, long, inputs.names or ())
        self.form = "a table with one row or one column a run"
        return self._read_wide(inputs, outputs)

    def _read_long(self, sheet: Sheet, long: LongTable, input_names: tuple[str, ...]) -> MatchedRuns:
        """Read the inputs in `sheet`, and the outputs in a long table, in which the `input_names` are no quantities."""
        outputs = long.quantity(self.request, self._given_grid(), self.source.points, input_names)
        inputs = select_inputs(sheet, self._candidate_inputs(sheet), len(outputs))
        inputs = self._without_counters(inputs, outputs)
        # The order of a long table's rows says nothing, so only its ids can match it.
        match = self.source.match or (None if inputs.has_real_ids else "id")
        matching = match_tables(inputs, outputs, match, self.source.first_run)
        return self._finish(inputs, outputs, matching, replace(self.request, quantity=None))

    def _read_wide(self, inputs: Sheet, outputs: Sheet) -> MatchedRuns:
        """Read a table of inputs, and one of outputs in which a run is a row or a column."""
        input_tables = self._candidate_inputs(inputs)
        ids = () if input_tables[0].ids_are_index else input_tables[0].ids or ()
        output_tables, request = self._candidate_outputs(outputs, self.source.outputs_by, len(input_tables[0]), ids)
        pair = select_pair(input_tables, output_tables, inputs.empty_rows, outputs.empty_rows)
        return self._finish(*self._matched(*pair), request)

    def _candidate_outputs(
        self, outputs: Sheet, run_is: str | None, runs: int, ids: tuple[str, ...]
    ) -> tuple[list[RunTable], Request]:
        """Return the ways to read a wide table of outputs, and what is left of the request for `_finish`.

        A run is a "row" or a "column", or with None either. The inputs have so many `runs`, with these `ids`.
        """
        source, options = self.source, self.output_options
        for option in ("grid_column", "value_column", "points"):
            if getattr(source, option) is not None:
                raise InputError(
                    f"The option {option} is for a folder of outputs or a long table, which {outputs.path} is not; "
                    "unset it."
                )
        outputs = forms.outputs_only(outputs, options)

        # The header is searched for quantities, unless it is of runs, or all the columns are known to be one output.
        # Runs in columns may have one more column, for the grid.
        has_column_a_run = outputs.width - runs in (0, 1) and len(outputs.values) != runs and not ids
        is_one_output = run_is == "column" or has_column_a_run or source.grid or source.shape or source.weights
        request, title = self.request, ""
        if (request.quantity or not is_one_output) and not forms.header_holds_ids(outputs, options, ids):
            outputs, request, title = forms.with_one_quantity(outputs, options, request)
        tables = forms.candidate_tables(outputs, options, "outputs", run_is, ids)
        return [replace(table, title=title) for table in tables], request

    def _read_arrays(self, arrays: NamedArrays) -> MatchedRuns:
        """Read outputs that are a named array. The inputs may be among the same arrays."""
        request = self.request
        fields = self._field_variables(arrays) if self.is_one_file else []
        if self.is_one_file:
            sheet, input_names, may_hold_outputs = self._beside_fields(arrays, fields)
        else:
            sheet = self._load_inputs()
            input_names, may_hold_outputs = sheet.names or (), False
        if self.must_split:
            if may_hold_outputs:
                has_curves = any(len(var.long_axes) > 1 for var in arrays.variables.values() if var not in fields)
                sheet, others = self._split(sheet, outputs_are_elsewhere=has_curves)
                input_names = tuple(input_names[k] for k in (*id_columns(sheet, self.input_options), *others.skipped))
            request = replace(request, run_axis=request.run_axis or _axis_of_vectors(arrays, input_names))
        sheet, input_names = self._with_fields(sheet, arrays, fields), (*input_names, *(var.name for var in fields))
        input_tables = self._candidate_inputs(sheet)
        run_counts = {len(table) for table in input_tables}
        output_tables = forms.outputs_of_arrays(
            arrays, self.output_options, request, run_counts, input_names, self.source.outputs_by
        )
        # Arrays of outputs have no empty rows, hence the ().
        pair = select_pair(input_tables, output_tables, sheet.empty_rows, ())
        return self._finish(*self._matched(*pair), replace(request, quantity=None), arrays)

    def _read_folder(self, folder: Path) -> MatchedRuns:
        """Read outputs that have a file for each run."""
        source = self.source
        self.form = "a folder with one file a run"
        other_files = [path for path in map(path_of, (source.inputs, source.grid, source.weights)) if path]
        loaders = {
            file.relative_to(folder).as_posix(): functools.partial(
                load, file, self.output_options, "Y", vector=bool(source.shape)
            )
            for file in forms.files_of_runs(folder, source.pattern, other_files)
        }
        return self._read_run_by_run(folder, loaders)

    def _read_run_by_run(self, path: Path, loaders: RunLoaders, arrays: NamedArrays | None = None) -> MatchedRuns:
        """Read the files of the folder `path`, or else the groups of the file `arrays`."""
        source, names = self.source, tuple(loaders)
        sheet = self._inputs_within_runs(path, loaders, arrays) if self.must_split else self._load_inputs()
        inputs = select_inputs(sheet, self._candidate_inputs(sheet), len(names))
        inputs = self._without_counters(inputs, RunTable(path, np.empty((len(names), 0)), ids=names))
        matching = match_files(inputs, names, path, source.match, source.first_run)
        matched = [name for name, row in zip(names, matching.rows, strict=True) if row is not None]
        unmatched = [name for name, row in zip(names, matching.rows, strict=True) if row is None]

        def read_curve(k: int) -> Curve:
            return self._curve_of_run(loaders[matched[k]]())

        outputs = stack_curves(
            path, [path / name for name in matched], read_curve, self._given_grid(), source.points, self.request
        )
        if unmatched:
            outputs = replace(outputs, notes=(*outputs.notes, f"Left out, with no inputs: {listing(unmatched)}."))
        matching = replace(matching, rows=[row for row in matching.rows if row is not None])
        return self._finish(inputs, outputs, matching, replace(self.request, quantity=None))

    def _curve_of_run(self, data: Data) -> Curve:
        """Return the output in one run's own data. With the option `shape` it has no grid of its own."""
        options, request = self.output_options, self.request
        if self.source.shape is None:
            return forms.read_run(data, options, request)
        if request.value_column or request.quantity:
            return replace(forms.read_run(data, options, replace(request, grid_column=None)), grid=None)
        sheet = as_sheet(data, options, "Y")
        return Curve(sheet.numbers(list(range(sheet.width))).ravel())

    def _load_inputs(self) -> Sheet:
        """Load the inputs' own file as a table. One of `run, parameter, value` gets a column for each parameter."""
        options = _for_loading(self.input_options, self.source.inputs_by)
        data = load(self.source.inputs, options, "X")
        if isinstance(data, NamedArrays):
            fields = self._field_variables(data)
            return self._with_fields(self._beside_fields(data, fields).sheet, data, fields)
        sheet = as_sheet(data, options, "X")
        if sheet.names and sheet.width <= _WIDEST_LONG_INPUTS and not options.id_column:
            with contextlib.suppress(InputError):  # repeated rows are no error here: replicates may share an id
                if long := LongTable.detect(sheet, options, Request()):
                    return long.pivoted() or sheet
        return sheet

    def _field_variables(self, arrays: NamedArrays) -> list[Variable]:
        """Return the arrays that are maps or series among the inputs."""
        return forms.field_variables(arrays, self.source.fields or (), self.input_options.sheet)

    def _beside_fields(self, arrays: NamedArrays, fields: list[Variable]) -> forms.ArrayInputs:
        """Return the inputs among the arrays, but for these `fields`."""
        options, run_axis = _for_loading(self.input_options, self.source.inputs_by), self.request.run_axis
        return (
            forms.other_inputs(arrays, fields, options, run_axis)
            if fields
            else forms.inputs_of_arrays(arrays, options, run_axis)
        )

    def _with_fields(self, sheet: Sheet, arrays: NamedArrays, fields: list[Variable]) -> Sheet:
        """Return the inputs' table with the cells of these arrays, which are noted in `array_fields`."""
        if fields:
            sheet, self.array_fields = forms.with_fields(sheet, arrays, fields, self.request.run_axis)
        return sheet

    def _table_fields(self) -> Any:
        """Return the option `fields` without the names of the `array_fields`."""
        setting, read = self.source.fields, {field.name for field, _ in self.array_fields}
        if isinstance(setting, Mapping):
            return {name: columns for name, columns in setting.items() if name not in read}
        return setting and [name for name in setting if name not in read]

    def _inputs_within_runs(self, path: Path, loaders: RunLoaders, arrays: NamedArrays | None) -> Sheet:
        """Return the inputs: the single values in each run's own file or group, or else a table beside the groups."""
        runs = {}
        for name, loader in loaders.items():
            with contextlib.suppress(InputError):  # the run is listed as a failure later
                data = loader()
                if isinstance(data, NamedArrays):
                    runs[name] = data
        if scalars := forms.scalars_of_runs(runs):
            self.input_options = replace(self.input_options, id_column="1")  # the first column has the runs' names
            return self._split(scalars, outputs_are_elsewhere=True)[0]
        if arrays is None:
            raise InputError(f"The files in {path} hold no single values that could be inputs; give a table of those.")
        # A variable has another name within its run's group, but the same function to read it.
        in_groups = {var.read for run in runs.values() for var in run.variables.values()}
        beside = {name: var for name, var in arrays.variables.items() if var.read not in in_groups}
        return forms.inputs_of_arrays(replace(arrays, variables=beside), self.input_options, None).sheet  # any run axis

    def _split(self, sheet: Sheet, *, outputs_are_elsewhere: bool = False) -> tuple[Sheet, Sheet]:
        """Return a table of both sides twice: with all but its inputs skipped, and with its inputs skipped."""
        options, requested = self.input_options, self.source.input_columns
        inputs = find_patterns(requested, sheet.names_or_numbers, "input_columns") if requested else []
        sheet = forms.without_bookkeeping(sheet, options, self.request, inputs, _DECLARED_INPUTS.get())
        columns = data_columns(sheet, options)
        if not inputs:
            # The user may have told the sides apart, by what each is to ignore.
            leaves_outputs = options.ignore_columns not in (None, self.output_options.ignore_columns)
            if leaves_outputs and set(columns).isdisjoint(data_columns(sheet, self.output_options)):
                inputs = columns
            else:
                inputs = forms.find_input_columns(sheet, options, self.request, outputs_are_elsewhere or leaves_outputs)
        return sheet.without(set(columns) - set(inputs)), sheet.without(inputs)

    def _split_with_fields(self, sheet: Sheet) -> tuple[Sheet, Sheet]:
        """Return what `_split` does, where the columns of the option `fields` are inputs, not curves."""
        fields = fields_of_columns(self.source.fields, sheet.names_or_numbers)
        cells = {column for field in fields for column in field.columns.tolist()}
        rest = sheet.without(cells)
        if cells and not self.source.input_columns and forms.has_only_outputs(rest, self.input_options, self.request):
            return sheet.without(data_columns(rest, self.input_options)), rest
        inputs, outputs = self._split(rest)
        return replace(inputs, skipped={k: why for k, why in inputs.skipped.items() if k not in cells}), outputs

    def _inputs_only(self, sheet: Sheet) -> Sheet:
        """Return the inputs' table without remarks, seeds and the like, and with its categories numbered."""
        requested = self.source.input_columns
        if requested:  # fields are inputs without being listed again
            names = sheet.names_or_numbers
            cells = [names[k] for field in fields_of_columns(self._table_fields(), names) for k in field.columns]
            requested = [*requested, *cells, *(name for _, names in self.array_fields for name in names)]
        return forms.inputs_only(sheet, self.input_options, requested)

    def _candidate_inputs(self, sheet: Sheet) -> list[RunTable]:
        """Return the ways in which the inputs' table can be read, the plainest first."""
        if self.source.inputs_by != "column":
            sheet = self._inputs_only(sheet)
        run_is = "row" if self.array_fields else self.source.inputs_by  # their cells were put in as columns
        return forms.candidate_tables(sheet, self.input_options, "inputs", run_is)

    def _without_counters(self, inputs: RunTable, outputs: RunTable) -> RunTable:
        """Return the inputs without the columns that only number the runs, unless the user has named the inputs."""
        stated = list(_DECLARED_INPUTS.get())
        if self.source.input_columns:
            stated = list(map(inputs.label, range(inputs.values.shape[1])))
        return inputs_without_counters(inputs, outputs, self.input_options, self.source.match, stated)

    def _matched(self, inputs: RunTable, outputs: RunTable) -> tuple[RunTable, RunTable, Matching]:
        """Return two tables without the columns that number their runs, and the row of inputs for each output."""
        outputs = outputs_without_counter(outputs, self.output_options)
        inputs = self._without_counters(inputs, outputs)
        return inputs, outputs, match_tables(inputs, outputs, self.source.match, self.source.first_run)

    def _given_grid(self) -> Array | None:
        """Return the coordinates in the file of the option `grid`, if that is set."""
        path = path_of(self.source.grid)
        return read_grid(path, self.source.read, None).values if path else None  # of any number of points

    def _finish(
        self,
        inputs: RunTable,
        outputs: RunTable,
        matching: Matching,
        request: Request,
        arrays: NamedArrays | None = None,
    ) -> MatchedRuns:
        """Keep the output columns that `request` still asks for, and add the grid and the weights.

        The grid and the weights come from the options, or from `arrays` called "grid" and "weights". Failing both, a
        header may hold the grid. A caller that has already picked the quantity passes a `request` without one.
        """
        source = self.source
        grid_path = path_of(source.grid) or _path_if_it_has(arrays, "grid")
        weights_path = path_of(source.weights) or _path_if_it_has(arrays, "weights")
        if not (outputs.grid or source.grid or source.shape):
            outputs = replace(outputs, grid=grid_in_header(outputs.names, outputs.path, self.output_options.dates))
        is_one_curve = bool(grid_path or source.shape or source.weights)
        outputs = forms.with_requested_columns(outputs, request, is_one_curve)
        points = outputs.values.shape[1]
        if source.shape:
            description = f"the shape {list(source.shape)}, in row-major order"
            outputs = replace(outputs, grid=Grid(grid_of_shape(source.shape, points), description))
        elif grid_path:
            outputs = replace(outputs, grid=read_grid(grid_path, source.read, points))
        weights = read_weights(weights_path, source.read, points) if weights_path else None
        return MatchedRuns(inputs, outputs, matching, weights, self.array_fields, self._table_fields())


def _for_loading(options: ReadOptions, run_is: str | None) -> ReadOptions:
    """Return the options to load a file with. Where runs are columns, `header` is about the first column."""
    return replace(options, header=None) if run_is == "column" else options


def _axis_of_vectors(arrays: NamedArrays, names: tuple[str, ...]) -> str | None:
    """Return the name of the axis of the first of these variables that is a vector with a named axis, or None."""
    for variable in map(arrays.variables.get, names):
        if variable and variable.axes and len(variable.long_axes) == 1:
            return variable.axes[variable.long_axes[0]]
    return None


def _path_if_it_has(arrays: NamedArrays | None, name: str) -> Path | None:
    """Return the path of `arrays` if they include one of this name whose axes have no names; otherwise None.

    An array with named axes has already been tied to the output by those names.
    """
    variable = arrays.find(name) if arrays else None
    return arrays.path if arrays and variable and not variable.axes else None
