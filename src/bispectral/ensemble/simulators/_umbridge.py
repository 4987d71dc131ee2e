"""A UM-Bridge model server as a simulator.

UM-Bridge's client is used only in a child process, a `Sandbox`, since a request cannot be called off. The functions
after the class are what that child runs.
"""

import functools
import importlib.util
import json
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bispectral._files import Curve, requested_quantity
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.ensemble.simulators._external import ExternalSimulator, plain_curve
from bispectral.ensemble.simulators._queue import call_in_turn
from bispectral.ensemble.simulators._sandbox import Sandbox, reuse_sandbox
from bispectral.ensemble.simulators._simulator import RunError

# The time that a server gets to tell the sizes of its vectors. That takes no solve, so a longer wait would mostly delay
# the error for a wrong address.
_HANDSHAKE_SECONDS = 30
# An error quotes this much of a reply that is no JSON, which may be a whole web page.
_QUOTED_CHARACTERS = 200


@dataclass
class UMBridgeSimulator(ExternalSimulator):
    """The `model` served at `url`. Inputs fill its input vectors in order.

    Its output vectors are named output_1, output_2, ... `quantity` picks one; by default they are joined end to end.

    The cache cannot see into a server: change `version` when the model changes.
    """

    url: str
    model: str = "forward"
    _: KW_ONLY
    config: dict[str, Any] = field(default_factory=dict)
    version: str = ""

    def identity(self) -> dict[str, Any]:
        return {
            "simulator": "umbridge",
            "version": self.version,
            "depends_on": self._watch_dependencies(),
            **self._address(),
        }

    def _address(self) -> dict[str, Any]:
        """Return what names the model and its configuration, as the keyword arguments of the child's functions."""
        return {"url": self.url.rstrip("/"), "model": self.model, "config": self.config}

    def check(self, names: tuple[str, ...]) -> None:
        """Raise `InputError` unless the server answers, and its model takes a value for each name, or cell."""
        expected = int(self._query_sizes("_input_sizes").sum())
        declared = sum(len(self._fields[name].places) if name in self._fields else 1 for name in names)
        if expected != declared:
            raise InputError(
                f"The model takes {expected} inputs, but source.laws declares {declared}; give one law each."
            )

    def _query_sizes(self, function_name: str) -> Array:
        """Return the sizes of the model's vectors, by running `_input_sizes` or `_output_sizes` in a fresh child."""
        if importlib.util.find_spec("umbridge") is None:
            raise InputError("source=umbridge needs UM-Bridge's client; install it with: pip install umbridge")
        child = Sandbox(f"{__name__}:{function_name}", ".")
        try:
            return child.call([[], self._address()], _HANDSHAKE_SECONDS)["output"]  # [] stands for a run's inputs
        except RunError as error:
            raise InputError(
                f"No UM-Bridge model {self.model!r} answers at {self.url} ({error}); check source.url and source.model."
            ) from None
        finally:
            child.close()

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """Return the joined output vectors as "output", and their lengths as "sizes"."""
        # The child keeps the time limit itself, so as not to count a wait at the server; hence None for `call`'s.
        # The child ends with the study.
        child = reuse_sandbox((self.version, self._address()), lambda: Sandbox(f"{__name__}:_evaluate", "."))
        x = [cell for value in inputs.values() for cell in np.ravel(value).tolist()]  # a field gives all its cells
        with self._files_unchanged():
            return child.call([x, self._address() | {"timeout": self.timeout}], None)

    def _extract_quantity(self, outputs: Mapping[str, Array]) -> Curve | None:
        """Return the requested output vector, or else all of them joined, with a warning unless all are scalars."""
        joined = outputs["output"]
        sizes: Array | list[int]
        if "sizes" in outputs:
            sizes = outputs["sizes"]
        elif self.quantity:
            sizes = self._served_output_sizes()
        else:
            sizes = [len(joined)]
        pieces = np.split(joined, np.cumsum(sizes, dtype=int)[:-1])
        vectors = {f"output_{k}": vector for k, vector in enumerate(pieces, 1)}
        if self.quantity:
            requested = re.sub(r"^(?=\d)", "output_", str(self.quantity))  # 2 is short for output_2
            name = requested_quantity(list(vectors), requested, f"The model {self.model}")
            return plain_curve(vectors[name], None, name)
        if len(vectors) > 1 and max(sizes) > 1:
            finding = Finding(
                "joined_outputs",
                "The model has the quantities {quantities}, which are joined into one curve.",
                "If they are not one, pick one with source.quantity=output_1; no run is solved again.",
                {"quantities": listing(vectors)},
            )
            warn(finding, stacklevel=2)
        return plain_curve(joined, None)

    def _served_output_sizes(self) -> Array:
        """Return the sizes of the output vectors, asking the server once. A cache of version 1 does not hold them."""
        if "_known_sizes" not in vars(self):
            self._known_sizes = self._query_sizes("_output_sizes")
        return self._known_sizes


@functools.cache
def _connect(url: str, model: str) -> Any:
    """Return UM-Bridge's client for a model."""
    import umbridge

    return umbridge.HTTPModel(url, model)


def _input_sizes(_: Array, url: str, model: str, config: dict[str, Any]) -> list[int]:
    """Return the sizes of the input vectors. A `Sandbox` passes a run's inputs first, which are not needed here."""
    return _connect(url, model).get_input_sizes(config)


def _output_sizes(_: Array, url: str, model: str, config: dict[str, Any]) -> list[int]:
    """Return the sizes of the output vectors. A `Sandbox` passes a run's inputs first, which are not needed here."""
    return _connect(url, model).get_output_sizes(config)


@functools.cache
def _input_split_points(url: str, model: str, config: str) -> Array:
    """Return the indices at which to split a run's inputs into the model's vectors. `config` is JSON, for hashing."""
    return np.cumsum(_connect(url, model).get_input_sizes(json.loads(config)))[:-1]


def _evaluate(x: Array, url: str, model: str, config: dict[str, Any], timeout: float | None) -> dict[str, Any]:
    """Evaluate the model at the inputs x, and return its joined output vectors and their sizes."""
    import umbridge  # noqa: F401  # before the clock starts

    if x.dtype == object:
        raise TypeError("UM-Bridge takes only numbers; give the category numbers as its levels")

    split_points = functools.partial(_input_split_points, url, model, json.dumps(config))
    if timeout and not _input_split_points.cache_info().currsize:
        # The sizes are not known yet. Ask for them apart, so that the run's time limit covers a single request.
        call_in_turn(url, split_points, max(timeout, _HANDSHAKE_SECONDS))

    def request() -> list[list[float]]:
        """Send the run to the server, and return its output vectors."""
        vectors = [vector.tolist() for vector in np.split(x, split_points())]
        try:
            return _connect(url, model)(vectors, config)
        except json.JSONDecodeError as error:
            if error.doc.startswith('{"output"'):  # Python's server writes nan and inf as Python does
                return json.loads(error.doc.replace("nan", "NaN").replace("inf", "Infinity"))["output"]
            reply = " ".join(error.doc.split())[:_QUOTED_CHARACTERS]
            raise RuntimeError(
                f"the model failed on the server, whose own log has the cause; it said: {reply}"
            ) from None

    outputs = call_in_turn(url, request, timeout) if timeout else request()
    # JSON has no NaN, so a server sends null for it, which arrives as None.
    return {
        "output": np.concatenate([np.array(vector, dtype=float) for vector in outputs]),
        "sizes": list(map(len, outputs)),
    }
