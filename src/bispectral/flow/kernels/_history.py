"""The last few time levels of the flow solver, and polynomials in time through them.

A *level* is the state at the end of one time step: two values for each cell. `load` and `store` move WIDTH cells.
"""

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, load, store

Weights = tuple[float, float, float]
History = tuple[Array, ...]  # four arrays (2, padded cells): the step being tried, then three levels, newest first


@kernel
def lagrange(time: float, t0: float, t1: float, t2: float, levels: int) -> Weights:
    """Return the Lagrange weights at `time` of the newest `levels` of the three time levels t0 > t1 > t2."""
    if levels == 1:
        return 1.0, 0.0, 0.0
    if levels == 2:
        return (time - t1) / (t0 - t1), (t0 - time) / (t0 - t1), 0.0
    newest = (time - t1) * (time - t2) / ((t0 - t1) * (t0 - t2))
    oldest = (time - t0) * (time - t1) / ((t2 - t0) * (t2 - t1))
    return newest, 1 - newest - oldest, oldest


@kernel
def blend(newest: Values, older: Values, oldest: Values, weights: Weights) -> Values:
    """Return the sum of three time levels by `weights`, which must add up to 1. A constant stays exact in this form."""
    return newest + weights[1] * (older - newest) + weights[2] * (oldest - newest)


@kernel
def extrapolate(history: History, weights: Weights, into: Array) -> None:
    """Write the weighted sum of the last three time levels to `into`, for every cell."""
    for part in range(2):
        newest, older, oldest = history[1][part], history[2][part], history[3][part]
        for i in range(0, into.shape[1], WIDTH):
            store(into[part], i, blend(load(newest, i), load(older, i), load(oldest, i), weights))


@kernel
def shift(history: History) -> History:
    """Return the history with the tried step accepted. The oldest level's array is reused for the next try."""
    return history[3], history[0], history[1], history[2]
