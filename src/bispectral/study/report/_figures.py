"""The figures of a study, each with its caption."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bispectral._files import dates_after
from bispectral._support.arrays import Array
from bispectral.ensemble import Ensemble
from bispectral.study._result import StudyResult
from bispectral.study._statistics import Observed, Statistics, telling_points
from bispectral.study.report import _curves, _fitting, _statistics
from bispectral.surrogate import DETERMINED, LinearScreening, energy, expand, recipe_of, reduced_model_of

FIGURES = (
    "predictions", "q2_along", "parity", "sobol", "shapley", "sobol_along_grid", "screening", "linear_model",
    "error_budget", "learning_curve", "moments", "standard_deviation", "densities", "observables", "observable_sobol",
    "correlation", "realizations", "modes", "eigenvalues", "cross_validation",
)  # fmt: skip


class Captioned(NamedTuple):
    """A figure, the name of its file, and what it shows."""

    name: str
    figure: Figure
    caption: str


def figures(study: StudyResult) -> Iterator[Captioned]:
    """All that apply to this study, made one at a time."""
    ensemble = study.ensemble
    if len(ensemble.grid) > 1:
        yield Captioned(
            "realizations", _curves.realizations(ensemble.grid, ensemble.Y, ensemble.labels), "Runs of the simulator."
        )
    if study.model.n_modes_:
        yield from _of_the_fit(study)
        yield from _of_the_test(study)
    if study._statistics:
        yield from _of_the_analysis(study._statistics, ensemble)


def _place(ensemble: Ensemble, point: int) -> str:
    if len(ensemble.grid) == 1:
        return ""
    labels, place = ensemble.labels, ensemble.grid[point]
    if labels.origin or labels.points:
        return dates_after(labels.origin, place)[0] if labels.origin else labels.points[int(place)]
    return (
        f"{labels.grid if not labels.axes else ', '.join(one.partition(' [')[0] for one in labels.axes)} = "
        + ", ".join(f"{x:,.6g}" for x in np.atleast_1d(ensemble.grid[point]))
    )


def _of_the_fit(study: StudyResult) -> Iterator[Captioned]:
    model, recipe, fit = study.model, recipe_of(study.model), reduced_model_of(study.model)
    tolerance = recipe.screening.tolerance if recipe.drops_inputs else 0
    yield Captioned(
        "screening",
        _fitting.screening(study.ensemble.labels.inputs or model.input_names_, model.screening_, tolerance),
        "The largest screening indices, with 95% bootstrap intervals. An input whose interval runs off the bottom "
        f"cannot be told from noise. The screening model explains {max(model.screening_.q2, 0):.0%} of the variance.",
    )
    if len(study.ensemble.grid) > 1:
        reduced = study.ensemble if study._protocol == "paper" else study.training
        plain = not (fit.alignment or recipe.emphasised)
        sizes = [size for size in (100, 200, 350) if size < len(reduced) and plain]
        spectra = {size: expand(reduced.Y[:size], reduced.weights).spectrum for size in sizes}
        spectra = {size: spectrum for size, spectrum in spectra.items() if len(spectrum)} | {
            len(reduced): model.eigenvalues_
        }
        yield Captioned(
            "eigenvalues",
            _fitting.eigenvalues(spectra, fit.expansion.shares, model.n_modes_),
            f"Eigenvalues of the {'' if plain else 'transformed or weighted '}output's covariance, and the share of "
            "the variance in the first k modes. Fast decay means that few modes describe the output.",
        )
        if reduced.grid.ndim > 1:
            found = (fit.expansion if plain else expand(reduced.Y, reduced.weights)).truncate(6)
            yield Captioned(
                "modes",
                _curves.modes(reduced.grid, found.shapes, found.eigenvalues / found.variance, reduced.labels),
                "The leading modes of the output: what one standard deviation of each adds to the mean, and its share "
                "of the variance.",
            )
    rows = model.cross_validation_
    if rows and "tau" in rows[0]:
        caption = "The error on held-out training runs for each polynomial degree and each bound on the coefficients."
        yield Captioned("cross_validation", _fitting.tau_grid(rows), caption)
    elif rows and "candidate" in rows[0]:
        caption = "The error on held-out training runs of each candidate, in the order tried. The chosen one is blue."
        yield Captioned("cross_validation", _fitting.candidates(rows), caption)


def _of_the_test(study: StudyResult) -> Iterator[Captioned]:
    test, accuracy, labels = study.test, study._accuracy, study.ensemble.labels
    curves = {"cross-validated": study.model.q2_along_} | (
        {"test runs": accuracy.held_out.q2_along} if accuracy.held_out else {}
    )
    if len(test.grid) > 1 and np.isfinite(list(curves.values())).any():
        caption = (
            "Q2 at each point of the grid, blank where the runs do not vary. Below 0.5 by cross-validation, indices "
            "and correlations are masked."
        )
        yield Captioned("q2_along", _curves.q2_along(test.grid, curves, DETERMINED, labels), caption)
    if accuracy.learning and len(accuracy.learning.runs) > 1:
        caption = "The error of the same kind of surrogate fitted to fewer runs. If it still falls, more runs will pay."
        yield Captioned("learning_curve", _fitting.learning(accuracy.learning), caption)
    if accuracy.held_out is None or accuracy.budget is None:
        return
    points, predicted = telling_points(study.training, 3), accuracy.held_out.predicted
    places = [_place(test, point) for point in points]
    yield Captioned(
        "parity",
        _curves.parity(places, test.Y[:500, points], predicted[:500, points], "surrogate", labels.output),
        "The surrogate against the simulator, a dot for each test run.",
    )
    yield Captioned("error_budget", _fitting.budget(accuracy.budget), "Where the test error comes from.")
    fitted, checked = study.training, test.take(slice(-50, None))
    if study._protocol == "paper":
        fitted = study.ensemble.take(slice(len(study.ensemble) - len(checked)))
    yield Captioned(
        "linear_model",
        _curves.parity(places, checked.Y[:, points], _linear(fitted, checked.X, points), "linear model", labels.output),
        f"The linear model behind linear screening, on {len(checked)} runs that it has not seen.",
    )
    if len(test.grid) > 1:
        order = np.argsort(energy(test.Y - predicted, test.weights))
        rows = order[[0, len(order) // 2, -1]]
        band = (accuracy.band[0][rows], accuracy.band[1][rows]) if accuracy.band else None
        titles = ["best", "median", "worst"]
        shaded = (
            f" The band is to hold {study._analysis.band_level:.0%} of curves whole."
            if band and test.grid.ndim == 1
            else ""
        )
        yield Captioned(
            "predictions",
            _curves.predictions(test.grid, titles, test.Y[rows], predicted[rows], band, labels),
            f"The test runs with the least, the median and the greatest error.{shaded}",
        )
        yield Captioned(
            "standard_deviation",
            _curves.deviation(test.grid, test.Y, predicted, labels),
            f"Standard deviations over the {len(test)} test runs. A surrogate lacks what it cannot explain.",
        )


def _linear(fitted: Ensemble, X: Array, points: Array) -> Array:
    varying = np.ptp(fitted.X, axis=0) > 0
    mean, spread = fitted.X[:, varying].mean(axis=0), fitted.X[:, varying].std(axis=0)
    coefficients = LinearScreening()._model((fitted.X[:, varying] - mean) / spread, fitted.Y[:, points]).coefficients
    return coefficients[0] + (X[:, varying] - mean) / spread @ coefficients[1:]


def _with_q2(name: str, one: Observed) -> str:
    return f"{name}, Q2 {max(one.observer.q2, 0):.3f}" if np.isfinite(one.observer.q2) else name


def _of_the_analysis(found: Statistics, ensemble: Ensemble) -> Iterator[Captioned]:
    grid, labels = ensemble.grid, ensemble.labels

    def titled(indices: Any) -> Any:
        return replace(indices, input_names=labels.inputs or indices.input_names)

    sobol = titled(found.sobol) if found.sobol and np.isfinite(found.sobol.total).all() else None
    if sobol:
        estimates = [*map(titled, found.sampled), *[sobol] * (not sobol.samples)]
        charts = {labels.output: estimates} | ({"groups": [found.groups]} if found.groups else {})
        yield Captioned(
            "sobol",
            _statistics.sobol(charts, first_order=True),
            "Each input's share of the surrogate's variance: alone (first order), and with its interactions (total). "
            "The lines are 95% intervals for the simulator's index; for all but the last estimate, for the sampling.",
        )
    if found.shapley and np.isfinite(found.shapley.effects).all():
        caption = "Shapley effects, which add up to one. The lines are 95% intervals for the sampling alone."
        yield Captioned("shapley", _statistics.shapley(titled(found.shapley)), caption)
    yield Captioned(
        "densities",
        _statistics.densities(
            [(_place(ensemble, k), labels.output, d, ensemble.Y[:, k]) for k, d in found.points.items()]
        ),
        "Densities from the surrogate, over histograms of all the simulator's runs.",
    )
    if len(grid) == 1:
        return
    caption = (
        "The mean and standard deviation under the inputs' laws; on a line, with 95% intervals for the simulator's."
    )
    yield Captioned("moments", _statistics.moments(grid, found.moments, labels), caption)
    if sobol:
        caption = "Total indices over the grid. Blank where the output has no variance, or Q2 is under 0.5."
        yield Captioned("sobol_along_grid", _statistics.sobol_along(grid, sobol, labels), caption)
    if found.observables:
        units = {"onset": labels.grid, "peak": labels.output, "minimum": labels.output, "average": labels.output}
        items = [
            (_with_q2(name, one), units.get(name, name), one.distribution, one.runs)
            for name, one in found.observables.items()
        ]
        onset = " The onset is where a curve first passes 20% of its peak." * ("onset" in found.observables)
        yield Captioned(
            "observables", _statistics.densities(items), f"Densities of numbers read off each output.{onset}"
        )
    if scalars := {
        _with_q2(name, one): [*map(titled, one.indices)]
        for name, one in found.observables.items()
        if one.indices and np.isfinite(one.indices[-1].total).all()
    }:
        yield Captioned(
            "observable_sobol", _statistics.sobol(scalars), "Total Sobol' indices of those numbers, with 95% intervals."
        )
    if found.correlation is not None:
        nodes = grid[:: found.stride]
        yield Captioned(
            "correlation",
            _curves.correlation(nodes, nodes, found.correlation, labels, labels),
            "Correlation between two points of the grid; grey where there is no variance, or Q2 is under 0.5.",
        )
