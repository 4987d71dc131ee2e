"""Testing a fitted surrogate on runs that it has not seen."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from bispectral import analysis
from bispectral._arrays import Array
from bispectral._errors import BispectralWarning, InputError
from bispectral.ensemble import Ensemble
from bispectral.study._settings import AnalysisSettings
from bispectral.surrogate import BispectralSurrogate, q2, relative_error, split_folds


@dataclass(frozen=True)
class Accuracy:
    """How the surrogate does on the test runs. Without any, the numbers are NaN and the rest is None.

    `e_rel_mean` is the error of the training runs' mean curve, and `band_width` the band's mean width over
    the curves' root mean square.
    """

    e_rel: float = math.nan
    q2: float = math.nan
    e_rel_mean: float = math.nan
    band_coverage: float = math.nan
    band_width: float = math.nan
    predicted: Array | None = None
    band: tuple[Array, Array] | None = None
    budget: analysis.ErrorBudget | None = None
    learning: analysis.LearningCurve | None = None


def measure_accuracy(
    model: BispectralSurrogate, training: Ensemble, test: Ensemble, settings: AnalysisSettings
) -> Accuracy:
    """Errors on the test runs, the coverage of the band, the error budget and the learning curve."""
    learning = None
    if settings.learning_curve and len(training) >= 25:
        fitted, held_out = training, test
        if not len(test):
            fitted, held_out = map(training.take, split_folds(training.X, 5, model.random_state)[0])
        learning = analysis.learning_curve(model, fitted.X, fitted.Y, held_out.X, held_out.Y)
    if not len(test):
        return Accuracy(learning=learning)

    weights, mean, predicted = test.weights, training.Y.mean(axis=0), model._state.fit.predict(test.X)
    band, coverage, width = None, math.nan, math.nan
    if model.validation_folds:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Predicting outside")  # on test runs the error is measured
                band = model.predict_band(test.X, settings.band_level)
        except InputError as error:
            warnings.warn(str(error), BispectralWarning, stacklevel=2)
    if band:
        coverage = float(((band[0] <= test.Y) & (band[1] >= test.Y)).all(axis=1).mean())
        size = np.sqrt(np.average((test.Y**2).mean(axis=0), weights=weights))
        width = float(np.average((band[1] - band[0]).mean(axis=0), weights=weights) / size) if size else math.nan
    return Accuracy(
        relative_error(test.Y, predicted, weights),
        q2(test.Y, predicted, weights, mean),
        relative_error(test.Y, mean, weights),
        coverage,
        width,
        predicted,
        band,
        analysis.error_budget(model, test.X, test.Y),
        learning,
    )
