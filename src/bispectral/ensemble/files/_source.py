"""An ensemble from the runs that a user already has."""

from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from bispectral._checks import MAX_POINTS, check_choice, check_number, listing
from bispectral._errors import ChoiceError, InputError, recorded_warnings
from bispectral._tables import ReadOptions
from bispectral._walking import matching
from bispectral.ensemble._ensemble import Ensemble, scaling_weights
from bispectral.ensemble.files._advice import working
from bispectral.ensemble.files._chosen import with_chosen
from bispectral.ensemble.files._reader import Reader, path_of
from bispectral.ensemble.files.forms import describe

_MOST_BYTES_TRIED = 30e6  # past this, the settings that an error suggests are not tried first


@dataclass(frozen=True)
class FileSource:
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

    inputs: Any
    outputs: Any
    _: KW_ONLY
    quantity: str | None = None
    columns: list[str] | None = None
    scale: bool = False
    input_columns: list[str] | None = None
    run_axis: str | None = None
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
    chosen: list[str] | None = None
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
        for name in ("columns", "input_columns", "chosen"):
            if isinstance(getattr(self, name), str):
                raise InputError(f"{name} must be a list of names, such as [a,b].")
        if self.match is None and _is_shuffled(self.inputs, self.outputs):
            raise InputError(
                "The inputs' index is shuffled, and the outputs' only counts. Call sort_index() on the inputs if they "
                "go by index, or set the option match to order."
            )
        if self.scale and self.weights:
            raise InputError("The options scale and weights each set the weights; give only one of them.")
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
        reader = Reader(self)
        # The tests that tell a grid from a run may overflow or take the logarithm of 0, and then say no.
        with np.errstate(all="ignore"):
            try:
                with recorded_warnings() as found:
                    ensemble = reader.read()
            except InputError as error:
                raise self._advised(error, reader.form) from None
        with recorded_warnings() as more:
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
        return replace(ensemble, notes=tuple(dict.fromkeys(notes)), warnings=(*found, *more))

    def _advised(self, error: InputError, form: str) -> InputError:
        """The error with the form that the outputs were taken for, and with settings that work."""
        settings = getattr(error, "settings", ())
        paths = [path for path in map(path_of, (self.inputs, self.outputs)) if path]
        files = [file for path in paths for file in (matching(path, self.pattern) if path.is_dir() else [path])]
        is_plain = all(file.is_file() or file.is_dir() for file in files)  # a pipe can be read only once
        if is_plain and sum(file.stat().st_size for file in files) < _MOST_BYTES_TRIED:
            inputs = str(path_of(self.inputs) or "inputs")
            settings = working(error, inputs, lambda setting: Reader(self._with(setting)).read(), {}) or settings
        message = f"{error} The outputs were taken for {form}." if form else str(error)
        return ChoiceError(message, *settings) if settings else InputError(message)

    def _with(self, setting: dict[str, Any]) -> Self:
        source = self
        for key, value in setting.items():
            name, _, part = key.partition(".")
            source = replace(source, **{name: replace(getattr(source, name), **{part: value}) if part else value})
        return source


def _is_shuffled(inputs: Any, outputs: Any) -> bool:
    if not (hasattr(inputs, "iloc") and hasattr(outputs, "iloc")):
        return False
    first, count = inputs.index.tolist(), list(range(len(outputs)))
    return outputs.index.tolist() == count != first and set(first) == set(count)


def read_ensemble(inputs: Any, outputs: Any = None, **options: Any) -> Ensemble:
    """`FileSource(inputs, outputs, ...).load()`. Without `outputs`, one file, DataFrame or Dataset holds both sides."""
    return FileSource(inputs, inputs if outputs is None else outputs, **options).load()
