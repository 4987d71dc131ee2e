"""An importable Python function as a simulator."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import DATES, Curve, choose
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.ensemble.simulators._external import ExternalSimulator, plain_curve
from bispectral.ensemble.simulators._importing import source_files
from bispectral.ensemble.simulators._sandbox import Sandbox, reuse
from bispectral.ensemble.simulators._simulator import RunError, file_digest


@dataclass
class FunctionSimulator(ExternalSimulator):
    """Calls `function(x, **options)`, named as `module:function` or `file.py:function`, in a child process.

    `x` holds the inputs in the order of their laws. The function returns a number, an array, a tuple
    `(grid, values)`, or a dict of such quantities, which may share one called `grid`.
    The cache follows its file and the files beside it that it imports.
    """

    function: str
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.function, str):
            raise InputError("function must be a name that a child process can import, such as 'file.py:function'.")
        self._folder = os.getcwd()  # a worker may have another
        self.identity()

    def _sources(self) -> list[str]:
        return [file_digest(path) for path in source_files(self.function, Path(self._folder))]

    def identity(self) -> dict[str, Any]:
        self._identity: dict[str, Any] = {
            "simulator": "python",
            "function": self.function.rpartition(":")[2],
            "source": self._sources(),
            "options": self.options,
            "depends_on": self._dependencies(),
        }
        return self._identity

    def check(self, names: tuple[str, ...]) -> None:
        try:
            child = Sandbox(self.function, self._folder)
        except RunError as error:
            raise InputError(f"Cannot import {self.function}: {error}") from None
        child.close()
        followed = {
            path.resolve() for path in (*map(Path, self._watched), *source_files(self.function, Path(self._folder)))
        }
        if missed := [path for path in child.own_files if Path(path) not in followed]:
            raise InputError(
                f"{self.function} imports {listing(missed)} by a way that the cache cannot follow, so an edit there "
                "would go unnoticed; list each, or its folder, in source.depends_on."
            )

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        with self._unchanged():
            return reuse(self._identity, self._start).ask([list(inputs.values()), self.options], self.timeout)

    def _chosen(self, outputs: Mapping[str, Array]) -> str:
        names = [name for name in outputs if name != "grid" and not name.startswith("#")]
        return choose(names, self.quantity or ("output" if "output" in names else None), self.function)

    def _pick(self, outputs: Mapping[str, Array]) -> Curve | None:
        if "#trimmed" in outputs and (self.quantity or "output") not in outputs:
            return None
        name = self._chosen(outputs)
        key, values = f"#grid {name}" if f"#grid {name}" in outputs else "grid", outputs[name]
        grid = outputs[key] if key in outputs and len(outputs[key]) == values.size else None
        if (
            grid is None
            and key in outputs
            and not any(len(outputs[key]) in one.shape for n, one in outputs.items() if n != key)
        ):
            raise InputError(f"the function returned a grid of {len(outputs[key])} points, which fits no quantity")
        return plain_curve(values, grid, name, DATES * (f"#dates {key}" in outputs))

    def _trimmed(self, outputs: dict[str, Array]) -> dict[str, Array]:
        if not self.quantity or self.quantity not in outputs:
            return outputs
        grid = self._pick(outputs)
        wanted = (self.quantity, f"#grid {self.quantity}", *["grid"] * bool(grid and grid.grid))
        kept = {name: one for name, one in outputs.items() if name.removeprefix("#dates ") in wanted}
        return kept | {"#trimmed": np.ones(1)}

    def _start(self) -> Sandbox:
        if self._sources() != self._identity["source"]:
            raise RunError(f"the source of {self.function} on this worker is not what the study began with")
        return Sandbox(self.function, self._folder)
