"""Least squares under a bound on the L1 norm, solved exactly for many bounds at once.

The lasso path is piecewise linear in the norm, so one walk along it serves every bound. scikit-learn's
`lars_path` cannot stop at a norm and repeats its set-up for each target, which makes it several times slower.
"""

import numpy as np
from scipy.linalg import blas, lapack

from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralError


class LassoPath:
    """Solves  min |design.T c - target|  subject to  |c|_1 <= tau,  for `design` (terms, runs)."""

    def __init__(self, design: Array) -> None:
        self._design = np.ascontiguousarray(design)
        self._gram_rows: dict[int, Array] = {}  # shared by all targets

    def _gram_row(self, term: int) -> Array:
        if term not in self._gram_rows:
            self._gram_rows[term] = self._design @ self._design[term]
        return self._gram_rows[term]

    def solve(self, target: Array, taus: Array) -> Array:
        """(taus, terms) coefficients for rising bounds `taus`."""
        terms, runs = self._design.shape
        correlation = self._design @ target
        entering = int(np.abs(correlation).argmax())
        level = start = abs(correlation[entering])  # the size of the correlation of every active term
        active = _ActiveSet(terms, min(terms, runs))
        solutions, done, norm, left = np.zeros((len(taus), terms)), 0, 0.0, -1

        for _ in range(50 * min(terms, runs) + 100):
            if level <= 1e-12 * start:  # least squares is reached, and the larger bounds are slack
                solutions[done:, active.terms[: active.size]] = active.values[: active.size]
                return solutions
            if entering >= 0:
                active.add(entering, 1.0 if correlation[entering] > 0 else -1.0, self._gram_row(entering))
            size = active.size
            values, direction = active.values[:size], active.direction()
            slope = direction @ active.gram[:size]

            # The level falls until another term's correlation reaches it, or a coefficient reaches zero.
            # Reciprocal step lengths keep the signs from needing a mask.
            floor = 1e-15 * start
            rising = (1 - slope) / np.maximum(level - correlation, floor)
            falling = (1 + slope) / np.maximum(level + correlation, floor)
            if left >= 0:  # a term that has just left still touches the level on one side
                (rising if correlation[left] > 0 else falling)[left] = 0
            joining = np.maximum(rising, falling, out=rising)
            joining *= active.free
            entering = int(joining.argmax())
            shrinking = -direction * active.signs[:size] / np.maximum(np.abs(values), 1e-300)
            leaving = int(shrinking.argmax())
            step = 1 / max(joining[entering], shrinking[leaving], 1 / level)

            growth = direction @ active.signs[:size]
            while done < len(taus) and taus[done] <= norm + step * growth:
                solutions[done, active.terms[:size]] = values + (taus[done] - norm) / growth * direction
                done += 1
            if done == len(taus):
                return solutions
            values += step * direction
            correlation -= step * slope
            left = -1
            if shrinking[leaving] > max(joining[entering], 1 / level):
                entering, left = -1, active.remove(leaving)
            norm, level = norm + step * growth, level - step
        raise BispectralError("The L1 regression did not finish; lower the degree, or use surrogate=adaptive_chaos.")


class _ActiveSet:
    """The nonzero terms, their rows of the Gram matrix, and its Cholesky factor in packed storage."""

    def __init__(self, terms: int, capacity: int) -> None:
        self.size = 0
        self.terms = np.empty(capacity, dtype=int)
        self.signs, self.values = np.empty(capacity), np.empty(capacity)
        self.gram = np.empty((capacity, terms))
        self.free = np.ones(terms)  # 1 for a term that may enter
        self._factor = np.empty(capacity * (capacity + 1) // 2)

    def add(self, term: int, sign: float, gram_row: Array) -> None:
        """Add a term, unless the active ones span it already."""
        k = self.size
        self.free[term] = 0
        column = blas.dtpsv(k, self._factor, gram_row[self.terms[:k]], trans=1) if k else np.empty(0)
        pivot = gram_row[term] - column @ column
        if k == len(self.terms) or pivot <= 1e-11 * gram_row[term]:
            return
        offset = k * (k + 1) // 2
        self._factor[offset : offset + k] = column
        self._factor[offset + k] = pivot**0.5
        self.terms[k], self.signs[k], self.values[k], self.gram[k] = term, sign, 0.0, gram_row
        self.size += 1

    def remove(self, position: int) -> int:
        """Remove the term at this position, and return it."""
        term = int(self.terms[position])
        k = self.size = self.size - 1
        for array in (self.terms, self.signs, self.values, self.gram):
            array[position] = array[k]
        self.free[:] = 1
        self.free[self.terms[:k]] = 0
        factor, _ = lapack.dpotrf(self.gram[:k].take(self.terms[:k], axis=1).T, overwrite_a=True, clean=False)
        self._factor[: k * (k + 1) // 2] = lapack.dtrttp(factor)[0]
        return term

    def direction(self) -> Array:
        """The change of the coefficients that lowers all their correlations by one."""
        k = self.size
        return blas.dtpsv(k, self._factor, blas.dtpsv(k, self._factor, self.signs[:k], trans=1), overwrite_x=True)
