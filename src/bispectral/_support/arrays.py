"""The array type used throughout, and distances between rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def squared_distances(A: Array, B: Array) -> Array:
    """Between the rows of A and of B."""
    squared = A @ (-2 * B.T)
    squared += np.einsum("ij,ij->i", A, A)[:, None]
    squared += np.einsum("ij,ij->i", B, B)
    return np.maximum(squared, 0, out=squared)


def varies(Y: Array) -> Array:
    """For each column, whether the runs differ by more than rounding.

    Rounding is 1e-12 of the values, or 1e-14 of their neighbours', as at a zero of a sine. In values that were stored
    with fewer digits, it is a few steps of the last one.
    """
    sizes, ranges = np.maximum(Y.max(axis=0), -Y.min(axis=0)), np.ptp(Y, axis=0)
    beside = np.pad(sizes, 1, "reflect") if len(sizes) > 2 else np.zeros(len(sizes) + 2)
    found = ranges > np.maximum(1e-12 * sizes, 1e-14 * np.minimum(beside[:-2], beside[2:]))
    for point in np.flatnonzero(found & (ranges < 3e-5 * sizes)):
        found[point] = ranges[point] > 3.5 * np.diff(np.unique(Y[:, point])).min()
    return found
