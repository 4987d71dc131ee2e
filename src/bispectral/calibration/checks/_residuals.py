"""The checks of what the posterior leaves of the measurements. Only that of their size needs a known noise.

Whitened residuals are those over a root of the errors' covariance, and would be standard normal if its model were
right. A *series* is one record along the grid, and replicates are several. `u` holds the sampler's draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._observations import Experiment
from bispectral.calibration.errors import DEGREES_OF_FREEDOM

# The fit is checked on at most so many draws, which is enough for medians and means.
_FIT_DRAWS = 200
# The chance that a test finds fault with a clean record. There are three such tests.
_LEVEL = 0.004
# A misfit must be both significant, by this level of a chi-squared test, and large, by this reduced chi-squared. With
# many values the test alone would flag a noise that is only slightly too low.
_MISFIT_LEVEL, _MISFIT_REDUCED_CHI_SQUARED = 0.001, 1.5
# The sampler can hide a misfit by enlarging the surrogate's error. So it also counts as one if that error's scale lies
# so many of its prior's standard deviations up, which is about as rare as `_MISFIT_LEVEL`.
_MOST_ERROR_SCORE = 3
# A pattern is sought in series of at least so many values, and only with so many in all.
_LEAST_SERIES_LENGTH, _LEAST_VALUES_FOR_PATTERN = 4, 12
# A correlation must also be this large, to narrow the posterior by much.
_PATTERN_CORRELATION = 0.3
# Residuals whose variance is under this share of the noise's are measured against that share, so that they pass.
_HARMLESS_VARIANCE = 0.25
# So many equal values at an end of a record are a pile, if they are over twice as many as at any other value.
_LEAST_PILE = 3
# Replicates disagree notably if they differ by this many times the variance that their noise explains.
_NOTABLE_DISAGREEMENT = 2


@dataclass(frozen=True)
class _Fit:
    """One experiment under the posterior.

    Attributes
    ----------
    whitened : (draws, values)
        The whitened residuals. They are zero for censored values.
    predictions, noise : (values,)
        The median predictions, and the standard deviations of the noise.
    slopes : (free inputs, values)
        The derivatives of the predictions.
    """

    experiment: Experiment
    whitened: Array
    predictions: Array
    noise: Array
    slopes: Array

    @property
    def is_measured(self) -> Array:
        """A mask of the values that are not censored."""
        return self.experiment.noise.sides == 0


def check_residuals(likelihood: Likelihood, u: Array) -> Iterator[Finding]:
    """Yield the likeliest reason why the errors' model does not fit, for each set of quantities that share groups."""
    thinned, typical = u[:: len(u) // _FIT_DRAWS + 1], np.median(u, axis=0)
    inputs = likelihood.inputs(thinned)
    fits: dict[tuple[int, ...], list[_Fit]] = {}
    stretched = set()
    for group, (_, slopes) in zip(likelihood.groups, likelihood.linearised(u[:1]), strict=True):
        predictions = group.predict(inputs)
        median = np.median(predictions, axis=0)
        whitened = group.covariance(median, typical).whiten(group.values - predictions)
        if group.noise.heavy_tails:  # to the normal numbers of the same chance
            whitened = -np.sign(whitened) * scipy.special.ndtri(
                scipy.stats.t.sf(np.abs(whitened), DEGREES_OF_FREEDOM)
            ).clip(-3)
        parts = map(group.split, (whitened, median, group.deviations(median, typical)[1], slopes[0]))
        quantities = tuple(dict.fromkeys(experiment.quantity for experiment in group.experiments))
        fits.setdefault(quantities, []).extend(map(_Fit, group.experiments, *parts))
        column = group.surrogate_error.column
        if column is not None and typical[column] > _MOST_ERROR_SCORE:
            stretched.add(quantities)

    for quantities, members in fits.items():
        titles = listing(dict.fromkeys(fit.experiment.title for fit in members))
        cause = (
            _check_detection_limit(members, titles)
            or _check_replicates(members, titles)
            or _check_growth(members, titles)
        )
        if (
            finding := cause
            or _check_misfit(members, titles, quantities in stretched)
            or _check_autocorrelation(members, titles)
        ):
            yield finding


def _check_detection_limit(fits: list[_Fit], titles: str) -> Finding | None:
    """Return a finding if many values equal the least or the greatest, where the predictions differ."""
    for quantity in dict.fromkeys(fit.experiment.quantity for fit in fits):
        own = [fit for fit in fits if fit.experiment.quantity == quantity]
        columns = [np.array([fit.experiment.values, fit.predictions, fit.noise])[:, fit.is_measured] for fit in own]
        values, predictions, noise = np.hstack(columns)
        distinct, counts = np.unique(values, return_counts=True)
        for end, sign in ((0, "<"), (-1, ">")) if len(distinct) > _LEAST_PILE else ():
            piled = values == distinct[end]
            is_pile = counts[end] >= _LEAST_PILE and counts[end] > 2 * counts[1:-1].max()
            if is_pile and np.ptp(predictions[piled]) > np.median(noise[piled]) > 0:
                return Finding(
                    "values_at_a_limit",
                    "{count} observations of {quantities} are all {limit:g}, which looks like a limit of the "
                    "instrument. They are fitted as measured, so the posterior may be off.",
                    "If it is one, write them as {sign}{limit:g}, or flag them in a column.",
                    {"count": counts[end], "quantities": titles, "limit": distinct[end], "sign": sign},
                )
    return None


def _check_replicates(fits: list[_Fit], titles: str) -> Finding | None:
    """Return a finding if replicates differ as they would with inputs of their own, by an analysis of variance.

    The differences between series are split into those along the predictions' derivatives, and the rest.
    """
    sums, freedoms = np.zeros(2), np.zeros(2)
    for fit in fits:
        experiment, series = fit.experiment, fit.experiment.noise.series
        if experiment.noise.length != 0 or experiment.noise.correlation is not None or not series.any():
            continue
        place = np.unique(experiment.places, axis=0, return_inverse=True)[1].ravel()
        table = np.full((series.max() + 1, place.max() + 1), np.nan)
        table[series, place] = np.where(fit.is_measured, (experiment.values - fit.predictions) / fit.noise, np.nan)
        slopes = np.zeros((len(fit.slopes), table.shape[1]))
        slopes[:, place] = fit.slopes / fit.noise
        table = table[np.isfinite(table).mean(axis=1) >= 0.5]
        is_shared = np.isfinite(table).all(axis=0)
        if len(table) < 2 or is_shared.sum() < _LEAST_SERIES_LENGTH:
            continue
        differences = table[:, is_shared] - table[:, is_shared].mean(axis=0)
        _, strengths, axes = np.linalg.svd(slopes[:, is_shared], full_matrices=False)
        axes = axes[strengths > 0.03 * strengths[0]][: is_shared.sum() // 2]  # those that move the curves notably
        along = ((differences @ axes.T) ** 2).sum()
        sums += along, (differences**2).sum() - along
        freedoms += (len(table) - 1) * np.array([len(axes), is_shared.sum() - len(axes)])
    if not (freedoms.all() and sums[0] > 0):
        return None
    ratio = sums[0] / freedoms[0] / max(sums[1] / freedoms[1], _HARMLESS_VARIANCE)
    if ratio < _NOTABLE_DISAGREEMENT or scipy.stats.f.sf(ratio, *freedoms) > _LEVEL:
        return None
    return Finding(
        "replicates_disagree",
        "The replicates of {quantities} disagree {factor:.2g} times as much as their noise explains, as specimens with "
        "inputs of their own would. The posterior is of one specimen like their mean, and is too narrow even for that.",
        "Calibrate each on its own, and take the spread of the results. If their errors drift, set correlation_length.",
        {"quantities": titles, "factor": np.sqrt(ratio)},
    )


def _check_growth(fits: list[_Fit], titles: str) -> Finding | None:
    """Return a finding if the residuals of one quantity are larger where its values are, by their rank correlation."""
    if len({fit.experiment.quantity for fit in fits}) > 1 or fits[0].experiment.noise.relative is None:
        return None
    columns = [np.abs([fit.whitened.mean(axis=0), fit.predictions])[:, fit.is_measured] for fit in fits]
    misses, sizes = np.hstack(columns)
    if len(misses) < _LEAST_VALUES_FOR_PATTERN or np.mean(misses**2) < _HARMLESS_VARIANCE or not np.ptp(sizes):
        return None
    correlation, chance = scipy.stats.spearmanr(misses, sizes, alternative="greater")
    if not (correlation > _PATTERN_CORRELATION and chance < _LEVEL):
        return None
    return Finding(
        "errors_grow_with_the_values",
        "The residuals at the observations of {quantities} grow with the values, which their noise does not allow for. "
        "So the large values count too much, and the posterior may be off.",
        "If the errors are in per cent, set relative_noise to their share, or to true.",
        {"quantities": titles},
    )


def _check_misfit(fits: list[_Fit], titles: str, error_is_stretched: bool) -> Finding | None:
    """Return a finding if the residuals are larger than the errors allow, or the predictions break many limits."""
    chi_squared = np.median(sum((fit.whitened**2).sum(axis=1) for fit in fits))
    n_values = sum(int(fit.is_measured.sum()) for fit in fits)
    for fit in fits:
        broken = (fit.experiment.noise.sides * (fit.experiment.values - fit.predictions) / fit.noise).clip(0)
        if not (fit.experiment.noise.heavy_tails or fit.experiment.source.discrepancy):
            chi_squared, n_values = chi_squared + broken @ broken, n_values + int(np.count_nonzero(broken))
    is_significant = chi_squared > scipy.stats.chi2.isf(_MISFIT_LEVEL, n_values)
    if not (error_is_stretched or (is_significant and chi_squared > _MISFIT_REDUCED_CHI_SQUARED * n_values)):
        return None
    experiment = fits[0].experiment
    checks = "Check the noise, and the" if experiment.noise.at(experiment.values) is not None else "Check the"
    return Finding(
        "misfit",
        "No inputs match the observations of {quantities} within their noise and the surrogate's usual error, so the "
        "posterior is too narrow and may be off.",
        f"{checks} unit and places of the values. {_for_a_wrong_simulator(experiment)}",
        {"quantities": titles, "chi_squared": chi_squared, "n_values": n_values},
    )


def _for_a_wrong_simulator(experiment: Experiment) -> str:
    """Return the advice for the case that the simulator is at fault, given what the user has set."""
    discrepancy = experiment.source.discrepancy
    if not discrepancy:
        return "If the simulator is wrong, set discrepancy=true."
    larger = "" if discrepancy is True else "larger or "
    return f"If the simulator is wrong, its error is {larger}rougher than was allowed for; see discrepancy_length."


def _check_autocorrelation(fits: list[_Fit], titles: str) -> Finding | None:
    """Return a finding if the mean residuals of neighbouring places along a line are clearly correlated."""
    lagged_products, squares, count = 0.0, 0.0, 0
    for fit in fits:
        places, series = fit.experiment.places[fit.is_measured], fit.experiment.noise.series[fit.is_measured]
        if places.ndim == 1 and len(np.unique(places)) >= _LEAST_SERIES_LENGTH:
            residuals = fit.whitened.mean(axis=0)[fit.is_measured][np.lexsort([places, series])]
            lagged_products += residuals[1:] @ residuals[:-1]
            squares += residuals @ residuals
            count += len(residuals)
    if count < _LEAST_VALUES_FOR_PATTERN:
        return None
    correlation = lagged_products / max(squares, _HARMLESS_VARIANCE * count)
    if correlation <= max(scipy.stats.norm.isf(_LEVEL) / np.sqrt(count), _PATTERN_CORRELATION):
        return None
    experiment = fits[0].experiment
    may_drift = experiment.noise.length is not None and experiment.noise.correlation is None
    return Finding(
        "autocorrelated_residuals",
        "The residuals at the observations of {quantities} follow a pattern, which their noise would not, so the "
        "posterior is too narrow and may be off.",
        "If the errors drift, set correlation_length=true. " * may_drift + _for_a_wrong_simulator(experiment),
        {"quantities": titles},
    )
