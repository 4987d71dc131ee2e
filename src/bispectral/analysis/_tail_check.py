"""Chances and quantiles corrected by held-out runs, as in prediction-powered inference (Angelopoulos et al., 2023).

The simulator's chance of passing a threshold is the surrogate's, plus the share of runs that pass it where their
prediction does not, less the share the other way round. Those shares are binomial, and their limits give the interval.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array


@dataclass(frozen=True)
class TailCheck:
    """An observable's `true` and `predicted` values in held-out runs; the latter are None if the runs stand alone.

    They count as so many independent `draws` from the laws, which is none if they are no sample of those.
    """

    true: Array
    predicted: Array | None
    draws: int
    law_error: float

    def reaches(self, threshold: float) -> bool:
        """Whether runs lie on both sides."""
        return bool(self.true.min() <= threshold < self.true.max())

    def exceedance(self, values: Array, thresholds: Array) -> tuple[Array, Array]:
        """The 95% limits at each threshold, where `values` is the surrogate's sorted sample."""
        if not self.draws:
            return np.zeros(len(thresholds)), np.ones(len(thresholds))
        passes = self.true > thresholds[:, None]
        if self.predicted is None:
            return self._limits(passes.mean(axis=1))

        def chance(shift: float) -> Array:
            return 1 - np.searchsorted(values, thresholds + shift, side="right") / len(values)

        own, foreseen = chance(0), self.predicted > thresholds[:, None]
        missed, false = (passes & ~foreseen).mean(axis=1), (foreseen & ~passes).mean(axis=1)
        (missed_low, missed_high), (false_low, false_high) = self._limits(missed), self._limits(false)
        low = own + missed - false - np.hypot(missed - missed_low, false_high - false)
        high = own + missed - false + np.hypot(missed_high - missed, false - false_low)
        # Well among the runs, no error is much over the largest seen, which says more of a close fit than counts do.
        among, error = (
            np.minimum(passes.sum(axis=1), (~passes).sum(axis=1)) >= 5,
            np.abs(self.true - self.predicted).max(),
        )
        low, high = np.where(
            among, [np.maximum(low, chance(2 * error)), np.minimum(high, chance(-2 * error))], [low, high]
        )
        slack = 1.96 * np.sqrt(own * (1 - own) * (self.law_error + 1 / len(values)))
        return np.clip(np.minimum(low, own) - slack, 0, 1), np.clip(np.maximum(high, own) + slack, 0, 1)

    def quantile(self, values: Array, probability: float) -> tuple[float, float]:
        """The nearest thresholds that the quantile surely lies between."""
        estimate, steps = float(np.quantile(values, probability)), np.linspace(0, 1, 501)
        near = np.clip(probability + min(probability, 1 - probability) * (steps - 0.5), 0, 1)
        thresholds = np.unique([*values[(np.append(steps, near) * (len(values) - 1)).astype(int)], *self.true])
        thresholds = np.append(np.nextafter(thresholds[0], -np.inf), thresholds)
        low, high = self.exceedance(values, thresholds)
        possible = np.flatnonzero(low <= 1 - probability), np.flatnonzero(high >= 1 - probability)
        ends = np.concatenate([[-np.inf], thresholds, [np.inf]])
        least = ends[possible[0][0]] if len(possible[0]) else thresholds[-1]
        greatest = ends[possible[1][-1] + 2] if len(possible[1]) else thresholds[0]
        return min(float(least), estimate), max(float(greatest), estimate)

    def _limits(self, shares: Array) -> tuple[Array, Array]:
        """Jeffreys' limits of a binomial share."""
        count = shares * self.draws
        low, high = (scipy.special.betaincinv(count + 0.5, self.draws - count + 0.5, p) for p in (0.025, 0.975))
        return np.where(shares > 0, low, 0), np.where(shares < 1, high, 1)
