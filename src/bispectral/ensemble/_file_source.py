"""An ensemble from the runs that a user already has, in files or in memory.

The runs have two *sides*, inputs and outputs. A *quantity* is one named output, such as a flux, where a file holds
several. The *grid* is the times or positions at which an output is given.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bispectral._files import Reader, RunFiles, assumptions, dates_after, declaring_inputs, path_of, settings_that_work
from bispectral._support.errors import OUT_OF_MEMORY, ChoiceError, InputError
from bispectral._support.findings import Finding, recorded_findings, sentences, warn
from bispectral._support.paths import glob_files
from bispectral._support.text import counted, listing
from bispectral.ensemble._chosen import with_chosen_runs
from bispectral.ensemble._ensemble import Ensemble, scaling_weights
from bispectral.ensemble._fidelity import join_levels
from bispectral.ensemble._fidelity_column import levels_in
from bispectral.ensemble._joining import joined_ensemble

_MOST_BYTES_TRIED = 30e6  # trying a setting reads the files again, and past this size that keeps the user waiting


@dataclass(frozen=True)
class FileSource(RunFiles):
    """Runs that already exist. Whatever is None is detected.

    Parameters
    ----------
    inputs, outputs
        Each a path, a DataFrame, an xarray Dataset or an array. Both may be the same, and `outputs` may be a folder
        with one file a run.
    quantity
        The one to study, where there are several.
    columns
        The columns of a table that make a curve.
    scale
        Weigh each column by its own spread.
    input_columns
        The inputs, where one table holds both sides or has columns that are no inputs.
    fields
        The inputs that are maps or series: the names of arrays, or of groups of columns such as rain_0, rain_1, ...; or
        a mapping as for `BispectralSurrogate`. An array of inputs (runs, nx, ny) needs no setting.
    fidelity
        The column of the inputs that has each run's level of fidelity, where the highest number is the truth.
    run_axis
        The name or the number of the axis of an array along which the runs lie.
    grid, weights
        Files with a row for each output value.
    shape
        The cells along each axis of a field that has no coordinates, and is stored in row-major order.
    inputs_by, outputs_by
        Whether a run is a "row" or a "column".
    match
        Whether outputs go to inputs by "id" or in "order".
    first_run
        The number of the first row of inputs, where the outputs are numbered.
    pattern
        The files of a folder that are runs.
    grid_column, value_column, points
        In a folder or a long table: the columns of the grid and of the values, and a number of evenly spaced points to
        interpolate to.
    ends
        "own" if each run may end where its physics ends, and "shared" if a run that stops early has failed. "auto"
        means "own" if more than a fifth of the runs stop early, at different places.
    chosen
        Tables of the inputs of runs that were chosen to improve a surrogate, and not drawn at random.
    read, read_inputs, read_outputs
        `ReadOptions` for all the files, and those that override them for one side.
    """

    def load(self) -> Ensemble:
        """Read the runs. Those with NaN or empty cells before their end are left out, and listed in `failures`."""
        reader = Reader(self)
        # The tests that tell a grid from a run may overflow or take the logarithm of 0, and then say no.
        with np.errstate(all="ignore"):
            try:
                with recorded_findings() as findings:
                    levels = self._levels(reader)
            except InputError as error:
                raise self._with_advice(error, reader) from None
            except MemoryError:
                raise InputError(f"Cannot read the runs. {OUT_OF_MEMORY}") from None
        with recorded_findings() as later_findings:
            levels = [self._described(level) for level in levels]
            _warn_of_unmarked_levels(levels[-1])
        levels[-1] = replace(levels[-1], warnings=sentences([*findings, *later_findings]))
        return join_levels(levels) if len(levels) > 1 else levels[0]

    def _levels(self, reader: Reader) -> list[Ensemble]:
        """Return the ensemble of each level of fidelity, the coarsest first. Without that option there is one."""
        if self.fidelity is None:
            return [joined_ensemble(reader.read(), self.ends)]
        gridless, ensembles = replace(self, grid=None, weights=None, shape=None, points=None), []
        with declaring_inputs([self.fidelity]):
            # Runs with grids of their own are brought to one grid as they are read, so each level is read by itself.
            outline = Reader(gridless, runs=()).read()
            levels = levels_in(outline, str(self.fidelity))
            for level in levels:
                runs = Reader(self if level is levels[-1] else gridless, level.outputs_in(outline)).read()
                if runs.outputs.grid is None and level is not levels[-1]:  # it has none but the one that was given
                    runs = Reader(self, level.outputs_in(outline)).read()
                ensemble = joined_ensemble(level.runs_in(runs), self.ends)
                ensembles.append(replace(ensemble, fidelity=level.number, _fidelity_cell=level.cell))
        return ensembles

    def _described(self, ensemble: Ensemble) -> Ensemble:
        """Return the ensemble with its chosen runs, any scaling, and a first note on what was read."""
        ensemble = with_chosen_runs(ensemble, self.chosen, path_of(self.inputs))
        notes = [_summary(ensemble), *ensemble.notes]
        if self.scale:
            ensemble = replace(ensemble, weights=scaling_weights(ensemble.Y), scaled=True)
            notes.append("Each output is scaled by its own spread.")
        return replace(ensemble, notes=tuple(dict.fromkeys(notes)))

    def _with_advice(self, error: InputError, reader: Reader) -> InputError:
        """Return the error, extended by the layout that the `reader` took the outputs for, if that is known.

        If some settings would mend the error, the result is a `ChoiceError` that offers them. Small files are read
        again to find such settings.
        """

        def load_with(setting: dict[str, Any]) -> Ensemble:
            source = self._with_setting(setting)
            return source._levels(Reader(source))[-1]

        settings = list(error.settings) if isinstance(error, ChoiceError) else []
        if self._is_quick_to_read_again():
            inputs_path = None if reader.must_split else str(path_of(self.inputs) or "inputs")
            settings = settings_that_work(error, inputs_path, load_with) or settings
        form = reader.form and f"The outputs were taken for {reader.form}."
        message = " ".join(filter(None, [str(error), form, assumptions(settings)]))
        return ChoiceError(message, *settings) if settings else InputError(message)

    def _is_quick_to_read_again(self) -> bool:
        """True if the files are small, and none is missing or a pipe, which can be read only once."""
        files = []
        for path in map(path_of, (self.inputs, self.outputs)):
            if path:
                files += glob_files(path, self.pattern) if path.is_dir() else [path]
        return all(file.is_file() for file in files) and sum(file.stat().st_size for file in files) < _MOST_BYTES_TRIED

    def _with_setting(self, setting: dict[str, Any]) -> Self:
        """Return a copy with these options changed. The key "read_inputs.header" sets `header` in `read_inputs`."""
        source = self
        for key, value in setting.items():
            name, _, inner_name = key.partition(".")
            if inner_name:
                value = replace(getattr(source, name), **{inner_name: value})
            source = replace(source, **{name: value})
        return source


def read_ensemble(inputs: Any, outputs: Any = None, **options: Any) -> Ensemble:
    """Return `FileSource(inputs, outputs, ...).load()`. Without `outputs`, `inputs` holds both sides."""
    return FileSource(inputs, inputs if outputs is None else outputs, **options).load()


def _warn_of_unmarked_levels(ensemble: Ensemble) -> None:
    """Warn if an input is called "fidelity", since a Q2 of all those runs would be earned mostly on coarse ones."""
    for name in ensemble.input_names:
        if name.lower() == "fidelity" and ensemble.fidelity is None:
            statement = "{name} is taken for an input like any other, so Q2 and the indices mix its levels."
            remedy = "To study the finest level, set source.fidelity={name}."
            warn(Finding("unmarked_fidelity", statement, remedy, {"name": name}), stacklevel=3)


def _summary(ensemble: Ensemble) -> str:
    """Return the sentence that tells the user what was read."""
    labels, grid = ensemble.labels, ensemble.grid
    if len(grid) == 1:
        output = "a scalar output"
    elif grid.ndim == 2:
        output = f"a field of {len(grid):,} points in {grid.shape[1]} dimensions"
    elif labels.origin:
        first, last = dates_after(labels.origin, grid[[0, -1]])
        output = f"{len(grid):,} dates from {first} to {last}"
    else:
        output = f"{len(grid):,} grid points from {grid[0]:.6g} to {grid[-1]:.6g}"
    if labels.output != "output":  # the default title, which says nothing
        output += f", of {labels.output}"
    shapes = {field.name: f" on {' x '.join(map(str, field.shape))} cells" for field in ensemble.fields}
    names = labels.inputs or [name + shapes.get(name, "") for name in ensemble._blocks]
    return f"Read {len(ensemble):,} runs of {counted(len(names), 'input')} ({listing(names)}) and {output}."
