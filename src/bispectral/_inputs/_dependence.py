"""Testing a table of inputs for dependence."""

import numpy as np
import scipy

from bispectral._inputs._inference import LEVEL
from bispectral._inputs._sobol_points import sobol_points
from bispectral._support.arrays import Array

# Weaker ties than these change no result much, and designs that keep their points apart have them. The kinds are
# rank with rank, rank with distance from the middle, and distance with distance.
_WEAKEST = np.array([0.1, 0.15, 0.3])


def dependent_pairs(X: Array) -> list[tuple[int, int]]:
    """Pairs of columns that are not independent, the strongest first.

    The ranks of each column, and their distances from the middle rank, are correlated with those of each other
    column. That finds monotone, U-shaped and funnel-shaped ties. A column that the others explain together,
    such as one of many shares of a whole, is paired with its closest partner. The rows must be separate draws.
    """
    X = X[:: len(X) // 20_000 + 1]
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    runs, inputs = len(X), len(varying)
    if inputs < 2 or runs < 8:
        return []
    strengths = _strengths(X[:, varying])
    t = scipy.stats.t.isf(LEVEL / (4 * inputs * (inputs - 1)), runs - 2)
    limits = np.maximum(t / np.sqrt(t**2 + runs - 2), _WEAKEST)
    # In a Sobol' design most pairs are far less tied than by chance, and a few far more. Then others are the measure.
    is_even = np.median(strengths[1:, ~np.eye(inputs, dtype=bool)]) * np.sqrt(runs) < 0.5 + 2.5 / runs
    is_even |= runs < 20  # too few to tell
    if is_even and (strengths.max(axis=(1, 2)) > limits).any():
        usual = [_strengths(sobol_points(runs, inputs, seed)).max(axis=(1, 2)) for seed in range(16)]
        limits = np.maximum(limits, [1.3, 1.5, 1.5] * np.max(usual, axis=0))
    tied, strength = (strengths > limits[:, None, None]).any(axis=0), strengths.max(axis=0)
    tied, strength = np.triu(tied | tied.T, 1), np.maximum(strength, strength.T)
    if not tied.any() and runs > inputs + 10 and limits[0] < 0.9:
        unit = _unit_columns(X[:, varying])
        unexplained = 1 / np.diag(np.linalg.inv(unit.T @ unit + 1e-10 * np.eye(inputs)))
        chance = scipy.stats.beta.cdf(unexplained, (runs - inputs) / 2, (inputs - 1) / 2)
        for j in np.flatnonzero((chance < 1e-6 * LEVEL / inputs) & (unexplained < 0.5)):
            tied[*sorted((j, strength[j].argmax()))] = True
    pairs = sorted(np.argwhere(tied), key=lambda pair: -strength[*pair])
    return [(int(varying[i]), int(varying[j])) for i, j in pairs]


def deciding_inputs(X: Array, marked: Array) -> list[int]:
    """The columns whose values tell the `marked` rows from the others, at one end of their range or at both."""
    runs, inputs = X.shape
    count = int(marked.sum())
    if not 1 < count < runs:
        return []
    ranks = scipy.stats.rankdata(X, axis=0) - (runs + 1) / 2
    z = np.max([np.abs(_unit_columns(view)[marked].sum(axis=0)) for view in (ranks, np.abs(ranks))], axis=0)
    z /= np.sqrt(count * (runs - count) / runs / (runs - 1))
    return [int(j) for j in np.argsort(-z) if z[j] > scipy.stats.norm.isf(0.02 / (4 * inputs))]


def _strengths(X: Array) -> Array:
    """(3, inputs, inputs): each kind of tie between each pair of different columns."""
    ranks = scipy.stats.rankdata(X, axis=0) - (len(X) + 1) / 2
    plain, folded = _unit_columns(ranks), _unit_columns(np.abs(ranks))
    strengths = np.abs([plain.T @ plain, plain.T @ folded, folded.T @ folded])
    strengths[:, np.eye(X.shape[1], dtype=bool)] = 0
    return strengths


def _unit_columns(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > 0, norms, 1)
