"""The statistics that a study draws from its surrogate."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bispectral import analysis
from bispectral._support.arrays import Array, varies
from bispectral._support.errors import BispectralWarning
from bispectral._support.progress import step
from bispectral.analysis import (
    Observable,
    ObservableError,
    Observer,
    closed_form,
    estimate,
    leading_pairs,
    observe,
    observers,
    predict_values,
    sample,
    sets_of,
)
from bispectral.ensemble import Ensemble
from bispectral.study._settings import AnalysisSettings
from bispectral.surrogate import BispectralSurrogate, q2

_CORRELATION_POINTS = 500


@dataclass(frozen=True)
class Observed:
    """One observable: its distribution, its values in the runs, its indices by sample count, and its Q2 on the test."""

    observer: Observer
    distribution: analysis.Distribution
    runs: Array
    indices: list[analysis.SobolIndices]
    q2_test: float

    def quantile(self, probability: float) -> tuple[float, float, float]:
        """The estimate and its limits. An infinite limit speaks for itself here, so there is no warning."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BispectralWarning)
            return float(self.distribution.quantile(probability)), *self.distribution.quantile_interval(probability)

    def exceedance(self, threshold: float) -> tuple[float, float, float]:
        """The same for the chance of passing a threshold."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BispectralWarning)
            return self.distribution.exceedance(threshold), *self.distribution.exceedance_interval(threshold)


@dataclass(frozen=True)
class Statistics:
    """`sobol` is exact where it can be, and `sampled` has an estimate for each sample count.

    Dependent inputs have `shapley` effects in their place. `points`
    holds the distribution at a few grid points, and `correlation` is for every `stride`-th of a line's.
    """

    moments: analysis.Moments
    sobol: analysis.SobolIndices | None
    sampled: list[analysis.SobolIndices]
    observables: dict[str, Observed]
    points: dict[int, analysis.Distribution]
    correlation: Array | None
    stride: int
    groups: analysis.SobolIndices | None
    pairs: analysis.PairIndices | None
    shapley: analysis.ShapleyEffects | None


def analyse(
    model: BispectralSurrogate, ensemble: Ensemble, test: Ensemble, settings: AnalysisSettings
) -> Statistics | None:
    """Everything that follows from the surrogate and the laws of its inputs."""
    if not settings.enabled or not model.n_modes_:
        return None
    observables = settings._observables
    while True:
        try:
            return _statistics(model, ensemble, test, observables, settings)
        except ObservableError as error:  # no reason to lose the rest
            if observables[error.name] != "onset" or error.name in settings.thresholds:
                warnings.warn(f"{error} It is left out.", BispectralWarning, stacklevel=2)
            del observables[error.name]


def _statistics(
    model: BispectralSurrogate,
    ensemble: Ensemble,
    test: Ensemble,
    observables: Mapping[str, Observable],
    settings: AnalysisSettings,
) -> Statistics:
    grid, seed = ensemble.grid, settings.seed
    is_line = grid.ndim == 1 and len(grid) > 1
    has_onset = is_line and ensemble.Y.max(axis=1).min() > 0
    named = {name: found for name, found in observables.items() if has_onset or found != "onset"}
    in_runs = dict(zip(named, observe(named, ensemble.Y, grid, ensemble.weights).T, strict=True))
    # An observable that never varies, such as the onset of a profile that starts at its peak, tells nothing.
    named = {
        name: found for name, found in named.items() if varies(in_runs[name][:, None])[0] or name in settings.thresholds
    }

    scalars = observers(model, named, warn=False)
    # The summary lists the Q2 of each. A warning is for those that the user asked for.
    for one in scalars:
        if one.doubt and (one.name in settings.thresholds or one.name not in AnalysisSettings().observables):
            warnings.warn(one.doubt, BispectralWarning, stacklevel=3)
    step("Sampling densities")
    places = [Observer(f" {k}", int(k), model.screening_.kept) for k in telling_points(ensemble, 6)]
    found = sample(model, scalars + places, settings.samples, seed)
    tested, stride = [_q2_on(test, model, one) for one in scalars], math.ceil(len(grid) / _CORRELATION_POINTS)
    estimates, sobol, groups, pairs, shapley = [], None, None, None, None
    step("Estimating indices and their intervals")
    if model.dependent_inputs_:
        shapley = analysis.shapley_effects(model, seed=seed)
        if settings.groups:
            message = "Groups get no Sobol' indices, since the inputs are dependent; add up their Shapley effects."
            warnings.warn(message, BispectralWarning, stacklevel=3)
    else:
        counts: list[int | None] = [*sorted(settings.sobol_samples or ())] or [None]
        estimates = [estimate(model, scalars, sets_of(model), n, seed, intervals=n == counts[-1]) for n in counts]
        sobol = analysis.sobol_indices(model, seed=seed) if closed_form(model) else estimates[-1][0]
        samples = None if closed_form(model) else counts[-1]
        if settings.groups:
            groups = analysis.sobol_indices(model, samples=samples, seed=seed, groups=settings.groups)
        pairs = leading_pairs(model, sobol, 10, samples or 2048, seed)
    for name, threshold in settings.thresholds.items():
        if name in found:
            found[name].exceedance_interval(threshold)  # for its warning
    return Statistics(
        analysis.moments(model, seed=seed),
        sobol,
        [curves for curves, _ in estimates],
        {
            one.name: Observed(one, found[one.name], in_runs[one.name], [of[one.name] for _, of in estimates], score)
            for one, score in zip(scalars, tested, strict=True)
        },
        {int(place.name): found[place.name] for place in places},
        analysis.correlation(model, stride=stride, seed=seed) if is_line else None,
        stride,
        groups,
        pairs,
        shapley,
    )


def _q2_on(test: Ensemble, model: BispectralSurrogate, one: Observer) -> float:
    if not len(test):
        return math.nan
    true = observe({one.name: one.observable}, test.Y, test.grid, test.weights)
    return q2(true, predict_values(model, [one], test.X), np.ones(1))


def telling_points(ensemble: Ensemble, count: int) -> Array:
    """Up to `count` grid points, spread over where the output varies."""
    spread = np.cumsum(ensemble.Y[:500].std(axis=0) * ensemble.weights)
    return np.unique(np.searchsorted(spread, spread[-1] * (np.arange(count) + 0.5) / count))
