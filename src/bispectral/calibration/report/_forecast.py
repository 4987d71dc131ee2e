"""A forecast: what a surrogate of the calibrated inputs predicts under the prior and under the posterior.

A band is a set of quantiles at each grid point. An observable is a number read off each curve, such as its peak.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.analysis import Distribution, Observable, observe
from bispectral.calibration._samples import PosteriorSamples
from bispectral.surrogate import BispectralSurrogate, ensemble_info_of, reduced_model_of

# The quantiles that the report gives of everything: the median, between the ends of the central 90% interval.
LEVELS = (0.05, 0.5, 0.95)
# The prior's band is only there for comparison, so it is drawn from no more curves than this.
_PRIOR_CURVES = 500


class Exceedance(NamedTuple):
    """The `chance` that an observable exceeds a `threshold`, with the 95% limits of its sampling error."""

    threshold: float
    chance: float
    low: float
    high: float


@dataclass(frozen=True)
class Forecast:
    """The predictions of a surrogate, which need not be one of those that the measurements were compared with.

    Attributes
    ----------
    prior_band, posterior_band : (3, points)
        The quantiles at `LEVELS` of the curves of `model`. Only the posterior's include the surrogate's error.
    observables
        The posterior distribution of each observable of the curves.
    exceedances
        For each observable that was given a threshold, the posterior chance of exceeding that.
    """

    model: BispectralSurrogate
    prior_band: Array
    posterior_band: Array
    observables: dict[str, Distribution]
    exceedances: dict[str, Exceedance]

    @classmethod
    def of(
        cls,
        posterior: PosteriorSamples,
        model: BispectralSurrogate,
        observables: Mapping[str, Observable],
        thresholds: Mapping[str, float],
        fixed: Mapping[str, Any],
    ) -> Self:
        """Return the forecast of `model` at the `fixed` inputs. `thresholds` are keyed by observable."""
        curves, ends = posterior._curves(model, fixed)
        prior_X = posterior._inputs_for(model, posterior._prior_inputs, fixed)[:_PRIOR_CURVES]
        prior_curves = reduced_model_of(model).predict(prior_X)
        values = np.sort(observe(observables, curves, model.grid_, model.weights_, ends), axis=0)
        distributions = dict(zip(observables, map(Distribution, values.T), strict=True))
        effective_draws = np.median(posterior.effective_draws)
        exceedances = {
            name: _exceedance(distributions[name], threshold, effective_draws) for name, threshold in thresholds.items()
        }
        prior_band = np.quantile(prior_curves, LEVELS, axis=0)
        return cls(model, prior_band, np.quantile(curves, LEVELS, axis=0), distributions, exceedances)

    @property
    def title(self) -> str:
        """The name of the predicted quantity."""
        return ensemble_info_of(self.model).labels.output


def _exceedance(distribution: Distribution, threshold: float, effective_draws: float) -> Exceedance:
    """Return the chance of exceeding `threshold`, with the Clopper-Pearson limits for so many independent draws."""
    chance = distribution.exceedance(threshold)
    limits = scipy.stats.binomtest(round(chance * effective_draws), round(effective_draws)).proportion_ci()
    return Exceedance(threshold, chance, min(limits.low, chance), max(limits.high, chance))
