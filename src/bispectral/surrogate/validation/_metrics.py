"""Errors of predicted curves, in the norm of the grid's quadrature."""

import math

import numpy as np

from bispectral._support.arrays import Array


def energy(curves: Array, weights: Array) -> Array:
    """The integral of the square of each curve."""
    return np.einsum("ij,ij,j->i", curves, curves, weights)


def relative_error(true: Array, predicted: Array, weights: Array) -> float:
    """e_rel of the paper: the root of the summed squared errors over the summed squared curves."""
    size = energy(true, weights).sum()
    return math.sqrt(energy(true - predicted, weights).sum() / size) if size else math.nan


def q2(true: Array, predicted: Array, weights: Array, mean: Array | None = None) -> float:
    """The share of the spread about `mean` (by default the curves' own) that is explained: 1 is exact."""
    spread = energy(true - (true.mean(axis=0) if mean is None else mean), weights).sum()
    return float(1 - energy(true - predicted, weights).sum() / spread) if spread else math.nan
