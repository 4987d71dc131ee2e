"""Testing a table of inputs for dependence."""

import numpy as np
import scipy

from bispectral._arrays import Array
from bispectral._inputs._inference import LEVEL


def dependent_pairs(X: Array) -> list[tuple[int, int]]:
    """Pairs of columns that are not independent, the strongest first.

    The ranks of each column, and their distances from the middle rank, are correlated with those of each other
    column. That finds monotone, U-shaped and funnel-shaped ties. A column that the others explain together,
    such as one of many shares of a whole, is paired with its closest partner.
    """
    X = X[:20_000]
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    runs, inputs = len(X), len(varying)
    if inputs < 2 or runs < 8:
        return []
    ranks = scipy.stats.rankdata(X[:, varying], axis=0) - (runs + 1) / 2
    views = [_unit_columns(ranks), _unit_columns(np.abs(ranks))]
    strength = np.zeros((inputs, inputs))
    for left in views:
        for right in views:
            np.maximum(strength, np.abs(left.T @ right), out=strength)
    t = scipy.stats.t.isf(LEVEL / (4 * inputs * (inputs - 1)), runs - 2)
    tied = np.triu(strength > max(t / np.sqrt(t**2 + runs - 2), 0.05), 1)
    np.fill_diagonal(strength, 0)
    if not tied.any() and runs > inputs + 10:
        unit = _unit_columns(X[:, varying])
        unexplained = 1 / np.diag(np.linalg.inv(unit.T @ unit + 1e-10 * np.eye(inputs)))
        chance = scipy.stats.beta.cdf(unexplained, (runs - inputs) / 2, (inputs - 1) / 2)
        for j in np.flatnonzero((chance < 1e-6 * LEVEL / inputs) & (unexplained < 0.5)):
            tied[*sorted((j, strength[j].argmax()))] = True
    pairs = sorted(np.argwhere(tied), key=lambda pair: -strength[*pair])
    return [(int(varying[i]), int(varying[j])) for i, j in pairs]


def _unit_columns(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > 0, norms, 1)
