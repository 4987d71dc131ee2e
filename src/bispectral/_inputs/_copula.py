"""Dependent inputs as a Gaussian copula.

A `copula` here is the correlation matrix (inputs, inputs) of the inputs' normal scores: their values, mapped by rank
to a standard normal distribution. Users state Spearman's rank correlations r instead, and the copula's entries are
2 sin(pi r / 6).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from bispectral._inputs._dependence import dependent_pairs
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

# Probabilities are kept just inside (0, 1), where the quantiles of an unbounded law are finite.
PROBABILITY_LIMITS = (2.0**-54, 1 - 2.0**-53)
# A copula needs a Cholesky factor, so its least eigenvalue must be positive by more than rounding.
_MIN_EIGENVALUE_DECLARED = 1e-8
_MIN_EIGENVALUE_INFERRED = 1e-6
# Inputs whose own correlation matrix has a smaller eigenvalue obey a linear constraint, which no copula can keep.
_CONSTRAINT_EIGENVALUE = 1e-5
# The one-sided significance, shared between an input's partners, at which the input joins an inferred copula.
_JOINING_SIGNIFICANCE = 0.05
# With fewer runs for each correlated input, the estimated matrix would be largely noise.
_MIN_RUNS_PER_INPUT = 3


def declared_copula(correlation: Any, names: Sequence[str]) -> Array | None:
    """Return the copula that has the given rank correlations, or None if there are none or all are zero.

    `correlation` is a matrix, a DataFrame labelled with the inputs' `names`, or pairs such as {"a": {"b": 0.5}}.
    Correlations that are malformed, or impossible together, raise `InputError`.

    >>> declared_copula({"a": {"b": 0.5}}, "ab").round(3).tolist()
    [[1.0, 0.518], [0.518, 1.0]]
    """
    if correlation is None:
        return None
    if isinstance(correlation, Mapping):
        ranks = _matrix_from_pairs(correlation, list(names))
    else:
        labelled = hasattr(correlation, "columns") and set(correlation.columns) == set(names)
        ranks = finite_array("correlation", correlation.loc[list(names), list(names)] if labelled else correlation)
    if ranks.shape != (len(names),) * 2 or not np.allclose(ranks, ranks.T) or not np.allclose(ranks.diagonal(), 1):
        raise InputError(f"correlation must be a symmetric matrix of {len(names)} rows, with ones on its diagonal.")
    copula = 2 * np.sin(np.pi / 6 * ranks)
    np.fill_diagonal(copula, 1)
    if np.abs(ranks).max() > 1 + 1e-9 or np.linalg.eigvalsh(copula)[0] < _MIN_EIGENVALUE_DECLARED:
        raise InputError("No inputs can have all these correlations at once; weaken them, or declare those they imply.")
    return copula if np.triu(copula, 1).any() else None


def _matrix_from_pairs(pairs: Mapping[Any, Any], names: list[str]) -> Array:
    """Return the symmetric matrix of correlations written as {"a": {"b": 0.5}}. Pairs that are not named get zero."""
    ranks = np.eye(len(names))
    for first, others in pairs.items():
        if not isinstance(others, Mapping):
            raise InputError(f"Write a correlation as {{{first}: {{OTHER: 0.5}}}}; got {others!r} for {first}.")
        for second, value in others.items():
            if first == second or not {str(first), str(second)} <= set(names):
                raise InputError(f"correlation pairs {first} with {second}; name two of {listing(names, 12)}.")
            check_number(f"The correlation of {first} with {second}", value, above=-1, below=1)
            i, j = names.index(str(first)), names.index(str(second))
            if ranks[i, j] not in (0, value):  # the pair was already given the other way round, with another value
                raise InputError(f"correlation gives {first} with {second} two values; keep one.")
            ranks[i, j] = ranks[j, i] = value
    return ranks


def apply_copula(probabilities: Array, copula: Array) -> Array:
    """Return uniform numbers (runs, inputs) that have this copula, made row by row from independent `probabilities`."""
    normal = scipy.special.ndtri(np.clip(probabilities, *PROBABILITY_LIMITS))
    return scipy.special.ndtr(normal @ np.linalg.cholesky(copula).T)


def infer_copula(X: Array) -> Array | None:
    """Return the copula of the draws `X` (runs, inputs), or None if no Gaussian copula fits, as under a constraint.

    An input that is not clearly correlated with any other is left independent. The result is also None if fewer than
    two inputs are correlated, or if there are too few runs for those that are.
    """
    runs, inputs = X.shape
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    correlations = np.corrcoef(_normal_scores(X[:, varying]).T)
    critical = scipy.stats.norm.isf(_JOINING_SIGNIFICANCE / inputs) / np.sqrt(runs)  # a z-test of a correlation
    has_partner = (np.abs(correlations) > critical).sum(axis=1) > 1  # the diagonal counts once
    correlated = varying[has_partner]
    if not 2 <= len(correlated) <= runs / _MIN_RUNS_PER_INPUT:
        return None
    if np.linalg.eigvalsh(np.corrcoef(X[:, correlated].T))[0] < _CONSTRAINT_EIGENVALUE:
        return None
    copula = np.eye(inputs)
    copula[np.ix_(correlated, correlated)] = correlations[np.ix_(has_partner, has_partner)]
    if np.linalg.eigvalsh(copula)[0] > _MIN_EIGENVALUE_INFERRED and not pairs_unexplained_by(copula, X):
        return copula
    return None


def pairs_unexplained_by(copula: Array, X: Array) -> list[tuple[int, int]]:
    """Return the pairs of columns of `X` that are still dependent once their normal scores are whitened by `copula`."""
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    values, vectors = np.linalg.eigh(copula[np.ix_(varying, varying)])
    whitened = _normal_scores(X[:, varying]) @ (vectors / np.sqrt(values)) @ vectors.T
    return [(int(varying[i]), int(varying[j])) for i, j in dependent_pairs(whitened)]


def _normal_scores(X: Array) -> Array:
    """Return each column as the standard normal quantiles of its ranks (van der Waerden scores)."""
    return scipy.special.ndtri(scipy.stats.rankdata(X, axis=0) / (len(X) + 1))


def rank_correlation(copula: Array | None) -> Array | None:
    """Return Spearman's rank correlations under a copula, or None for None. This undoes `declared_copula`."""
    return None if copula is None else 6 / np.pi * np.arcsin(copula / 2)
