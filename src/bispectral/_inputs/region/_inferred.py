"""The linear constraints that a table of runs plainly obeys, such as shares that add up to one."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy

from bispectral._inputs.region._constraints import Constraints
from bispectral._support.arrays import Array

# With more inputs, the candidates are too many to test, and runs are seldom laid out under a constraint.
_MAX_INPUTS = 30
_MAX_INPUTS_FOR_TRIPLES = 10
_MAX_RUNS = 2000
# An input with fewer values may be discrete, and is left out.
_MIN_VALUES = 8
# An equality needs so many more runs than inputs. It holds to this share of the inputs' spread, as after rounding.
_SPARE_RUNS, _FLAT = 4, 5e-3
# About the chance that independent inputs are given an inequality.
_LEVEL = 0.003
_SHUFFLED_ROWS = 4000
# An edge is sharp if the outermost tenth of the runs lie within so many standard deviations. That is 0.35 for a uniform
# law, and about 1 for the tail of a normal one, such as mere correlation gives.
_SHARP = 0.55
# And a normal law of the same spread must have no more than this chance to stay within it.
_NORMAL_LEVEL = 0.03


def obeyed_constraints(X: Array) -> Constraints:
    """Return the equalities that all the runs `X` keep, and the sharp edges that independent inputs would cross."""
    X = X[-_MAX_RUNS:]
    columns = np.flatnonzero([len(np.unique(column)) >= _MIN_VALUES for column in X.T])
    rows = []
    if 2 <= len(columns) <= min(_MAX_INPUTS, len(X) - _SPARE_RUNS):
        rows = [(*row, True) for row in _equalities(X[:, columns])]
        # Among inputs that an equality ties, the range of each is an edge of the others' sum, and says nothing new.
        is_free = ~np.any([np.zeros(len(columns)), *(factors for factors, _, _ in rows)], axis=0)
        for factors, limit in _inequalities(X[:, columns[is_free]]):
            rows.append((factors @ np.eye(len(columns))[is_free], limit, False))
    matrix = np.zeros((len(rows), X.shape[1]))
    matrix[:, columns] = np.reshape([row[0] for row in rows], (len(rows), len(columns)))
    return Constraints(matrix, np.array([row[1] for row in rows]), np.array([row[2] for row in rows], dtype=bool))


def _equalities(X: Array) -> Iterator[tuple[Array, float]]:
    """Yield the factors and the value of each sum that is constant, in round numbers if those do as well."""
    spreads = X.std(axis=0)
    _, strengths, axes = np.linalg.svd((X - X.mean(axis=0)) / spreads / np.sqrt(len(X)), full_matrices=False)
    flat = axes[strengths < _FLAT]
    if not len(flat):
        return
    # Elimination leaves each equality an input of its own, and so separates those that share none.
    own = scipy.linalg.qr(flat, pivoting=True)[2][: len(flat)]
    for row in np.linalg.solve(flat[:, own], flat):
        factors = np.where(np.abs(row) > _FLAT, row / spreads, 0)
        factors /= factors[np.abs(factors).argmax()]
        scatter = 2 * (X @ factors).std() + 1e-12 * (np.abs(X) @ np.abs(factors)).max()
        factors = factors.round(2) if (X @ factors.round(2)).std() <= scatter else factors
        value = (X @ factors).mean()
        yield factors, next((one for one in (0.0, float(f"{value:.3g}")) if abs(one - value) <= scatter), value)


def _inequalities(X: Array) -> Iterator[tuple[Array, float]]:
    """Yield the factors and the greatest value of each sum that has an edge, which those before it do not explain."""
    runs, inputs = X.shape
    if inputs < 2:
        return
    signs = _candidate_signs(inputs)
    candidates = np.vstack([signs, signs / np.ptp(X, axis=0)])  # in the inputs' own units, and by their ranges
    sums = X @ candidates.T
    limits = sums.max(axis=0)
    is_sharp = limits - np.quantile(sums, 0.9, axis=0) < _SHARP * sums.std(axis=0)
    spreads = np.maximum(sums.std(axis=0), 1e-300)
    is_sharp &= runs * scipy.special.log_ndtr((limits - sums.mean(axis=0)) / spreads) < np.log(_NORMAL_LEVEL)
    threshold = np.log(_LEVEL / len(signs))
    candidates, limits = candidates[is_sharp], limits[is_sharp]
    shuffled = np.take_along_axis(X, np.random.default_rng(0).integers(runs, size=(_SHUFFLED_ROWS, inputs)), axis=0)
    crosses = shuffled @ candidates.T > limits
    while crosses.size:
        shares = crosses.mean(axis=0)
        # Inputs of one kind are mostly summed as they are, so those sums win a near tie.
        best = int((shares * np.where(np.abs(candidates).max(axis=1) == 1, 1.2, 1)).argmax())
        if runs * np.log1p(-shares[best]) > threshold:  # the chance that no run would have crossed
            return
        yield candidates[best], float(limits[best])
        crosses = crosses[~crosses[:, best]]


def _candidate_signs(inputs: int) -> Array:
    """Return the factors (candidates, inputs) of the sums and differences of pairs, and the sums of triples and all."""
    unit = np.eye(inputs)
    rows = [unit[i] + sign * unit[j] for i, j in itertools.combinations(range(inputs), 2) for sign in (1, -1)]
    if inputs <= _MAX_INPUTS_FOR_TRIPLES:
        rows += [unit[list(triple)].sum(axis=0) for triple in itertools.combinations(range(inputs), 3)]
    rows += [np.ones(inputs)] * (inputs > 3)
    return np.vstack([rows, np.negative(rows)])
