"""The distributions of observables."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning
from bispectral.analysis._observables import Observables, Observer, active_inputs, observers, predict_values
from bispectral.analysis._sampling import draw, fit_of
from bispectral.analysis._tail_check import TailCheck
from bispectral.surrogate import (
    DETERMINED,
    BispectralSurrogate,
    evidence_of,
)


@dataclass(frozen=True)
class Distribution:
    """The sorted sample `values` of one observable, and the cross-validated `q2` of what predicted them."""

    values: Array
    _: KW_ONLY
    q2: float = math.nan
    _check: TailCheck | None = field(default=None, repr=False)

    def quantile(self, probability: ArrayLike) -> Array:
        """The values below which these shares of the samples lie."""
        return np.quantile(self.values, np.asarray(probability))

    def exceedance(self, threshold: float) -> float:
        """The chance of a value above `threshold`."""
        return float(1 - np.searchsorted(self.values, threshold, side="right") / len(self.values))

    def exceedance_interval(self, threshold: float) -> tuple[float, float]:
        """The 95% limits of the simulator's chance. NaN without held-out runs; warns if no run is that far out."""
        check_number("threshold", threshold)
        if not self._check:
            return math.nan, math.nan
        if not self._check.reaches(threshold):
            self._warn(f"The threshold {threshold:g}")
        (low,), (high,) = self._check.exceedance(self.values, np.array([threshold]))
        return float(low), float(high)

    def quantile_interval(self, probability: float) -> tuple[float, float]:
        """The 95% limits of the simulator's quantile. A limit that the runs cannot set is infinite, with a warning."""
        check_number("probability", probability, above=0, below=1)
        if not self._check:
            return math.nan, math.nan
        low, high = self._check.quantile(self.values, probability)
        if math.isinf(high - low):
            self._warn(f"The quantile {probability:g}")
        return low, high

    def _warn(self, what: str) -> None:
        assert self._check is not None
        message = f"{what} lies beyond what {len(self._check.true):,} runs can check, so it is extrapolated. Add runs."
        warnings.warn(message, BispectralWarning, stacklevel=3)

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

    An observable that the curves give poorly is regressed on its own. If under half of its variance is explained
    even so, its values are those of the runs themselves.
    """
    fit_of(model)
    return sample(model, observers(model, observables), samples, seed)


def sample(model: BispectralSurrogate, found: Sequence[Observer], samples: int, seed: int) -> dict[str, Distribution]:
    """The distribution of each observer's values."""
    batches = draw(model, active_inputs(model, found), samples, len(model.grid_), seed)
    values = np.vstack([predict_values(model, found, X) for X in batches])
    result, evidence = {}, evidence_of(model)
    for observer, column in zip(found, values.T, strict=True):
        runs, check = observer.held_out, None
        if runs:
            own = observer.q2 < DETERMINED and evidence.follows_the_laws
            column = runs.Y[:, 0] if own else column
            draws = len(np.unique(runs.groups)) * evidence.follows_the_laws
            check = TailCheck(runs.Y[:, 0], None if own else runs.predicted[:, 0], draws, evidence.law_error)
        result[observer.name] = Distribution(np.sort(column), q2=observer.q2, _check=check)
    return result
