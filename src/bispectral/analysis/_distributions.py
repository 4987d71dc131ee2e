"""Distributions of observables, which are numbers read off a curve, by sampling the surrogate.

Held-out runs are those that cross-validation predicted without having seen them. They give Q2, the share of an
observable's variance that is explained, and the intervals for the simulator's own chances and quantiles. The runs
"follow the laws" if they pass for a sample of the inputs' probability distributions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.findings import Finding, warn
from bispectral._support.progress import report_done
from bispectral._support.threads import one_blas_thread
from bispectral.analysis._observables import Observables
from bispectral.analysis._sampling import checked_reduced_model, input_batches
from bispectral.analysis._scalar_surrogates import (
    ScalarSurrogate,
    active_inputs,
    predict_observables,
    scalar_surrogates,
    warn_of_low_q2,
)
from bispectral.analysis._tail_check import TailCheck
from bispectral.surrogate import MIN_USABLE_Q2, BispectralSurrogate, Evidence, evidence_of, reduced_model_of

# A density is estimated between these quantiles, so that a few extreme samples do not stretch its bins.
_DENSITY_RANGE = (0.0005, 0.9995)
# The samples are binned before smoothing. More bins resolve a narrower kernel, and give more points to draw.
_DENSITY_BINS = 512


@dataclass(frozen=True)
class Distribution:
    """The sorted sample `values` of one observable, and the cross-validated `q2` of what predicted them."""

    values: Array
    _: KW_ONLY
    q2: float = math.nan
    _check: TailCheck | None = field(default=None, repr=False)  # gives the intervals; None without held-out runs

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the sample's quantile at each probability."""
        return np.quantile(self.values, np.asarray(probability))

    def exceedance(self, threshold: float) -> float:
        """Return the share of the sample that lies above `threshold`."""
        return float(1 - np.searchsorted(self.values, threshold, side="right") / len(self.values))

    def exceedance_interval(self, threshold: float) -> tuple[float, float]:
        """Return the 95% limits of the simulator's chance of a value above `threshold`.

        They are NaN without held-out runs. There is a warning if no run is as far out as the threshold.
        """
        check_number("threshold", threshold)
        if not self._check:
            return math.nan, math.nan
        if not self._check.has_runs_on_both_sides(threshold):
            warn(_beyond_the_runs("threshold", threshold, self._check), stacklevel=2)
        (low,), (high,) = self._check.exceedance_limits(self.values, np.array([threshold]))
        return float(low), float(high)

    def quantile_interval(self, probability: float) -> tuple[float, float]:
        """Return the 95% limits of the simulator's quantile.

        They are NaN without held-out runs. A limit that the runs cannot set is infinite, with a warning.
        """
        check_number("probability", probability, above=0, below=1)
        if not self._check:
            return math.nan, math.nan
        low, high = self._check.quantile_limits(self.values, probability)
        if math.isinf(high - low):
            warn(_beyond_the_runs("quantile", probability, self._check), stacklevel=2)
        return low, high

    def density(self) -> tuple[Array, Array]:
        """Return evenly spaced values, and a Gaussian kernel estimate of the density at each.

        The bandwidth is Silverman's. Both arrays are empty if the sample is all but constant.
        """
        low, high = self.quantile(_DENSITY_RANGE)
        if not high > low:
            return np.empty(0), np.empty(0)
        first_quartile, third_quartile = self.quantile([0.25, 0.75])
        # A normal distribution's interquartile range is 1.349 standard deviations.
        spread = min(self.values.std(), (third_quartile - first_quartile) / 1.349)
        if spread == 0:  # half of the sample has one value
            spread = self.values.std()
        bandwidth = 0.9 * spread * len(self.values) ** -0.2  # Silverman's rule of thumb
        # The margins leave room for the kernel's tails.
        counts, edges = np.histogram(self.values, _DENSITY_BINS, (low - 4 * bandwidth, high + 4 * bandwidth))
        bin_width = edges[1] - edges[0]
        histogram = counts / len(self.values) / bin_width
        smoothed = scipy.ndimage.gaussian_filter1d(histogram, bandwidth / bin_width, mode="constant")
        return edges[:-1] + bin_width / 2, smoothed


def _beyond_the_runs(what: str, value: float, check: TailCheck) -> Finding:
    """Return the finding that a tail is extrapolated. `what` is "threshold" or "quantile"."""
    return Finding(
        "tail_beyond_the_runs",
        "The {what} {value:g} lies beyond what {runs:,} runs can check, so it is extrapolated.",
        "Add runs.",
        {"what": what, "value": value, "runs": len(check.true)},
    )


def distributions(
    model: BispectralSurrogate, observables: Observables = ("peak",), *, samples: int = 100_000, seed: int = 0
) -> dict[str, Distribution]:
    """Sample observables of the surrogate's curves, and return their distributions by name.

    An observable is "peak", "minimum", "average", "onset" (first above 20% of the peak), "end" (of a run that has its
    own), the index of a grid point, or a function `f(curve, grid)` that returns a number; give the last two in a
    mapping by name. Curves are made and dropped in batches, so a sample costs eight bytes for each observable.

    An observable that the curves give poorly is regressed on its own. If under half of its variance is explained
    even so, its values are those of the runs themselves, provided that they are a sample of the inputs' laws.
    """
    checked_reduced_model(model)
    scalars = scalar_surrogates(model, observables)
    warn_of_low_q2(scalars, stacklevel=2)
    return sample_distributions(model, scalars, samples, seed)


@one_blas_thread()
def sample_distributions(
    model: BispectralSurrogate,
    scalars: Sequence[ScalarSurrogate],
    samples: int,
    seed: int,
    use_curves: Callable[[Array], None] | None = None,
) -> dict[str, Distribution]:
    """Return the distribution of each observable by name, all from one sample. `use_curves` gets each batch of it."""
    batches = []
    for X in input_batches(model, active_inputs(model, scalars), samples, len(model.grid_), seed):
        curves = None
        if use_curves:
            curves = reduced_model_of(model).predict(X)
            use_curves(curves)
        batches.append(predict_observables(model, scalars, X, curves))
        report_done(len(batches) * len(batches[0]) / samples)
    values = np.vstack(batches)
    evidence = evidence_of(model)
    return {
        scalar.name: _distribution(scalar, column, evidence) for scalar, column in zip(scalars, values.T, strict=True)
    }


def _distribution(scalar: ScalarSurrogate, values: Array, evidence: Evidence) -> Distribution:
    """Return the distribution of the sampled `values`, or of the runs' own values if the prediction is too poor.

    The runs stand in only if they follow the laws. If they do not, they count as no draws, and bound nothing.
    """
    held_out = scalar.held_out
    if not held_out:
        return Distribution(np.sort(values), q2=scalar.q2)
    true = held_out.Y[:, 0]
    n_draws = len(np.unique(held_out.groups)) if evidence.follows_the_laws else 0
    if scalar.q2 < MIN_USABLE_Q2 and evidence.follows_the_laws:
        return Distribution(np.sort(true), q2=scalar.q2, _check=TailCheck(true, None, n_draws, evidence.law_error))
    check = TailCheck(true, held_out.predicted[:, 0], n_draws, evidence.law_error)
    return Distribution(np.sort(values), q2=scalar.q2, _check=check)
