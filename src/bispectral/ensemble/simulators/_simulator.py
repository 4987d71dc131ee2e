"""The base class of all simulators: what `run_ensemble` needs of a model.

A run may give several named outputs, of which the *quantity of interest* is the one that is studied. A *law* is an
input's probability distribution.
"""

import abc
import hashlib
import os
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bispectral._grids.ends import ends_early
from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError, SimulationError
from bispectral._support.labels import Labels

# A failed run keeps this much of the end of each log. The cause is usually there, and a whole log could fill the disk.
MAX_LOG_BYTES = 200_000


class RunError(SimulationError):
    """One run gave no result. The cache keeps its `log`, and any `outputs`, which may serve another quantity."""

    def __init__(self, reason: str, log: str = "", outputs: dict[str, Array] | None = None) -> None:
        super().__init__(reason)
        self.log, self.outputs = log, outputs or {}


class Simulator(abc.ABC):
    """A model with named inputs. It is sent to workers, so it should be small and hold nothing open."""

    batch_size: ClassVar[int] = 1  # most runs in one task; more only pays for runs of milliseconds

    @abc.abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return everything that affects the results, as JSON values. With the name of the class, it keys the cache."""

    @abc.abstractmethod
    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """Return one run's result, as {"output": values} and its "grid" if it has one. Any exception fails the run.

        Further outputs are cached too, and `output_name` picks the one to study.
        """

    def check(self, names: tuple[str, ...]) -> None:  # noqa: B027
        """Raise an `InputError` if no run with these inputs could succeed. Called once, before any run."""

    def laws(self) -> dict[str, Law] | None:
        """Return the law of each input by name if the simulator fixes them, and None if the user declares them."""
        return None

    def output_name(self) -> str:
        """Return the key of the quantity of interest among the outputs of `run`."""
        return "output"

    def output_grid(self) -> tuple[Array | None, Array | None]:
        """Return the grid and the quadrature weights of that output. Each is None if the runs are to give it."""
        return None, None

    def labels(self) -> Labels:
        """Return what the output and its grid are called."""
        return Labels()

    def _take_fields(self, fields: Mapping[str, Any]) -> None:
        """Learn which inputs are random fields, and their laws, before `check`. `run` gets each as an array."""
        return

    def _check_workers(self, count: int) -> None:
        """Raise `InputError` if this machine is known not to hold so many runs at once."""
        return

    def _field(self) -> dict[str, Any] | None:
        """Describe the random field whose Karhunen-Loeve coefficients xi are the inputs; None if there is none.

        The keys are its `title`, the centres of its `cells`, its `basis` (cells, terms), and a `table` (2, values)
        whose rows are values of the Gaussian field basis @ xi and the physical values to which they map.
        """
        return None

    def _quantity_name(self) -> str:
        """Return a short name of the quantity of interest. It tells apart the sequential designs in one cache."""
        return self.output_name()

    def _outputs_to_cache(self, inputs: Mapping[str, float], keep_all: bool) -> dict[str, Array]:
        """Make one run, and return its checked outputs: all if `keep_all`, and else the quantity and its grid.

        Raise `SimulationError` if the quantity is absent or empty, or if any output to be kept is not finite and real.
        The quantity may end in NaN, since the run may have its own end.
        """
        returned = self.run(inputs)
        wanted = self.output_name()
        if not isinstance(returned, Mapping) or wanted not in returned:
            raise SimulationError(f"run must return a dict with the key {wanted!r}, or output_name must name another")
        outputs = as_float_arrays(
            {name: values for name, values in returned.items() if keep_all or name in (wanted, "grid")}
        )
        if not outputs[wanted].size:
            raise SimulationError("the output is empty")
        quantity = outputs[wanted]
        has_ended = quantity.ndim == 1 and ends_early(quantity[None])[0]
        if not all(np.isfinite(values).all() or (name == wanted and has_ended) for name, values in outputs.items()):
            raise SimulationError("the output holds NaN, infinite or masked values")
        return outputs


def as_float_arrays(outputs: Mapping[str, Any]) -> dict[str, Array]:
    """Return each output as an array of floats, with NaN where it is masked.

    The arrays are copies, since a simulator may fill the same arrays again in its next run. Complex numbers raise
    `SimulationError`.
    """
    if any(np.iscomplexobj(values) for values in outputs.values()):
        raise SimulationError("the output holds complex numbers; return real ones")
    return {
        name: values.astype(float).filled(np.nan) if hasattr(values, "filled") else np.array(values, float)
        for name, values in outputs.items()
    }


def file_digest(path: str | os.PathLike[str]) -> str:
    """Return a file's SHA-256 in hex digits, for an identity; raise `InputError` if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
