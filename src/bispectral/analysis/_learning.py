"""The error against the number of training runs."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import MIN_RUNS
from bispectral._errors import InputError
from bispectral.analysis._budget import checked_runs
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate._folds import shuffled_rows
from bispectral.surrogate._metrics import relative_error
from bispectral.surrogate._recipe import Runs
from bispectral.surrogate._training import threads_for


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
    state = model._state
    runs = Runs(*checked_runs(model, X, Y), state.grid, state.weights, state.domain.laws)
    runs = runs.take(shuffled_rows(runs.X, state.recipe.seed))  # the first rows of a sorted table are no sample
    X_test, Y_test = checked_runs(model, X_test, Y_test)
    recipe, errors = state.recipe, {}
    for count in (len(runs.X) // share for share in (8, 4, 2, 1)):
        if count == state.domain.runs:
            errors[count] = relative_error(Y_test, state.fit.predict(X_test), state.weights)
        elif count >= 2 * MIN_RUNS:
            # Few runs may keep so many inputs that the basis is refused; that size is then left out.
            with contextlib.suppress(InputError), threads_for(runs):
                errors[count] = relative_error(
                    Y_test, recipe.fit(runs.take(slice(count)))[0].predict(X_test), state.weights
                )
    return LearningCurve(np.array(list(errors)), np.array(list(errors.values())))
