"""Least squares under a bound on the L1 norm, solved exactly for many bounds at once.

The lasso path is piecewise linear in the norm, so one walk along it serves every bound. scikit-learn's
`lars_path` cannot stop at a norm and repeats its set-up for each target, which makes it several times slower.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack, qr_delete

from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralError
from bispectral._support.threads import cores, parallel_map

# Once the correlations have fallen to this share of the first, they are rounding, and least squares is reached.
_CONVERGED = 1e-12
# A term whose Cholesky pivot is below this share of its squared length lies in the span of the active terms.
_MIN_PIVOT = 1e-11
# A path takes a few steps for each term that can be active. A path that takes this many is going round in a circle.
_MAX_STEPS_PER_TERM = 50
_SPARE_STEPS = 100
# With so many terms and runs, a step is mostly one product, during which another thread can work.
_MIN_THREADED_SIZE = 500
# Each thread takes about so many targets at a time, which bounds the memory of their solutions.
_TARGETS_PER_THREAD = 8


class LassoPath:
    """Solves  min |design.T c - target|  subject to  |c|_1 <= tau,  for `design` (terms, runs).

    The method is least-angle regression with the lasso modification. Along the path, the nonzero or active terms all
    have correlations of the same size with the residual, the `level`, and no other term has a larger one.
    """

    def __init__(self, design: Array) -> None:
        self._design = np.ascontiguousarray(design)
        self._gram_rows: dict[int, Array] = {}  # shared by all targets

    def _gram_row(self, term: int) -> Array:
        """Return the inner products of a term with all the terms. They are computed on first use."""
        if term not in self._gram_rows:
            self._gram_rows[term] = self._design @ self._design[term]
        return self._gram_rows[term]

    def solve_each(self, targets: Array, taus: Array) -> Iterator[Array]:
        """Yield what `solve` returns for each row of `targets`. Long paths are walked side by side in threads."""
        is_large = min(self._design.shape) >= _MIN_THREADED_SIZE
        step = cores() * _TARGETS_PER_THREAD if is_large else 1
        for start in range(0, len(targets), step):
            yield from parallel_map(partial(self.solve, taus=taus), targets[start : start + step], is_large)

    def solve(self, target: Array, taus: Array) -> Array:
        """Return the coefficients (taus, terms) that fit `target` (runs,) under each of the rising bounds `taus`.

        Raise `BispectralError` if the path has not ended within its limit of steps.
        """
        terms, runs = self._design.shape
        correlation = self._design @ target
        entering = int(np.abs(correlation).argmax())  # the term to add in the next step, or -1
        just_removed = -1
        level = first_level = abs(correlation[entering])
        active = _ActiveSet(terms, min(terms, runs))
        norm = 0.0
        solutions = np.zeros((len(taus), terms))
        n_solved = 0

        for _ in range(_MAX_STEPS_PER_TERM * min(terms, runs) + _SPARE_STEPS):
            if level <= _CONVERGED * first_level:  # the larger bounds are slack
                solutions[n_solved:, active.terms[: active.size]] = active.values[: active.size]
                return solutions
            if entering >= 0:
                active.add(entering, 1.0 if correlation[entering] > 0 else -1.0, self._gram_row(entering))
            size = active.size
            values = active.values[:size]
            direction = active.direction()
            slope = direction @ active.gram[:size]  # how fast each term's correlation falls with the level

            # The level falls until another term's correlation reaches it, or a coefficient reaches zero. Each event is
            # given by its rate, which is one over its step length: a negative one then loses without needing a mask.
            floor = 1e-15 * first_level  # keeps the rate finite for a term that is at the level already
            rate_to_plus = (1 - slope) / np.maximum(level - correlation, floor)
            rate_to_minus = (1 + slope) / np.maximum(level + correlation, floor)
            if just_removed >= 0:  # that term still touches the level on one side
                touching = rate_to_plus if correlation[just_removed] > 0 else rate_to_minus
                touching[just_removed] = 0
            entry_rates = np.maximum(rate_to_plus, rate_to_minus, out=rate_to_plus)
            entry_rates *= active.may_enter
            entering = int(entry_rates.argmax())
            exit_rates = -direction * active.signs[:size] / np.maximum(np.abs(values), 1e-200)
            leaving = int(exit_rates.argmax())
            # The soonest event wins. The rate 1 / level is that of the path's end, where the level reaches zero.
            step = 1 / max(entry_rates[entering], exit_rates[leaving], 1 / level)

            # Read off the solution at each bound that the norm passes in this step.
            norm_slope = direction @ active.signs[:size]
            while n_solved < len(taus) and taus[n_solved] <= norm + step * norm_slope:
                solutions[n_solved, active.terms[:size]] = values + (taus[n_solved] - norm) / norm_slope * direction
                n_solved += 1
            if n_solved == len(taus):
                return solutions

            values += step * direction
            correlation -= step * slope
            just_removed = -1
            if exit_rates[leaving] > max(entry_rates[entering], 1 / level):
                just_removed = active.remove(leaving)
                entering = -1
            norm = norm + step * norm_slope
            level = level - step
        raise BispectralError("The L1 regression did not finish; lower the degree, or use surrogate=adaptive_chaos.")


class _ActiveSet:
    """The terms that have nonzero coefficients, with the Cholesky factor of their Gram matrix in packed storage.

    The first `size` entries of `terms`, `signs`, `values` and `gram` hold each active term's number, the sign of its
    correlation, its coefficient, and its inner products with all the terms.
    """

    def __init__(self, terms: int, capacity: int) -> None:
        self.size = 0
        self.terms = np.empty(capacity, dtype=int)
        self.signs = np.empty(capacity)
        self.values = np.empty(capacity)
        self.gram = np.empty((capacity, terms))
        self.may_enter = np.ones(terms)  # 0 for a term that is active, or that the active ones span
        self._factor = np.empty(capacity * (capacity + 1) // 2)

    def add(self, term: int, sign: float, gram_row: Array) -> None:
        """Add a term with the coefficient zero, and extend the factor; unless the set is full or spans the term."""
        k = self.size
        self.may_enter[term] = 0
        # Solve U.T column = (inner products with the active terms), where U is the packed upper factor.
        column = blas.dtpsv(k, self._factor, gram_row[self.terms[:k]], trans=1) if k else np.empty(0)
        pivot = gram_row[term] - column @ column
        if k == len(self.terms) or pivot <= _MIN_PIVOT * gram_row[term]:
            return
        offset = k * (k + 1) // 2  # where column k starts in packed storage
        self._factor[offset : offset + k] = column
        self._factor[offset + k] = pivot**0.5
        self.terms[k] = term
        self.signs[k] = sign
        self.values[k] = 0.0
        self.gram[k] = gram_row
        self.size += 1

    def remove(self, position: int) -> int:
        """Remove the term at this position, update the factor, and return the removed term's number."""
        term = int(self.terms[position])
        factor = lapack.dtpttr(self.size, self._factor[: self.size * (self.size + 1) // 2])[0]  # unpacked
        self.size -= 1
        k = self.size
        for array in (self.terms, self.signs, self.values, self.gram):
            array[position:k] = array[position + 1 : k + 1]
        self.may_enter[:] = 1  # a term that was in the span may now be outside it
        self.may_enter[self.terms[:k]] = 0
        if position < k:
            # Without its column, the factor's later rows are one step off triangular, which rotations mend.
            later = factor[position:, position:]
            mended = qr_delete(np.eye(len(later)), later, 0, which="col", check_finite=False)[1]
            factor[:position, position:k] = factor[:position, position + 1 :]
            factor[position:k, position:k] = mended[:-1]
            self._factor[: k * (k + 1) // 2] = lapack.dtrttp(factor[:k, :k])[0]  # packed again
        return term

    def direction(self) -> Array:
        """Return the change of the active coefficients that lowers the size of each of their correlations by one."""
        k = self.size
        # Solve  Gram direction = signs,  by two triangular solves.
        return blas.dtpsv(k, self._factor, blas.dtpsv(k, self._factor, self.signs[:k], trans=1), overwrite_x=True)
