"""The loader that `mlflow.pyfunc.load_model` calls for a logged surrogate. Logged models name this module."""

from typing import Any

import numpy as np

import bispectral
from bispectral._arrays import Array


class _Model:
    def __init__(self, surrogate: bispectral.BispectralSurrogate) -> None:
        self.surrogate = surrogate

    def get_raw_model(self) -> bispectral.BispectralSurrogate:
        return self.surrogate

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Array:
        """(runs, points) from an array in input order, or from a DataFrame or dict by the inputs' names."""
        if isinstance(model_input, dict):
            import pandas as pd

            model_input = pd.DataFrame({name: np.atleast_1d(values) for name, values in model_input.items()})
        return self.surrogate.predict(model_input)


def _load_pyfunc(path: str) -> _Model:
    return _Model(bispectral.load(path))
