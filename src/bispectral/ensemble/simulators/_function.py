"""An importable Python function as a simulator.

A *quantity* is one named output of the function. A run's stored `outputs` hold the quantities, perhaps a shared "grid",
and entries that start with #: "#grid flux" is the grid of "flux" alone, and "#dates grid" marks "grid" as dates.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import DATES, Curve, requested_quantity
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.ensemble.simulators._external import ExternalSimulator, plain_curve
from bispectral.ensemble.simulators._importing import source_files
from bispectral.ensemble.simulators._sandbox import DATES_PREFIX, GRID_PREFIX, Sandbox, reuse_sandbox
from bispectral.ensemble.simulators._simulator import RunError, file_digest

# The name of a stored output that marks a run whose other quantities `ensemble.keep=qoi` has dropped.
_TRIMMED = "#trimmed"


@dataclass
class FunctionSimulator(ExternalSimulator):
    """Calls `function(x, **options)`, named as `module:function` or `file.py:function`, in a child process.

    `x` holds the inputs in the order in which they are declared, and a field as its array. The function returns a
    number, an array, a tuple `(grid, values)`, or a dict of such quantities, which may share one called `grid`.
    An edit to the function's file, or to a file beside it that it imports, starts a new cache.
    """

    function: str
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.function, str):
            raise InputError("function must be a name that a child process can import, such as 'file.py:function'.")
        self._folder = os.getcwd()  # a worker may have another
        self.identity()  # finds a missing file at once, and records what `run` needs

    def _source_digests(self) -> list[str]:
        """Return the digests of the function's file and of the user's files that it imports."""
        return [file_digest(path) for path in source_files(self.function, Path(self._folder))]

    def identity(self) -> dict[str, Any]:
        """Return the function's name and options, and the digests of its files, which runs then check."""
        self._identity: dict[str, Any] = {
            "simulator": "python",
            "function": self.function.rpartition(":")[2],
            "source": self._source_digests(),
            "options": self.options,
            "depends_on": self._watch_dependencies(),
        }
        return self._identity

    def check(self, names: tuple[str, ...]) -> None:
        """Raise `InputError` if the function cannot be imported, or imports a user's file that the cache misses."""
        try:
            child = Sandbox(self.function, self._folder)
        except RunError as error:
            raise InputError(f"Cannot import {self.function}: {error}") from None
        child.close()
        sources = source_files(self.function, Path(self._folder))
        followed = {path.resolve() for path in (*map(Path, self._watched), *sources)}
        not_followed = [path for path in child.user_files if Path(path) not in followed]
        if not_followed:
            raise InputError(
                f"{self.function} imports {listing(not_followed)} by a way that the cache cannot follow, so an edit "
                "there would go unnoticed; list each, or its folder, in source.depends_on."
            )

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """Call the function in this thread's child process, and return all the quantities that it gave."""
        x = [value.tolist() if isinstance(value, np.ndarray) else value for value in inputs.values()]
        with self._files_unchanged():
            child = reuse_sandbox(self._identity, self._start_child)
            return child.call([x, self.options], self.timeout)

    def _requested_name(self, outputs: Mapping[str, Array]) -> str:
        """Return the name of the requested quantity: by default "output", or else the only one."""
        names = [name for name in outputs if name != "grid" and not name.startswith("#")]
        default = "output" if "output" in names else None
        return requested_quantity(names, self.quantity or default, self.function)

    def _extract_quantity(self, outputs: Mapping[str, Array]) -> Curve | None:
        """Return the requested quantity, on its own grid or on the shared one if that fits.

        Return None if `keep=qoi` has dropped the quantity. Raise `InputError` for a grid that fits no quantity at all.
        """
        if _TRIMMED in outputs and (self.quantity or "output") not in outputs:
            return None
        name = self._requested_name(outputs)
        values = outputs[name]
        grid_name = GRID_PREFIX + name if GRID_PREFIX + name in outputs else "grid"
        grid = outputs.get(grid_name)
        if grid is not None and len(grid) != values.size:
            # A shared grid may belong to other quantities only, as when a number stands beside a curve.
            if not any(len(grid) in array.shape for other, array in outputs.items() if other != grid_name):
                raise InputError(f"the function returned a grid of {len(grid)} points, which fits no quantity")
            grid = None
        unit = DATES if DATES_PREFIX + grid_name in outputs else ""
        return plain_curve(values, grid, name, unit)

    def _without_other_quantities(self, outputs: dict[str, Array]) -> dict[str, Array]:
        """Return the requested quantity with its grid and marks, or all outputs unless `quantity` is one's name."""
        if not self.quantity or self.quantity not in outputs:
            return outputs
        wanted = [self.quantity, GRID_PREFIX + self.quantity]
        curve = self._extract_quantity(outputs)
        if curve is not None and curve.grid is not None:
            wanted.append("grid")
        kept = {name: values for name, values in outputs.items() if name.removeprefix(DATES_PREFIX) in wanted}
        return kept | {_TRIMMED: np.ones(1)}

    def _start_child(self) -> Sandbox:
        """Start a child that has imported the function; raise `RunError` if its sources are not those of `identity`."""
        if self._source_digests() != self._identity["source"]:
            raise RunError(f"the source of {self.function} on this worker is not what the study began with")
        return Sandbox(self.function, self._folder)
