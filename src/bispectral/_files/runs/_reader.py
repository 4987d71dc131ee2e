"""From the two sides of a `FileSource`, each in whatever form, to readings that are matched run by run."""

from __future__ import annotations

import contextlib
import functools
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bispectral._files._arrays import NamedArrays
from bispectral._files._names import is_id_name
from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns, id_columns, settle_header
from bispectral._files._sheet import Sheet
from bispectral._files.formats import as_sheet, load
from bispectral._files.runs import forms
from bispectral._files.runs._matching import Matching, match_files, match_tables
from bispectral._files.runs._pairing import choose_inputs, choose_pair, take_off_indices
from bispectral._files.runs._run_files import RunFiles
from bispectral._files.runs.forms import Choice, Curve, Grid, LongTable, Reading
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.grids import grid_of_shape
from bispectral._support.text import listing

Data = Sheet | NamedArrays


def path_of(source: Any) -> Path | None:
    """None for data in memory."""
    return Path(os.path.expanduser(source)) if isinstance(source, str | os.PathLike) else None


class Reader:
    """One reading of a source. `form` says what its outputs were taken for, as far as it got."""

    def __init__(self, source: RunFiles) -> None:
        self.source, self.form = source, ""
        self.of_inputs = source.read._updated(source.read_inputs)
        self.of_outputs = source.read._updated(source.read_outputs)
        self.choice = Choice(**{name: getattr(source, name) for name in vars(Choice())})
        paths = path_of(source.inputs), path_of(source.outputs)
        self.same = source.inputs is source.outputs or (paths[0] is not None and paths[0] == paths[1])
        self.one_file = self.same and self.of_inputs == self.of_outputs

    def read(self) -> tuple[Reading, Reading, Matching, Array | None]:
        source, path = self.source, path_of(self.source.outputs)
        if path and path.is_dir():
            self.form = "a folder with one file a run"
            others = filter(None, map(path_of, (source.inputs, source.grid, source.weights)))
            files = {
                file.relative_to(path).as_posix(): file for file in forms.run_files(path, source.pattern, [*others])
            }
            loading = functools.partial(load, options=self.of_outputs, array="Y", vector=bool(source.shape))
            return self._of_runs(path, {name: functools.partial(loading, file) for name, file in files.items()})
        outputs = self._load(source.outputs, self.of_outputs, "Y", source.outputs_by)
        if isinstance(outputs, NamedArrays):
            self.form = f"the arrays of {outputs.form}" if " " in outputs.form else f"{outputs.form} variables"
            if groups := forms.run_groups(outputs):
                self.form += ", with a group for each run"
                names = sorted(groups, key=forms.natural)
                return self._of_runs(
                    outputs.path, {name: functools.partial(groups.__getitem__, name) for name in names}, outputs
                )
            if any(one.axes != ("record",) for one in outputs.variables.values()):
                return self._of_arrays(outputs)
        outputs = as_sheet(outputs, self._of_rows(self.of_outputs, source.outputs_by), "Y")
        if self.one_file and path and zipfile.is_zipfile(path):  # a workbook may have a sheet for each side
            self.one_file = self._inputs().notes == outputs.notes
        return self._of_one_table(outputs) if self.one_file else self._of_two_tables(self._inputs(), outputs)

    @staticmethod
    def _of_rows(options: ReadOptions, by: str | None) -> ReadOptions:
        """Where runs are columns, the option header speaks of the first column, and the rows are detected."""
        return replace(options, header=None) if by == "column" else options

    def _load(self, source: Any, options: ReadOptions, array: str, by: str | None) -> Data:
        return load(source, self._of_rows(options, by), array)

    def _inputs(self) -> Sheet:
        data = self._load(self.source.inputs, self.of_inputs, "X", self.source.inputs_by)
        options = self._of_rows(self.of_inputs, self.source.inputs_by)
        if isinstance(data, NamedArrays):
            return forms.inputs_of_arrays(data, options, self.choice.run_axis)[0]
        sheet = as_sheet(data, options, "X")
        may_be_long = sheet.names and sheet.width < 5 and not options.id_column
        with contextlib.suppress(InputError):  # replicates may share an id
            if may_be_long and (long := LongTable.of(sheet, options, Choice())):
                return long.pivoted() or sheet
        return sheet

    def _readings_of_inputs(self, sheet: Sheet, wanted: list[str] | None) -> list[Reading]:
        if self.source.inputs_by != "column":
            sheet = forms.inputs_only(sheet, self.of_inputs, wanted)
        return forms.readings(sheet, self.of_inputs, "inputs", self.source.inputs_by)

    def _split(self, sheet: Sheet, *, outputs_apart: bool = False) -> tuple[Sheet, list[int]]:
        """A table that holds both sides, with its inputs alone; and their columns."""
        if wanted := self.source.input_columns:
            columns = forms.picked(wanted, sheet.names or [str(k + 1) for k in range(sheet.width)], "input_columns")
        else:
            columns = forms.input_columns(sheet, self.of_inputs, self.choice, outputs_apart=outputs_apart)
        others = set(data_columns(sheet, self.of_inputs)) - set(columns)
        return sheet.without(others), columns

    def _of_one_table(self, sheet: Sheet) -> tuple[Reading, Reading, Matching, Array | None]:
        sheet = settle_header(sheet)
        has_a_grid = "output" in forms.curves_in(sheet.names or (), range(len(sheet.names or ())))
        if not has_a_grid and (long := LongTable.of(sheet, self.of_outputs, self.choice)):
            self.form = "a long table, with the inputs in it"
            self.of_inputs = ReadOptions(id_column="1")
            if (inputs := long.of_each_run()).width == 1:
                raise InputError(f"{sheet.path} has no column with one value a run; give the inputs in a file too.")
            inputs, columns = self._split(inputs, outputs_apart=True)
            return self._of_long(inputs, long, tuple((inputs.names or ())[k] for k in columns))
        self.form = "a table with one row a run, and the inputs in it"
        inputs, columns = self._split(replace(sheet, first_row=None))
        outputs = replace(sheet, first_row=None).without(columns)
        return self._of_wide(inputs.noting("holds both the inputs and the outputs."), outputs, "row")

    def _of_two_tables(self, inputs: Sheet, outputs: Sheet) -> tuple[Reading, Reading, Matching, Array | None]:
        source = self.source
        if not (self.of_inputs.id_column or self.of_outputs.id_column or source.match == "order"):
            key = forms.shared_key(inputs, outputs, self.of_inputs)
            if key and not is_id_name(key):
                self.of_inputs = replace(self.of_inputs, id_column=key)
                self.of_outputs = replace(self.of_outputs, id_column=key)
        may_be_long = len(outputs.values) != len(inputs.values) and source.outputs_by != "column"
        if may_be_long and (long := LongTable.of(outputs, self.of_outputs, self.choice, max(len(inputs.values), 2))):
            self.form = "a long table"
            return self._of_long(inputs, long, inputs.names or ())
        self.form = "a table with one row or one column a run"
        return self._of_wide(inputs, outputs, source.outputs_by)

    def _of_long(
        self, sheet: Sheet, long: LongTable, taken: tuple[str, ...]
    ) -> tuple[Reading, Reading, Matching, Array | None]:
        outputs = long.reading(self.choice, self._given_grid(), self.source.points, taken)
        inputs = choose_inputs(sheet, self._readings_of_inputs(sheet, self.source.input_columns), len(outputs))
        inputs, _ = take_off_indices(inputs, outputs, (self.of_inputs, self.of_outputs))
        # The order of a long table's rows says nothing, so only its ids can match it.
        match = self.source.match or (None if inputs.ids and not inputs.index else "id")
        matching = match_tables(inputs, outputs, match, self.source.first_run)
        return self._joined(inputs, outputs, matching, replace(self.choice, quantity=None))

    def _of_wide(
        self, inputs: Sheet, outputs: Sheet, by: str | None
    ) -> tuple[Reading, Reading, Matching, Array | None]:
        for name in ("grid_column", "value_column", "points"):
            if getattr(self.source, name) is not None:
                raise InputError(
                    f"The option {name} is for a folder of outputs or a long table, which {outputs.path} is not; "
                    "unset it."
                )
        found = self._readings_of_inputs(inputs, self.source.input_columns)
        ids = () if found[0].index else found[0].ids or ()
        outputs, choice, title = forms.outputs_only(outputs, self.of_outputs), self.choice, ""
        runs = len(found[0])
        in_columns = by == "column" or (outputs.width - runs in (0, 1) and len(outputs.values) != runs and not ids)
        is_one = (in_columns or self.source.grid or self.source.shape or self.source.weights) and not choice.quantity
        if not (is_one or forms.heads_runs(outputs, self.of_outputs, ids)):
            outputs, choice, title = forms.one_quantity(outputs, self.of_outputs, choice)
        others = [replace(one, title=title) for one in forms.readings(outputs, self.of_outputs, "outputs", by, ids)]
        return self._paired((inputs.gaps, outputs.gaps), found, others, choice)

    def _of_arrays(self, arrays: NamedArrays) -> tuple[Reading, Reading, Matching, Array | None]:
        taken: tuple[str, ...] = ()
        choice = self.choice
        if self.one_file:
            sheet, taken, unsure = forms.inputs_of_arrays(arrays, self.of_inputs, choice.run_axis)
            if unsure:
                sheet, columns = self._split(
                    sheet, outputs_apart=any(len(one.long_axes) > 1 for one in arrays.variables.values())
                )
                taken = tuple(taken[k] for k in (*id_columns(sheet, self.of_inputs), *columns))
            axes = [
                one.axes[one.long_axes[0]]
                for one in map(arrays.variables.get, taken)
                if one and one.axes and len(one.long_axes) == 1
            ]
            choice = replace(choice, run_axis=choice.run_axis or next(iter(axes), None))
        elif self.same:
            sheet, taken, _ = forms.inputs_of_arrays(arrays, self.of_inputs, choice.run_axis)
        else:
            sheet = self._inputs()
            taken = sheet.names or ()
        found = self._readings_of_inputs(sheet, self.source.input_columns)
        counts = {len(reading) for reading in found}
        others = forms.readings_of_arrays(arrays, self.of_outputs, choice, counts, taken, self.source.outputs_by)
        return self._paired((sheet.gaps, ()), found, others, replace(choice, quantity=None), arrays)

    def _paired(
        self, gaps: Any, inputs: list[Reading], outputs: list[Reading], choice: Choice, arrays: Data | None = None
    ) -> tuple[Reading, Reading, Matching, Array | None]:
        first, second = take_off_indices(*choose_pair(gaps, inputs, outputs), (self.of_inputs, self.of_outputs))
        assert second is not None
        matching = match_tables(first, second, self.source.match, self.source.first_run)
        return self._joined(first, second, matching, choice, arrays)

    def _of_runs(
        self, path: Path, runs: Mapping[str, Callable[[], Data]], arrays: NamedArrays | None = None
    ) -> tuple[Reading, Reading, Matching, Array | None]:
        source, names = self.source, tuple(runs)
        sheet = self._inputs_among(path, runs, arrays) if self.one_file else self._inputs()
        inputs = choose_inputs(sheet, self._readings_of_inputs(sheet, source.input_columns), len(runs))
        inputs, _ = take_off_indices(inputs, None, (self.of_inputs, self.of_outputs))
        matching = match_files(inputs, names, path, source.match, source.first_run)
        kept = [name for name, row in zip(names, matching.rows, strict=True) if row is not None]
        places = [path / name for name in kept]
        outputs = forms.stack(path, places, lambda k: self._curve(runs[kept[k]]()), self._given_grid(), source.points)
        if strays := [name for name, row in zip(names, matching.rows, strict=True) if row is None]:
            outputs = replace(outputs, notes=(*outputs.notes, f"Left out, with no inputs: {listing(strays)}."))
        matching = replace(matching, rows=[row for row in matching.rows if row is not None])
        return self._joined(inputs, outputs, matching, replace(self.choice, quantity=None))

    def _inputs_among(self, path: Path, runs: Mapping[str, Callable[[], Data]], arrays: NamedArrays | None) -> Sheet:
        """The single values in each run's own file or group; or else a table beside the groups."""
        own = {}
        for name, loading in runs.items():
            with contextlib.suppress(InputError):  # it is listed as a failure later
                if isinstance(data := loading(), NamedArrays):
                    own[name] = data
        if sheet := forms.scalars_of_runs(own):
            self.of_inputs = replace(self.of_inputs, id_column="1")
            return self._split(sheet, outputs_apart=True)[0]
        if arrays is None:
            raise InputError(f"The files in {path} hold no single values that could be inputs; give a table of those.")
        grouped = {one.read for run in own.values() for one in run.variables.values()}
        beside = {name: one for name, one in arrays.variables.items() if one.read not in grouped}
        return forms.inputs_of_arrays(replace(arrays, variables=beside), self.of_inputs, None)[0]

    def _curve(self, data: Data) -> Curve:
        options, choice = self.of_outputs, self.choice
        if self.source.shape is None:
            return forms.read_run(data, options, choice)
        if choice.value_column or choice.quantity:
            return replace(forms.read_run(data, options, replace(choice, grid_column=None)), grid=None)
        sheet = as_sheet(data, options, "Y")
        return Curve(sheet.numbers(list(range(sheet.width))).ravel())

    def _given_grid(self) -> Array | None:
        path = path_of(self.source.grid)
        return forms.read_grid(path, self.source.read, None).values if path else None

    def _joined(
        self, inputs: Reading, outputs: Reading, matching: Matching, choice: Choice, arrays: Data | None = None
    ) -> tuple[Reading, Reading, Matching, Array | None]:
        """With the grid and the weights that the options give, or that lie under those names among the arrays."""
        source, order = self.source, self.of_outputs.dates

        def file(given: str | None, name: str) -> Path | None:
            found = arrays.find(name) if isinstance(arrays, NamedArrays) else None
            return path_of(given) or (arrays.path if arrays and found and not found.axes else None)

        if not (outputs.grid or source.grid or source.shape):
            outputs = replace(outputs, grid=forms.grid_in_header(outputs.names, outputs.path, order))
        has_grid = bool(source.grid or source.shape or source.weights or file(None, "grid"))
        outputs = forms.with_columns_picked(outputs, choice, has_grid)
        grid, points = outputs.grid, outputs.values.shape[1]
        if source.shape:
            grid = Grid(grid_of_shape(source.shape, points), f"the shape {list(source.shape)}, in row-major order")
        elif path := file(source.grid, "grid"):
            grid = forms.read_grid(path, source.read, points)
        path = file(source.weights, "weights")
        return (
            inputs,
            replace(outputs, grid=grid),
            matching,
            forms.read_weights(path, source.read, points) if path else None,
        )
