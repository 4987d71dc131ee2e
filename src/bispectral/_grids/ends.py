"""Runs that end where their physics ends, such as a discharge at its cut-off: each has its *own end*.

Such a run is NaN past its end. It is *alive* at the points before. Where every run needs a value at every point, as for
a variance, a run that has ended is *held* at its last value.

Within the package an end is a position in steps of the grid, from zero at its first point. A run ends half a step after
its last value, or at the last point if it gets that far.
"""

import numpy as np

from bispectral._support.arrays import Array

ENDS = ("auto", "own", "shared")
# Up to this share of the runs, and at least up to two, are "a few": they may stop early beside many of one length, and
# are then failures. More short runs than that are how the simulator works.
_FEW_SHARE, _FEW_RUNS = 0.2, 2
# Ends that follow the inputs are spread out. One or two places are rather a change of settings, or a missing column.
_MIN_EARLY_ENDS = 3
# Fewer points are rather a list of separate outputs than a curve.
_MIN_POINTS = 8


def ends_differ(ends: Array, n_sharing: int) -> bool:
    """True if these are the runs' own ends, given that at most `n_sharing` of them are one and the same end."""
    n_others = len(ends) - n_sharing
    return n_others > max(_FEW_RUNS, _FEW_SHARE * len(ends)) and len(np.unique(ends)) > _MIN_EARLY_ENDS


def find_own_ends(Y: Array, mask: Array, setting: str) -> tuple[Array, Array]:
    """Mark the runs of `Y` (runs, points on a line) whose gaps merely follow their own end; and return the new mask.

    `setting` is one of `ENDS`. With "shared" no run is marked, and with "auto" none is if few runs end early. `mask`
    marks the points that no run has. It loses those after the last own end, since a new run may get there.
    """
    nothing = np.zeros(len(Y), dtype=bool)
    if setting == "shared" or mask.all():
        return nothing, mask
    is_short = ends_early(Y, mask)
    if not is_short.any():
        return nothing, mask
    last_point = np.flatnonzero(~mask)[-1]
    if setting == "auto":
        is_whole = ~np.isnan(Y[:, last_point])
        lengths = np.count_nonzero(~np.isnan(Y) & ~mask, axis=1)[is_short | is_whole]
        if np.sum(~mask) < _MIN_POINTS or not ends_differ(lengths, is_whole.sum()):
            return nothing, mask
    # Points after the last end are unmasked only if they hold NaN. A fill value there marks them as never used.
    if np.isnan(Y[0, last_point + 1 :]).all():
        mask = mask & (np.arange(len(mask)) < last_point)
    return ends_early(Y, mask), mask


def ends_early(Y: Array, mask: Array | None = None) -> Array:
    """Mark the runs of `Y` (runs, points) that have two values or more, and then only NaN. The `mask` is passed over.

    >>> ends_early(np.array([[1, 2, np.nan], [1, np.nan, 3], [1, 2, 3]]))
    array([ True, False, False])
    """
    points = np.arange(Y.shape[1]) if mask is None else np.flatnonzero(~mask)
    is_marked = np.isnan(Y[:, points[-1]])
    for row in np.flatnonzero(is_marked):
        curve = Y[row, points]
        length = np.count_nonzero(~np.isnan(curve))
        is_marked[row] = length >= 2 and np.isfinite(curve[:length]).all()
    return is_marked


def ends_of(Y: Array) -> Array | None:
    """Return the end of each run of `Y` (runs, points), or None if all reach the last point.

    >>> ends_of(np.array([[1, 2, np.nan], [1, 2, 3]]))
    array([1.5, 2. ])
    """
    if not np.isnan(Y[:, -1]).any():
        return None
    return np.minimum(np.count_nonzero(~np.isnan(Y), axis=1) - 0.5, Y.shape[1] - 1)


def held(Y: Array) -> Array:
    """Return the runs of `Y` (runs, points), each held at its last value. Without own ends, that is `Y` itself."""
    ends = ends_of(Y)
    if ends is None:
        return Y
    last_values = np.take_along_axis(Y, ends.astype(int)[:, None], axis=1)
    return np.where(np.isnan(Y), last_values, Y)


def alive(ends: Array, n_points: int) -> Array:
    """Return a mask (runs, points) of the points up to each run's end."""
    return np.arange(n_points) <= ends[:, None]


def cut(curves: Array, ends: Array | None) -> Array:
    """Return the curves (runs, points) with NaN past their `ends`. With None, that is `curves` itself."""
    return curves if ends is None else np.where(alive(ends, curves.shape[1]), curves, np.nan)


def to_coordinates(steps: Array, grid: Array) -> Array:
    """Return the coordinates on a line of positions in its steps. Past the last point, its last step repeats."""
    last = len(grid) - 1
    return np.interp(steps, np.arange(len(grid)), grid) + np.maximum(steps - last, 0) * (grid[-1] - grid[-2])


def to_steps(coordinates: Array, grid: Array) -> Array:
    """Undo `to_coordinates`, on a rising grid."""
    beyond = np.maximum(coordinates - grid[-1], 0) / (grid[-1] - grid[-2])
    return np.interp(coordinates, grid, np.arange(len(grid))) + beyond
