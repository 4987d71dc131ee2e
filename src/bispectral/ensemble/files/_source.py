"""An ensemble from the runs that a user already has."""

import os
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import MAX_POINTS, check_choice, check_number, listing
from bispectral._errors import InputError, recorded_warnings
from bispectral._quadrature import grid_and_weights
from bispectral._tables import ReadOptions, Sheet, array_names, load_sheet, read_curve
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble._grids import grid_of_shape
from bispectral.ensemble.files._folder import Curve, run_files, stack_files
from bispectral.ensemble.files._grid import describe, grid_in_header, read_grid, read_weights
from bispectral.ensemble.files._joining import join
from bispectral.ensemble.files._matching import match_files, match_tables
from bispectral.ensemble.files._pairing import choose_inputs, choose_pair, readings, take_off_indices
from bispectral.ensemble.files._readings import Reading


def _path(name: str) -> Path:
    return Path(os.path.expanduser(name))


@dataclass(frozen=True)
class FileSource:
    """Runs in files: a table of `inputs`, and a table of `outputs` or a folder with one file a run.

    `grid` and `weights` are files with a row for each output value; `shape` lays a field out in row-major
    order without coordinates. `inputs_by` and `outputs_by` say whether a run is a "row" or a "column",
    `match` whether outputs go to inputs by "id" or in "order", and `first_run` which number the first row of
    inputs has. In a folder, `pattern` picks the files, `grid_column` and `value_column` their columns, and
    `points` asks for an evenly spaced grid. `read` holds for all files; `read_inputs` and `read_outputs`
    override it. Whatever is None is detected.
    """

    inputs: str
    outputs: str
    _: KW_ONLY
    grid: str | None = None
    weights: str | None = None
    shape: list[int] | None = None
    inputs_by: str | None = None
    outputs_by: str | None = None
    match: str | None = None
    first_run: int | None = None
    pattern: str = "*"
    grid_column: str | None = None
    value_column: str | None = None
    points: int | None = None
    read: ReadOptions = field(default_factory=ReadOptions)
    read_inputs: ReadOptions = field(default_factory=ReadOptions)
    read_outputs: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        for name, choices in (
            ("inputs_by", ("row", "column")),
            ("outputs_by", ("row", "column")),
            ("match", ("id", "order")),
        ):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.first_run is not None:
            check_number("first_run", self.first_run, at_least=0, whole=True)
        if self.points is not None:
            check_number("points", self.points, at_least=2, at_most=MAX_POINTS, whole=True)
        if self.shape is not None:
            check_number("The number of axes in shape", len(self.shape), at_least=2, at_most=3)
            for cells in self.shape:
                check_number("Each entry of shape", cells, at_least=1, whole=True)
        if sum(option is not None for option in (self.grid, self.shape, self.points)) > 1:
            raise InputError("The options grid, shape and points each set the grid; give only one of them.")
        parts = Path(self.pattern).parts
        if not parts or Path(self.pattern).anchor or ".." in parts or any("**" in p and p != "**" for p in parts):
            raise InputError(f"pattern must pick files within the folder, as '*.csv' does; got {self.pattern!r}.")

    def load(self) -> Ensemble:
        """The runs, less those with NaN or empty cells, which are listed in `failures`."""
        options = self.read._updated(self.read_inputs), self.read._updated(self.read_outputs)
        # The tests that tell a grid from a run may overflow or take the logarithm of 0, and then say no.
        with np.errstate(all="ignore"), recorded_warnings() as found:
            ensemble = self._from_folder(options) if _path(self.outputs).is_dir() else self._from_table(options)
        summary = (
            f"Read {len(ensemble):,} runs of {len(ensemble.input_names):,} inputs "
            f"({listing(ensemble.input_names)}) and {describe(ensemble.grid)}."
        )
        return replace(ensemble, notes=tuple(dict.fromkeys((summary, *ensemble.notes))), warnings=tuple(found))

    def _from_table(self, options: tuple[ReadOptions, ReadOptions]) -> Ensemble:
        for name in ("grid_column", "value_column", "points"):
            if getattr(self, name) is not None:
                raise InputError(
                    f"The option {name} is for a folder of outputs, which {self.outputs} is not; unset it."
                )
        sheets = (
            _sheet(self.inputs, options[0], "X", self.inputs_by),
            _sheet(self.outputs, options[1], "Y", self.outputs_by),
        )
        if (
            sheets[0].path == sheets[1].path
            and options[0] == options[1]
            and np.array_equal(sheets[0].values, sheets[1].values, equal_nan=True)
        ):
            raise InputError(
                f"{self.inputs} is given as both inputs and outputs. Give two files, or tell them apart with "
                "the option sheet or ignore_columns of read_inputs and read_outputs."
            )
        pair = choose_pair(
            sheets,
            readings(sheets[0], options[0], "inputs", self.inputs_by),
            readings(sheets[1], options[1], "outputs", self.outputs_by),
        )
        inputs, outputs = take_off_indices(*pair, options)
        assert outputs is not None
        matching = match_tables(inputs, outputs, self.match, self.first_run)
        field_shape = (sheets[1].shape or ())[1:] if outputs.by == "row" else ()
        grid, weights, note = self._quadrature(outputs, None, field_shape if len(field_shape) in (2, 3) else None)
        return join(inputs, replace(outputs, notes=(*outputs.notes, note)), matching, grid, weights, {})

    def _from_folder(self, options: tuple[ReadOptions, ReadOptions]) -> Ensemble:
        folder = _path(self.outputs)
        files = run_files(
            folder, self.pattern, [_path(name) for name in (self.inputs, self.grid, self.weights) if name]
        )
        sheet = _sheet(self.inputs, options[0], "X", self.inputs_by)
        inputs = choose_inputs(sheet, readings(sheet, options[0], "inputs", self.inputs_by), len(files))
        inputs, _ = take_off_indices(inputs, None, options)
        names = tuple(path.relative_to(folder).as_posix() for path in files)
        matching = match_files(inputs, names, folder, self.match, self.first_run)
        kept = [number for number, row in enumerate(matching.rows) if row is not None]
        given = None if self.grid is None else read_grid(_path(self.grid), self.read, None)[0]
        stack = stack_files(
            [files[number] for number in kept], lambda path: self._curve(path, options[1]), given, self.points
        )
        notes = stack.notes
        if strays := [name for name, row in zip(names, matching.rows, strict=True) if row is None]:
            notes += (f"Left out, with no inputs: {listing(strays)}.",)
        outputs = Reading(folder, stack.values)
        grid, weights, note = self._quadrature(outputs, stack.grid, None)
        matching = replace(matching, rows=[matching.rows[number] for number in kept])
        return join(inputs, replace(outputs, notes=(*notes, note)), matching, grid, weights, stack.failures)

    def _curve(self, path: Path, options: ReadOptions) -> Curve:
        if self.shape is None:
            return read_curve(path, options, grid_column=self.grid_column, value_column=self.value_column)
        if self.value_column is not None:
            return None, read_curve(path, options, value_column=self.value_column)[1]
        sheet = load_sheet(path, options, "Y", vector=True)
        return None, sheet.numbers(list(range(sheet.width))).ravel()

    def _companion(self, given: str | None, array: str) -> Path | None:
        """The file of the grid or the weights, which may be the outputs' own .npz file."""
        if given is not None:
            return _path(given)
        outputs = _path(self.outputs)
        return outputs if outputs.is_file() and array in array_names(outputs) else None

    def _quadrature(
        self, outputs: Reading, grid: Array | None, shape: tuple[int, ...] | None
    ) -> tuple[Array, Array, str]:
        """The grid and its weights, and a note on where they came from."""
        points, weights, origin = outputs.values.shape[1], None, "the runs' own files"
        if self.shape is None and (path := self._companion(self.grid, "grid")):
            (grid, weights), origin = read_grid(path, self.read, points), path.name
        elif cells := self.shape or shape:
            grid, origin = grid_of_shape(cells, points), f"the shape {list(cells)}, in row-major order"
        elif grid is None:
            grid, origin = grid_in_header(outputs.names, outputs.path), f"the header of {outputs.path.name}"
        if path := self._companion(self.weights, "weights"):
            weights = read_weights(path, self.read, points)
        rule = (
            "the given weights"
            if weights is not None
            else "trapezoid weights"
            if grid is not None and grid.ndim == 1
            else "equal weights"
        )
        try:
            nodes, weights = grid_and_weights(grid, weights, points)
        except InputError as error:
            raise InputError(f"The grid from {origin} cannot be used. {error}") from None
        if grid is None:
            first = 1 if outputs.names and outputs.names[0] == "1" else 0
            return nodes + first, weights, f"No grid is given: the outputs are numbered, with {rule}."
        return nodes, weights, f"The grid is from {origin}, with {rule}."


def _sheet(name: str, options: ReadOptions, array: str, by: str | None) -> Sheet:
    """Where runs are columns, the option header speaks of the first column, and the rows are detected."""
    return load_sheet(name, replace(options, header=None) if by == "column" else options, array)
