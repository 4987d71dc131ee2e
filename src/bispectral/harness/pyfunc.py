"""A logged surrogate's signature, and its loader for `mlflow.pyfunc`. Logged models name this module."""

from __future__ import annotations

import functools
import importlib
from typing import Any, NamedTuple

import numpy as np

import bispectral
from bispectral._support.arrays import Array


class Inputs(NamedTuple):
    """The names of a surrogate's inputs, and of those that are categories."""

    names: tuple[str, ...]
    categories: tuple[str, ...]

    def schema(self) -> Any:
        """Return an MLflow schema with a column for each input: of text for the categories, and else of numbers."""
        from mlflow.types import ColSpec, Schema

        return Schema([ColSpec("string" if name in self.categories else "double", name) for name in self.names])

    def signature(self, n_points: int) -> Any:
        """Return the MLflow signature of a surrogate that takes these inputs, and gives an array (runs, points)."""
        from mlflow.models import ModelSignature
        from mlflow.types import Schema, TensorSpec

        outputs = Schema([TensorSpec(np.dtype(float), (-1, n_points))])  # -1: any number of runs
        return ModelSignature(self.schema(), outputs)


class _CurvesWithGaps(np.ndarray):
    """Predictions with NaN at masked points or past a run's end. A server sends their `tolist()` as JSON."""

    def tolist(self) -> Any:
        """Return nested lists with None for NaN, which JSON does not have."""
        values = np.asarray(self)
        return np.where(np.isnan(values), np.array(None), values).tolist()


class _PyfuncModel:
    """A surrogate with the methods that `mlflow.pyfunc` calls on a loaded model."""

    def __init__(self, surrogate: bispectral.BispectralSurrogate) -> None:
        self.surrogate = surrogate

    def get_raw_model(self) -> bispectral.BispectralSurrogate:
        """Return the surrogate itself."""
        return self.surrogate

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Array:
        """Return the curves (runs, points) for an array in input order, or for inputs by their names.

        Those are a DataFrame, a dict of columns, or a list with a dict for each run.
        """
        import pandas as pd

        from bispectral.surrogate import domain_of

        if isinstance(model_input, dict) and not domain_of(self.surrogate).fields:
            model_input = pd.DataFrame({name: np.atleast_1d(values) for name, values in model_input.items()})
        elif isinstance(model_input, list | np.ndarray) and len(model_input) and isinstance(model_input[0], dict):
            model_input = pd.DataFrame(list(model_input))
        curves = self.surrogate.predict(model_input)
        return curves.view(_CurvesWithGaps) if np.isnan(curves).any() else curves


@functools.cache
def _bypass_mlflow_input_check() -> None:
    """Patch MLflow, once, to skip its check of the inputs for models that this module loads, and for no others.

    Under a signature MLflow refuses a plain array and a column of whole numbers, which these models take, and it has no
    setting for that. The surrogate checks its inputs itself.
    """
    pyfunc: Any = importlib.import_module("mlflow.pyfunc")
    if check := getattr(pyfunc, "_validate_prediction_input", None):

        def check_unless_ours(data: Any, params: Any, *details: Any, **named: Any) -> Any:
            """Call MLflow's check, unless the model's flavor is this module. `details` is two schemas, then flavor."""
            is_ours = __name__ in (*details[2:], named.get("flavor"))
            return (data, params) if is_ours else check(data, params, *details, **named)

        pyfunc._validate_prediction_input = check_unless_ours


def _load_pyfunc(path: str) -> _PyfuncModel:
    """Load the surrogate file at `path`. MLflow calls the function of this name in a model's loader module."""
    _bypass_mlflow_input_check()
    return _PyfuncModel(bispectral.load(path))
