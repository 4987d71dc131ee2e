"""Where a surrogate's error comes from, in the spirit of the bound in section 4.3 of the paper.

A surrogate drops weak inputs by screening, truncates the output's Karhunen-Loeve expansion, and regresses the scores,
which are a run's coefficients on the kept modes. Each of the three steps gets a share of the squared error on test
runs. e_rel is the root mean square error over that of the outputs. Masked points are grid points that no run has.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.surrogate import (
    BispectralSurrogate,
    checked_inputs,
    checked_outputs,
    differences,
    recipe_of,
    reduced_model_of,
    relative_error,
    squared_norms,
)

# The screening share takes a matrix of all pairs of runs, so its time and memory grow with the square of this.
_MAX_PAIRED_RUNS = 2000


@dataclass(frozen=True)
class ErrorBudget:
    """The relative test error `e_rel`, and three shares of its square, which add up to one.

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
    """Return `X` as (runs, inputs) and `Y` as (runs, unmasked points); raise `InputError` unless they suit `model`."""
    X = checked_inputs(model, X)
    Y = checked_outputs("Y", Y, model.mask_, len(model.grid_), may_end=bool(recipe_of(model).ending))
    if len(X) != len(Y) or len(X) < 2:
        raise InputError(
            f"Y must hold {len(model.grid_)} values for each of the {len(X)} rows of X, and of 2 rows at least."
        )
    return X, Y


def error_budget(model: BispectralSurrogate, X: Any, Y: Any) -> ErrorBudget:
    """Split the squared error on test runs `X`, `Y`, which the surrogate has not seen, by its source.

    If there is no error at all, the whole share goes to `fit`.
    """
    X, Y = checked_runs(model, X, Y)
    reduced_model = reduced_model_of(model)
    weights = model.weights_
    predicted = reduced_model.predict(X)
    projected = reduced_model.project(Y)  # the best that the kept modes can do
    squared_error = squared_norms(differences(Y, predicted), weights).mean()
    if not squared_error > 0:
        return ErrorBudget(e_rel=0.0, truncation=0.0, screening=0.0, screening_error=0.0, fit=1.0)
    truncation = min(squared_norms(differences(Y, projected), weights).mean() / squared_error, 1)

    is_dropped = ~model.screening_.kept & (np.ptp(X, axis=0) > 0)  # a constant input cannot be standardized
    dropped_inputs = X[:, is_dropped][:_MAX_PAIRED_RUNS]
    residuals = (differences(Y, predicted) - differences(Y, projected))[:_MAX_PAIRED_RUNS] * np.sqrt(weights)
    linear_share, standard_error = _linear_share(dropped_inputs, residuals, squared_error)
    screening = float(np.clip(linear_share, 0, 1 - truncation))
    return ErrorBudget(
        e_rel=relative_error(Y, predicted, weights),
        truncation=float(truncation),
        screening=screening,
        screening_error=float(standard_error),
        fit=float(1 - truncation - screening),
    )


def _linear_share(inputs: Array, residuals: Array, squared_error: float) -> tuple[float, float]:
    """Return the share of `squared_error` that is linear in the `inputs`, and the standard error of that estimate.

    `inputs` is (runs, inputs), and `residuals` (runs, points) is scaled by the roots of the quadrature weights. The
    share is the sum of the squared slopes on the standardized inputs. It is estimated by a U-statistic, over pairs of
    different runs, so that noise adds nothing on average.
    """
    n_runs = len(inputs)
    Z = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    residuals = residuals - residuals.mean(axis=0)
    pair_products = (Z @ Z.T) * (residuals @ residuals.T) / squared_error
    centring_bias = pair_products.trace() / (n_runs - 1)  # centring leaks this much of the diagonal into the pairs
    np.fill_diagonal(pair_products, 0)
    n_pairs = n_runs * (n_runs - 1)
    return (pair_products.sum() - centring_bias) / n_pairs, np.sqrt(2 * (pair_products**2).sum()) / n_pairs
