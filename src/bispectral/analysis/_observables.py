"""Numbers read off a curve, and their distributions (section 6.4 of the paper)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bispectral._arrays import Array
from bispectral._checks import check_choice
from bispectral._errors import InputError
from bispectral.analysis._sampling import draw, fit_of
from bispectral.surrogate import BispectralSurrogate, first_crossing

# A built-in's name, the index of a grid point, or a function of one curve and the grid.
Observable = str | int | Callable[[Array, Array], float]
Observables = Mapping[str, Observable] | Sequence[str]


class ObservableError(InputError):
    """The observable called `name` has no value for some curve."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def _onset(curves: Array, grid: Array, weights: Array) -> Array:
    """Where a curve first rises above 20% of its peak, between grid points. NaN if its peak is not positive."""
    if grid.ndim != 1:
        raise InputError("The observable onset needs curves on a line; leave it out for a field.")
    if grid[0] > grid[-1]:
        curves, grid = curves[:, ::-1], grid[::-1]
    peaks = curves.max(axis=1)
    return first_crossing(curves, grid, np.where(peaks > 0, 0.2 * peaks, np.nan))


BUILT_IN: dict[str, Callable[[Array, Array, Array], Array]] = {
    "peak": lambda curves, grid, weights: curves.max(axis=1),
    "minimum": lambda curves, grid, weights: curves.min(axis=1),
    "average": lambda curves, grid, weights: curves @ weights / weights.sum(),
    "onset": _onset,
}


def by_name(observables: Observables) -> dict[str, Observable]:
    """The observables as a mapping."""
    if isinstance(observables, Mapping):
        return dict(observables)
    return {name: name for name in ([observables] if isinstance(observables, str) else observables)}


def observe(observables: Mapping[str, Observable], curves: Array, grid: Array, weights: Array) -> Array:
    """(runs, observables)."""
    values = np.empty((len(curves), len(observables)))
    for k, (name, observable) in enumerate(observables.items()):
        if isinstance(observable, str):
            check_choice("An observable", observable, BUILT_IN)
            values[:, k] = BUILT_IN[observable](curves, grid, weights)
        elif callable(observable):
            try:
                values[:, k] = [float(observable(curve.copy(), grid.copy())) for curve in curves]
            except Exception as error:
                raise ObservableError(
                    f"The observable {name} failed ({type(error).__name__}: {error}); "
                    "it must take a curve and the grid, and return one number.",
                    name,
                ) from error
        else:
            values[:, k] = curves[:, observable]
        if not np.isfinite(values[:, k]).all():
            raise ObservableError(
                f"The observable {name} is NaN or infinite for some curves; give it a value for every curve.", name
            )
    return values


@dataclass(frozen=True)
class Distribution:
    """The sorted sample `values` of one observable."""

    values: Array

    def quantile(self, probability: ArrayLike) -> Array:
        """The values below which these shares of the samples lie."""
        return np.quantile(self.values, np.asarray(probability))

    def exceedance(self, threshold: float) -> float:
        """The chance of a value above `threshold`."""
        return float(1 - np.searchsorted(self.values, threshold, side="right") / len(self.values))

    def density(self) -> tuple[Array, Array]:
        """Places and a Gaussian kernel estimate of the density there, with Silverman's bandwidth."""
        low, first, third, high = self.quantile([0.0005, 0.25, 0.75, 0.9995])
        spread = min(self.values.std(), (third - first) / 1.349) or self.values.std()
        if not high > low:
            return np.empty(0), np.empty(0)
        bandwidth = 0.9 * spread * len(self.values) ** -0.2
        counts, edges = np.histogram(self.values, 512, (low - 4 * bandwidth, high + 4 * bandwidth))
        width = edges[1] - edges[0]
        smooth = scipy.ndimage.gaussian_filter1d(counts / len(self.values) / width, bandwidth / width, mode="constant")
        return edges[:-1] + width / 2, smooth


def distributions(
    model: BispectralSurrogate, observables: Observables = ("peak",), *, samples: int = 100_000, seed: int = 0
) -> dict[str, Distribution]:
    """Sample observables of the surrogate's curves.

    Each is "peak", "minimum", "average", "onset" (first above 20% of the peak), the index of a grid point, or
    a function `f(curve, grid)` that returns a number; give the last two in a mapping by name. Curves are made and
    dropped in batches, so a sample costs eight bytes for each observable.
    """
    fit, named = fit_of(model), by_name(observables)
    batches = draw(model.laws_, np.flatnonzero(model.screening_.kept), samples, len(model.grid_), seed)
    values = np.vstack([observe(named, fit.predict(X), model.grid_, model.weights_) for X in batches])
    return {name: Distribution(np.sort(column)) for name, column in zip(named, values.T, strict=True)}
