"""Errors of predicted curves (runs, points), in the L2 norm that the grid's quadrature `weights` (points,) define."""

import math

import numpy as np

from bispectral._support.arrays import Array


def squared_norms(curves: Array, weights: Array) -> Array:
    """Return the integral of the square of each curve: (runs,)."""
    return np.einsum("ij,ij,j->i", curves, curves, weights)


def relative_error(true: Array, predicted: Array, weights: Array) -> float:
    """Return e_rel of the paper, sqrt(sum |true - predicted|^2 / sum |true|^2); NaN if all true curves are zero."""
    size = squared_norms(true, weights).sum()
    return math.sqrt(squared_norms(true - predicted, weights).sum() / size) if size else math.nan


def q2(true: Array, predicted: Array, weights: Array, mean: Array | None = None) -> float:
    """Return Q2, which is 1 - sum |true - predicted|^2 / sum |true - mean|^2; NaN if the last sum is zero.

    It is 1 for exact predictions, and 0 for predictions as good as `mean`, which is by default that of the true curves.
    """
    spread = squared_norms(true - (true.mean(axis=0) if mean is None else mean), weights).sum()
    return float(1 - squared_norms(true - predicted, weights).sum() / spread) if spread else math.nan
