"""Where a surrogate's error comes from, in the spirit of the bound in section 4.3 of the paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import finite_array
from bispectral._support.errors import InputError
from bispectral.surrogate import (
    BispectralSurrogate,
    checked_inputs,
    energy,
    reduced_model_of,
    relative_error,
    without_masked,
)


@dataclass(frozen=True)
class ErrorBudget:
    """Shares of the squared test error `e_rel`, which add up to one.

    `truncation` is measured: the error that exact scores of the kept modes would leave. `screening` is estimated,
    to within `screening_error` (one standard error): the part that is linear in the inputs screened out, so a
    lower bound on their effect. `fit` is the rest, which includes their interactions.
    """

    e_rel: float
    truncation: float
    screening: float
    screening_error: float
    fit: float


def checked_runs(model: BispectralSurrogate, X: Any, Y: Any) -> tuple[Array, Array]:
    """Runs as (runs, inputs) and (runs, points) arrays that suit the surrogate."""
    X, Y = checked_inputs(model, X), finite_array("Y", without_masked(Y, model.mask_)[0])
    if len(X) != len(Y) or Y.size != len(X) * len(model.grid_) or len(X) < 2:
        raise InputError(
            f"Y must hold {len(model.grid_)} values for each of the {len(X)} rows of X, and of 2 rows at least."
        )
    return X, Y.reshape(len(X), -1)


def error_budget(model: BispectralSurrogate, X: Any, Y: Any) -> ErrorBudget:
    """Split the error on test runs `X`, `Y` that the surrogate has not seen."""
    X, Y = checked_runs(model, X, Y)
    fit, weights = reduced_model_of(model), model.weights_
    predicted, projected = fit.predict(X), fit.project(Y)
    total = energy(Y - predicted, weights).mean()
    if not total > 0:
        return ErrorBudget(0.0, 0.0, 0.0, 0.0, 1.0)
    truncation = min(energy(Y - projected, weights).mean() / total, 1)

    dropped = X[:, ~model.screening_.kept & (np.ptp(X, axis=0) > 0)][:2000]
    Z = (dropped - dropped.mean(axis=0)) / dropped.std(axis=0)
    misses = (projected - predicted)[:2000] * np.sqrt(weights)
    misses -= misses.mean(axis=0)
    # The squared slopes on the dropped inputs, from pairs of different runs so that noise adds nothing on average.
    pairs = (Z @ Z.T) * (misses @ misses.T) / total
    own = pairs.trace()
    np.fill_diagonal(pairs, 0)
    runs = len(Z)
    estimate = (pairs.sum() - own / (runs - 1)) / (runs * (runs - 1))  # the centring leaves that much of `own`
    error = np.sqrt(2 * (pairs**2).sum()) / (runs * (runs - 1))
    screening = float(np.clip(estimate, 0, 1 - truncation))
    return ErrorBudget(
        relative_error(Y, predicted, weights),
        float(truncation),
        screening,
        float(error),
        float(1 - truncation - screening),
    )
