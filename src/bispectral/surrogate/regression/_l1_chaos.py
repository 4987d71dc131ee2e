"""The paper's regression: chaos under an L1 bound, tuned by cross-validation (Algorithm 3, section 6.1).

Each mode's coefficients c minimise the squared residual subject to |c|_1 <= tau, in a basis of all terms up to a total
degree. The basis lists lower degrees first, so the design matrix of a lower degree is the first rows of a higher one's.

The values to fit are the scores: each run's coefficients on the output's Karhunen-Loeve modes, scaled to unit variance.
The relative error e_rel is sqrt(sum |curve - prediction|^2 / sum |curve|^2), over the held-out runs.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral.surrogate.regression._chaos import ChaosExpansion
from bispectral.surrogate.regression._lasso import LassoPath
from bispectral.surrogate.regression._polynomials import (
    basis_size,
    contrast_counts,
    evaluate_terms,
    factors_of,
    total_degree,
    with_contrasts,
)
from bispectral.surrogate.regression._regression import ModeData, Predictor, Regression, Row, Tuning
from bispectral.surrogate.validation import ENOUGH_HELD_OUT, split_folds

# Runs times terms: a design matrix of 800 MB.
_MAX_DESIGN_VALUES = 100_000_000
# Errors that differ by less than this share of the largest are equal up to rounding.
_TIE_TOLERANCE = 1e-9
# A tau on the edge of its grid gets advice only if its neighbour's error is larger by this factor. If the error has
# levelled off, a wider grid would not help.
_STILL_FALLING = 1.02
_TOO_MANY_TERMS = "Degree {degree} in {inputs} inputs needs {terms:,} terms, past the cap of {cap:,}"
_FEWER_TERMS = "Raise screening.tolerance or surrogate.max_terms, or use surrogate=adaptive_chaos."


@dataclass(kw_only=True)
class L1Chaos(Regression):
    """Polynomial chaos under a bound tau on the L1 norm of each mode's coefficients: Algorithm 3 of the paper.

    One total degree and one tau serve all modes. They are selected on a grid, by their cross-validated relative error.

    Parameters
    ----------
    min_degree, max_degree : int, default 1 and 4
        The range of total degrees to try.
    min_tau, max_tau, tau_step : float, default 1, 4 and 0.1
        The grid of bounds to try. They apply to scores of unit variance, in an orthonormal basis.
    folds : int, default 10
        The folds of the cross-validation that selects the degree and tau.
    max_terms : int, default 6000
        A degree whose basis has more terms is skipped, with a warning if that may have cost accuracy.
    """

    min_degree: int = 1
    max_degree: int = 4
    min_tau: float = 1.0
    max_tau: float = 4.0
    tau_step: float = 0.1
    folds: int = 10
    max_terms: int = 6000

    name: ClassVar[str] = "l1_chaos"
    _default_variance: ClassVar[float] = 0.99  # as in the paper
    _max_default_modes: ClassVar[int] = 200

    def _check(self) -> None:
        check_number("min_degree", self.min_degree, at_least=1, whole=True)
        check_number("max_degree", self.max_degree, at_least=self.min_degree, at_most=50, whole=True)
        check_number("min_tau", self.min_tau, above=0)
        check_number("max_tau", self.max_tau, at_least=self.min_tau)
        # This keeps the grid to about 10,000 values of tau at most.
        check_number("tau_step", self.tau_step, above=(self.max_tau - self.min_tau) / 10_000)
        check_number("folds", self.folds, at_least=2, whole=True)
        check_number("max_terms", self.max_terms, at_least=2, whole=True)

    def _quick(self) -> Self:
        """Return the regression with a coarser grid of tau, fewer folds and a smaller basis."""
        step = max(self.tau_step, min(0.25, self.max_tau - self.min_tau))
        return replace(self, tau_step=step, folds=min(self.folds, 4), max_terms=min(self.max_terms, 3000))

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        """Select the degree and tau by cross-validation, and return the expansion fitted to all the runs with them.

        Degrees whose basis is too large are skipped. If even `min_degree` is, this raises `InputError`.
        """
        runs, inputs = data.X.shape
        contrasts = contrast_counts(data.laws)
        requested = range(self.min_degree, self.max_degree + 1)
        n_terms = {degree: basis_size(inputs, degree, contrasts.values()) for degree in requested}
        cap = min(self.max_terms, _MAX_DESIGN_VALUES // runs)
        degrees = [degree for degree in requested if n_terms[degree] <= cap]

        def cap_finding(degree: int, consequence: str = "") -> Finding:
            """Return the finding that the basis of this degree is too large, with any further words."""
            facts = {"degree": degree, "inputs": inputs, "terms": n_terms[degree], "cap": cap}
            return Finding("basis_too_large", f"{_TOO_MANY_TERMS}{consequence}.", _FEWER_TERMS, facts)

        if not degrees:
            raise InputError(str(cap_finding(self.min_degree)))
        terms = with_contrasts(total_degree(inputs, degrees[-1]), contrasts)
        design = evaluate_terms(data.polynomials(degrees[-1]), *factors_of(terms))
        design *= data.replicates.row_factors
        # The millionth of a step lets `max_tau` itself in, and the rounding turns 1.2000000000000002 into 1.2.
        taus = np.round(np.arange(self.min_tau, self.max_tau + self.tau_step * 1e-6, self.tau_step), 10)
        degree, tau, rows, findings = self._select(design, data, {degree: n_terms[degree] for degree in degrees}, taus)
        if degree == degrees[-1] and degree < self.max_degree:  # no higher degree was tried, so one might have won
            findings.insert(0, cap_finding(degree + 1, ", so it is skipped with those above it"))

        path = LassoPath(design[: n_terms[degree]])
        targets = data.scores.T * data.replicates.row_factors
        coefficients = np.column_stack([solution[0] for solution in path.solve_each(targets, np.array([tau]))])
        selected = replace(self, min_degree=degree, max_degree=degree, min_tau=tau, max_tau=tau)
        return ChaosExpansion.of(data.laws, terms, coefficients), Tuning(selected, tuple(rows), tuple(findings))

    def _select(
        self, design: Array, data: ModeData, n_terms: dict[int, int], taus: Array
    ) -> tuple[int, float, list[Row], list[Finding]]:
        """Return the degree and the tau of least cross-validated error, a row for each candidate, and any advice.

        `n_terms` maps each degree to try to its number of rows in `design` (terms, runs). A lone candidate is returned
        without cross-validation, and with no rows.
        """
        degrees = list(n_terms)
        if len(degrees) * len(taus) <= 1:
            return degrees[0], float(taus[0]), [], []
        folds = split_folds(data.groups, self.folds, data.seed)
        held_out_so_far = np.cumsum([len(held_out) for _, held_out in folds])
        folds = folds[: np.searchsorted(held_out_so_far, ENOUGH_HELD_OUT) + 1]
        errors = np.array([_cross_validate(design[: n_terms[degree]], data, taus, folds) for degree in degrees])
        tolerance = _TIE_TOLERANCE * errors.max()
        best_row, best_column = np.argwhere(errors <= errors.min() + tolerance)[0]  # of ties, the simplest wins
        best_degree, best_tau = degrees[best_row], float(taus[best_column])
        rows = [
            {
                "degree": degree,
                "tau": float(tau),
                "terms": n_terms[degree],
                "e_rel": float(error),
                "chosen": bool(degree == best_degree and tau == best_tau),
            }
            for degree, errors_by_tau in zip(degrees, errors, strict=True)
            for tau, error in zip(taus, errors_by_tau, strict=True)
        ]
        return best_degree, best_tau, rows, _edge_findings(taus, errors[best_row], best_column, tolerance)


def _edge_findings(taus: Array, errors: Array, best: int, tolerance: float) -> list[Finding]:
    """Return advice to widen the grid, if `taus[best]` is at one of its ends and the `errors` still fall there."""
    if len(taus) < 2:
        return []
    if best == 0:
        neighbour, remedy = 1, "lower surrogate.min_tau to look further."
    elif best == len(taus) - 1:
        neighbour, remedy = best - 1, "raise surrogate.max_tau to look further."
    else:
        return []
    if not errors[neighbour] > _STILL_FALLING * errors[best] + tolerance:
        return []
    statement = "The best tau, {tau:g}, is on the edge of its grid;"
    return [Finding("tau_on_edge_of_grid", statement, remedy, {"tau": float(taus[best])})]


def _cross_validate(design: Array, data: ModeData, taus: Array, folds: list[tuple[Array, Array]]) -> Array:
    """Return, for each tau, the relative error of the held-out curves, averaged over the (training, held-out) `folds`.

    The modes are orthonormal, so a curve's squared error is the part outside the fitted modes (its truncation error),
    plus each mode's eigenvalue times the squared residual of its score.
    """
    errors = []
    for training, held_out in folds:
        path = LassoPath(design[:, training])
        held_out_design = design[:, held_out]
        squared_error = np.full(len(taus), data.truncation_errors[held_out].sum())
        targets = data.scores.T * data.replicates.row_factors
        solutions = path.solve_each(targets[:, training], taus)
        for scores, solution, eigenvalue in zip(targets, solutions, data.expansion.eigenvalues, strict=True):
            residuals = solution @ held_out_design - scores[held_out]
            squared_error += eigenvalue * (residuals**2).sum(axis=1)
        # If every held-out curve is zero, runs of average size stand in for them.
        squared_size = data.energies[held_out].sum() or data.energies.mean() * len(held_out)
        errors.append(np.sqrt(squared_error / squared_size))
    return np.mean(errors, axis=0)
