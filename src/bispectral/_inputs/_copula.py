"""Dependent inputs as a Gaussian copula: the correlation matrix of their normal scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from bispectral._inputs._dependence import dependent_pairs
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError
from bispectral._support.text import listing


def declared_copula(correlation: Any, names: Sequence[str]) -> Array | None:
    """The copula with Spearman's rank correlations, as a matrix or as {"a": {"b": 0.5}}. None if they are all zero.

    >>> declared_copula({"a": {"b": 0.5}}, "ab").round(3).tolist()
    [[1.0, 0.518], [0.518, 1.0]]
    """
    if correlation is None:
        return None
    if isinstance(correlation, Mapping):
        ranks = _from_pairs(correlation, list(names))
    else:
        labelled = hasattr(correlation, "columns") and set(correlation.columns) == set(names)
        ranks = finite_array("correlation", correlation.loc[list(names), list(names)] if labelled else correlation)
    if ranks.shape != (len(names),) * 2 or not np.allclose(ranks, ranks.T) or not np.allclose(ranks.diagonal(), 1):
        raise InputError(f"correlation must be a symmetric matrix of {len(names)} rows, with ones on its diagonal.")
    copula = 2 * np.sin(np.pi / 6 * ranks)
    np.fill_diagonal(copula, 1)
    if np.abs(ranks).max() > 1 + 1e-9 or np.linalg.eigvalsh(copula)[0] < 1e-8:
        raise InputError("No inputs can have all these correlations at once; weaken them, or declare those they imply.")
    return copula if np.triu(copula, 1).any() else None


def _from_pairs(pairs: Mapping[Any, Any], names: list[str]) -> Array:
    ranks = np.eye(len(names))
    for first, others in pairs.items():
        if not isinstance(others, Mapping):
            raise InputError(f"Write a correlation as {{{first}: {{OTHER: 0.5}}}}; got {others!r} for {first}.")
        for second, value in others.items():
            if first == second or not {str(first), str(second)} <= set(names):
                raise InputError(f"correlation pairs {first} with {second}; name two of {listing(names, 12)}.")
            check_number(f"The correlation of {first} with {second}", value, above=-1, below=1)
            i, j = names.index(str(first)), names.index(str(second))
            if ranks[i, j] not in (0, value):
                raise InputError(f"correlation gives {first} with {second} two values; keep one.")
            ranks[i, j] = ranks[j, i] = value
    return ranks


def correlate(probabilities: Array, copula: Array) -> Array:
    """Independent uniform numbers (runs, inputs) as numbers with this copula, row by row."""
    normal = scipy.special.ndtri(np.clip(probabilities, 2.0**-54, 1 - 2.0**-53))
    return scipy.special.ndtr(normal @ np.linalg.cholesky(copula).T)


def infer_copula(X: Array) -> Array | None:
    """The copula of these draws, or None if none fits, as under a constraint. Inputs with no clear tie get none."""
    runs, inputs = X.shape
    found = np.eye(inputs)
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    whole = np.corrcoef(_normal_scores(X[:, varying]).T)
    tied = (np.abs(whole) > scipy.stats.norm.isf(0.05 / inputs) / np.sqrt(runs)).sum(axis=1) > 1
    if not 2 <= tied.sum() <= runs / 3 or np.linalg.eigvalsh(np.corrcoef(X[:, varying[tied]].T))[0] < 1e-5:
        return None
    found[np.ix_(varying[tied], varying[tied])] = whole[np.ix_(tied, tied)]
    return found if np.linalg.eigvalsh(found)[0] > 1e-6 and not ties_beyond(X, found) else None


def ties_beyond(X: Array, copula: Array) -> list[tuple[int, int]]:
    """The pairs of inputs that are still dependent once the copula is taken out."""
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    values, vectors = np.linalg.eigh(copula[np.ix_(varying, varying)])
    apart = _normal_scores(X[:, varying]) @ (vectors / np.sqrt(values)) @ vectors.T
    return [(int(varying[i]), int(varying[j])) for i, j in dependent_pairs(apart)]


def _normal_scores(X: Array) -> Array:
    return scipy.special.ndtri(scipy.stats.rankdata(X, axis=0) / (len(X) + 1))


def rank_correlation(copula: Array | None) -> Array | None:
    """The inverse of `declared_copula`."""
    return None if copula is None else 6 / np.pi * np.arcsin(copula / 2)
