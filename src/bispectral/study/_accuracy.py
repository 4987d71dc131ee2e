"""Testing a fitted surrogate on runs that it has not seen, and warning where they contradict its cross-validation.

Q2 is the share of the variance that predictions explain, and `q2_least` its one-sided 95% lower limit. e_rel is the
root mean square error over that of the outputs. The `Evidence` is what cross-validation showed during the fit. A group
is a set of related runs, such as replicates, which count as one independent draw.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral import analysis
from bispectral._grids.ends import ends_of, held
from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral.ensemble import Ensemble
from bispectral.study._settings import AnalysisSettings
from bispectral.surrogate import (
    MAX_OUTLIER_SHARE,
    MIN_RELIABLE_Q2,
    USELESS_Q2,
    BispectralSurrogate,
    Evidence,
    HeldOut,
    evidence_of,
    mean_curve,
    outlier_mask,
    q2,
    recipe_of,
    reduced_model_of,
    relative_error,
    split_folds,
    unchecked_band,
    unexplained_runs_finding,
)

# The learning curve needs a refit to half of the runs, after a fold may have been held out. Fewer leave too few for it.
_MIN_RUNS_FOR_LEARNING_CURVE = 25
# Without test runs, the learning curve is scored on one of this many folds: a fifth, like the default test.
_LEARNING_CURVE_FOLDS = 5
# A test Q2 this far above the lower limit of the cross-validated Q2 is taken for luck. A smaller margin would warn of
# more studies whose two scores differ only by chance.
_FLATTERING_MARGIN = 0.15
# A band is reported as too narrow only if its coverage falls short by enough to matter, and by more than chance would
# give at this significance level. Higher levels would warn of more sound bands.
_COVERAGE_SHORTFALL = 0.05
_COVERAGE_SIGNIFICANCE = 0.005
# A band round a jump from the curves' least to their greatest value must be as tall as their range, and a little more.
_MAX_BAND_HEIGHT = 1.2


@dataclass(frozen=True)
class Accuracy:
    """How the surrogate does on the test runs. Without any, the numbers are NaN, and only `learning` may be set.

    Attributes
    ----------
    e_rel, q2
        The relative error, and the explained share of the spread about the training runs' mean curve.
    e_rel_mean
        The relative error of that mean curve, as a baseline.
    band_coverage
        The share of the test curves that lie wholly inside the prediction band.
    band_width
        The band's mean width, over the curves' root mean square.
    held_out
        The test runs with their predictions.
    band
        The lower and upper curves (runs, points) of the band; None if the surrogate gives none.
    budget, learning
        The sources of the test error, and the error against the number of training runs.
    band_is_too_narrow
        True if the coverage is clearly under the requested level.
    band_is_too_tall
        True if the band of the median test run is somewhere clearly taller than the range of all the runs.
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
    band_is_too_narrow: bool = False
    band_is_too_tall: bool = False


def measure_accuracy(
    model: BispectralSurrogate, training: Ensemble, test: Ensemble, settings: AnalysisSettings
) -> Accuracy:
    """Return the errors on the test runs, the band's coverage, the error budget and the learning curve.

    Without test runs, only the learning curve is made. That is skipped if it is turned off or the training runs are
    few or of several levels. There is a warning if the test Q2 is doubtful (see `_score_finding`), and if the band is
    too narrow.
    """
    evidence = evidence_of(model)
    learning = None
    if settings.learning_curve and len(training) >= _MIN_RUNS_FOR_LEARNING_CURVE and not training.coarse:
        learning = _learning_curve(model, evidence, training, test)
    if not len(test):
        return Accuracy(learning=learning)

    training_mean = mean_curve(training.Y)
    predicted = reduced_model_of(model).predict(test.X)
    band = _band_on(test, model, settings.band_level)
    coverage, width = _coverage_and_width(band, test) if band else (math.nan, math.nan)
    held_out = _as_held_out(test, predicted, reduced_model_of(model).ends(test.X))
    accuracy = Accuracy(
        e_rel=relative_error(test.Y, predicted, test.weights),
        q2=q2(test.Y, predicted, test.weights, training_mean),
        e_rel_mean=relative_error(test.Y, training_mean, test.weights),
        band_coverage=coverage,
        band_width=width,
        held_out=held_out,
        band=band,
        budget=analysis.error_budget(model, test.X, test.Y),
        learning=learning,
        band_is_too_narrow=_band_is_too_narrow(coverage, settings.band_level, held_out, evidence.held_out),
        band_is_too_tall=band is not None and _band_is_too_tall(band, training, test),
    )
    if finding := _score_finding(accuracy.q2, held_out, test.run_ids, evidence, recipe_of(model).is_relative):
        warn(finding, stacklevel=2)
    if accuracy.band_is_too_narrow:
        warn(_narrow_band_finding(settings.band_level, coverage), stacklevel=2)
    return accuracy


def _learning_curve(
    model: BispectralSurrogate, evidence: Evidence, training: Ensemble, test: Ensemble
) -> analysis.LearningCurve:
    """Return the learning curve, scored on the test runs, or without any on a fold of the training runs."""
    if not len(test):
        # Runs that a sequential design chose are no random sample, so nothing is scored on them.
        chosen = training.chosen if evidence.chosen_runs else None
        folds = split_folds(structure_of(training._design).group, _LEARNING_CURVE_FOLDS, recipe_of(model).seed, chosen)
        training_rows, test_rows = folds[0]
        training, test = training.take(training_rows), training.take(test_rows)
    return analysis.learning_curve(model, training.X, training.Y, test.X, test.Y)


def _band_on(test: Ensemble, model: BispectralSurrogate, level: float) -> tuple[Array, Array] | None:
    """Return the prediction band at the test runs; None without cross-validation, or with a warning if it fails."""
    if not model.validation_folds:
        return None
    try:
        return unchecked_band(model, test.X, level)  # on test runs, extrapolation is measured and needs no warning
    except InputError as error:
        warn(Finding("no_band", "{reason}", facts={"reason": str(error)}), stacklevel=3)
        return None


def _coverage_and_width(band: tuple[Array, Array], test: Ensemble) -> tuple[float, float]:
    """Return the share of the test curves wholly inside the band, and its mean width over their root mean square."""
    lower, upper = band
    coverage = float((((lower <= test.Y) & (upper >= test.Y)) | np.isnan(test.Y)).all(axis=1).mean())
    root_mean_square = np.sqrt(np.average((np.nan_to_num(test.Y) ** 2).mean(axis=0), weights=test.weights))
    if not root_mean_square:
        return coverage, math.nan
    return coverage, float(
        np.average(np.nan_to_num(upper - lower).mean(axis=0), weights=test.weights) / root_mean_square
    )


def _band_is_too_tall(band: tuple[Array, Array], training: Ensemble, test: Ensemble) -> bool:
    """True if the median run's band is somewhere clearly taller than the range of all the runs, and so says little."""
    lower, upper = band
    whole_range = max(np.nanmax(training.Y), np.nanmax(test.Y)) - min(np.nanmin(training.Y), np.nanmin(test.Y))
    return bool(np.median(np.nanmax(upper - lower, axis=1)) > _MAX_BAND_HEIGHT * whole_range)


def _as_held_out(test: Ensemble, predicted: Array, predicted_ends: Array | None) -> HeldOut:
    """Return the test runs and their predictions as a single fold.

    Runs that this package drew (`test.design`) are independent. In other runs, the groups are found from the inputs.
    """
    rows = np.arange(len(test))
    groups = rows if test.design else structure_of(test._design).group
    folds = np.zeros_like(rows)
    return HeldOut(rows, test.X, held(test.Y), predicted, groups, folds, test.weights, ends_of(test.Y), predicted_ends)


def _score_finding(test_q2: float, test: HeldOut, run_ids: Array, evidence: Evidence, relative: bool) -> Finding | None:
    """Return the first finding that applies, or None: a few test runs are outliers, or the test Q2 is low or too high.

    Too high is well above the lower limit of the cross-validated Q2. Only outliers are reported if the fit has warned
    already. A Q2 no better than the mean curve's is left to the summary's headline. If `relative`, outliers are
    judged by their logarithms.
    """
    cross_validated = evidence.held_out
    if cross_validated:
        is_outlier = outlier_mask(test.on_scale(relative), cross_validated.on_scale(relative))
        max_outliers = max(1, MAX_OUTLIER_SHARE * len(run_ids))
        if 0 < is_outlier.sum() <= max_outliers and len(run_ids) > 2:  # the others' Q2 needs two runs
            return unexplained_runs_finding(run_ids[is_outlier], test.take(~is_outlier).q2)
    if evidence.caveats:  # the fit has already warned against relying on its results
        return None
    attainable_q2 = 1 - np.nan_to_num(evidence.noise_share)  # noise between replicates cannot be explained
    if USELESS_Q2 < test_q2 < MIN_RELIABLE_Q2 * attainable_q2:
        return Finding(
            "low_test_q2",
            "Q2 is only {q2:.2f} on the test runs, so indices and densities are rough.",
            "If those runs come from another part of the inputs than the others, fit them too (ensemble.test=0); "
            "else add runs.",
            {"q2": test_q2},
        )
    if cross_validated and test_q2 > cross_validated.q2_least + _FLATTERING_MARGIN:
        return Finding(
            "flattering_test",
            "The test runs flatter the surrogate: by cross-validation Q2 is {q2:.2f}, and may be as low as "
            "{q2_least:.2f}.",
            "Rely on that, or add runs.",
            {"q2": cross_validated.q2, "q2_least": cross_validated.q2_least},
        )
    return None


def _narrow_band_finding(level: float, coverage: float) -> Finding:
    """Return the finding that the band of this `level` holds only the share `coverage` of the test curves."""
    return Finding(
        "narrow_band",
        "The {percent:g}% band holds only {coverage:.0%} of the test curves, so they are unlike the runs that were "
        "fitted, and it is too narrow for them.",
        "Fit them too (ensemble.test=0), or let the test be drawn at random (ensemble.test=null).",
        {"percent": 100 * level, "coverage": coverage},
    )


def _band_is_too_narrow(coverage: float, level: float, test: HeldOut, cross_validated: HeldOut | None) -> bool:
    """True if the band's `coverage` of the test curves is under its `level` by more than chance explains.

    The true coverage of a conformal band has a Beta distribution, which depends on how many cross-validated runs set
    its width. So the number of test runs covered is beta-binomial. The result is False without cross-validation, or for
    a shortfall within `_COVERAGE_SHORTFALL`.
    """
    if not (cross_validated and coverage < level - _COVERAGE_SHORTFALL):
        return False
    n_test = len(np.unique(test.groups))
    n_calibration = len(np.unique(cross_validated.groups))
    covered = scipy.stats.betabinom(n_test, level * (n_calibration + 1), (1 - level) * (n_calibration + 1))
    return bool(covered.cdf(round(coverage * n_test)) < _COVERAGE_SIGNIFICANCE)
