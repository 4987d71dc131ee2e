"""The array type used throughout, distances between rows, and which columns vary by more than rounding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A range under this share of a column's size is the rounding of float64 arithmetic.
_ROUNDING = 1e-12
# Near a zero of a curve, as of a sine, the rounding comes from larger terms. So a range under this share of the
# neighbouring columns' size is rounding too.
_ROUNDING_OF_NEIGHBOURS = 1e-14
# A range under this share of the size may be just the last digit of values stored as float32 or with six digits.
_SHORT_STORAGE = 3e-5
# Such a range is rounding if it spans at most three steps of that digit. The half allows for uneven steps.
_LAST_DIGIT_STEPS = 3.5


def squared_distances(A: Array, B: Array) -> Array:
    """Return the squared Euclidean distances between the rows of A and the rows of B, as (len(A), len(B))."""
    squared = A @ (-2 * B.T)
    squared += np.einsum("ij,ij->i", A, A)[:, None]
    squared += np.einsum("ij,ij->i", B, B)
    return np.maximum(squared, 0, out=squared)


def varies(Y: Array) -> Array:
    """Return a mask (points,) of the columns of Y (runs, points) in which the runs differ by more than rounding."""
    sizes = np.maximum(Y.max(axis=0), -Y.min(axis=0))
    ranges = np.ptp(Y, axis=0)
    # With one or two columns the neighbours count as zero, and so have no say.
    padded = np.pad(sizes, 1, "reflect") if len(sizes) > 2 else np.zeros(len(sizes) + 2)
    smaller_neighbour = np.minimum(padded[:-2], padded[2:])
    is_varying = ranges > np.maximum(_ROUNDING * sizes, _ROUNDING_OF_NEIGHBOURS * smaller_neighbour)
    for point in np.flatnonzero(is_varying & (ranges < _SHORT_STORAGE * sizes)):
        smallest_step = np.diff(np.unique(Y[:, point])).min()
        is_varying[point] = ranges[point] > _LAST_DIGIT_STEPS * smallest_step
    return is_varying


class PosteriorDraws(np.ndarray):
    """Draws (draws, inputs) that also know the `settings` of the fixed inputs in each experiment, by name.

    So `suggest` can serve every experiment from the draws alone. Whatever is computed from them is a plain array.
    """

    settings: tuple[dict[str, float], ...] = ()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __repr__(self) -> str:
        return repr(np.asarray(self))
