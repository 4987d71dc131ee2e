"""Observables: numbers that are read off a curve, such as its peak (section 6.4 of the paper)."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bispectral._grids.ends import cut, ends_of, held, to_coordinates
from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice
from bispectral._support.errors import InputError
from bispectral.surrogate import first_crossing

# A built-in's name, the index of a grid point, or a function of one curve and the grid.
Observable = str | int | Callable[[Array, Array], float]
Observables = Mapping[str, Observable] | Sequence[str]
# A curve's onset is where it first passes this share of its peak. This is part of the public definition of "onset".
ONSET_SHARE = 0.2


class ObservableError(InputError):
    """The observable called `name` has no value for some curve."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def _onset(curves: Array, grid: Array, weights: Array) -> Array:
    """Return where each curve first rises above `ONSET_SHARE` of its peak; NaN if the peak is not positive.

    That coordinate is interpolated between grid points. Raise `InputError` for a grid of several dimensions.
    """
    if grid.ndim != 1:
        raise InputError("The observable onset needs curves on a line; leave it out for a field.")
    curves = held(curves)
    if grid[0] > grid[-1]:
        curves, grid = curves[:, ::-1], grid[::-1]
    peaks = curves.max(axis=1)
    return first_crossing(curves, grid, np.where(peaks > 0, ONSET_SHARE * peaks, np.nan))


def _average(curves: Array, weights: Array) -> Array:
    """Return the weighted mean of each curve, up to its own end."""
    if ends_of(curves) is None:
        return curves @ weights / weights.sum()
    return np.nan_to_num(curves) @ weights / (~np.isnan(curves) @ weights)


# Each takes curves (runs, points) that are NaN past any own ends, the grid and its weights, and returns (runs,).
BUILT_IN: dict[str, Callable[[Array, Array, Array], Array]] = {
    "peak": lambda curves, grid, weights: np.fmax.reduce(curves, axis=1),
    "minimum": lambda curves, grid, weights: np.fmin.reduce(curves, axis=1),
    "average": lambda curves, grid, weights: _average(curves, weights),
    "onset": _onset,
}
# Where a run ends. It is not read off the values, and so is no function of them.
END = "end"
BUILT_IN_NAMES = (*BUILT_IN, END)


def by_name(observables: Observables) -> dict[str, Observable]:
    """Return the observables by name. A built-in that is given alone or in a list goes under its own name."""
    if isinstance(observables, Mapping):
        return dict(observables)
    names = [observables] if isinstance(observables, str) else observables
    return {name: name for name in names}


def observe(
    observables: Mapping[str, Observable],
    curves: Array,
    grid: Array,
    weights: Array,
    ends: Array | None = None,
    *,
    may_lack: bool = False,
) -> Array:
    """Return the value of each observable on each curve, as (runs, observables).

    A curve may be NaN past its own end, or have that given in `ends`, in steps of the grid. A user's function gets the
    curve and the grid up to there. At a grid point past its end, a curve has its last value.

    Raise `ObservableError` if a user's function fails, or if any value is not finite and no curve `may_lack` one.
    """
    if ends is None:
        ends = ends_of(curves)
    else:
        curves = cut(curves, ends)
    last_points = np.full(len(curves), len(grid) - 1.0) if ends is None else ends
    values = np.empty((len(curves), len(observables)))
    for k, (name, observable) in enumerate(observables.items()):
        if observable == END:
            if grid.ndim != 1 or len(grid) < 2:
                raise ObservableError("The observable end needs curves on a line.", name)
            values[:, k] = to_coordinates(last_points, grid)
        elif isinstance(observable, str):
            check_choice("An observable", observable, BUILT_IN_NAMES)
            values[:, k] = BUILT_IN[observable](curves, grid, weights)
        elif callable(observable):
            try:
                values[:, k] = [
                    float(observable(curve[:length].copy(), grid[:length].copy()))
                    for curve, length in zip(curves, last_points.astype(int) + 1, strict=True)
                ]
            except Exception as error:
                raise ObservableError(
                    f"The observable {name} failed ({type(error).__name__}: {error}); "
                    "it must take a curve and the grid, and return one number.",
                    name,
                ) from error
        else:
            values[:, k] = held(curves)[:, observable]
        if not (may_lack or np.isfinite(values[:, k]).all()):
            raise ObservableError(
                f"The observable {name} is NaN or infinite for some curves; give it a value for every curve.", name
            )
    return values
