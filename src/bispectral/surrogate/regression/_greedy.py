"""Sparse least squares by forward selection, stopped by the corrected leave-one-out error.

A `design` has a row for each candidate term, with that term's values at the runs. The `targets` are the values to fit,
a column for each output, and all of them share the selected terms.
"""

import math
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array

# The criterion is noisy, so the search goes on past its best fit: for 8 terms, or for a fifth of that fit's number of
# terms if that is more.
_PATIENCE = 8
_PATIENCE_DIVISOR = 5
# Gamma of the extended Bayesian information criterion. Without this penalty, the best of thousands of useless terms
# always seems to help.
_SEARCH_PENALTY = 1.2
# An error below this share of the targets' mean square is rounding, and the fit is exact.
_EXACT_SHARE = 1e-22
# A candidate with less than this share of its squared length outside the selected terms' span is taken to lie in it.
# To add it would make the fit ill-conditioned.
_MIN_INDEPENDENT_SHARE = 1e-7


@dataclass(frozen=True)
class SparseFit:
    """The outcome of `forward_select`.

    Attributes
    ----------
    selected : (terms,)
        The selected rows of the design, in the order of their selection.
    coefficients : (terms, targets)
        Their least-squares coefficients.
    leverage : (runs,)
        The diagonal of the hat matrix.
    error
        The mean squared leave-one-out error, corrected as in Blatman and Sudret (2011) for the number of terms.
    criterion
        That error with a penalty for the search, since the best of many candidates always looks good.
    """

    selected: Array
    coefficients: Array
    leverage: Array
    error: float
    criterion: float


def max_terms_for(runs: int) -> int:
    """Return the most terms worth selecting: two thirds of the runs, which leaves some to estimate the error by."""
    return max(2, 2 * runs // 3)


def forward_select(
    design: Array, targets: Array, max_terms: int, searched: int = 0, penalty: float = _SEARCH_PENALTY
) -> SparseFit:
    """Fit `targets` (runs, targets) with a few rows of `design` (candidates, runs), always including row 0.

    Each step adds the candidate that lowers the residual most, and updates a QR factorisation by Gram-Schmidt. The fit
    that is returned is that of the step with the least criterion. `searched` is the number of candidates that were
    looked at, if `design` holds only the best of them. `penalty` is gamma of the extended Bayesian information
    criterion. The search ends at `max_terms`, at an exact fit, when the criterion has stalled, or when every candidate
    lies in the span of the selected rows.
    """
    candidates, runs = design.shape
    max_terms = max(1, min(max_terms, candidates, runs - 1))
    searched = max(searched, candidates)
    orthonormal = np.empty((max_terms, runs))  # Q.T of the selected rows
    inverse_r = np.zeros((max_terms, max_terms))
    squared_lengths = np.einsum("ij,ij->i", design, design)
    remaining = squared_lengths.copy()  # of each candidate's part outside the span of the selected rows
    residual = targets.copy()
    correlation = design @ targets  # of each candidate with the residual
    leverage = np.zeros(runs)
    inverse_gram_trace = 0.0
    exact_error = _EXACT_SHARE * np.vdot(targets, targets) / runs

    selected: list[int] = []
    best_criterion = best_error = math.inf
    best_size = 1
    candidate = 0
    for k in range(max_terms):
        selected.append(candidate)
        overlap = orthonormal[:k] @ design[candidate]
        vector = design[candidate] - overlap @ orthonormal[:k]
        length = math.sqrt(vector @ vector)
        vector /= length
        orthonormal[k] = vector
        inverse_r[:k, k] = inverse_r[:k, :k] @ overlap / -length
        inverse_r[k, k] = 1 / length

        residual_along = vector @ residual
        design_along = design @ vector
        residual -= vector[:, None] * residual_along
        correlation -= design_along[:, None] * residual_along
        remaining -= design_along**2
        leverage += vector**2
        inverse_gram_trace += float(inverse_r[: k + 1, k] @ inverse_r[: k + 1, k])

        # The floor keeps a run of leverage one finite. The correction for p = k + 1 terms multiplies the mean squared
        # error by  runs / (runs - p) * (1 + trace of the inverse Gram matrix).
        loo_residuals = residual / np.maximum(1 - leverage, 1e-8)[:, None]
        error = float(np.vdot(loo_residuals, loo_residuals) / max(runs - k - 1, 1) * (1 + inverse_gram_trace))
        log_subsets = math.lgamma(searched) - math.lgamma(k + 1) - math.lgamma(searched - k)  # (searched - 1) choose k
        criterion = max(error, exact_error) * math.exp(2 * penalty * log_subsets / runs)
        if criterion < best_criterion:
            best_criterion, best_error, best_size = criterion, error, k + 1

        independent = remaining > _MIN_INDEPENDENT_SHARE * squared_lengths
        is_stalled = k + 1 - best_size >= max(_PATIENCE, best_size // _PATIENCE_DIVISOR)
        if error <= exact_error or is_stalled or not independent.any():
            break
        gain = np.einsum("ij,ij->i", correlation, correlation) / np.where(independent, remaining, np.inf)
        candidate = int(np.where(independent, gain, -1).argmax())

    basis = orthonormal[:best_size]
    coefficients = inverse_r[:best_size, :best_size] @ (basis @ targets)
    leverage = np.einsum("ij,ij->j", basis, basis)
    return SparseFit(np.array(selected[:best_size]), coefficients, leverage, best_error, best_criterion)
