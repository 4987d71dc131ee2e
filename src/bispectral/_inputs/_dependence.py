"""Rank tests of dependence in a table of inputs.

Each column is seen in two ways: by its ranks, and by its folded ranks, which are their distances from the middle rank.
So two columns have three kinds of correlation. Rank with rank finds monotone dependence, rank with folded rank finds
a U shape, and folded rank with folded rank finds a funnel. Arrays of three values follow that order.
"""

import numpy as np
import scipy

from bispectral._inputs._goodness_of_fit import SIGNIFICANCE
from bispectral._inputs._sobol_points import sobol_points
from bispectral._support.arrays import Array

# Weaker correlations than these change no result much, and designs that keep their points apart have them.
_MIN_CORRELATIONS = np.array([0.1, 0.15, 0.3])
# A longer table is thinned, to save time. This many runs still show correlations far below those above.
_MAX_RUNS = 20_000
# With fewer runs, hardly any correlation is significant.
_MIN_RUNS = 8

# In a Sobol' design most pairs are far less correlated than by chance, and a few far more. A table may be such a
# design if its median folded correlation, times sqrt(runs), is below this limit; random draws give about 0.67. A table
# of under 20 runs always may, since its median cannot tell.
_SPACE_FILLING_MEDIAN = 0.5
_SPACE_FILLING_ALLOWANCE = 2.5  # over the number of runs, added to the above
_MIN_RUNS_FOR_MEDIAN = 20
# Such a design must beat the largest correlation in so many true Sobol' designs, by these factors. Smaller factors
# would find weaker dependence, and accuse more Sobol' designs.
_REFERENCE_DESIGNS = 16
_REFERENCE_MARGINS = np.array([1.3, 1.5, 1.5])

# A column is also regressed on all the others. That needs this many more runs than inputs, and is skipped if the runs
# are so few that a pair's rank correlation must exceed the second number to count.
_SPARE_RUNS = 10
_BLIND_LIMIT = 0.9
# The regression's test assumes normal draws, which designs are not. So only overwhelming evidence counts, and only
# if the other columns explain over half of the variance.
_REGRESSION_SIGNIFICANCE = 1e-6 * SIGNIFICANCE
_MAX_UNEXPLAINED = 0.5

# For `separating_inputs`. A stricter level would overlook a pattern among a few marked runs.
_SEPARATION_SIGNIFICANCE = 0.02


def dependent_pairs(X: Array) -> list[tuple[int, int]]:
    """Return the pairs of columns of `X` (runs, inputs) that are not independent, the most strongly correlated first.

    If no pair stands out, a column that the others explain together, such as one of many shares of a whole, is paired
    with the column that it is most correlated with. The rows must be separate random draws. Constant columns are
    ignored, and a table of under `_MIN_RUNS` rows gives no pairs.
    """
    X = X[:: len(X) // _MAX_RUNS + 1]
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    runs, inputs = len(X), len(varying)
    if inputs < 2 or runs < _MIN_RUNS:
        return []
    correlations = _rank_correlations(X[:, varying])
    limits = _critical_correlations(correlations, runs)
    significant = (correlations > limits[:, None, None]).any(axis=0)
    dependent = np.triu(significant | significant.T, 1)
    strength = correlations.max(axis=0)
    strength = np.maximum(strength, strength.T)
    if not dependent.any() and runs > inputs + _SPARE_RUNS and limits[0] < _BLIND_LIMIT:
        for j in _columns_explained_by_others(X[:, varying]):
            partner = strength[j].argmax()
            dependent[min(j, partner), max(j, partner)] = True
    pairs = sorted(np.argwhere(dependent), key=lambda pair: -strength[*pair])
    return [(int(varying[i]), int(varying[j])) for i, j in pairs]


def _critical_correlations(correlations: Array, runs: int) -> Array:
    """Return the value above which each of the three kinds of `correlations` (3, inputs, inputs) shows dependence."""
    inputs = correlations.shape[1]
    # A t-test, corrected for two sides of four tests on each pair: rank with folded rank goes both ways.
    t = scipy.stats.t.isf(SIGNIFICANCE / (4 * inputs * (inputs - 1)), runs - 2)
    limits = np.maximum(t / np.sqrt(t**2 + runs - 2), _MIN_CORRELATIONS)
    median = np.median(correlations[1:, ~np.eye(inputs, dtype=bool)]) * np.sqrt(runs)
    may_be_sobol = median < _SPACE_FILLING_MEDIAN + _SPACE_FILLING_ALLOWANCE / runs or runs < _MIN_RUNS_FOR_MEDIAN
    if may_be_sobol and (correlations.max(axis=(1, 2)) > limits).any():
        designs = (sobol_points(runs, inputs, seed) for seed in range(_REFERENCE_DESIGNS))
        largest = np.max([_rank_correlations(design).max(axis=(1, 2)) for design in designs], axis=0)
        limits = np.maximum(limits, _REFERENCE_MARGINS * largest)
    return limits


def _columns_explained_by_others(X: Array) -> Array:
    """Return the columns that a linear regression on all the other columns explains far better than by chance."""
    runs, inputs = X.shape
    unit = _unit_columns(X)
    # The 1e-10 keeps the matrix invertible if columns are exactly collinear.
    unexplained = 1 / np.diag(np.linalg.inv(unit.T @ unit + 1e-10 * np.eye(inputs)))  # 1 - R^2 of each column
    # For independent normal columns, 1 - R^2 has this beta distribution.
    p_values = scipy.stats.beta.cdf(unexplained, (runs - inputs) / 2, (inputs - 1) / 2)
    return np.flatnonzero((p_values < _REGRESSION_SIGNIFICANCE / inputs) & (unexplained < _MAX_UNEXPLAINED))


def separating_inputs(X: Array, marked: Array) -> list[int]:
    """Return the columns whose values tell the `marked` rows from the others, the clearest first.

    The marked rows may gather at one end of a column's range (Wilcoxon's rank-sum test), or at both ends or in its
    middle (the same test on folded ranks). With under two marked rows, or no unmarked one, the list is empty.
    """
    runs, inputs = X.shape
    count = int(marked.sum())
    if not 1 < count < runs:
        return []
    ranks = _centred_ranks(X)
    z = np.max([np.abs(_unit_columns(view)[marked].sum(axis=0)) for view in (ranks, np.abs(ranks))], axis=0)
    # The standard deviation of such a sum, if the marked rows were picked at random.
    z /= np.sqrt(count * (runs - count) / runs / (runs - 1))
    critical = scipy.stats.norm.isf(_SEPARATION_SIGNIFICANCE / (4 * inputs))  # two sides of two tests on each input
    return [int(j) for j in np.argsort(-z) if z[j] > critical]


def _rank_correlations(X: Array) -> Array:
    """Return the absolute correlations (3, inputs, inputs) of each kind between the columns, with zero diagonals."""
    ranks = _centred_ranks(X)
    plain, folded = _unit_columns(ranks), _unit_columns(np.abs(ranks))
    correlations = np.abs([plain.T @ plain, plain.T @ folded, folded.T @ folded])
    correlations[:, np.eye(X.shape[1], dtype=bool)] = 0
    return correlations


def _centred_ranks(X: Array) -> Array:
    """Return each value's rank in its column, less the middle rank."""
    return scipy.stats.rankdata(X, axis=0) - (len(X) + 1) / 2


def _unit_columns(values: Array) -> Array:
    """Return the columns centred and scaled to length one, so that their inner products are correlations."""
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > 0, norms, 1)
