"""The paper's regression: chaos under an L1 bound, tuned by cross-validation (Algorithm 3, section 6.1)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.surrogate.regression._chaos import ChaosExpansion
from bispectral.surrogate.regression._lasso import LassoPath
from bispectral.surrogate.regression._polynomials import (
    basis_size,
    categories,
    factor,
    products,
    total_degree,
    with_contrasts,
)
from bispectral.surrogate.regression._regression import ModeData, Predictor, Regression, Row, Tuning
from bispectral.surrogate.validation import split_folds

_MOST_VALUES = 100_000_000  # runs times terms: 800 MB


@dataclass(kw_only=True)
class L1Chaos(Regression):
    """One total degree and one bound tau for all modes, chosen by the mean e_rel over `folds` folds.

    A degree whose basis has more than `max_terms` terms is skipped, with a warning.
    """

    min_degree: int = 1
    max_degree: int = 4
    min_tau: float = 1.0
    max_tau: float = 4.0
    tau_step: float = 0.1
    folds: int = 10
    max_terms: int = 6000

    name: ClassVar[str] = "l1_chaos"
    _variance: ClassVar[float] = 0.99
    _most_modes: ClassVar[int] = 200

    def _check(self) -> None:
        check_number("min_degree", self.min_degree, at_least=1, whole=True)
        check_number("max_degree", self.max_degree, at_least=self.min_degree, at_most=50, whole=True)
        check_number("min_tau", self.min_tau, above=0)
        check_number("max_tau", self.max_tau, at_least=self.min_tau)
        check_number("tau_step", self.tau_step, above=(self.max_tau - self.min_tau) / 10_000)
        check_number("folds", self.folds, at_least=2, whole=True)
        check_number("max_terms", self.max_terms, at_least=2, whole=True)

    def _quick(self) -> Self:
        step = max(self.tau_step, min(0.25, self.max_tau - self.min_tau))
        return replace(self, tau_step=step, folds=min(self.folds, 4), max_terms=min(self.max_terms, 3000))

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        runs, inputs = data.X.shape
        cap = min(self.max_terms, _MOST_VALUES // runs)
        contrasts = categories(data.laws)
        sizes = {d: basis_size(inputs, d, contrasts.values()) for d in range(self.min_degree, self.max_degree + 1)}
        degrees = [degree for degree, size in sizes.items() if size <= cap]
        warnings = []
        if len(degrees) < len(sizes):
            first = self.min_degree + len(degrees)
            problem = f"Degree {first} in {inputs} inputs needs {sizes[first]:,} terms, past the cap of {cap:,}"
            remedy = "Raise screening.tolerance or surrogate.max_terms, or use surrogate=adaptive_chaos."
            if not degrees:
                raise InputError(f"{problem}. {remedy}")
            warnings.append(f"{problem}, so it is skipped with those above it. {remedy}")

        terms = with_contrasts(total_degree(inputs, degrees[-1]), contrasts)
        table = data.polynomials(degrees[-1])
        design = products(table, *factor(terms))
        taus = np.round(np.arange(self.min_tau, self.max_tau + self.tau_step * 1e-6, self.tau_step), 10)
        rows: list[Row] = []
        degree, tau = degrees[0], float(taus[0])
        if len(degrees) * len(taus) > 1:
            folds = split_folds(data.groups, self.folds, data.seed)
            errors = np.array([cross_validate(design[: sizes[d]], data, taus, folds) for d in degrees])
            # Of candidates that tie, the simplest wins.
            i, k = np.argwhere(errors <= errors.min() + 1e-9 * errors.max())[0]
            degree, tau = degrees[i], float(taus[k])
            rows = [
                {
                    "degree": d,
                    "tau": float(t),
                    "terms": sizes[d],
                    "e_rel": float(e),
                    "chosen": bool(d == degree and t == tau),
                }
                for d, line in zip(degrees, errors, strict=True)
                for t, e in zip(taus, line, strict=True)
            ]
            inward = {0: 1, len(taus) - 1: -2}.get(k) if len(taus) > 1 else None
            if inward and errors[i, inward] > 1.02 * errors[i, k] + 1e-9 * errors.max():  # the error still falls
                remedy = "raise surrogate.max_tau" if k else "lower surrogate.min_tau"
                warnings.append(f"The best tau, {tau:g}, is on the edge of its grid; {remedy} to look further.")

        if degree < degrees[-1] and len(degrees) < len(sizes):  # a higher degree was tried, and lost
            del warnings[0]
        path = LassoPath(design[: sizes[degree]])
        coefficients = np.column_stack([path.solve(scores, np.array([tau]))[0] for scores in data.scores.T])
        settled = replace(self, min_degree=degree, max_degree=degree, min_tau=tau, max_tau=tau)
        return ChaosExpansion.of(data.laws, terms, coefficients), Tuning(settled, tuple(rows), tuple(warnings))


def cross_validate(design: Array, data: ModeData, taus: Array, folds: list[tuple[Array, Array]]) -> Array:
    """The mean over the folds of e_rel on the held-out runs, for each tau."""
    errors = []
    for training, held_out in folds:
        path, validation = LassoPath(design[:, training]), design[:, held_out]
        squared = np.full(len(taus), data.left_over[held_out].sum())
        for scores, eigenvalue in zip(data.scores.T, data.expansion.eigenvalues, strict=True):
            misses = path.solve(scores[training], taus) @ validation - scores[held_out]
            squared += eigenvalue * (misses**2).sum(axis=1)
        errors.append(np.sqrt(squared / (data.sizes[held_out].sum() or data.sizes.mean() * len(held_out))))
    return np.mean(errors, axis=0)
