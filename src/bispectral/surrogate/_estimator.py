"""`BispectralSurrogate`, the scikit-learn estimator that users see, and `load`, which reads a saved one.

The estimator checks its arguments and keeps the outcome of a fit, a `SurrogateState`. The method itself is in
`_method.py`, and its cross-validation is in `training/`.

The modes are the output's Karhunen-Loeve modes, and a run's scores are its coefficients on them. A law is an input's
probability distribution, and the kept inputs are those that pass the screening. Q2 is the share of the variance that
predictions explain in runs they were not fitted to. "The paper" is that of Cleaves, Alexanderian and Saad.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from bispectral._files import dates_after
from bispectral._grids.ends import cut, ends_of, held
from bispectral._grids.points import is_log_grid
from bispectral._inputs import Law, Structure, condensed, in_columns_of, rank_correlation, rows_among, structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, sentences, warn
from bispectral._support.text import listing
from bispectral.surrogate import _format
from bispectral.surrogate._arguments import (
    FitArguments,
    Levels,
    check_fit_arguments,
    checked_outputs,
    chosen_mask,
    grids_and_weights,
    words_to_numbers,
)
from bispectral.surrogate._domain import Domain, check_categories
from bispectral.surrogate._domain_inference import infer_domain, infer_domain_with_fields
from bispectral.surrogate._model import Features
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._settings import check_settings
from bispectral.surrogate._state import FidelityLevel, OtherRuns, SavedSurrogate, SurrogateState
from bispectral.surrogate.fidelity import train_levels
from bispectral.surrogate.regression import FieldFeatures, FieldPyramids, Row, projection_of_drawn_fields
from bispectral.surrogate.screening import Screening, ScreeningResult
from bispectral.surrogate.training import Auto, Trial, fit_values, train, with_doubts_of_the_laws, without_rounding
from bispectral.surrogate.validation import q2

# An observable is one number taken from each curve, such as its peak. Its own surrogate is always cross-validated: in
# so many folds, if `validation_folds` is zero.
_OBSERVABLE_FOLDS = 5


class BispectralSurrogate(RegressorMixin, BaseEstimator):
    """A surrogate of a simulator that has many inputs, and whose output is a curve, a field or one number.

    `fit` expands the outputs in their principal modes (Karhunen-Loeve), screens out the inputs that hardly matter, and
    regresses each mode's score (its coefficient in a run) on the inputs that are kept. It then cross-validates all
    three steps, which gives `q2_cv_`, the band of `predict_band`, and warnings where the result is in doubt.

    Parameters
    ----------
    grid : (points,) or (points, dimensions), optional
        The times or places at which the outputs are given. By default 0, 1, 2, ...
    weights : (points,), optional
        Quadrature weights, which set how much each point counts in the modes and in every error. By default those of
        the trapezoid rule if `grid` is a line, and otherwise equal.
    grid_scale : "auto", "linear" or "log", default "auto"
        With "log", the default weights give each decade of the grid the same say, and features move along its
        logarithm. "auto" means "log" if the grid spans a decade or more, in steps that are even in the logarithm.
    origin : str, optional
        The date, such as "2020-03-02", from which the grid counts days.
    mask : (points,), optional
        True at the points that no run has. By default, those that are NaN or a fill value in every run. They are left
        out of the fit and its analysis, and are NaN in predictions. Outputs and weights may come with or without them.
    ends : "auto", "own" or "shared", default "auto"
        With "own", a run may end in NaN. Its end is then predicted too, and predictions are NaN past it. With "shared",
        NaN is refused. "auto" means "own" if more than a fifth of the runs end early, at different places.
    regression : str or object, default "l1_chaos"
        How the scores are fitted. "l1_chaos" is the paper's polynomial chaos under an L1 bound. "adaptive_chaos" grows
        a sparse basis for each mode. "gaussian_process" suits dependent inputs, rough responses and few runs. "auto"
        compares these by cross-validation and averages the best; it takes longest. "field_process" is for maps and
        series among the inputs, and "auto" tries it there. To change a method's settings, give an `L1Chaos`,
        `AdaptiveChaos`, `GaussianProcess`, `FieldProcess` or `Auto` from `bispectral.surrogate`.
    screening : str or object, default "linear"
        How inputs are dropped. "linear" is the paper's screening, by a linear model. "quadratic" also finds inputs that
        act only through a square or a product. "none" keeps all. To change the tolerance, give a `LinearScreening` or
        `QuadraticScreening` from `bispectral.surrogate`.
    modes : int, optional
        The number of modes to keep. It takes precedence over `variance`.
    variance : float, optional
        Keep the fewest modes that hold this share of the variance. By default the regression decides: 0.99 for
        "l1_chaos", 0.9995 for "adaptive_chaos", and all but 1e-7 for "gaussian_process".
    laws : optional
        The inputs' probability laws: one law for all, a list with a law or None for each input, or a mapping by name,
        in which "_default_" stands for the inputs not named. A law is a `Law`, a frozen `scipy.stats` distribution, or
        a mapping such as {"law": "uniform", "low": 0, "high": 1}. Laws that are not given are inferred from the runs.
    correlation : optional
        The inputs' rank correlations, as a matrix or as {"a": {"b": 0.5}}. By default they are tested and inferred.
    constraints : sequence of str, optional
        Linear constraints on the inputs, such as ["a + b <= 1"]. Declared laws are conditioned on them, and priors and
        suggested runs keep them.
    input_names : sequence of str, optional
        The inputs' names. By default a DataFrame's columns, or x1, x2, ...
    assume_independent : bool, default False
        Skip the test for dependent inputs.
    fields : optional
        The columns of a table that are maps or series: names such as ["rain"] for the columns rain_0, rain_1, ..., or a
        mapping such as {"rain": "r*", "k": {"columns": "cell*", "shape": [16, 16]}}. Arrays of fields need no setting.
    features : FieldFeatures or bool, optional
        Regress on these averages of a random field, in place of its coefficients. "auto" uses them if they help. Fields
        that a study drew from their laws have such averages ready: True always offers those, and False never.
    output_scale : "auto", "linear" or "log", default "auto"
        With "log", the output's logarithm is fitted, so predictions and bands keep their sign and errors are relative.
        "auto" means "log" if the output spans decades, and held-out runs show that it pays. "linear" forbids it.
    align : bool, default False
        Stretch each curve so that its moving fronts line up before the expansion, and regress their places too.
    bounds : (lower, upper), optional
        Clip predictions and bands to these limits; either may be None. The training outputs must lie within them.
    validation_folds : int, default 5
        The folds of the cross-validation behind `predict_band`, `q2_cv_`, most warnings, and "auto". Zero skips it,
        which "auto" does not allow.
    random_state : int, RandomState, Generator or None, default 0
        Seeds the folds and the bootstrap.

    Attributes
    ----------
    input_names_, laws_, dependent_inputs_
        The inputs' names, their declared or inferred laws, and the pairs that are not independent.
    screening_, kept_inputs_
        Each input's screening index, and the names of the inputs that predictions depend on.
    grid_, weights_, full_grid_, mask_
        The unmasked points with their weights; and all the points, with a mask that is True at the masked ones.
    eigenvalues_, n_modes_
        The spectrum of the output's covariance, and the number of modes kept.
    description_, cross_validation_
        What was fitted, and the candidates that it was selected from.
    q2_cv_, e_rel_cv_, q2_along_
        The cross-validated Q2, relative error, and Q2 at each point.
    fidelities_, next_level_
        With several levels of fidelity: how they differ and what each was worth, and which to run next.
    warnings_
        The reasons to doubt the fit, each with its remedy.
    n_features_in_, feature_names_in_
        As in scikit-learn: the number of inputs, and their names if they were read from a DataFrame's columns.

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
        grid_scale: str = "auto",
        origin: str | None = None,
        mask: Any = None,
        ends: str = "auto",
        regression: Any = "l1_chaos",
        screening: str | Screening = "linear",
        modes: int | None = None,
        variance: float | None = None,
        laws: Any = None,
        correlation: Any = None,
        constraints: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        assume_independent: bool = False,
        fields: Any = None,
        features: FieldFeatures | Features | bool | None = None,
        output_scale: str = "auto",
        align: bool = False,
        bounds: Sequence[float | None] | None = None,
        validation_folds: int = 5,
        random_state: Any = 0,
    ) -> None:
        self.grid = grid
        self.weights = weights
        self.grid_scale = grid_scale
        self.origin = origin
        self.mask = mask
        self.ends = ends
        self.regression = regression
        self.screening = screening
        self.modes = modes
        self.variance = variance
        self.laws = laws
        self.correlation = correlation
        self.constraints = constraints
        self.input_names = input_names
        self.assume_independent = assume_independent
        self.fields = fields
        self.features = features
        self.output_scale = output_scale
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
        fidelity: Any = None,
        costs: Any = None,
    ) -> Self:
        """Fit the surrogate to a simulator's runs, and cross-validate it.

        Runs whose output holds a failure code or a fill value count as failed, and are left out with a warning.
        Replicates are averaged. Related runs, such as those of a Saltelli block, stay together in the folds.

        Parameters
        ----------
        X : (runs, inputs)
            The inputs, as an array or a DataFrame. A column of words ("clay", "sand") is a categorical input.
            Maps come as an array (runs, nx, ny), or in a dict of arrays by name, such as {"rain": series, "k": k}.
        y : (runs, points) or (runs,)
            The outputs: a curve on the `grid`, or one number, for each run. Maps (runs, nx, ny) are flattened.
        screen_on : (inputs, outputs), optional
            Runs to screen the inputs on, in place of `X` and `y`, as the paper does.
        reduce_on : (curves, points), optional
            Curves to take the modes from, in place of `y`, as the paper does. If a later test is to be fair, neither
            this nor `screen_on` may hold a test run.
        planned : (runs, inputs), optional
            All the rows of `X`, and also the inputs of any runs that are held back or not yet made. Laws and
            dependence are inferred from these and the `failed` ones together. By default, `X`.
        failed : (runs, inputs), optional
            The inputs of runs that failed. There is a warning if failure depends on an input, and `suggest` keeps away
            from them.
        run_ids : (runs,), optional
            Names for the runs in warnings. By default a DataFrame's index, or the row number from 0.
        levels : mapping, optional
            For each categorical input that `X` holds as numbers from 0: its sorted words, by the input's name.
        chosen : (runs, inputs) or (runs,) of bool, optional
            The runs that were chosen in the light of others, as by `suggest`: their inputs, or a mask of the rows of
            `X`. They are fitted, but no inferred law, Q2, band or interval rests on them.
        fidelity : (runs,), optional
            The level of each run, where the highest number is the truth. Predictions and all evidence are then of that
            level, of which three runs will do. A coarse level is NaN in any input or point that it lacks.
        costs : sequence or mapping, optional
            The cost of one run at each level, the coarsest first. They decide `next_level_`.

        Returns
        -------
        self

        Raises
        ------
        InputError
            If a setting or a table cannot be used, or there are under five different runs. An earlier fit then stands.

        Warns
        -----
        BispectralWarning
            For each reason to doubt the fit. `warnings_` keeps them.
        """
        attributes_before = vars(self).copy()
        try:
            recipe, auto = check_settings(self)
            arguments = check_fit_arguments(
                self, X, y, screen_on, reduce_on, planned, failed, run_ids, levels, chosen, fidelity, costs
            )
            self._fit(arguments, recipe, auto)
        except BaseException:  # else the last fit would stand under the new table's column names
            self.__dict__ = attributes_before
            raise
        for finding in self._trained.warnings:
            warn(finding, stacklevel=2)
        return self

    def _fit(self, arguments: FitArguments, recipe: Recipe, auto: Auto | None) -> None:
        """Train on the checked arguments, and set the attributes that hold the outcome."""
        state, features, doubts = self._train(arguments, recipe, auto, self.ends == "own")
        is_declared = self.correlation is not None or bool(self.constraints)
        state = with_doubts_of_the_laws(state, doubts, self.assume_independent, is_declared)
        self._trained = replace(
            state,
            scalar=arguments.scalar,
            warnings=(*arguments.findings, *state.warnings),
            mask=arguments.mask,
            others=OtherRuns.of(arguments.X, arguments.planned, arguments.failed, arguments.ids),
        )
        self._projection = features
        self._observable_fits: dict[bytes, Trial] = {}

    def _train(
        self, arguments: FitArguments, recipe: Recipe, auto: Auto | None, may_end: bool
    ) -> tuple[SurrogateState, Features | None, list[Finding]]:
        """Return the trained state, the field features on offer, and the reasons to doubt the inputs' laws."""
        X = arguments.X
        structure = structure_of(condensed(X, arguments.fields))
        # `copy` numbers the runs from 0, and gives replicates the same number.
        n_distinct = structure.copy.max() + 1
        if n_distinct < MIN_RUNS:
            raise InputError(
                f"{n_distinct} different runs are too few to fit and check a surrogate; give {MIN_RUNS} or more."
            )
        full_grid, grid, weights = grids_and_weights(
            arguments.grid, self.weights, arguments.mask, arguments.Y.shape[1], self.grid_scale
        )
        settings = recipe
        recipe = replace(recipe, log_grid=is_log_grid(grid if full_grid is None else full_grid, self.grid_scale))
        if self.origin is not None:
            dates_after(self.origin, grid[:0])  # raises if the origin is no date
        is_chosen, design_findings = chosen_mask(X, arguments.chosen, structure.copy)
        domain, law_findings = self._infer_domain(arguments, structure, without_chosen=is_chosen is not None)
        if domain.given_fields:  # resampling the screening of thousands of cells would take longer than the fit
            recipe = replace(recipe, screening=replace(recipe.screening, bootstrap=0))
        recipe = replace(recipe, features=self._fitted_features(arguments, grid if full_grid is None else full_grid))
        ends = ends_of(arguments.Y)
        if ends is None and may_end and grid.ndim == 1 and len(grid) > 1:  # test runs may yet be short
            ends = np.full(len(X), len(grid) - 1.0)
        runs = TrainingSet(
            X=X,
            Y=without_rounding(held(arguments.Y)),
            grid=grid,
            weights=weights,
            laws=domain.laws,
            groups=structure.group,
            copies=structure.copy,
            screen_on=arguments.screen_on,
            reduce_on=arguments.reduce_on,
            chosen=is_chosen,
            ends=ends,
        )

        def train_alone(level: TrainingSet, ids: Array) -> SurrogateState:
            """Return the very surrogate that one level's runs would give without the others."""
            return self._train(arguments.of_level(level.X, level.curves, ids), settings, auto, ends is not None)[0]

        folds = self.validation_folds
        if arguments.fidelity:
            state = train_levels(recipe, auto, runs, domain, folds, arguments.ids, arguments.fidelity, train_alone)
        else:
            state = train(recipe, auto, runs, domain, folds, arguments.ids)
        return replace(state, full_grid=full_grid), recipe.features, design_findings + law_findings

    def _fitted_features(self, arguments: FitArguments, full_grid: Array) -> Features | None:
        """Return what a regression may take in place of the inputs: the user's features, or those of the fields."""
        if isinstance(self.features, FieldFeatures):
            return clone(self.features).fit(arguments.X)._projection
        if given := [field for field in arguments.fields if field.is_given]:
            return FieldPyramids.of(given, arguments.X, full_grid, arguments.mask)
        if not isinstance(self.features, bool | None):
            return self.features
        is_wanted = check_settings(self)[1] is not None if self.features is None else self.features
        return projection_of_drawn_fields(arguments.fields, arguments.X) if is_wanted and arguments.fields else None

    def _infer_domain(
        self, arguments: FitArguments, structure: Structure, without_chosen: bool
    ) -> tuple[Domain, list[Finding]]:
        """Return the inputs' laws, dependence and ranges, and any reasons to doubt them, from the planned runs.

        `structure` is that of the fitted runs. `without_chosen` leaves out the runs that a sequential design chose.
        """
        planned = arguments.planned
        if without_chosen:
            planned = planned[~rows_among(planned, arguments.chosen)]
        fields = arguments.fields
        infer = partial(infer_domain_with_fields, fields) if any(one.is_given for one in fields) else infer_domain
        X = arguments.X
        domain, findings = infer(
            arguments.fidelity.distinct_inputs(X, X[:0]) if arguments.fidelity else X,
            arguments.failed,
            planned,
            structure if planned is arguments.X else structure_of(condensed(planned, fields)),
            names=arguments.names,
            levels=arguments.levels,
            laws=self.laws,
            correlation=self.correlation,
            constraints=self.constraints,
            assume_independent=self.assume_independent,
        )
        return replace(domain, fields=fields), findings

    def predict(self, X: Any) -> Array:
        """Predict the simulator's output at new inputs.

        Parameters
        ----------
        X : (runs, inputs)
            All the inputs, also those that screening dropped. An array must be in the order of `input_names_`. A
            categorical input may be given by its words, or by their numbers from 0. Fields may come as for `fit`,
            where one field or number stands for all the runs. A drawn field is replaced by its nearest coefficients.

        Returns
        -------
        (runs, points), or (runs,) if `y` had that shape
            The curves on `full_grid_`, with NaN at any masked points, and past a run's own end.

        Warns
        -----
        BispectralWarning
            If an input that matters lies well beyond the training range, or between the levels of a discrete law.
        """
        X, predicted = self._check_and_predict(X)
        return self._in_output_shape(cut(predicted, self._trained.fit.ends(X)))

    def predict_band(self, X: Any, level: float = 0.9) -> tuple[Array, Array]:
        """Predict a band that holds the whole true curve with probability `level`.

        The band is conformal: it is calibrated on the residuals of cross-validation. The probability is over new inputs
        drawn like the training inputs, and is no promise at each given input. The band widens away from the runs.
        Round a jump that moves it is wide along the grid, and if replicates differ it holds a new replicate.
        If runs have their own ends, it goes on past the predicted end for as long as the run may last.

        Parameters
        ----------
        X : (runs, inputs)
            The inputs, as for `predict`.
        level : float, default 0.9
            The probability, between 0 and 1. It needs at least level / (1 - level) held-out runs.

        Returns
        -------
        lower, upper
            The edges of the band, each in the shape that `predict` gives.

        Raises
        ------
        InputError
            If the fit was not cross-validated, or has too few held-out runs for this level.
        """
        X, predicted = self._check_and_predict(X)
        lower, upper = self._band_around(X, predicted, level)
        return self._in_output_shape(lower), self._in_output_shape(upper)

    def _band_around(self, X: Array, predicted: Array, level: float) -> tuple[Array, Array]:
        """Return the band's two edges round `predicted`, on the unmasked grid. Raise if there is no band."""
        band = self._trained.band
        if band is None:
            raise InputError("This surrogate has no band; fit it with validation_folds of 2 or more.")
        lower, upper = band.edges(X, predicted, level)
        bounds = self._trained.fit.bounds or (-np.inf, np.inf)
        ends = self._trained.fit.ends(X)
        if ends is not None:
            ends = band.latest_ends(X, ends)
        return cut(np.clip(lower, *bounds), ends), cut(np.clip(upper, *bounds), ends)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return Q2 on test runs: the share of their curves' variance that the surrogate explains.

        Q2 is `1 - sum |y - prediction|^2 / sum |y - mean of y|^2` over the runs, in the norm of `weights_`. It is
        1 for exact predictions, 0 for predictions as good as the mean curve, and NaN if the curves do not vary.
        A run counts up to its own end. If its prediction ends sooner, that is held at its last value.

        Parameters
        ----------
        X : (runs, inputs)
            The inputs, as for `predict`.
        y : (runs, points) or (runs,)
            The true outputs, with or without the masked points.
        sample_weight : None
            Runs cannot be weighted. The argument is there because scikit-learn passes it.
        """
        if sample_weight is not None:
            raise InputError("Runs cannot be weighted; leave sample_weight out.")
        _, predicted = self._check_and_predict(X)
        y = np.reshape(y, (len(y), -1)) if getattr(y, "ndim", 0) > 2 else y
        true = checked_outputs("y", y, self.mask_, len(self.grid_), may_end=bool(self._trained.recipe.ending))
        return q2(true, predicted, self.weights_)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted surrogate to one `.npz` file of plain arrays and JSON, for `bispectral.load`.

        The file is written whole or not at all, and holds no pickle. It includes the inputs and outputs of training
        runs, which intervals, calibration and `suggest` need; mind that when sharing it.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced.
        """
        domain = self._state.domain
        # Settings that may be any object (a DataFrame, a function, a generator) are saved in their checked, plain form.
        settings = self.get_params(deep=False) | {
            "grid": None if self.grid is None else self.full_grid_,
            "mask": None if self.mask is None else self._state.mask,
            "weights": None if self.weights is None else self.weights_,
            "laws": [law if declared else None for law, declared in zip(domain.laws, domain.declared, strict=True)],
            "correlation": None if self.correlation is None else rank_correlation(domain.copula),
            "input_names": None if self.input_names is None else domain.names,
            "fields": None,  # `load` takes them from the domain, so that they are saved once
            "features": self._projection,
            "random_state": self._state.recipe.seed,
        }
        columns = getattr(self, "feature_names_in_", None)
        _format.write(path, SavedSurrogate(settings, self._trained, None if columns is None else tuple(columns)))

    def _check_and_predict(self, X: Any) -> tuple[Array, Array]:
        """Return a user's inputs as an array, and their predicted curves on the unmasked grid.

        An unknown level of a categorical input raises `InputError`, and extrapolation gets a warning.
        """
        state = self._state
        X = self._prediction_inputs(X)
        check_categories(X, state.domain.names, state.domain.laws)
        if outside := state.domain.extrapolations(X, state.screening.kept).values():
            statement = "Predicting outside the training range, where no error is known: {inputs}."
            warn(Finding("extrapolation", statement, facts={"inputs": listing(outside, 3)}), stacklevel=3)
        return X, state.fit.predict(X)

    def _fit_observable(self, values: Array) -> Trial:
        """Return a cross-validated surrogate of an observable, with one of `values` for each of `_state.runs`.

        The result is cached by the values.
        """
        key = values.tobytes()
        if key not in self._observable_fits:
            recipe, auto = check_settings(self)
            recipe = replace(recipe, features=self._projection, seed=self._state.recipe.seed)
            folds = self.validation_folds or _OBSERVABLE_FOLDS
            self._observable_fits[key] = fit_values(recipe, auto, self._state, values, folds)
        return self._observable_fits[key]

    def _in_output_shape(self, curves: Array) -> Array:
        """Return curves (runs, unmasked points) as users get them: with NaN at masked points, or (runs,) if scalar."""
        mask = self._trained.mask
        if mask is not None:
            full = np.full((len(curves), len(mask)), np.nan)
            full[:, ~mask] = curves
            return full
        return curves[:, 0] if self._trained.scalar else curves

    def _prediction_inputs(self, X: Any) -> Array:
        """Return a table of new inputs as a checked array of floats, in the order of `input_names_`."""
        if self._state.domain.fields:
            X = in_columns_of(X, self.input_names_, self._state.domain.fields)
        # A DataFrame that has all the inputs' names is read by name. If it lacks one, it is read by position, unless
        # the user gave `input_names` and its columns are named too, or an input's name stands in another's place.
        # With `feature_names_in_`, scikit-learn checks.
        if hasattr(X, "columns") and not hasattr(self, "feature_names_in_"):
            columns = [str(column) for column in X.columns]
            lacking = set(self.input_names_) - set(columns)
            is_misplaced = any(
                columns[j : j + 1] != [name] for j, name in enumerate(self.input_names_) if name in columns
            )
            if not lacking:
                X = np.asarray(X[[X.columns[columns.index(name)] for name in self.input_names_]])
            elif is_misplaced or (self.input_names is not None and all(isinstance(one, str) for one in X.columns)):
                raise InputError(f"The table lacks the inputs {listing(sorted(lacking))}.")
        return self._validated(words_to_numbers(X, self.input_names_, self._state.domain.levels), reset=False)

    def _validated(self, X: Any, *y: Any, **options: Any) -> Any:
        """Return what scikit-learn's `validate_data` returns, as floats; raise its complaints as `InputError`."""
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
        """The outcome of the fit. Before a fit, this raises scikit-learn's `NotFittedError`."""
        check_is_fitted(self)
        return self._trained

    @property
    def grid_(self) -> Array:
        """The grid of the outputs without any masked points: (points,) or (points, dimensions). Analyses use it."""
        return self._state.grid

    @property
    def full_grid_(self) -> Array:
        """The grid of `predict` and `predict_band`, which has the masked points too. Without a mask it is `grid_`."""
        return self.grid_ if self._state.full_grid is None else self._state.full_grid

    @property
    def mask_(self) -> Array:
        """A boolean for each point of `full_grid_`: True where it is masked, and predictions are NaN."""
        return np.zeros(len(self.grid_), dtype=bool) if self._state.mask is None else self._state.mask

    @property
    def weights_(self) -> Array:
        """The quadrature weight of each point of `grid_`."""
        return self._state.weights

    @property
    def input_names_(self) -> tuple[str, ...]:
        """The names of all the inputs, in the order of the columns that `predict` takes."""
        return self._state.domain.names

    @property
    def laws_(self) -> tuple[Law, ...]:
        """The law of each input, declared or inferred, in the order of `input_names_`."""
        return self._state.domain.laws

    @property
    def dependent_inputs_(self) -> tuple[tuple[str, str], ...]:
        """The pairs of inputs, by name, that are declared to be correlated or that the runs show to be dependent."""
        return tuple((self.input_names_[i], self.input_names_[j]) for i, j in self._state.domain.dependent)

    @property
    def screening_(self) -> ScreeningResult:
        """Each input's share of a cheap model's squared gradient, with a 95% interval, and whether it is kept."""
        return self._state.screening

    @property
    def kept_inputs_(self) -> tuple[str, ...]:
        """The names of the inputs that predictions depend on."""
        return tuple(name for name, kept in zip(self.input_names_, self.screening_.kept, strict=True) if kept)

    @property
    def eigenvalues_(self) -> Array:
        """The eigenvalues of the output's covariance, the largest first. The first `n_modes_` belong to the kept modes.

        They are computed after any alignment, logarithm or extra weight on points of small variance ("quiet points"),
        which `description_` names. If "auto" gave an average of surrogates, they belong to its first member.
        """
        return self._state.fit.expansion.spectrum

    @property
    def n_modes_(self) -> int:
        """The number of output modes that are kept; for an average, those of its first member."""
        return len(self._state.fit.expansion.functions)

    @property
    def description_(self) -> str:
        """What was fitted, in a few words, such as "l1_chaos, linear screening"."""
        state = self._state
        return state.fidelities[-1].description if state.fidelities else str(state.recipe)

    @property
    def fidelities_(self) -> tuple[FidelityLevel, ...]:
        """What the fit found of each level of fidelity, the coarsest first. It is empty if there is one level."""
        return self._state.fidelities

    @property
    def next_level_(self) -> float | None:
        """The level whose runs would lower the error most for their cost; None unless `fit` was given `costs`."""
        return self._state.next_level

    @property
    def cross_validation_(self) -> tuple[Row, ...]:
        """A table of how the regression was tuned, as a dict for each row. `pandas.DataFrame` takes it as it is.

        "auto" has a row for each candidate surrogate, and "l1_chaos" for each degree and L1 bound tau; the key "chosen"
        marks the selected one. "adaptive_chaos" has a row for each mode, and "gaussian_process" for each kernel. On the
        log scale, the "e_rel" of a candidate of "auto" is the root mean square error of the logarithm, and its "q2" is
        that of the logarithm.
        """
        return self._state.candidates

    @property
    def e_rel_cv_(self) -> float:
        """The cross-validated relative error, `sqrt(sum |y - prediction|^2 / sum |y|^2)`, by the `weights_`.

        It is NaN if `validation_folds` is zero.
        """
        return self._state.e_rel_cv

    @property
    def q2_cv_(self) -> float:
        """The cross-validated Q2: the share of the variance explained in runs that a fold's fit had not seen.

        If the final fit does clearly worse on its own runs, that lower figure is given, with a warning. It is NaN if
        `validation_folds` is zero, or if the output does not vary.
        """
        return self._state.q2_cv

    @property
    def q2_along_(self) -> Array:
        """The cross-validated Q2 at each point of `grid_`; NaN where the runs do not vary, or without folds."""
        along = self._state.q2_along
        return np.full(len(self.grid_), np.nan) if along is None else along

    @property
    def warnings_(self) -> tuple[str, ...]:
        """The warnings of the fit, as sentences with their remedies. A saved surrogate keeps them."""
        return sentences(self._state.warnings)


def load(path: str | os.PathLike[str]) -> BispectralSurrogate:
    """Read a surrogate that `BispectralSurrogate.save` wrote, with this or any earlier release.

    The file holds only arrays and JSON, so loading it runs no code from it.

    Parameters
    ----------
    path : str or path
        The `.npz` file.

    Returns
    -------
    BispectralSurrogate
        The fitted surrogate. The warnings of its fit are in `warnings_`, and are not issued again.
    """
    saved = _format.read(path)
    if not isinstance(saved, SavedSurrogate):
        raise InputError(f"{path} holds no surrogate; give a file that BispectralSurrogate.save wrote.")
    model = BispectralSurrogate(**saved.settings)
    stored: Any = saved.trained  # a file keeps only the sentence of each finding
    model._trained = replace(
        stored,
        warnings=tuple(map(Finding.from_sentence, stored.warnings)),
        caveats=tuple(map(Finding.from_sentence, stored.caveats)),
    )
    model.fields = stored.domain.fields or None
    model._projection = saved.settings["features"]
    model._observable_fits = {}
    model.n_features_in_ = len(saved.trained.domain.names)
    if saved.columns is not None:
        model.feature_names_in_ = np.array(saved.columns, dtype=object)
    return model
