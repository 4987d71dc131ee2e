"""The statistics that a study draws from its surrogate: moments, sensitivity indices, distributions, correlations.

An observable is a number that is read off a curve, such as its peak, or its onset: where it first passes a fifth of
that peak. The inputs' laws are their probability distributions. Q2 is the share of the variance that predictions
explain.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bispectral import analysis
from bispectral._grids.ends import held
from bispectral._support.arrays import Array, varies
from bispectral._support.errors import BispectralWarning
from bispectral._support.findings import Finding, warn
from bispectral._support.progress import part_of_progress, report_step
from bispectral.analysis import Observable, ObservableError, ScalarSurrogate
from bispectral.ensemble import Ensemble
from bispectral.study._settings import AnalysisSettings, is_default_observable
from bispectral.surrogate import BispectralSurrogate, domain_of, q2

# The correlation matrix is only drawn, and its size grows with the square of its points.
_MAX_CORRELATION_POINTS = 500
# Grid points at which the output's density is sampled: two rows of three panels in the report.
_DENSITY_POINTS = 6
# The pairs of inputs that are reported.
_REPORTED_PAIRS = 10
# The samples behind the densities if a threshold is set, since its chance may be small.
_SAMPLES_FOR_A_CHANCE = 100_000
# Runs that are looked at to see where the output varies. That only places the panels of figures, so it may be rough.
_RUNS_FOR_SPREAD = 500


@dataclass(frozen=True)
class ObservableStatistics:
    """The results for one observable.

    Attributes
    ----------
    surrogate
        What predicts the observable, with its cross-validated Q2.
    distribution
        Its distribution under the inputs' laws.
    in_runs : (runs,)
        Its value in each run of the ensemble.
    indices
        Its Sobol' indices for each sample count, rising; empty for dependent inputs.
    q2_test
        Its Q2 on the test runs, or NaN without any.
    """

    surrogate: ScalarSurrogate
    distribution: analysis.Distribution
    in_runs: Array
    indices: list[analysis.SobolIndices]
    q2_test: float

    def quantile(self, probability: float) -> tuple[float, float, float]:
        """Return a quantile with its lower and upper 95% limits. A limit may be infinite, without a warning."""
        with _without_warnings():
            return float(self.distribution.quantile(probability)), *self.distribution.quantile_interval(probability)

    def exceedance(self, threshold: float) -> tuple[float, float, float]:
        """Return the chance of passing `threshold` with its lower and upper 95% limits, without a warning."""
        with _without_warnings():
            return self.distribution.exceedance(threshold), *self.distribution.exceedance_interval(threshold)


@dataclass(frozen=True)
class Sensitivity:
    """How the variance of the curves divides between the inputs. Dependent inputs have `shapley` alone.

    Attributes
    ----------
    sobol
        The best Sobol' indices: exact where there is a closed form, and else the last of `sampled`.
    sampled
        The sampled Sobol' indices for each sample count, rising. Only the last has intervals.
    groups, pairs
        The indices of the requested groups of inputs, if any, and of the pairs that interact most.
    shapley
        The Shapley effects, for dependent inputs only.
    """

    sobol: analysis.SobolIndices | None = None
    sampled: list[analysis.SobolIndices] = field(default_factory=list)
    groups: analysis.SobolIndices | None = None
    pairs: analysis.PairIndices | None = None
    shapley: analysis.ShapleyEffects | None = None


@dataclass(frozen=True)
class Statistics:
    """All that a study computes from its surrogate and the laws of the inputs.

    Attributes
    ----------
    moments, sensitivity
        The mean and standard deviation of the curves, and the inputs' shares of their variance.
    observables
        The results for each observable, by name.
    at_points
        The output's distribution at a few grid points, by their index.
    correlation, correlation_stride
        The correlation matrix of every `correlation_stride`-th grid point; None unless the grid is a line.
    influence
        For each field among the inputs, where it matters.
    """

    moments: analysis.Moments
    sensitivity: Sensitivity
    observables: dict[str, ObservableStatistics]
    at_points: dict[int, analysis.Distribution]
    correlation: Array | None
    correlation_stride: int
    influence: dict[str, analysis.InfluenceMap]


def analyse(
    model: BispectralSurrogate, ensemble: Ensemble, test: Ensemble, settings: AnalysisSettings
) -> Statistics | None:
    """Return the study's statistics, or None if analysis is off or the output is constant.

    If an observable has no value for some curve, the analysis starts again without it. That gets a warning, except for
    an onset with no threshold, since the onset is there by default. `_informative_values` drops others silently.
    """
    if not settings.enabled or not model.n_modes_:
        return None
    observables = settings._observables
    while True:
        try:
            return _statistics(model, ensemble, test, observables, settings)
        except ObservableError as error:
            if observables[error.name] != "onset" or error.name in settings.thresholds:
                facts = {"name": error.name, "reason": str(error)}
                warn(Finding("observable_left_out", "{reason} It is left out.", facts=facts), stacklevel=2)
            del observables[error.name]


def _statistics(
    model: BispectralSurrogate,
    ensemble: Ensemble,
    test: Ensemble,
    observables: Mapping[str, Observable],
    settings: AnalysisSettings,
) -> Statistics:
    """Return the statistics with these observables; raise `ObservableError` if one has no value for some curve."""
    in_runs = _informative_values(observables, ensemble, settings)
    with part_of_progress(0.1, "Checking the observables"):
        scalars = analysis.scalar_surrogates(model, {name: observables[name] for name in in_runs})
    for scalar in scalars:
        # The summary lists the Q2 of each. A warning is only for the observables that the user requested.
        is_requested = scalar.name in settings.thresholds or not is_default_observable(scalar.name)
        if is_requested and scalar.low_q2_finding:
            warn(scalar.low_q2_finding, stacklevel=3)

    # The output at a point is an observable too. The space keeps its name apart from those of users' functions.
    points = {
        point: ScalarSurrogate(f" {point}", point, model.screening_.kept)
        for point in representative_points(ensemble, _DENSITY_POINTS).tolist()
    }
    stride = math.ceil(len(ensemble.grid) / _MAX_CORRELATION_POINTS)
    sums = analysis.CurveSums(model, stride if _is_line(ensemble.grid) else None, settings.seed)
    samples = settings.samples or (_SAMPLES_FOR_A_CHANCE if settings.thresholds else analysis.MOMENT_SAMPLES)
    with part_of_progress(0.2, "Sampling densities"):
        sampled = [*scalars, *points.values()]
        distributions = analysis.sample_distributions(model, sampled, samples, settings.seed, sums.add)
    q2_test = {scalar.name: _test_q2(model, scalar, test) for scalar in scalars}

    report_step("Estimating indices and their intervals")
    indices_by_count: list[dict[str, analysis.SobolIndices]] = []
    if model.dependent_inputs_:
        sensitivity = _shapley_sensitivity(model, settings)
    else:
        sensitivity, indices_by_count = _sobol_sensitivity(model, scalars, settings)
    for name, threshold in settings.thresholds.items():
        if name in distributions:
            distributions[name].exceedance_interval(threshold)  # warns if the threshold lies beyond the runs

    by_observable = {
        scalar.name: ObservableStatistics(
            surrogate=scalar,
            distribution=distributions[scalar.name],
            in_runs=in_runs[scalar.name],
            indices=[indices[scalar.name] for indices in indices_by_count],
            q2_test=q2_test[scalar.name],
        )
        for scalar in scalars
    }
    influence = analysis.maps_of_fields(model, scalars, settings.seed)
    at_points = {point: distributions[scalar.name] for point, scalar in points.items()}
    return Statistics(sums.moments(), sensitivity, by_observable, at_points, sums.correlation(), stride, influence)


def _informative_values(
    observables: Mapping[str, Observable], ensemble: Ensemble, settings: AnalysisSettings
) -> dict[str, Array]:
    """Return the values (runs,) of each observable that is worth analysing, by name.

    An onset needs curves on a line whose peaks are all positive. An observable that never varies, such as the onset of
    a profile that starts at its peak, tells nothing, and is kept only if it has a threshold.
    """
    has_onset = _is_line(ensemble.grid) and held(ensemble.Y).max(axis=1).min() > 0
    defined = {name: observable for name, observable in observables.items() if has_onset or observable != "onset"}
    columns = analysis.observe(defined, ensemble.Y, ensemble.grid, ensemble.weights).T
    return {
        name: values
        for name, values in zip(defined, columns, strict=True)
        if varies(values[:, None])[0] or name in settings.thresholds
    }


def _shapley_sensitivity(model: BispectralSurrogate, settings: AnalysisSettings) -> Sensitivity:
    """Return the Shapley effects of dependent inputs, with a warning if indices of groups were requested.

    Beside a field whose law is known only from the runs, there are none.
    """
    if domain_of(model).given_fields:
        return Sensitivity()
    shapley = analysis.shapley_effects(model, seed=settings.seed)
    if settings.groups:
        statement = "Groups get no Sobol' indices, since the inputs are dependent;"
        warn(Finding("groups_of_dependent_inputs", statement, "add up their Shapley effects."), stacklevel=4)
    return Sensitivity(shapley=shapley)


def _sobol_sensitivity(
    model: BispectralSurrogate, scalars: Sequence[ScalarSurrogate], settings: AnalysisSettings
) -> tuple[Sensitivity, list[dict[str, analysis.SobolIndices]]]:
    """Return the Sobol' indices of the curves, and for each sample count those of the observables by name.

    The curves' indices are always sampled, and also exact if a polynomial chaos gives them in closed form.
    """
    seed = settings.seed
    # None stands for the default count.
    counts: Sequence[int | None] = sorted(settings.sobol_samples) if settings.sobol_samples else [None]
    sets = analysis.input_sets(model)
    sampled, of_observables = [], []
    for count in counts:
        with part_of_progress(0.6 / len(counts)):
            of_curves, by_name = analysis.estimate_indices(
                model, scalars, sets, count, seed, intervals=count == counts[-1]
            )
        sampled.append(of_curves)
        of_observables.append(by_name)

    if analysis.closed_form_chaos(model):
        sobol = analysis.sobol_indices(model, seed=seed)
        samples = None
    else:
        sobol = sampled[-1]
        samples = counts[-1]
    groups = None
    if settings.groups:
        groups = analysis.sobol_indices(model, samples=samples, seed=seed, groups=settings.groups)
    pairs = analysis.leading_pairs(model, sobol, _REPORTED_PAIRS, samples, seed)
    return Sensitivity(sobol, sampled, groups, pairs), of_observables


def _test_q2(model: BispectralSurrogate, scalar: ScalarSurrogate, test: Ensemble) -> float:
    """Return an observable's Q2 on the test runs, or NaN without any."""
    if not len(test):
        return math.nan
    true = analysis.observe({scalar.name: scalar.observable}, test.Y, test.grid, test.weights)
    return q2(true, analysis.predict_observables(model, [scalar], test.X), np.ones(1))  # one column, of weight one


def representative_points(ensemble: Ensemble, count: int) -> Array:
    """Return the indices of up to `count` grid points, at equal steps of the output's integrated standard deviation.

    So the points lie closest together where the output varies most. Each is in the middle of its step.
    """
    Y = ensemble.Y[:_RUNS_FOR_SPREAD]
    spread = np.cumsum(held(Y).std(axis=0) * ensemble.weights * ~np.isnan(Y).all(axis=0))
    return np.unique(np.searchsorted(spread, spread[-1] * (np.arange(count) + 0.5) / count))


def _is_line(grid: Array) -> bool:
    """True if the output is a curve, and neither a field nor a single number."""
    return grid.ndim == 1 and len(grid) > 1


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """Silence this package's warnings inside the block."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BispectralWarning)
        yield
