"""What the page shows of a surrogate: its description, and its answer at any inputs.

The domain is where the training runs bear out a prediction. An observable is a number read off a curve. A field is a
map or a series among the inputs, such as a permeability. If it has a law, its columns in `x` are random coefficients,
and a new one can be drawn. If it is *given*, as measured rainfall is, its columns are its cells, and only those of the
runs are known.
"""

import contextlib
from typing import Any

import numpy as np

from bispectral._inputs import InputField, from_probabilities
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing
from bispectral.analysis import END, observe
from bispectral.harness.server._controls import controls, influence, typical_inputs
from bispectral.harness.server._displays import display, place_columns
from bispectral.surrogate import (
    BispectralSurrogate,
    constraints_of,
    domain_of,
    drawn_fields_of,
    ensemble_info_of,
    evidence_of,
    familiarity_test,
    recipe_of,
    runs_of,
    with_masked_points,
)

_BAND_LEVEL = 0.9
# The training runs that are drawn behind the prediction, and a bound on their values in all. More would merge into one
# grey area, and slow the page.
_MAX_RUNS, _MAX_RUN_VALUES = 100, 400_000
# A field's scale spans so many draws of it, so that it stays still from one draw to the next.
_SCALE_DRAWS = 20
# A field whose values differ by more than this factor, as a lognormal permeability's do, gets a logarithmic scale.
_LOG_FIELD_RATIO = 20
# These observables rise with every value of a curve, so the band's edges bound them.
_MONOTONE_OBSERVABLES = ("peak", "minimum", "average")

Table = tuple[list[str], list[Any]]


class Explorer:
    """Answers the page's questions about `model`. Inputs `x` are one row of the argument of `predict`."""

    def __init__(self, model: BispectralSurrogate) -> None:
        self.model = model
        self.domain = domain_of(model)
        self.labels = ensemble_info_of(model).labels
        # A simulator may instead make a field from inputs that have sliders, as the flow problem does from xi_1, ...
        self.fields = list(self.domain.fields) or drawn_fields_of(model)
        self._runs = runs_of(model)[0] if evidence_of(model).held_out else None
        self._constraints = constraints_of(model)
        self._familiarity = familiarity_test(model)
        self._influence = influence(model)
        self._generator = np.random.default_rng(0)

    def description(self) -> dict[str, Any]:
        """Return all that the page needs before its first prediction."""
        model, (measure, shares) = self.model, self._influence
        runs = np.empty((0, len(model.grid_))) if self._runs is None else self._runs.curves
        count = min(_MAX_RUNS, max(_MAX_RUN_VALUES // len(model.full_grid_), 1), len(runs))
        shown = with_masked_points(model, runs[np.linspace(0, len(runs) - 1, count).astype(int)])
        return {
            "q2": np.array(model.q2_cv_),
            "warnings": model.warnings_,
            "measure": measure,
            "controls": controls(model, shares),
            "start": self._start(),
            "output": display(model.full_grid_, self.labels) | {"log": recipe_of(model).is_relative},
            "columns": list(place_columns(model.full_grid_, self.labels).items()),
            "runs": shown.reshape(count, len(model.full_grid_)),
            "n_runs": model.fidelities_[-1].runs if model.fidelities_ else self.domain.runs,
            "level": _BAND_LEVEL,
            "fields": [self._field_display(field) for field in self.fields],
        }

    def _start(self) -> Array:
        """Return the first inputs: the medians, or if those lie outside the domain the run that is nearest to them."""
        x = typical_inputs(self.model)
        for number in range(len(self.domain.fields)):
            x = self.with_new_field(x, number)
        if self._runs is None or not self._departures(x)[0]:
            return x
        X = self._runs.X
        return X[(((X - x) / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1)) ** 2).sum(axis=1).argmin()]

    def _field_display(self, field: InputField) -> dict[str, Any]:
        """Return how to draw a field, and the `usual` range of its values."""
        places = field.coordinates
        labels = Labels(field.name, field.axes[0] if field.axes else "cell", axes=field.axes, mesh=field.mesh)
        X = np.zeros((_SCALE_DRAWS, len(self.domain.names)))
        X[:, field.columns] = self._draws(field, _SCALE_DRAWS)
        usual = np.nanquantile(_values_of(field, X), [0.005, 0.995])
        is_log = bool(0 < _LOG_FIELD_RATIO * usual[0] < usual[1])
        return display(places, labels) | {"given": field.is_given, "usual": usual, "log": is_log}

    def _draws(self, field: InputField, count: int) -> Array:
        """Return the columns (count, columns) of new fields: from the field's law, or else from among the runs."""
        if field.is_given:
            in_runs = self.domain.field_samples[self.domain.given_fields.index(field)]
            return self._generator.choice(in_runs, count)
        chances = self._generator.random((len(field.columns), count))
        laws = [self.domain.laws[j] for j in field.columns]
        return from_probabilities(laws, chances.T).round(3)

    def with_new_field(self, x: Array, number: int) -> Array:
        """Return the inputs with a new draw of the field `self.fields[number]`."""
        x = x.copy()
        x[self.fields[number].columns] = self._draws(self.fields[number], 1)[0]
        return x

    def with_equalities_kept(self, x: Array, moved: int) -> Array:
        """Return the inputs with all but the column `moved` changed so as to keep any equality constraints.

        Each changes in proportion to its distance from zero, or from its least value if that is negative. So the other
        shares of a mixture keep their ratios.
        """
        equalities = self._constraints.take(self._constraints.is_equality)
        if not equalities.matrix[:, moved].any():
            return x
        span = self.domain.high - self.domain.low
        freedom = np.maximum(x - np.minimum(self.domain.low, 0), 1e-9 * span)
        freedom[[law._is_discrete for law in self.domain.laws]] = 0
        freedom[moved] = 0
        directions = equalities.matrix * freedom
        steps = np.linalg.lstsq(directions @ equalities.matrix.T, equalities.limits - equalities.matrix @ x)[0]
        return x + steps @ directions

    def prediction(self, x: Array) -> dict[str, Any]:
        """Return the curve at `x` with its band, its observables, the fields, and how `x` leaves the domain."""
        curve = self.model.predict(x[None]).ravel()
        band, no_band = self._band(x[None])
        reasons, columns = self._departures(x)
        return {
            "x": x,
            "curve": curve,
            "band": [edge[0] for edge in band],
            "no_band": no_band,
            "observables": self._observables(np.vstack([curve, *band])),
            "outside": reasons,
            "outside_columns": columns,
            "fields": [_values_of(field, x[None])[0] for field in self.fields],
        }

    def _band(self, X: Array) -> tuple[list[Array], str]:
        """Return the band's two edges (rows, points); or none, and the reason why."""
        try:
            return [edge.reshape(len(X), -1) for edge in self.model.predict_band(X, _BAND_LEVEL)], ""
        except InputError:
            if self.model.validation_folds:
                return [], f"There are too few runs for a {_BAND_LEVEL:.0%} band."
            return [], "There is no band, since the fit had validation_folds=0."

    def _observables(self, curves: Array) -> list[tuple[str, Array]]:
        """Return each observable's name and value on the first of `curves`, and on the band's edges that bound it."""
        model = self.model
        if len(model.grid_) == 1 or self.labels.points:
            return []
        has_ends = bool(recipe_of(model).ending)
        names = [*_MONOTONE_OBSERVABLES, *(["onset"] if model.grid_.ndim == 1 else []), *([END] if has_ends else [])]
        curves, found = curves[:, ~model.mask_], []
        for name in names:
            is_bounded = name in _MONOTONE_OBSERVABLES and not has_ends
            with contextlib.suppress(InputError):  # a curve with no positive peak has no onset
                values = observe({name: name}, curves if is_bounded else curves[:1], model.grid_, model.weights_)
                found.append((name, values[:, 0]))
        return found

    def _departures(self, x: Array) -> tuple[list[str], list[int]]:
        """Return the ways in which `x` lies outside the domain, as sentences, and the columns that are at fault."""
        beyond = self.domain.extrapolations(x[None], np.ones(len(x), dtype=bool))
        reasons = [f"Beyond the training runs: {listing(beyond.values(), 3)}."] if beyond else []
        broken = self._constraints.take(self._constraints.broken_by(x[None])[0])
        reasons += [
            f"All the runs keep {text}, and these inputs do not." for text in broken.describe(self.domain.names)
        ]
        if not reasons:
            known = self._familiarity(x[None])
            if known.is_remote:
                reasons.append("No training run is near this combination of inputs.")
            if known.success < 0.5:
                reasons.append("Most runs near these inputs have failed.")
        return reasons, [*beyond, *broken.columns.tolist()]

    def table_of_curves(self, X: Array) -> Table:
        """Return a row for each grid point: its place, and the prediction and band at each row of `X`."""
        columns = list(place_columns(self.model.full_grid_, self.labels).items())
        curves, band = self.model.predict(X).reshape(len(X), -1), self._band(X)[0]
        for row, name in enumerate(_row_names(X)):
            columns.append((name, curves[row]))
            columns += [(f"{name}_{side}", edge[row]) for side, edge in zip(("lower", "upper"), band, strict=False)]
        return [title for title, _ in columns], list(zip(*(values for _, values in columns), strict=True))

    def table_of_inputs(self, X: Array) -> Table:
        """Return the rows of `X` as a table that `bispectral predict` reads, with a category's levels as words."""
        self.model.predict(X)  # raises for a number that is no level of its category
        laws = self.domain.laws
        rows = [
            [name, *(law._as_written(value) if law._words else value for law, value in zip(laws, row, strict=True))]
            for name, row in zip(_row_names(X), X.tolist(), strict=True)
        ]
        return ["run", *self.domain.names], rows


def _values_of(field: InputField, X: Array) -> Array:
    """Return the field's values (rows, cells), with NaN in the cells that no run has."""
    values = field.values(X)
    return values if field.masked is None else np.where(field.masked, np.nan, values)


def _row_names(X: Array) -> list[str]:
    """Return what the downloads call the present inputs and the pinned ones."""
    return ["prediction", *(f"pinned_{number}" for number in range(1, len(X)))]
