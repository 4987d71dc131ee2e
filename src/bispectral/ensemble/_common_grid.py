"""One grid for runs that each have their own."""

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral.ensemble._file_readings import is_monotone

# A run that falls short of the usual range by more than this share of it has stopped early.
_SHORTFALL = 0.05


def common_grid(grids: list[Array], points: int | None) -> tuple[Array, str]:
    """The grid of a typical run, within the range that all runs cover that did not stop early."""
    if points is None and is_monotone(grids[0]) and all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0], "All files have the same grid."
    starts, ends = np.array([(grid.min(), grid.max()) for grid in grids]).T
    start, end = np.quantile(starts, 0.5, method="lower"), np.quantile(ends, 0.5, method="higher")
    slack = _SHORTFALL * (end - start)
    whole = np.flatnonzero((starts <= start + slack) & (ends >= end - slack))
    if not whole.size or starts[whole].max() >= ends[whole].min():
        raise InputError("The runs' grids share no range. Check which column holds the grid, or set the option grid.")
    start, end = starts[whole].max(), ends[whole].min()
    if points is None:
        typical = sorted((grids[i] for i in whole), key=len)[len(whole) // 2]
        onto, kind = np.unique(typical.clip(start, end)), "the points of a typical run"
    else:
        onto, kind = np.linspace(start, end, points), "even steps"
    return onto, f"Each run is interpolated linearly to {kind}, within the range that the runs share."
