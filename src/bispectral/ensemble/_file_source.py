"""An ensemble from the runs that a user already has."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bispectral._files import Reader, RunFiles, describe, path_of, working
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.findings import recorded_findings, sentences
from bispectral._support.paths import matching
from bispectral._support.text import listing
from bispectral.ensemble._chosen import with_chosen
from bispectral.ensemble._ensemble import Ensemble, scaling_weights
from bispectral.ensemble._joining import join

_MOST_BYTES_TRIED = 30e6  # past this, the settings that an error suggests are not tried first


@dataclass(frozen=True)
class FileSource(RunFiles):
    """Runs that exist: their `inputs` and `outputs`, each a path, a DataFrame, an xarray Dataset or an array.

    Both may be the same; `input_columns` then names the inputs. `outputs` may be a folder with one file a run.
    `quantity` picks one of several, `columns` those of a table that make a curve, and `scale` weighs each column by
    its own spread. `grid` and `weights` are files with a row for each output value; `shape` lays a field out in
    row-major order without coordinates. `inputs_by` and `outputs_by` say whether a run is a "row" or a "column", and
    `run_axis` along which axis of an array the runs lie. `match` says whether outputs go to inputs by "id" or in
    "order", and `first_run` which number the first row of inputs has. In a folder `pattern` picks the files; there
    and in a long table, `grid_column` and `value_column` pick columns, and `points` asks for an evenly spaced grid.
    `chosen` lists tables of the inputs of runs that were chosen, and not drawn.
    `read` holds for all files; `read_inputs` and `read_outputs` override it. Whatever is None is detected.
    """

    def load(self) -> Ensemble:
        """The runs, less those with NaN or empty cells, which are listed in `failures`."""
        reader = Reader(self)
        # The tests that tell a grid from a run may overflow or take the logarithm of 0, and then say no.
        with np.errstate(all="ignore"):
            try:
                with recorded_findings() as found:
                    ensemble = join(*reader.read())
            except InputError as error:
                raise self._advised(error, reader.form) from None
        with recorded_findings() as more:
            ensemble = with_chosen(ensemble, self.chosen, path_of(self.inputs))
        if self.scale:
            ensemble = replace(ensemble, weights=scaling_weights(ensemble.Y), scaled=True)
        labels = ensemble.labels
        summary = (
            f"Read {len(ensemble):,} runs of {len(ensemble.input_names):,} inputs "
            f"({listing(labels.inputs or ensemble.input_names)}) and {describe(ensemble.grid, labels.origin)}"
            + (f", of {labels.output}." if labels.output != "output" else ".")
        )
        notes = (summary, *ensemble.notes, *["Each output is scaled by its own spread."] * self.scale)
        return replace(ensemble, notes=tuple(dict.fromkeys(notes)), warnings=sentences([*found, *more]))

    def _advised(self, error: InputError, form: str) -> InputError:
        """The error with the form that the outputs were taken for, and with settings that work."""
        settings = getattr(error, "settings", ())
        paths = [path for path in map(path_of, (self.inputs, self.outputs)) if path]
        files = [file for path in paths for file in (matching(path, self.pattern) if path.is_dir() else [path])]
        is_plain = all(file.is_file() or file.is_dir() for file in files)  # a pipe can be read only once
        if is_plain and sum(file.stat().st_size for file in files) < _MOST_BYTES_TRIED:
            inputs = str(path_of(self.inputs) or "inputs")
            settings = working(error, inputs, lambda setting: join(*Reader(self._with(setting)).read()), {}) or settings
        message = f"{error} The outputs were taken for {form}." if form else str(error)
        return ChoiceError(message, *settings) if settings else InputError(message)

    def _with(self, setting: dict[str, Any]) -> Self:
        source = self
        for key, value in setting.items():
            name, _, part = key.partition(".")
            source = replace(source, **{name: replace(getattr(source, name), **{part: value}) if part else value})
        return source


def read_ensemble(inputs: Any, outputs: Any = None, **options: Any) -> Ensemble:
    """`FileSource(inputs, outputs, ...).load()`. Without `outputs`, one file, DataFrame or Dataset holds both sides."""
    return FileSource(inputs, inputs if outputs is None else outputs, **options).load()
