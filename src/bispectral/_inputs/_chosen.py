"""Recognising runs that were chosen, and so are no sample of the inputs' laws."""

import numpy as np
import scipy

from bispectral._support.arrays import Array

_COARSEST = 0.1  # rounding, as a share of an input's range


def among(X: Array, chosen: Array | None) -> Array:
    """Which rows of `X` are those of `chosen`, as they are or rounded. Each stands for one row and its copies.

    >>> among(np.array([[0.0, 5], [0.33, 6], [1, 7], [0.33, 6], [0.501, 5]]), np.array([[1 / 3, 6], [0.502, 5]]))
    array([False,  True, False,  True, False])
    """
    if chosen is None or not len(chosen) or not len(X):
        return np.zeros(len(X), dtype=bool)
    spans = np.ptp(np.vstack([X, chosen]), axis=0)
    spans[spans == 0] = np.inf
    rows, copy = np.unique(X, axis=0, return_inverse=True)
    tree, found = scipy.spatial.KDTree(rows / spans), []
    for own, gaps, nearest in zip(
        chosen, *tree.query(chosen / spans, 4, p=np.inf, distance_upper_bound=_COARSEST), strict=True
    ):
        fits = (
            k
            for gap, k in zip(gaps, nearest, strict=True)
            if gap < 1e-9 or (k < len(rows) and _is_rounded(rows[k], own))
        )
        found.append(next(fits, -1))
    return np.isin(copy.ravel(), found)


def _is_rounded(first: Array, second: Array) -> bool:
    """Whether they agree to the last digit of the shorter, or to single precision."""
    for pair in zip(first, second, strict=True):
        written = (np.format_float_scientific(one, trim="-").partition("e") for one in pair)
        last = max(10.0 ** (int(power) - len(digits.partition(".")[2])) for digits, _, power in written)
        if abs(pair[0] - pair[1]) > 0.5001 * last + 2e-7 * abs(pair[1]):
            return False
    return True
