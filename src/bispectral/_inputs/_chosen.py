"""Recognising runs that were chosen, and so are no sample of the inputs' laws."""

import numpy as np
import scipy

from bispectral._arrays import Array

_ROUNDING = 0.01  # of an input's range


def among(X: Array, chosen: Array | None) -> Array:
    """Which rows of `X` are those of `chosen`, perhaps rounded since. Each stands for its nearest row and its copies.

    >>> among(np.array([[0.0, 5], [0.333, 6], [1, 7], [0.333, 6]]), np.array([[1 / 3, 6], [0.5, 5]]))
    array([False,  True, False,  True])
    """
    if chosen is None or not len(chosen) or not len(X):
        return np.zeros(len(X), dtype=bool)
    spans = np.ptp(np.vstack([X, chosen]), axis=0)
    spans[spans == 0] = np.inf
    rows, copy = np.unique(X / spans, axis=0, return_inverse=True)
    gaps, nearest = scipy.spatial.KDTree(rows).query(chosen / spans, p=np.inf, distance_upper_bound=_ROUNDING)
    return np.isin(copy.ravel(), nearest[np.isfinite(gaps)])
