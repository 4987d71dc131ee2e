"""What the runner needs of a simulator."""

import abc
import hashlib
import os
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError, SimulationError
from bispectral._support.labels import Labels


class RunError(SimulationError):
    """One run gave no result. `log` is kept beside the cache, and so are any `outputs`, for another reading."""

    def __init__(self, reason: str, log: str = "", outputs: dict[str, Array] | None = None) -> None:
        super().__init__(reason)
        self.log, self.outputs = log, outputs or {}


class Simulator(abc.ABC):
    """A model with named inputs. It is sent to workers, so it should be small and hold nothing open."""

    batch_size: ClassVar[int] = 1  # most runs in one task; more only pays for runs of milliseconds

    @abc.abstractmethod
    def identity(self) -> dict[str, Any]:
        """Everything that affects the results, as JSON values. With the name of the class, it keys the cache."""

    @abc.abstractmethod
    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """One run's result, as {"output": values} with its own "grid" if it has one. Any exception fails the run.

        Further outputs are cached too, and `output_name` picks the one to study.
        """

    def check(self, names: tuple[str, ...]) -> None:  # noqa: B027
        """Raise an `InputError` if no run with these inputs could succeed. Called once, before any run."""

    def laws(self) -> dict[str, Law] | None:
        """The inputs and their laws, if the simulator fixes them."""
        return None

    def output_name(self) -> str:
        """Which of the outputs of `run` is the quantity of interest."""
        return "output"

    def output_grid(self) -> tuple[Array | None, Array | None]:
        """The grid and weights of that output, each None if the runs are to tell."""
        return None, None

    def labels(self) -> Labels:
        """What the output and its grid are called."""
        return Labels()

    def _field(self) -> dict[str, Any] | None:
        """If the inputs xi are those of a field: its `title`, `cells`, `basis`, and a `table` of basis @ xi and it."""
        return None

    def _quantity(self) -> str:
        """The quantity of interest in a word, where one cache serves several."""
        return self.output_name()

    def _to_store(self, inputs: Mapping[str, float], everything: bool) -> dict[str, Array]:
        """One run's checked outputs: all, or those of the quantity of interest."""
        returned, wanted = self.run(inputs), self.output_name()
        if not isinstance(returned, Mapping) or wanted not in returned:
            raise SimulationError(f"run must return a dict with the key {wanted!r}, or output_name must name another")
        outputs = as_arrays({name: one for name, one in returned.items() if everything or name in (wanted, "grid")})
        if not outputs[wanted].size:
            raise SimulationError("the output is empty")
        if not all(np.isfinite(values).all() for values in outputs.values()):
            raise SimulationError("the output holds NaN, infinite or masked values")
        return outputs


def as_arrays(outputs: Mapping[str, Any]) -> dict[str, Array]:
    """Floats with NaN where they are masked. They are copies, since a simulator may fill the same arrays again."""
    if any(np.iscomplexobj(values) for values in outputs.values()):
        raise SimulationError("the output holds complex numbers; return real ones")
    return {
        name: values.astype(float).filled(np.nan) if hasattr(values, "filled") else np.array(values, float)
        for name, values in outputs.items()
    }


def file_digest(path: str | os.PathLike[str]) -> str:
    """A file's SHA-256, for an identity."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
