"""A UM-Bridge model server as a simulator."""

import functools
import importlib.util
import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bispectral._files import Curve, choose
from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.text import listing
from bispectral.ensemble.simulators._external import ExternalSimulator, plain_curve
from bispectral.ensemble.simulators._queue import in_turn
from bispectral.ensemble.simulators._sandbox import Sandbox, reuse
from bispectral.ensemble.simulators._simulator import RunError

_HANDSHAKE_SECONDS = 30


@dataclass
class UMBridgeSimulator(ExternalSimulator):
    """The `model` served at `url`. Inputs fill its input vectors in order.

    Its output vectors are the quantities output_1, output_2, ... With none picked they are joined.

    The cache cannot see into a server: change `version` when the model changes.
    """

    url: str
    model: str = "forward"
    _: KW_ONLY
    config: dict[str, Any] = field(default_factory=dict)
    version: str = ""

    def identity(self) -> dict[str, Any]:
        return {"simulator": "umbridge", "version": self.version, "depends_on": self._dependencies(), **self._address()}

    def _address(self) -> dict[str, Any]:
        return {"url": self.url.rstrip("/"), "model": self.model, "config": self.config}

    def check(self, names: tuple[str, ...]) -> None:
        if (expected := int(self._ask("_input_sizes").sum())) != len(names):
            raise InputError(
                f"The model takes {expected} inputs, but source.laws declares {len(names)}; give one law each."
            )

    def _ask(self, question: str) -> Array:
        if importlib.util.find_spec("umbridge") is None:
            raise InputError("source=umbridge needs UM-Bridge's client; install it with: pip install umbridge")
        child = Sandbox(f"{__name__}:{question}", ".")
        try:
            return child.ask([[], self._address()], _HANDSHAKE_SECONDS)["output"]
        except RunError as error:
            raise InputError(
                f"No UM-Bridge model {self.model!r} answers at {self.url} ({error}); check source.url and source.model."
            ) from None
        finally:
            child.close()

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        # A request cannot be called off, so it is made in a child, which ends with the study.
        child = reuse((self.version, self._address()), lambda: Sandbox(f"{__name__}:_evaluate", "."))
        with self._unchanged():
            return child.ask([list(inputs.values()), self._address() | {"timeout": self.timeout}], None)

    def _pick(self, outputs: Mapping[str, Array]) -> Curve | None:
        joined = outputs["output"]
        sizes = outputs["sizes"] if "sizes" in outputs else self._sizes() if self.quantity else [len(joined)]
        vectors = {f"output_{k}": one for k, one in enumerate(np.split(joined, np.cumsum(sizes, dtype=int)[:-1]), 1)}
        if self.quantity:
            name = choose(list(vectors), re.sub(r"^(?=\d)", "output_", str(self.quantity)), f"The model {self.model}")
            return plain_curve(vectors[name], None, name)
        if len(vectors) > 1 and max(sizes) > 1:
            warnings.warn(
                f"The model has the quantities {listing(vectors)}, which are joined into one curve. If they are not "
                "one, pick one with source.quantity=output_1; no run is solved again.",
                BispectralWarning,
                stacklevel=2,
            )
        return plain_curve(joined, None)

    def _sizes(self) -> Array:
        """Of the output vectors, which a cache of version 1 does not hold."""
        if "_known_sizes" not in vars(self):
            self._known_sizes = self._ask("_output_sizes")
        return self._known_sizes


@functools.cache
def _connect(url: str, model: str) -> Any:
    import umbridge

    return umbridge.HTTPModel(url, model)


def _input_sizes(_: Array, url: str, model: str, config: dict[str, Any]) -> list[int]:
    return _connect(url, model).get_input_sizes(config)


def _output_sizes(_: Array, url: str, model: str, config: dict[str, Any]) -> list[int]:
    return _connect(url, model).get_output_sizes(config)


@functools.cache
def _splits(url: str, model: str, config: str) -> Array:
    return np.cumsum(_connect(url, model).get_input_sizes(json.loads(config)))[:-1]


def _evaluate(x: Array, url: str, model: str, config: dict[str, Any], timeout: float | None) -> dict[str, Any]:
    import umbridge  # noqa: F401  # before the clock starts

    if x.dtype == object:
        raise TypeError("UM-Bridge takes only numbers; give the category numbers as its levels")

    splits = functools.partial(_splits, url, model, json.dumps(config))
    if timeout and not _splits.cache_info().currsize:  # apart, so that the run's request is a single one
        in_turn(url, splits, max(timeout, _HANDSHAKE_SECONDS))

    def request() -> list[list[float]]:
        vectors = [vector.tolist() for vector in np.split(x, splits())]
        try:
            return _connect(url, model)(vectors, config)
        except json.JSONDecodeError as error:
            if error.doc.startswith('{"output"'):  # Python's server writes nan and inf as Python does
                return json.loads(error.doc.replace("nan", "NaN").replace("inf", "Infinity"))["output"]
            said = " ".join(error.doc.split())[:200]
            raise RuntimeError(
                f"the model failed on the server, whose own log has the cause; it said: {said}"
            ) from None

    outputs = in_turn(url, request, timeout) if timeout else request()
    return {"output": np.concatenate(outputs), "sizes": list(map(len, outputs))}
