"""The scikit-learn estimator that ties the steps together."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from bispectral._files import dates_after
from bispectral._inputs import Law, among, rank_correlation, structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.findings import Finding, sentences, warn
from bispectral._support.text import listing
from bispectral.surrogate import _format
from bispectral.surrogate._arguments import (
    CheckedTables,
    Levels,
    checked_tables,
    chosen_rows,
    like,
    numbered,
    quadrature,
    without_masked,
)
from bispectral.surrogate._domain import Domain, check_categories
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._settings import check_settings
from bispectral.surrogate._state import OtherRuns, SavedSurrogate, SurrogateState
from bispectral.surrogate.regression import FieldFeatures, FieldProjection, Row
from bispectral.surrogate.screening import Screening, ScreeningResult
from bispectral.surrogate.training import Auto, Trial, fit_values, train, with_doubts_of_the_laws, without_rounding
from bispectral.surrogate.validation import q2


class BispectralSurrogate(RegressorMixin, BaseEstimator):
    """Screens the inputs, expands the output curves in their principal modes, and regresses each mode.

    Parameters
    ----------
    grid : (points,) or (points, dimensions), optional
        Where the outputs are given.
    weights : (points,), optional
        Quadrature weights. By default the trapezoid rule on a line, and otherwise equal.
    origin : optional
        The date, such as "2020-03-02", from which the grid counts days.
    mask : (points,), optional
        True at the points that no run has. By default, those that are NaN or a fill value in every run. They are left
        out of the fit and its analysis, and are NaN in predictions. Outputs and weights may come with or without them.
    regression : "l1_chaos", "adaptive_chaos", "gaussian_process", "auto", or an object of `bispectral.surrogate`
    screening : "linear", "quadratic", "none", or an object of `bispectral.surrogate`
    modes, variance : optional
        Keep this many modes, or else the fewest that hold this share of the variance. By default the regression
        decides: 0.99 for `l1_chaos`.
    laws : optional
        One `scipy.stats` law for all inputs, a list of one each, or a mapping by name. The rest are inferred.
    correlation : optional
        The inputs' rank correlations, as a matrix or as {"a": {"b": 0.5}}. By default they are tested and inferred.
    input_names : optional
        By default a DataFrame's columns, or x1, x2, ...
    assume_independent : bool
        Skip the test for dependent inputs.
    features : FieldFeatures, optional
        Regress on these in place of the inputs. "auto" uses them if they help.
    align : bool
        Align moving fronts before the expansion.
    bounds : (lower, upper), optional
        Clip predictions to these; either may be None.
    validation_folds : int
        Folds of the cross-validation behind `predict_band`, `q2_cv_` and "auto". Zero skips it.
    random_state : int, RandomState, Generator or None
        Seeds the folds and the bootstrap.

    Examples
    --------
    >>> t, X = np.linspace(0, 1, 50), np.random.default_rng(0).standard_normal((80, 6))
    >>> model = BispectralSurrogate(grid=t).fit(X, np.outer(X[:, 0], t) + np.outer(X[:, 2], t**3))
    >>> model.kept_inputs_, model.n_modes_
    (('x1', 'x3'), 2)
    """

    def __init__(
        self,
        grid: Any = None,
        weights: Any = None,
        *,
        origin: str | None = None,
        mask: Any = None,
        regression: Any = "l1_chaos",
        screening: str | Screening = "linear",
        modes: int | None = None,
        variance: float | None = None,
        laws: Any = None,
        correlation: Any = None,
        input_names: Sequence[str] | None = None,
        assume_independent: bool = False,
        features: FieldFeatures | FieldProjection | None = None,
        align: bool = False,
        bounds: Sequence[float | None] | None = None,
        validation_folds: int = 5,
        random_state: Any = 0,
    ) -> None:
        self.grid = grid
        self.weights = weights
        self.origin = origin
        self.mask = mask
        self.regression = regression
        self.screening = screening
        self.modes = modes
        self.variance = variance
        self.laws = laws
        self.correlation = correlation
        self.input_names = input_names
        self.assume_independent = assume_independent
        self.features = features
        self.align = align
        self.bounds = bounds
        self.validation_folds = validation_folds
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        screen_on: tuple[Any, Any] | None = None,
        reduce_on: Any = None,
        planned: Any = None,
        failed: Any = None,
        run_ids: Any = None,
        levels: Levels | None = None,
        chosen: Any = None,
    ) -> Self:
        """Fit inputs `X` (runs, inputs) to outputs `y` (runs, points) or (runs,).

        The paper screens on other runs (`screen_on`, inputs and outputs) and expands other curves (`reduce_on`)
        than it regresses. Neither may hold a run that the surrogate is to be tested on, if the test is to be fair.

        Laws are inferred from the inputs of all runs: the `failed` ones, and the `planned` ones, which are `X` with any
        that are held back or not yet made. `run_ids` name the runs in warnings; by default a DataFrame's index does,
        or the row from 0. Runs that hold a failure code or a fill value count as failed, with a warning.

        A column of words is a category. So is one of numbers from 0 whose words are given as its `levels`, by name.

        Runs that were `chosen` in the light of others are fitted, but inform no law, score, band or interval. Give
        their inputs, or a mask of the rows of `X`.
        """
        before = vars(self).copy()
        try:
            recipe, auto = check_settings(self)
            given = checked_tables(self, X, y, screen_on, reduce_on, planned, failed, run_ids, levels, chosen)
            self._fit(given, recipe, auto)
        except BaseException:  # else the last fit would stand under the new table's column names
            self.__dict__ = before
            raise
        for finding in self._trained.warnings:
            warn(finding, stacklevel=2)
        return self

    def _fit(self, given: CheckedTables, recipe: Recipe, auto: Auto | None) -> None:
        X, Y, planned, failed, chosen, labels = given.X, given.Y, given.planned, given.failed, given.chosen, given.ids
        layout = structure_of(X)
        if (distinct := layout.copy.max() + 1) < MIN_RUNS:
            raise InputError(
                f"{distinct} different runs are too few to fit and check a surrogate; give {MIN_RUNS} or more."
            )
        full_grid, grid, weights = quadrature(self.grid, self.weights, given.mask, Y.shape[1])
        if self.origin is not None:
            dates_after(self.origin, grid[:0])
        others = OtherRuns.of(X, planned, failed, labels)
        picked, unsampled = chosen_rows(X, chosen, layout.copy)
        planned = planned if picked is None else planned[~among(planned, chosen)]
        whole = layout if planned is X else structure_of(planned)
        domain, doubts = Domain.of(
            X, failed, planned, whole, given.names, self.laws, self.assume_independent, self.correlation, given.levels
        )
        if isinstance(self.features, FieldFeatures):
            recipe = replace(recipe, features=clone(self.features).fit(X)._projection)
        runs = TrainingSet(
            X,
            without_rounding(Y),
            grid,
            weights,
            domain.laws,
            layout.group,
            layout.copy,
            given.screen_on,
            given.reduce_on,
            picked,
        )
        state = train(recipe, auto, runs, domain, self.validation_folds, labels)
        state = with_doubts_of_the_laws(
            state,
            [*map(Finding.from_sentence, unsampled + doubts)],
            self.assume_independent,
            self.correlation is not None,
        )
        self._trained = replace(
            state,
            scalar=given.scalar,
            warnings=(*map(Finding.from_sentence, given.warnings), *state.warnings),
            mask=given.mask,
            full_grid=full_grid,
            others=others,
        )
        self._projection = recipe.features
        self._of_values: dict[bytes, Trial] = {}

    def predict(self, X: Any) -> Array:
        """(runs, points) from all the inputs, kept or not. Warns of inputs beyond the training range."""
        return self._shaped(self._predict(X)[1])

    def predict_band(self, X: Any, level: float = 0.9) -> tuple[Array, Array]:
        """Lower and upper curves that hold the whole true curve with probability `level`.

        The probability is over new inputs drawn like the training inputs, not at each given input. The band widens
        away from them.
        """
        lower, upper = self._band(*self._predict(X), level)
        return self._shaped(lower), self._shaped(upper)

    def _band(self, X: Array, predicted: Array, level: float) -> tuple[Array, Array]:
        """Return the lower and upper curves round `predicted`, on the unmasked grid."""
        band = self._trained.band
        if band is None:
            raise InputError("This surrogate has no band; fit it with validation_folds of 2 or more.")
        reach, bounds = band.half_width(X, predicted, level), self._trained.fit.bounds or (-np.inf, np.inf)
        return np.clip(predicted - reach, *bounds), np.clip(predicted + reach, *bounds)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Q2: the share of the curves' variance that is explained, in the norm of the grid."""
        if sample_weight is not None:
            raise InputError("Runs cannot be weighted; leave sample_weight out.")
        predicted = self._predict(X)[1]
        return q2(like(predicted, "y", without_masked(y, self.mask_)[0]), predicted, self.weights_)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole surrogate to one `.npz` file of plain arrays and JSON, for `bispectral.load`."""
        domain = self._state.domain
        settings = self.get_params(deep=False) | {
            "grid": None if self.grid is None else self.full_grid_,
            "mask": None if self.mask is None else self._state.mask,
            "weights": None if self.weights is None else self.weights_,
            "laws": [law if declared else None for law, declared in zip(domain.laws, domain.declared, strict=True)],
            "correlation": None if self.correlation is None else rank_correlation(domain.copula),
            "input_names": None if self.input_names is None else domain.names,
            "features": self._projection,
            "random_state": self._state.recipe.seed,
        }
        columns = getattr(self, "feature_names_in_", None)
        _format.write(path, SavedSurrogate(settings, self._trained, None if columns is None else tuple(columns)))

    def _predict(self, X: Any) -> tuple[Array, Array]:
        state = self._state
        X = self._validated(X, reset=False)
        check_categories(X, state.domain.names, state.domain.laws)
        if outside := state.domain.outside(X, state.screening.kept):
            message = f"Predicting outside the training range, where no error is known: {listing(outside, 3)}."
            warnings.warn(message, BispectralWarning, stacklevel=3)
        return X, state.fit.predict(X)

    def _fit_values(self, values: Array) -> Trial:
        """A surrogate of one number for each run that is kept, by these settings. It is made once."""
        if (key := values.tobytes()) not in self._of_values:
            recipe, auto = check_settings(self)
            recipe = replace(recipe, features=self._projection, seed=self._state.recipe.seed)
            self._of_values[key] = fit_values(recipe, auto, self._state, values, self.validation_folds or 5)
        return self._of_values[key]

    def _shaped(self, curves: Array) -> Array:
        if (mask := self._trained.mask) is not None:
            whole = np.full((len(curves), len(mask)), np.nan)
            whole[:, ~mask] = curves
            return whole
        return curves[:, 0] if self._trained.scalar else curves

    def _validated(self, X: Any, *y: Any, **options: Any) -> Any:
        # A table given to a surrogate with named inputs is read by its names, never by position.
        if not options.get("reset", True) and hasattr(X, "columns") and not hasattr(self, "feature_names_in_"):
            columns = [str(column) for column in X.columns]
            if set(self.input_names_) <= set(columns):
                X = np.asarray(X[[X.columns[columns.index(name)] for name in self.input_names_]])
            elif self.input_names is not None and all(isinstance(column, str) for column in X.columns):
                raise InputError(
                    f"The table lacks the inputs {listing(sorted(set(self.input_names_) - set(columns)))}."
                )
        if not options.get("reset", True):
            X = numbered(X, self.input_names_, self._state.domain.levels)
        try:
            return validate_data(self, X, *y, dtype=float, **options)
        except ValueError as error:
            raise InputError(str(error)) from None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_trained")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @property
    def _state(self) -> SurrogateState:
        check_is_fitted(self)
        return self._trained

    @property
    def grid_(self) -> Array:
        """The grid of the outputs, less any masked points."""
        return self._state.grid

    @property
    def full_grid_(self) -> Array:
        """The grid of the predictions, which has the masked points too."""
        return self.grid_ if self._state.full_grid is None else self._state.full_grid

    @property
    def mask_(self) -> Array:
        """Which of those are masked."""
        return np.zeros(len(self.grid_), dtype=bool) if self._state.mask is None else self._state.mask

    @property
    def weights_(self) -> Array:
        """Its quadrature weights."""
        return self._state.weights

    @property
    def input_names_(self) -> tuple[str, ...]:
        """The names of all the inputs."""
        return self._state.domain.names

    @property
    def laws_(self) -> tuple[Law, ...]:
        """Their laws, declared or inferred."""
        return self._state.domain.laws

    @property
    def dependent_inputs_(self) -> tuple[tuple[str, str], ...]:
        """Pairs of inputs that are declared to be correlated, or that the data show to be dependent."""
        return tuple((self.input_names_[i], self.input_names_[j]) for i, j in self._state.domain.dependent)

    @property
    def screening_(self) -> ScreeningResult:
        """The screening indices with their intervals."""
        return self._state.screening

    @property
    def kept_inputs_(self) -> tuple[str, ...]:
        """The inputs that predictions depend on."""
        return tuple(name for name, kept in zip(self.input_names_, self.screening_.kept, strict=True) if kept)

    @property
    def eigenvalues_(self) -> Array:
        """Eigenvalues of the output's covariance, of the kept modes and of the others."""
        return self._state.fit.expansion.spectrum

    @property
    def n_modes_(self) -> int:
        """The number of modes kept."""
        return len(self._state.fit.expansion.functions)

    @property
    def description_(self) -> str:
        """What was fitted, in a few words."""
        return str(self._state.recipe)

    @property
    def cross_validation_(self) -> tuple[Row, ...]:
        """One row for each candidate that the regression, or "auto", weighed."""
        return self._state.candidates

    @property
    def e_rel_cv_(self) -> float:
        """The cross-validated relative error."""
        return self._state.e_rel_cv

    @property
    def q2_cv_(self) -> float:
        """The cross-validated share of the variance explained."""
        return self._state.q2_cv

    @property
    def q2_along_(self) -> Array:
        """The same at each grid point; NaN where the runs do not vary, or were not cross-validated."""
        along = self._state.q2_along
        return np.full(len(self.grid_), np.nan) if along is None else along

    @property
    def warnings_(self) -> tuple[str, ...]:
        """The warnings of the fit, which a saved surrogate keeps."""
        return sentences(self._state.warnings)


def load(path: str | os.PathLike[str]) -> BispectralSurrogate:
    """Read a surrogate that `save` wrote, with this or any earlier release. No code in the file can run."""
    saved = _format.read(path)
    if not isinstance(saved, SavedSurrogate):
        raise InputError(f"{path} holds no surrogate; give a file that BispectralSurrogate.save wrote.")
    model = BispectralSurrogate(**saved.settings)
    stored: Any = saved.trained  # its findings are only sentences
    model._trained = replace(
        stored,
        warnings=tuple(map(Finding.from_sentence, stored.warnings)),
        caveats=tuple(map(Finding.from_sentence, stored.caveats)),
    )
    model._projection, model._of_values = saved.settings["features"], {}
    model.n_features_in_ = len(saved.trained.domain.names)
    if saved.columns is not None:
        model.feature_names_in_ = np.array(saved.columns, dtype=object)
    return model
