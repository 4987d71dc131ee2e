"""Another quantity under the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.analysis import Distribution, Observable, observe
from bispectral.calibration._observations import input_values, labels_of, table_for
from bispectral.calibration._samples import PosteriorSamples
from bispectral.surrogate import (
    BispectralSurrogate,
    domain_of,
    reduced_model_of,
)

LEVELS = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Forecast:
    """A `model`'s curves at `LEVELS`, `before` and `after` calibration, and its `observables` after.

    `chances` are those of exceeding each threshold, with the 95% limits of their sampling error.
    """

    model: BispectralSurrogate
    before: Array
    after: Array
    observables: dict[str, Distribution]
    chances: dict[str, tuple[float, float, float, float]]

    @classmethod
    def of(
        cls,
        posterior: PosteriorSamples,
        model: BispectralSurrogate,
        observables: Mapping[str, Observable],
        thresholds: Mapping[str, float],
        fixed: Mapping[str, Any],
    ) -> Self:
        """At these `fixed` inputs."""
        curves, laws = posterior._curves(model, fixed), dict(zip(model.input_names_, model.laws_, strict=True))
        known = {name: input_values(laws[name], name, value) for name, value in fixed.items()}
        before = reduced_model_of(model).predict(
            table_for(model, domain_of(model).constants | posterior._before | known)[:500]
        )
        values = np.sort(observe(observables, curves, model.grid_, model.weights_), axis=0)
        found, draws = (
            dict(zip(observables, map(Distribution, values.T), strict=True)),
            np.median(posterior.effective_draws),
        )
        chances = {}
        for name, threshold in thresholds.items():
            chance = found[name].exceedance(threshold)
            limits = scipy.stats.binomtest(round(chance * draws), round(draws)).proportion_ci()
            chances[name] = threshold, chance, min(limits.low, chance), max(limits.high, chance)
        return cls(model, np.quantile(before, LEVELS, axis=0), np.quantile(curves, LEVELS, axis=0), found, chances)

    @property
    def title(self) -> str:
        """What its quantity is called."""
        return labels_of(self.model).output
