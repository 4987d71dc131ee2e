"""Where a user's runs are stored, and how to read them.

A *run* is one evaluation of a simulator. A *quantity* is one kind of its results, and the *grid* is the times or
positions at which that is given. `chosen` names tables of runs that were picked adaptively, and not drawn at random.
"""

import os
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from bispectral._files._options import ReadOptions
from bispectral._grids.ends import ENDS
from bispectral._support.checks import MAX_POINTS, check_choice, check_number
from bispectral._support.errors import InputError


@dataclass(frozen=True)
class RunFiles:
    """The `inputs` and `outputs` of existing runs, and the options for reading them, checked when they are set.

    The public subclass `bispectral.ensemble.FileSource` describes each option.
    """

    inputs: Any
    outputs: Any
    _: KW_ONLY
    quantity: str | None = None
    columns: list[str] | None = None
    scale: bool = False
    input_columns: list[str] | None = None
    fields: Any = None
    fidelity: str | None = None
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
    ends: str = "auto"
    chosen: list[str] | None = None
    read: ReadOptions = field(default_factory=ReadOptions)
    read_inputs: ReadOptions = field(default_factory=ReadOptions)
    read_outputs: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        check_choice("ends", self.ends, ENDS)
        for name, choices in (
            ("inputs_by", ("row", "column")),
            ("outputs_by", ("row", "column")),
            ("match", ("id", "order")),
        ):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in ("read", "read_inputs", "read_outputs"):
            if not isinstance(getattr(self, name), ReadOptions):
                raise InputError(f"{name} must be a ReadOptions, such as ReadOptions(header=True).")
        for name in ("columns", "input_columns", "fields", "chosen"):
            if isinstance(getattr(self, name), str):
                raise InputError(f"{name} must be a list of names, such as [a,b].")
        if self.match is None and _only_inputs_are_shuffled(self.inputs, self.outputs):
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
        leaves_the_folder = Path(self.pattern).anchor or ".." in parts
        if not parts or leaves_the_folder or any("**" in part and part != "**" for part in parts):
            raise InputError(f"pattern must pick files within the folder, as '*.csv' does; got {self.pattern!r}.")


def path_of(source: Any) -> Path | None:
    """Return a source as a path, or None if it is data in memory."""
    return Path(os.path.expanduser(source)) if isinstance(source, str | os.PathLike) else None


def _only_inputs_are_shuffled(inputs: Any, outputs: Any) -> bool:
    """True for two DataFrames, if the outputs' index counts 0, 1, 2, ..., and the inputs' has that in another order."""
    if not (hasattr(inputs, "iloc") and hasattr(outputs, "iloc")):
        return False
    input_index, counting = inputs.index.tolist(), list(range(len(outputs)))
    return outputs.index.tolist() == counting and input_index != counting and set(input_index) == set(counting)
