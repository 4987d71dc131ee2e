"""A logged surrogate's signature, and its loader for `mlflow.pyfunc`. Logged models name this module."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

import bispectral
from bispectral._support.arrays import Array


def input_schema(names: Sequence[str], words: Collection[str]) -> Any:
    """A column for each input."""
    from mlflow.types import ColSpec, Schema

    return Schema([ColSpec("string" if name in words else "double", name) for name in names])


def signature(model: bispectral.BispectralSurrogate) -> Any:
    """Named inputs in, and (runs, points) out."""
    from mlflow.models import ModelSignature
    from mlflow.types import Schema, TensorSpec

    from bispectral.surrogate import domain_of

    outputs = Schema([TensorSpec(np.dtype(float), (-1, len(model.full_grid_)))])
    return ModelSignature(input_schema(model.input_names_, domain_of(model).levels), outputs)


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


@functools.cache
def _leave_the_inputs_to_the_surrogate() -> None:
    """Under a signature MLflow refuses a plain array and a column of whole numbers, which these models take.

    It has no setting for that, so its check is passed over for them alone. The surrogate makes its own.
    """
    pyfunc: Any = importlib.import_module("mlflow.pyfunc")
    if check := getattr(pyfunc, "_validate_prediction_input", None):

        def unless_ours(data: Any, params: Any, *details: Any, **named: Any) -> Any:
            is_ours = __name__ in (*details[2:], named.get("flavor"))
            return (data, params) if is_ours else check(data, params, *details, **named)

        pyfunc._validate_prediction_input = unless_ours


def _load_pyfunc(path: str) -> _Model:
    _leave_the_inputs_to_the_surrogate()
    return _Model(bispectral.load(path))
