"""What every screening shares: the indices of a cheap model, and their intervals."""

import abc
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate._format import Stored
from bispectral.surrogate._step import Step
from bispectral.surrogate.regression import Term, forward_select, linear_columns

TRUSTED = 0.5  # the least leave-one-out Q2 of a screening model whose indices are believed


@dataclass(frozen=True)
class ScreeningResult(Stored):
    """Each input's share `indices` of the model's mean squared gradient, and whether it is `kept`.

    `lower` and `upper` are 95% bootstrap limits: an input whose `lower` is zero cannot be told from noise.
    `q2` is the screening model's leave-one-out share of the variance explained.
    """

    indices: Array
    lower: Array
    upper: Array
    kept: Array
    q2: float

    @property
    def _importance(self) -> Array:
        """A guess at each input's share of the variance, with what the model misses shared out evenly."""
        return self.indices + (1 - np.clip(self.q2, 0, 0.99)) / len(self.indices)


@dataclass(frozen=True)
class CheapModel:
    """`coefficients` (terms, targets) of the rows of `design` (terms, runs), of which the first is the constant.

    `solver` (terms, runs) maps targets to coefficients; it is None if the terms were selected from many.
    """

    terms: list[Term]
    design: Array
    coefficients: Array
    leverage: Array
    solver: Array | None = None

    def left_out(self, targets: Array) -> Array:
        """Leave-one-out residuals."""
        return (targets - self.design.T @ self.coefficients) / np.maximum(1 - self.leverage, 1e-8)[:, None]

    def activity(self, coefficients: Array, inputs: Array) -> Array:
        """The mean squared derivative by the `inputs` of the columns: a term counts once for each degree in one."""
        owners = inputs[[j for term in self.terms for j in term]]
        sizes = np.repeat(np.einsum("ij,ij->i", coefficients, coefficients), [len(term) for term in self.terms])
        return np.bincount(owners, sizes, inputs[-1] + 1)


def sparse_model(terms: list[Term], design: Array, targets: Array, searched: int = 0) -> CheapModel:
    """The few terms that forward selection finds."""
    # A light charge: to drop an input that matters costs more than to keep one that does not.
    fit = forward_select(design, targets, min(300, max(2, 2 * len(targets) // 3)), searched, charge=0.7)
    coefficients = np.zeros((len(terms), targets.shape[1]))
    coefficients[fit.chosen] = fit.coefficients
    return CheapModel(terms, design, coefficients, fit.leverage)


@dataclass
class Screening(Step, abc.ABC):
    """Keeps the inputs whose index is above `tolerance`; zero keeps all. `bootstrap` resamples give the intervals."""

    tolerance: float = 0.002
    _: KW_ONLY
    bootstrap: int = 100

    def _check(self) -> None:
        check_number("tolerance", self.tolerance, at_least=0, below=1)
        check_number("bootstrap", self.bootstrap, at_least=0, whole=True)

    @abc.abstractmethod
    def _model(self, Z: Array, targets: Array) -> CheapModel:
        """Fit `targets` (runs, targets) to inputs `Z` (runs, inputs) of zero mean and unit variance."""

    def _screen(self, X: Array, laws: tuple[Law, ...], targets: Array, seed: int | None) -> ScreeningResult:
        """The indices, with intervals if there is a `seed`. A row's squares in `targets` add up to its curve's.

        A constant input gets the index zero, and is never kept.
        """
        varying = np.ptp(X, axis=0) > 0
        values, kept = np.zeros((3, len(varying))), varying.copy()
        if not (varying.any() and targets.size):
            return ScreeningResult(values[0], values[1], values[2], varying, 0.0)
        Z, inputs = linear_columns(X[:, varying], [laws[j] for j in np.flatnonzero(varying)])
        found = self._indices(Z, inputs, targets, seed)
        values[:, varying], kept[varying] = (found.indices, found.lower, found.upper), found.kept
        return replace(found, indices=values[0], lower=values[1], upper=values[2], kept=kept)

    def _indices(self, Z: Array, inputs: Array, targets: Array, seed: int | None) -> ScreeningResult:
        model = self._model(Z, targets)
        activity, left_out = model.activity(model.coefficients, inputs), model.left_out(targets)
        spread = ((targets - targets.mean(axis=0)) ** 2).sum()
        total = activity.sum() if activity.sum() > 1e-20 * spread / len(Z) else np.inf
        indices = activity / total
        kept = indices > self.tolerance
        if not self.tolerance or not indices.any():
            kept[:] = True
        kept[indices.argmax()] = True

        lower = upper = np.full(len(indices), np.nan)
        if seed is not None and self.bootstrap and indices.any():
            # The interval is on the length of an input's coefficients, which noise can only ever lengthen.
            radius = np.sqrt(np.quantile(self._deviations(model, targets, inputs, seed), 0.95, axis=0, method="higher"))
            lower = np.maximum(np.sqrt(activity) - radius * (1 + 1e-9), 0) ** 2 / total
            upper = np.minimum((np.sqrt(activity) + radius) ** 2 / total, 1)
        return ScreeningResult(indices, lower, upper, kept, float(1 - (left_out**2).sum() / spread))

    def _deviations(self, model: CheapModel, targets: Array, inputs: Array, seed: int) -> Array:
        """The activity of the change in the coefficients, when the residuals' signs are drawn anew."""
        noise = model.left_out(targets) * np.sqrt(np.maximum(1 - model.leverage, 0))[:, None]
        fitted, found = model.design.T @ model.coefficients, []
        for signs in np.random.default_rng(seed).choice([-1.0, 1.0], (self.bootstrap, len(targets), 1)):
            if model.solver is not None:
                change = model.solver @ (signs * noise)
            else:
                change = (
                    sparse_model(model.terms, model.design, fitted + signs * noise).coefficients - model.coefficients
                )
            found.append(model.activity(change, inputs))
        return np.array(found)
