"""A UM-Bridge model server as a simulator."""

import functools
import importlib.util
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral.ensemble.simulators._external import ExternalSimulator
from bispectral.ensemble.simulators._sandbox import Sandbox, reuse
from bispectral.ensemble.simulators._simulator import RunError

_HANDSHAKE_SECONDS = 30


@dataclass
class UMBridgeSimulator(ExternalSimulator):
    """The `model` served at `url`. Inputs fill its input vectors in order, and its output vectors are joined.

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
        if importlib.util.find_spec("umbridge") is None:
            raise InputError("source=umbridge needs UM-Bridge's client; install it with: pip install umbridge")
        child = Sandbox(f"{__name__}:_input_sizes", ".")
        try:
            expected = int(child.ask([[], self._address()], _HANDSHAKE_SECONDS)["output"].sum())
        except RunError as error:
            raise InputError(
                f"No UM-Bridge model {self.model!r} answers at {self.url} ({error}); check source.url and source.model."
            ) from None
        finally:
            child.close()
        if expected != len(names):
            raise InputError(
                f"The model takes {expected} inputs, but source.laws declares {len(names)}; give one law each."
            )

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        # The client has no time limit of its own, so it too runs in a child that can be stopped.
        child = reuse((self.version, self._address()), lambda: Sandbox(f"{__name__}:_evaluate", "."))
        with self._unchanged():
            return child.ask([list(inputs.values()), self._address()], self.timeout)


@functools.cache
def _connect(url: str, model: str) -> Any:
    import umbridge

    return umbridge.HTTPModel(url, model)


def _input_sizes(_: Array, url: str, model: str, config: dict[str, Any]) -> list[int]:
    return _connect(url, model).get_input_sizes(config)


def _evaluate(x: Array, url: str, model: str, config: dict[str, Any]) -> Array:
    vectors = np.split(x, np.cumsum(_input_sizes(x, url, model, config))[:-1])
    return np.concatenate(_connect(url, model)([vector.tolist() for vector in vectors], config))
