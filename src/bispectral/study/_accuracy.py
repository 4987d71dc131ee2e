"""Testing a fitted surrogate on runs that it has not seen."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bispectral import analysis
from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.findings import Finding, warn
from bispectral.ensemble import Ensemble
from bispectral.study._settings import AnalysisSettings
from bispectral.surrogate import (
    NO_BETTER,
    RELIABLE,
    BispectralSurrogate,
    HeldOut,
    evidence_of,
    of_runs,
    q2,
    recipe_of,
    reduced_model_of,
    relative_error,
    split_folds,
    stand_out,
    unchecked_band,
)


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
    held_out: HeldOut | None = None
    band: tuple[Array, Array] | None = None
    budget: analysis.ErrorBudget | None = None
    learning: analysis.LearningCurve | None = None
    band_is_short: bool = False


def measure_accuracy(
    model: BispectralSurrogate, training: Ensemble, test: Ensemble, settings: AnalysisSettings
) -> Accuracy:
    """Errors on the test runs, the coverage of the band, the error budget and the learning curve."""
    learning = None
    if settings.learning_curve and len(training) >= 25:
        fitted, left = training, test
        if not len(test):
            chosen = training.chosen if evidence_of(model).chosen_runs else None
            folds = split_folds(structure_of(training.X).group, 5, recipe_of(model).seed, chosen)
            fitted, left = map(training.take, folds[0])
        learning = analysis.learning_curve(model, fitted.X, fitted.Y, left.X, left.Y)
    if not len(test):
        return Accuracy(learning=learning)

    weights, mean, predicted = test.weights, training.Y.mean(axis=0), reduced_model_of(model).predict(test.X)
    band, coverage, width = None, math.nan, math.nan
    if model.validation_folds:
        try:
            band = unchecked_band(model, test.X, settings.band_level)  # on test runs, extrapolation is measured
        except InputError as error:
            warnings.warn(str(error), BispectralWarning, stacklevel=2)
    if band:
        coverage = float(((band[0] <= test.Y) & (band[1] >= test.Y)).all(axis=1).mean())
        size = np.sqrt(np.average((test.Y**2).mean(axis=0), weights=weights))
        width = float(np.average((band[1] - band[0]).mean(axis=0), weights=weights) / size) if size else math.nan
    rows = np.arange(len(test))
    groups = rows if test.design else structure_of(test.X).group
    held_out = HeldOut(rows, test.X, test.Y, predicted, groups, np.zeros_like(rows), weights)
    found = Accuracy(
        relative_error(test.Y, predicted, weights),
        q2(test.Y, predicted, weights, mean),
        relative_error(test.Y, mean, weights),
        coverage,
        width,
        held_out,
        band,
        analysis.error_budget(model, test.X, test.Y),
        learning,
        _is_short(coverage, settings.band_level, held_out, evidence_of(model).held_out),
    )
    for doubt in _doubts(model, found, test.run_ids, settings.band_level):
        warn(doubt if isinstance(doubt, Finding) else Finding.from_sentence(doubt), stacklevel=2)
    return found


def _doubts(model: BispectralSurrogate, found: Accuracy, run_ids: Array, level: float) -> list[Any]:
    """Where the test runs contradict the cross-validation."""
    test, usual, doubts = found.held_out, evidence_of(model).held_out, list[Any]()
    assert test is not None
    outliers = stand_out(test, usual) if usual else np.zeros(len(run_ids), dtype=bool)
    if 0 < outliers.sum() <= max(1, len(outliers) // 15) and len(outliers) > 2:
        doubts.append(of_runs(run_ids[outliers], test.take(~outliers).q2))
    elif (
        NO_BETTER < found.q2 < RELIABLE * (1 - np.nan_to_num(evidence_of(model).noise_share))
        and not evidence_of(model).caveats
    ):
        doubts.append(
            f"Q2 is only {found.q2:.2f} on the test runs, so indices and densities are rough. If those runs come from "
            "another part of the inputs than the others, fit them too (ensemble.test=0); else add runs."
        )
    elif usual and found.q2 > usual.q2_least + 0.15 and not evidence_of(model).caveats:
        doubts.append(
            f"The test runs flatter the surrogate: by cross-validation Q2 is {usual.q2:.2f}, and may be as low as "
            f"{usual.q2_least:.2f}. Rely on that, or add runs."
        )
    if found.band_is_short:
        doubts.append(
            f"The {100 * level:g}% band holds only {found.band_coverage:.0%} of the test curves, so they are unlike "
            "the runs that were fitted, and it is too narrow for them. Fit them too (ensemble.test=0), or let the "
            "test be drawn at random (ensemble.test=null)."
        )
    return doubts


def _is_short(coverage: float, level: float, test: HeldOut, usual: HeldOut | None) -> bool:
    """The coverage of a conformal band is itself a Beta variable, by the number of runs that set it."""
    if not (usual and coverage < level - 0.05):
        return False
    tested, fitted = (len(np.unique(runs.groups)) for runs in (test, usual))
    law = scipy.stats.betabinom(tested, level * (fitted + 1), (1 - level) * (fitted + 1))
    return bool(law.cdf(round(coverage * tested)) < 0.005)
