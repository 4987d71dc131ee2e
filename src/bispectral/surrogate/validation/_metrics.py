"""Errors of predicted curves (runs, points), in the L2 norm that the grid's quadrature `weights` (points,) define.

A true curve is NaN past its own end, and counts only up to there.
"""

import math

import numpy as np

from bispectral._grids.ends import held
from bispectral._support.arrays import Array


def squared_norms(curves: Array, weights: Array) -> Array:
    """Return the integral of the square of each curve: (runs,)."""
    return np.einsum("ij,ij,j->i", curves, curves, weights)


def differences(true: Array, other: Array | float) -> Array:
    """Return the `true` curves less the `other` values, with zero past the true curves' ends."""
    result = true - other
    if np.isnan(true[:, -1]).any():
        result[np.isnan(true)] = 0
    return result


def mean_curve(true: Array) -> Array:
    """Return at each point the mean of the runs that are alive; where none is, that at the last point with any."""
    if not np.isnan(true[:, -1]).any():
        return true.mean(axis=0)
    counts = np.count_nonzero(~np.isnan(true), axis=0)
    return held((np.nansum(true, axis=0) / np.where(counts, counts, np.nan))[None])[0]


def relative_error(true: Array, predicted: Array, weights: Array) -> float:
    """Return e_rel of the paper, sqrt(sum |true - predicted|^2 / sum |true|^2); NaN if all true curves are zero."""
    size = squared_norms(differences(true, 0), weights).sum()
    return math.sqrt(squared_norms(differences(true, predicted), weights).sum() / size) if size else math.nan


def q2(true: Array, predicted: Array, weights: Array, mean: Array | None = None) -> float:
    """Return Q2, which is 1 - sum |true - predicted|^2 / sum |true - mean|^2; NaN if the last sum is zero.

    It is 1 for exact predictions, and 0 for predictions as good as `mean`, which is by default that of the true curves.
    """
    spread = squared_norms(differences(true, mean_curve(true) if mean is None else mean), weights).sum()
    return float(1 - squared_norms(differences(true, predicted), weights).sum() / spread) if spread else math.nan
