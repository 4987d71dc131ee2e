"""What every screening shares: the indices of a cheap polynomial model of the curves, and their bootstrap intervals.

An input's activity is the mean squared derivative of the cheap model by that standardized input, and its index is its
share of all the activities. The model's `targets` (runs, targets) are the curves' coordinates in their principal
modes, scaled so that a row's squares add up to the integral of its squared, centred curve. A term of the model is a
tuple of columns, one for each factor: () is the constant, and (1, 3) a product. Q2 is the share of the variance that
the model explains, by leave-one-out.
"""

import abc
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate._format import Stored
from bispectral.surrogate._step import Step
from bispectral.surrogate.regression import Term, forward_select, linear_columns, max_terms_for

# The least leave-one-out Q2 of a screening model whose indices are believed. Below it, most of the variance is
# unexplained, and may be due to any input.
MIN_SCREENING_Q2 = 0.5
# A guess at importance never credits the model with more than this Q2, so that no input's guess is zero.
_MAX_CREDITED_Q2 = 0.99
# A sparse model takes at most so many terms, which bounds the time of each of its bootstrap refits.
_MAX_SPARSE_TERMS = 300
# `forward_select`'s penalty for searching many terms. It is lighter than a regression's, since to drop an input that
# matters costs more than to keep one that does not.
_SEARCH_PENALTY = 0.7
# Activities that add up to less than this share of the variance are rounding, and all indices are then zero.
_ROUNDING_SHARE = 1e-20
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class ScreeningResult(Stored):
    """The outcome of a screening, as a fitted surrogate's `screening_` gives it.

    Attributes
    ----------
    indices : (inputs,)
        Each input's share of the screening model's mean squared gradient.
    lower, upper : (inputs,)
        95% bootstrap limits of the indices, or NaN without a bootstrap. An input whose `lower` is zero cannot be told
        from noise.
    kept : (inputs,)
        True for the inputs that the surrogate uses.
    q2
        The share of the variance that the screening model explains, by leave-one-out.
    """

    indices: Array
    lower: Array
    upper: Array
    kept: Array
    q2: float

    @property
    def _importance(self) -> Array:
        """A positive guess at each input's share of the variance: its index, plus an even part of the rest."""
        return self.indices + (1 - np.clip(self.q2, 0, _MAX_CREDITED_Q2)) / len(self.indices)


@dataclass(frozen=True)
class CheapModel:
    """A least-squares polynomial of the standardized inputs.

    Attributes
    ----------
    terms, design
        The terms, of which the first is the constant, and their values (terms, runs).
    coefficients : (terms, targets)
        Zero for a term that was not selected.
    leverage : (runs,)
        The diagonal of the hat matrix.
    solver : (terms, runs)
        The matrix that maps targets to coefficients, or None if the terms were selected from many.
    """

    terms: list[Term]
    design: Array
    coefficients: Array
    leverage: Array
    solver: Array | None = None

    def loo_residuals(self, targets: Array) -> Array:
        """Return the leave-one-out residuals (runs, targets) of the `targets` that the model was fitted to."""
        # The floor keeps the residual finite for a run of leverage one.
        return (targets - self.design.T @ self.coefficients) / np.maximum(1 - self.leverage, 1e-8)[:, None]

    def activity(self, coefficients: Array, input_of_column: Array) -> Array:
        """Return each input's activity under these `coefficients` (terms, targets).

        A term's squared coefficients count once for each of its degrees in the input. `input_of_column` maps the
        model's columns to inputs, since a categorical input has a column for each contrast.
        """
        # List every factor of every term, and add the term's squared coefficients to that factor's input.
        input_of_factor = input_of_column[[j for term in self.terms for j in term]]
        squares = np.einsum("ij,ij->i", coefficients, coefficients)
        square_of_factor = np.repeat(squares, [len(term) for term in self.terms])
        return np.bincount(input_of_factor, square_of_factor, input_of_column[-1] + 1)


def sparse_model(terms: list[Term], design: Array, targets: Array, searched: int = 0) -> CheapModel:
    """Return the model of the few `terms` that forward selection picks.

    `searched` counts the terms that were looked at, if `terms` are only the best of them. Zero means just these.
    """
    max_terms = min(_MAX_SPARSE_TERMS, max_terms_for(len(targets)))
    fit = forward_select(design, targets, max_terms, searched, penalty=_SEARCH_PENALTY)
    coefficients = np.zeros((len(terms), targets.shape[1]))
    coefficients[fit.selected] = fit.coefficients
    return CheapModel(terms, design, coefficients, fit.leverage)


@dataclass
class Screening(Step, abc.ABC):
    """The base of the screenings, which differ only in their cheap model.

    Inputs whose index is above `tolerance` are kept, and zero keeps all. `bootstrap` resamples give the intervals.
    """

    tolerance: float = 0.002
    _: KW_ONLY
    bootstrap: int = 100

    def _check(self) -> None:
        check_number("tolerance", self.tolerance, at_least=0, below=1)
        check_number("bootstrap", self.bootstrap, at_least=0, whole=True)

    @abc.abstractmethod
    def _model(self, Z: Array, targets: Array) -> CheapModel:
        """Return the cheap model of `targets` (runs, targets), in columns `Z` of zero mean and unit variance."""

    def _screen(self, X: Array, laws: tuple[Law, ...], targets: Array, seed: int | None) -> ScreeningResult:
        """Return the screening of the inputs `X` (runs, inputs), with intervals if there is a `seed` for the bootstrap.

        A constant input gets the index zero, and is never kept. If the output is constant, all other inputs are kept.
        """
        varying = np.ptp(X, axis=0) > 0
        indices, lower, upper = np.zeros((3, len(varying)))
        if not (varying.any() and targets.size):
            return ScreeningResult(indices, lower, upper, varying, 0.0)
        Z, input_of_column = linear_columns(X[:, varying], [laws[j] for j in np.flatnonzero(varying)])
        of_varying = self._screen_columns(Z, input_of_column, targets, seed)
        indices[varying] = of_varying.indices
        lower[varying] = of_varying.lower
        upper[varying] = of_varying.upper
        kept = varying.copy()
        kept[varying] = of_varying.kept
        return ScreeningResult(indices, lower, upper, kept, of_varying.q2)

    def _screen_columns(self, Z: Array, input_of_column: Array, targets: Array, seed: int | None) -> ScreeningResult:
        """Return the screening of the inputs behind the standardized columns `Z`. The strongest one is always kept."""
        model = self._model(Z, targets)
        activity = model.activity(model.coefficients, input_of_column)
        sum_of_squares = ((targets - targets.mean(axis=0)) ** 2).sum()
        # An infinite total makes every index zero. Nothing then ranks the inputs, so all are kept.
        total = activity.sum() if activity.sum() > _ROUNDING_SHARE * sum_of_squares / len(Z) else np.inf
        indices = activity / total
        kept = indices > self.tolerance
        if not self.tolerance or not indices.any():
            kept[:] = True
        kept[indices.argmax()] = True

        lower = upper = np.full(len(indices), np.nan)
        if seed is not None and self.bootstrap and indices.any():
            # The interval is on the length of an input's coefficients, which noise can only ever lengthen.
            squared_errors = self._bootstrap_errors(model, targets, input_of_column, seed)
            radius = np.sqrt(np.quantile(squared_errors, _CONFIDENCE, axis=0, method="higher"))
            lower = np.maximum(np.sqrt(activity) - radius * (1 + 1e-9), 0) ** 2 / total  # a tie gives exactly zero
            upper = np.minimum((np.sqrt(activity) + radius) ** 2 / total, 1)
        q2 = 1 - (model.loo_residuals(targets) ** 2).sum() / sum_of_squares
        return ScreeningResult(indices, lower, upper, kept, float(q2))

    def _bootstrap_errors(self, model: CheapModel, targets: Array, input_of_column: Array, seed: int) -> Array:
        """Return, for each resample and input, the activity of the change in the model's coefficients.

        This is a wild bootstrap: each resample flips the sign of each run's residual at random, and refits.
        """
        # This is residual / sqrt(1 - leverage), which has the variance of the noise itself.
        noise = model.loo_residuals(targets) * np.sqrt(np.maximum(1 - model.leverage, 0))[:, None]
        fitted = model.design.T @ model.coefficients
        activities = []
        for signs in np.random.default_rng(seed).choice([-1.0, 1.0], (self.bootstrap, len(targets), 1)):
            if model.solver is not None:
                change = model.solver @ (signs * noise)
            else:
                refitted = sparse_model(model.terms, model.design, fitted + signs * noise)
                change = refitted.coefficients - model.coefficients
            activities.append(model.activity(change, input_of_column))
        return np.array(activities)
