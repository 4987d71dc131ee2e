"""Which figures a study gets, with the data and the caption of each. The drawing is in the modules beside this one.

The fit drops weak inputs (screening), and expands the output in Karhunen-Loeve (KL) modes. Q2 is the share of the
variance that the surrogate explains. An observable is a number read off each curve, such as its peak. Under the "paper"
protocol, screening and the expansion have also seen the test runs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from bispectral._files import dates_after
from bispectral._grids.ends import cut, ends_of, held
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels
from bispectral.analysis import ONSET_SHARE, ShapleyEffects, SobolIndices
from bispectral.ensemble import Ensemble
from bispectral.study._result import StudyResult
from bispectral.study._statistics import ObservableStatistics, Sensitivity, Statistics, representative_points
from bispectral.study.exports import INFLUENCE_NAMES
from bispectral.study.report import _curves, _fitting, _statistics
from bispectral.study.summary import input_titles
from bispectral.surrogate import (
    MIN_USABLE_Q2,
    HeldOut,
    LinearScreening,
    evidence_of,
    expand,
    recipe_of,
    reduced_model_of,
)

# Every figure that a study may have, by the section of the page. The first ones answer the usual questions: how well
# the surrogate predicts, which inputs matter, and how much the output varies.
SECTIONS = {
    "key": ("predictions", "sobol", "shapley", *INFLUENCE_NAMES, "moments"),
    "results": ("observables", "observable_sobol", "sobol_along_grid", "densities", "correlation", "realizations"),
    "checks": ("q2_along", "parity", "standard_deviation", "fidelity", "learning_curve", "error_budget"),
    "fit": ("screening", "linear_model", "eigenvalues", "modes", "cross_validation"),
}
FIGURES = tuple(name for names in SECTIONS.values() for name in names)
# Numbers of runs whose spectra are drawn beside that of all the runs, to show whether the eigenvalues have settled.
_SPECTRUM_SIZES = (100, 200, 350)
# Modes of a field that are mapped: two rows of three panels.
_MAPPED_MODES = 6
# Grid points that get a parity plot, which fill one row, and the runs in each. More dots would only cover one another.
_PARITY_POINTS = 3
_MAX_PARITY_RUNS = 500
# The linear model is checked on the last so many runs: as many as the paper leaves out of its screening.
_LINEAR_MODEL_TEST_RUNS = 50

_Indices = TypeVar("_Indices", SobolIndices, ShapleyEffects)


class Captioned(NamedTuple):
    """A figure, the name of its file, and what it shows."""

    name: str
    figure: Figure
    caption: str


def figures(study: StudyResult) -> Iterator[Captioned]:
    """Yield every figure that applies to the study. They are made one at a time, so that memory holds only few."""
    ensemble = study.ensemble
    has_grid = len(ensemble.grid) > 1
    if has_grid:
        figure = _curves.realizations(ensemble.grid, ensemble.Y, ensemble.labels)
        yield Captioned("realizations", figure, "Runs of the simulator.")
    if has_grid and study.model.fidelities_:
        yield _fidelity_figure(study)
    if study.model.n_modes_:  # else the output is constant
        if not ensemble.fields:  # their cells or coefficients would fill the chart
            yield _screening_figure(study)
        if has_grid and not evidence_of(study.model).uses_coarse_runs:  # the few fine runs have no spectrum to show
            yield from _expansion_figures(study)
        yield from _cross_validation_figures(study)
        yield from _accuracy_figures(study)
        yield from _test_run_figures(study)
    if study._statistics:
        yield from _sensitivity_figures(study._statistics.sensitivity, ensemble)
        yield from _influence_figures(study._statistics, ensemble)
        yield _point_densities_figure(study._statistics, ensemble)
        if has_grid:
            yield from _moment_figures(study._statistics, ensemble)
            yield from _observable_figures(study._statistics.observables, ensemble.labels)


def _fidelity_figure(study: StudyResult) -> Captioned:
    """Return the first fine runs beside the coarse levels at the same inputs."""
    runs, levels = study.training, study.model.fidelities_
    coarse = {f"level {level.level:g}": level._at_fine_inputs for level in levels if level._at_fine_inputs is not None}
    return Captioned(
        "fidelity",
        _curves.levels(runs.grid, runs.Y, coarse, runs.labels),
        "Fine runs, and each coarse level at the same inputs: its own run if it has one there, and else its surrogate. "
        "Differences that are alike from run to run take few fine runs to learn.",
    )


def _screening_figure(study: StudyResult) -> Captioned:
    """Return the bar chart of the screening indices."""
    screening = study.model.screening_
    recipe = recipe_of(study.model)
    tolerance = recipe.screening.tolerance if recipe.drops_inputs else 0  # zero draws no line
    return Captioned(
        "screening",
        _fitting.screening(input_titles(study), screening, tolerance),
        "The largest screening indices, with 95% bootstrap intervals. An input whose interval runs off the bottom "
        f"cannot be told from noise. The screening model explains {max(screening.q2, 0):.0%} of the variance."
        + " It is fitted to the surrogate's own predictions."
        * evidence_of(study.model).uses_coarse_runs,
    )


def _expansion_figures(study: StudyResult) -> Iterator[Captioned]:
    """Yield the eigenvalues of the output's KL expansion, and for a field the maps of its leading modes."""
    model = study.model
    reduced_model = reduced_model_of(model)
    runs = study.ensemble if study._protocol == "paper" else study.training  # those that the expansion has seen
    # Curves that were aligned, or had some points weighted up, have other modes than the runs as they stand.
    is_transformed = bool(reduced_model.alignment or recipe_of(model).emphasised)
    spectra = {} if is_transformed else _spectra_of_fewer_runs(runs)
    spectra[len(runs)] = model.eigenvalues_
    yield Captioned(
        "eigenvalues",
        _fitting.eigenvalues(spectra, reduced_model.expansion.shares, model.n_modes_),
        f"Eigenvalues of the {'transformed or weighted ' if is_transformed else ''}output's covariance, and the share "
        "of the variance in the first k modes. Fast decay means that few modes describe the output.",
    )
    if runs.grid.ndim > 1:
        expansion = expand(runs.Y, runs.weights) if is_transformed else reduced_model.expansion
        leading = expansion.truncate(_MAPPED_MODES)
        yield Captioned(
            "modes",
            _curves.modes(runs.grid, leading.shapes, leading.eigenvalues / leading.variance, runs.labels),
            "The leading modes of the output: what one standard deviation of each adds to the mean, and its share "
            "of the variance.",
        )


def _spectra_of_fewer_runs(runs: Ensemble) -> dict[int, Array]:
    """Return the output's eigenvalues from the first 100, 200 and 350 runs, by that number.

    A number is left out unless there are more runs than that, and those first runs vary.
    """
    spectra = {size: expand(runs.Y[:size], runs.weights).spectrum for size in _SPECTRUM_SIZES if size < len(runs)}
    return {size: spectrum for size, spectrum in spectra.items() if len(spectrum)}


def _cross_validation_figures(study: StudyResult) -> Iterator[Captioned]:
    """Yield the errors of the settings or the candidates that cross-validation compared, if it compared any."""
    rows = study.model.cross_validation_
    if rows and "tau" in rows[0]:  # a chaos regression with the L1 bound tau on its coefficients
        caption = "The error on held-out training runs for each polynomial degree and each bound on the coefficients."
        yield Captioned("cross_validation", _fitting.tau_grid(rows), caption)
    elif rows and "candidate" in rows[0]:  # the methods that "auto" tried
        caption = "The error on held-out training runs of each candidate, in the order tried. Those in use are blue."
        if recipe_of(study.model).is_relative:
            caption += " On the log scale, this error is the root mean square of log(predicted / true)."
        yield Captioned("cross_validation", _fitting.candidates(rows), caption)


def _accuracy_figures(study: StudyResult) -> Iterator[Captioned]:
    """Yield Q2 along the grid, the learning curve and the error budget, as far as the study has them."""
    grid, accuracy = study.ensemble.grid, study._accuracy
    q2_curves = {"cross-validated": study.model.q2_along_}
    if accuracy.held_out:
        q2_curves["test runs"] = accuracy.held_out.q2_along
    if len(grid) > 1 and np.isfinite(list(q2_curves.values())).any():
        yield Captioned(
            "q2_along",
            _curves.q2_along(grid, q2_curves, MIN_USABLE_Q2, study.ensemble.labels),
            f"Q2 at each point of the grid, blank where the runs do not vary. Below {MIN_USABLE_Q2:g} by "
            "cross-validation, indices and correlations are masked.",
        )
    if accuracy.learning and len(accuracy.learning.runs) > 1:
        caption = "The error of the same kind of surrogate fitted to fewer runs. If it still falls, more runs will pay."
        yield Captioned("learning_curve", _fitting.learning_curve(accuracy.learning), caption)
    if accuracy.budget:
        yield Captioned("error_budget", _fitting.error_budget(accuracy.budget), "Where the test error comes from.")


def _test_run_figures(study: StudyResult) -> Iterator[Captioned]:
    """Yield the figures that set predictions against the test runs, if there are any."""
    if study._accuracy.held_out is None:  # no test runs
        return
    test, labels = study.test, study.ensemble.labels
    predicted = study._accuracy.held_out.predicted
    points = representative_points(study.training, _PARITY_POINTS)
    titles = [_point_title(test, point) for point in points]
    shown = slice(_MAX_PARITY_RUNS)
    yield Captioned(
        "parity",
        _curves.parity(titles, held(test.Y)[shown, points], predicted[shown, points], "surrogate", labels.output),
        "The surrogate against the simulator, a dot for each test run.",
    )
    if not test.fields:
        yield _linear_model_figure(study, points, titles)
    if len(test.grid) > 1:
        yield _predictions_figure(study, study._accuracy.held_out)
        yield Captioned(
            "standard_deviation",
            _curves.standard_deviations(test.grid, held(test.Y), predicted, labels),
            f"Standard deviations over the {len(test)} test runs. A surrogate lacks what it cannot explain.",
        )


def _linear_model_figure(study: StudyResult, points: Array, titles: list[str]) -> Captioned:
    """Return parity plots of the linear screening model on the last test runs, at the grid `points` with `titles`."""
    test = study.test.take(slice(-_LINEAR_MODEL_TEST_RUNS, None))
    training = study.training
    if study._protocol == "paper":
        training = study.ensemble.take(slice(len(study.ensemble) - len(test)))
    predicted = _linear_predictions(training, test.X, points)
    return Captioned(
        "linear_model",
        _curves.parity(titles, held(test.Y)[:, points], predicted, "linear model", study.ensemble.labels.output),
        f"The linear model behind linear screening, on {len(test)} runs that it has not seen.",
    )


def _linear_predictions(training: Ensemble, X: Array, points: Array) -> Array:
    """Fit the model of linear screening to `training` at some grid `points`, and return its predictions at `X`."""
    varying = np.ptp(training.X, axis=0) > 0
    mean, std = training.X[:, varying].mean(axis=0), training.X[:, varying].std(axis=0)
    Y = held(training.Y)[:, points]
    coefficients = LinearScreening()._model((training.X[:, varying] - mean) / std, Y).coefficients
    return coefficients[0] + (X[:, varying] - mean) / std @ coefficients[1:]


def _predictions_figure(study: StudyResult, held_out: HeldOut) -> Captioned:
    """Return the test runs with the least, the median and the greatest error, beside their predictions."""
    test = study.test
    order = np.argsort(held_out.errors)
    predicted = cut(held_out.predicted, held_out.predicted_ends)
    rows = order[[0, len(order) // 2, -1]]
    caption = "The test runs with the least, the median and the greatest error."
    band = None
    if study._accuracy.band and test.grid.ndim == 1:  # maps show no band
        lower, upper = study._accuracy.band
        band = lower[rows], upper[rows]
        caption += f" The band is to hold {study._analysis.band_level:.0%} of curves whole."
    titles = ["best", "median", "worst"]
    figure = _curves.predictions(test.grid, titles, test.Y[rows], predicted[rows], band, study.ensemble.labels)
    return Captioned("predictions", figure, caption)


def _sensitivity_figures(sensitivity: Sensitivity, ensemble: Ensemble) -> Iterator[Captioned]:
    """Yield the Sobol' indices of the curves, overall and along the grid, or their Shapley effects.

    Indices that the runs cannot support are NaN, and get no figure.
    """
    labels = ensemble.labels
    if sensitivity.sobol and np.isfinite(sensitivity.sobol.total).all():
        sobol = _with_titles(sensitivity.sobol, labels)
        estimates = [_with_titles(indices, labels) for indices in sensitivity.sampled]
        if not sobol.samples:  # exact, and so not among the sampled estimates
            estimates.append(sobol)
        charts = {labels.output: estimates}
        if sensitivity.groups:
            charts["groups"] = [sensitivity.groups]
        yield Captioned(
            "sobol",
            _statistics.sobol(charts, first_order=True),
            "Each input's share of the surrogate's variance: alone (first order), and with its interactions (total). "
            "The lines are 95% intervals for the simulator's index. If an index is estimated in several ways, that "
            "holds for the last, and the others' lines show only their sampling error.",
        )
        if len(ensemble.grid) > 1:
            yield Captioned(
                "sobol_along_grid",
                _statistics.sobol_along(ensemble.grid, sobol, labels),
                "Total indices over the grid. Blank where the output has no variance, or Q2 is under "
                f"{MIN_USABLE_Q2:g}.",
            )
    if sensitivity.shapley and np.isfinite(sensitivity.shapley.effects).all():
        caption = "Shapley effects, which add up to one. The lines are 95% intervals for the sampling alone."
        yield Captioned("shapley", _statistics.shapley(_with_titles(sensitivity.shapley, labels)), caption)


def _influence_figures(statistics: Statistics, ensemble: Ensemble) -> Iterator[Captioned]:
    """Yield for each field a figure of where it matters: to the whole output, and to each observable."""
    for name, field in zip(INFLUENCE_NAMES, ensemble.fields, strict=False):
        if influence := statistics.influence.get(field.name):
            caption = (
                f"Where {field.name} matters: the share of the variance that its value at one place explains alone."
            )
            if influence.runs:
                caption += (
                    f" It is from {influence.runs} runs, so a share under {8 / influence.runs:.2f} may be chance."
                )
            yield Captioned(name, _statistics.influence(field, influence, ensemble.labels.output), caption)


def _point_densities_figure(statistics: Statistics, ensemble: Ensemble) -> Captioned:
    """Return the output's densities at a few grid points."""
    Y = held(ensemble.Y)
    panels = [
        _statistics.DensityPanel(_point_title(ensemble, k), ensemble.labels.output, distribution, Y[:, k])
        for k, distribution in statistics.at_points.items()
    ]
    caption = "Densities from the surrogate, over histograms of all the simulator's runs."
    return Captioned("densities", _statistics.densities(panels), caption)


def _moment_figures(statistics: Statistics, ensemble: Ensemble) -> Iterator[Captioned]:
    """Yield the mean and standard deviation along the grid, and for a line the correlation between its points."""
    grid, labels = ensemble.grid, ensemble.labels
    caption = "The output's mean and standard deviation, under the inputs' laws."
    if grid.ndim == 1:
        caption += " The shading is a 95% interval for the simulator's own values."
    if ends_of(ensemble.Y) is not None:
        caption += " A run that has ended counts with its last value."
    yield Captioned("moments", _statistics.moments(grid, statistics.moments, labels), caption)
    if statistics.correlation is not None:
        nodes = grid[:: statistics.correlation_stride]
        yield Captioned(
            "correlation",
            _curves.correlation(nodes, nodes, statistics.correlation, labels, labels),
            "Correlation between two points of the grid; grey where there is no variance, or Q2 is under "
            f"{MIN_USABLE_Q2:g}.",
        )


def _observable_figures(observables: Mapping[str, ObservableStatistics], labels: Labels) -> Iterator[Captioned]:
    """Yield the densities of the observables, and the total Sobol' indices of those that have any."""
    quantities = {"onset": labels.grid, "end": labels.grid}
    quantities |= {"peak": labels.output, "minimum": labels.output, "average": labels.output}
    panels, charts = [], {}
    for name, observable in observables.items():
        q2 = observable.surrogate.q2
        title = f"{name}, Q2 {max(q2, 0):.3f}" if np.isfinite(q2) else name
        quantity = quantities.get(name, name)
        panels.append(_statistics.DensityPanel(title, quantity, observable.distribution, observable.in_runs))
        if observable.indices and np.isfinite(observable.indices[-1].total).all():
            charts[title] = [_with_titles(indices, labels) for indices in observable.indices]
    if panels:
        caption = "Densities of numbers read off each output."
        if "onset" in observables:
            caption += f" The onset is where a curve first passes {ONSET_SHARE:.0%} of its peak."
        yield Captioned("observables", _statistics.densities(panels), caption)
    if charts:
        caption = "Total Sobol' indices of those numbers, with 95% intervals."
        yield Captioned("observable_sobol", _statistics.sobol(charts), caption)


def _with_titles(indices: _Indices, labels: Labels) -> _Indices:
    """Return the indices with the inputs' titles in the user's file, if those were renamed x1, x2, ..."""
    return replace(indices, input_names=labels.inputs or indices.input_names)


def _point_title(ensemble: Ensemble, point: int) -> str:
    """Return the title of a panel about one grid point: its date, name or coordinates; empty for a scalar output."""
    if len(ensemble.grid) == 1:
        return ""
    labels, place = ensemble.labels, ensemble.grid[point]
    if labels.origin:
        return dates_after(labels.origin, place)[0]
    if labels.points:
        return labels.points[int(place)]  # the grid of named outputs holds their numbers
    names = labels.grid
    if labels.axes:
        names = ", ".join(title.partition(" [")[0] for title in labels.axes)  # without their units
    coordinates = ", ".join(f"{x:,.6g}" for x in np.atleast_1d(place))
    return f"{names} = {coordinates}"
