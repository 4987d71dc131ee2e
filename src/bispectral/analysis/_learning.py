"""The error against the number of training runs."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._inputs import structure_of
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


@dataclass(frozen=True)
class LearningCurve:
    """The test error `e_rel` of fits to rising numbers of `runs`."""

    runs: Array
    e_rel: Array

    @property
    def doubling(self) -> float:
        """The factor on the error from twice the runs: an estimate, by a power law through the last three points."""
        if len(self.runs) < 2 or not (self.e_rel[-3:] > 1e-10).all():
            return math.nan
        return float(2 ** np.polyfit(np.log(self.runs[-3:]), np.log(self.e_rel[-3:]), 1)[0])


def learning_curve(model: BispectralSurrogate, X: Any, Y: Any, X_test: Any, Y_test: Any) -> LearningCurve:
    """Refit to a random 1/8, 1/4 and 1/2 of the training runs `X`, `Y`, and to all.

    The regression and the settings that the surrogate chose are kept; screening and the expansion are redone.
    """
    n_fitted, errors = domain_of(model).runs, {}
    (X, Y), (X_test, Y_test) = checked_runs(model, X, Y), checked_runs(model, X_test, Y_test)
    order = shuffled_rows(
        structure_of(X).group, recipe_of(model).seed
    )  # the first rows of a sorted table are no sample
    for count in (len(X) // share for share in (8, 4, 2, 1)):
        # Few runs may keep so many inputs that the basis is refused; that size is then left out.
        with contextlib.suppress(InputError):
            if count == n_fitted or count >= 2 * MIN_RUNS:
                fit = (
                    reduced_model_of(model)
                    if count == n_fitted
                    else refit_to(model, X[order[:count]], Y[order[:count]])
                )
                errors[count] = relative_error(Y_test, fit.predict(X_test), model.weights_)
    return LearningCurve(np.array(list(errors)), np.array(list(errors.values())))
