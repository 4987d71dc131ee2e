"""Sparse least squares by forward selection, stopped by the corrected leave-one-out error."""

import math
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array

_PATIENCE = 8


@dataclass(frozen=True)
class SparseFit:
    """The `chosen` rows of a design, their `coefficients` (chosen, targets), and how well they fit.

    `error` is the mean squared leave-one-out error, corrected as in Blatman and Sudret (2011) for the number
    of terms. `criterion` also charges for the search: the best of many candidates always looks good.
    """

    chosen: Array
    coefficients: Array
    leverage: Array
    error: float
    criterion: float


def forward_select(design: Array, targets: Array, most: int, searched: int = 0, charge: float = 1.2) -> SparseFit:
    """Fit `targets` (runs, targets) with few rows of `design` (candidates, runs), always with the first.

    Each step adds the candidate that lowers the residual most. `searched` is the number of candidates looked
    at, if `design` is only the pick of them. `charge` is gamma of the extended Bayesian information criterion.
    """
    candidates, runs = design.shape
    most, searched = max(1, min(most, candidates, runs - 1)), max(searched, candidates)
    orthonormal, inverse = np.empty((most, runs)), np.zeros((most, most))  # Q.T and inv(R) of the chosen rows
    sizes = np.einsum("ij,ij->i", design, design)
    remaining, correlation = sizes.copy(), design @ targets
    residual, leverage, trace = targets.copy(), np.zeros(runs), 0.0
    exact = 1e-22 * np.vdot(targets, targets) / runs
    chosen: list[int] = []
    best, best_error, best_size = math.inf, math.inf, 1
    pick = 0
    for k in range(most):
        overlap = orthonormal[:k] @ design[pick]
        vector = design[pick] - overlap @ orthonormal[:k]
        length = math.sqrt(vector @ vector)
        vector /= length
        orthonormal[k], inverse[:k, k], inverse[k, k] = (vector, inverse[:k, :k] @ overlap / -length, 1 / length)
        chosen.append(pick)
        along, shared = vector @ residual, design @ vector
        residual -= vector[:, None] * along
        correlation -= shared[:, None] * along
        remaining -= shared**2
        leverage += vector**2
        trace += float(inverse[: k + 1, k] @ inverse[: k + 1, k])

        left_out = residual / np.maximum(1 - leverage, 1e-8)[:, None]
        error = float(np.vdot(left_out, left_out) / max(runs - k - 1, 1) * (1 + trace))
        subsets = math.lgamma(searched) - math.lgamma(k + 1) - math.lgamma(searched - k)
        criterion = max(error, exact) * math.exp(2 * charge * subsets / runs)
        if criterion < best:
            best, best_error, best_size = criterion, error, k + 1
        independent = remaining > 1e-7 * sizes
        if error <= exact or k + 1 - best_size >= max(_PATIENCE, best_size // 5) or not independent.any():
            break
        gain = np.einsum("ij,ij->i", correlation, correlation) / np.where(independent, remaining, np.inf)
        pick = int(np.where(independent, gain, -1).argmax())

    basis = orthonormal[:best_size]
    coefficients = inverse[:best_size, :best_size] @ (basis @ targets)
    leverage = np.einsum("ij,ij->j", basis, basis)
    return SparseFit(np.array(chosen[:best_size]), coefficients, leverage, best_error, best)
