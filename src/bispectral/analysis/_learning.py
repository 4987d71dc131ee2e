"""The learning curve: a surrogate's test error against the number of training runs.

The error is e_rel: the root mean square error over that of the outputs.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._inputs import condensed, structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS
from bispectral._support.errors import InputError
from bispectral.analysis._budget import checked_runs
from bispectral.surrogate import (
    BispectralSurrogate,
    domain_of,
    recipe_of,
    reduced_model_of,
    refit_to,
    relative_error,
    shuffled_rows,
)

# The power law goes through the last so many points. More would steady its slope, but lie further from the full size.
_SLOPE_POINTS = 3
# An error this small is rounding, and has no slope.
_ROUNDING_ERROR = 1e-10
# A refit to barely as many runs as any fit needs would say little about larger sizes.
_MIN_REFIT_RUNS = 2 * MIN_RUNS


@dataclass(frozen=True)
class LearningCurve:
    """The test error `e_rel` of fits to rising numbers of `runs`."""

    runs: Array
    e_rel: Array

    @property
    def doubling(self) -> float:
        """The factor on the error from twice the runs: an estimate, by a power law through the last three points.

        It is NaN with fewer than two points, or if one of those errors is mere rounding.
        """
        runs, errors = self.runs[-_SLOPE_POINTS:], self.e_rel[-_SLOPE_POINTS:]
        if len(runs) < 2 or not (errors > _ROUNDING_ERROR).all():
            return math.nan
        return float(2 ** np.polyfit(np.log(runs), np.log(errors), 1)[0])


def learning_curve(model: BispectralSurrogate, X: Any, Y: Any, X_test: Any, Y_test: Any) -> LearningCurve:
    """Return the test errors of refits to a random 1/8, 1/4 and 1/2 of the training runs `X`, `Y`, and to all.

    The regression and the settings that cross-validation selected are kept. The screening of inputs and the output's
    Karhunen-Loeve expansion are redone. A size is left out if it is too small to fit, or its fit is refused.
    """
    if model.fidelities_:
        raise InputError("A surrogate of several levels has no one learning curve; see its fidelities_ instead.")
    n_fitted = domain_of(model).runs
    X, Y = checked_runs(model, X, Y)
    X_test, Y_test = checked_runs(model, X_test, Y_test)
    # The first rows of a sorted table are no sample, so the rows are shuffled, with related runs kept together.
    order = shuffled_rows(structure_of(condensed(X, domain_of(model).fields)).group, recipe_of(model).seed)
    errors = {}
    for divisor in (8, 4, 2, 1):
        n_runs = len(X) // divisor
        # Few runs may keep so many inputs that the basis is refused; that size is then left out.
        with contextlib.suppress(InputError):
            if n_runs == n_fitted:  # taken to be the model's own training runs, so no refit is needed
                reduced_model = reduced_model_of(model)
            elif n_runs >= _MIN_REFIT_RUNS:
                reduced_model = refit_to(model, X[order[:n_runs]], Y[order[:n_runs]])
            else:
                continue
            errors[n_runs] = relative_error(Y_test, reduced_model.predict(X_test), model.weights_)
    return LearningCurve(np.array(list(errors)), np.array(list(errors.values())))
