"""Chances and quantiles corrected by held-out runs, as in prediction-powered inference (Angelopoulos et al., 2023).

The simulator's chance of passing a threshold is the surrogate's, plus the share of runs that pass it where their
prediction does not (false negatives), less the share the other way round (false positives). Those shares are binomial,
and their limits give the interval.

An observable is a number read off a curve, such as its peak. Held-out runs were predicted in cross-validation by a fit
that had not seen them. Laws are the inputs' probability distributions. The factor 1.96 turns a standard error into a
95% half-width.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array

# With this many runs on each side, a threshold is well among the runs. Further out, they may not show the errors there.
_MIN_RUNS_EACH_SIDE = 5
# Well among the runs, no error is taken to exceed the largest seen by more than this factor. A lower factor would give
# narrower intervals for a close fit, which would fail more often.
_ERROR_SAFETY_FACTOR = 2
# Quantiles of the sample that are tried as limits, over its whole range and again near the requested quantile. The
# limits are rounded outwards to these, so fewer would widen the interval.
_QUANTILE_STEPS = 501


@dataclass(frozen=True)
class TailCheck:
    """The held-out evidence on the distribution of one observable.

    Attributes
    ----------
    true : (runs,)
        The observable's values in the held-out runs.
    predicted : (runs,)
        Their predictions, or None if the distribution is that of the runs themselves.
    n_draws
        The number of independent draws from the inputs' laws that the runs count as; zero if they are no such sample.
    law_error
        The variance that inferring the laws adds to a mean, over the variance of what is averaged.
    """

    true: Array
    predicted: Array | None
    n_draws: int
    law_error: float

    def has_runs_on_both_sides(self, threshold: float) -> bool:
        """True if some run lies above the threshold, and some run does not."""
        return bool(self.true.min() <= threshold < self.true.max())

    def exceedance_limits(self, values: Array, thresholds: Array) -> tuple[Array, Array]:
        """Return the lower and upper 95% limits of the chance of passing each threshold.

        `values` is the surrogate's sorted sample. The limits are 0 and 1 if the runs are no sample of the laws, and
        plain binomial ones if there are no predictions.
        """
        if not self.n_draws:
            return np.zeros(len(thresholds)), np.ones(len(thresholds))
        passes = self.true > thresholds[:, None]  # (thresholds, runs)
        if self.predicted is None:
            return self._jeffreys_limits(passes.mean(axis=1))

        chance = _share_above(values, thresholds)
        low, high = self._corrected_limits(chance, passes, self.predicted > thresholds[:, None])

        # For a close fit, counts give loose limits. If no error exceeds `max_error`, the simulator's chance lies
        # between the surrogate's chances at the threshold plus and minus that.
        is_well_inside = np.minimum(passes.sum(axis=1), (~passes).sum(axis=1)) >= _MIN_RUNS_EACH_SIDE
        max_error = _ERROR_SAFETY_FACTOR * np.abs(self.true - self.predicted).max()
        low = np.where(is_well_inside, np.maximum(low, _share_above(values, thresholds + max_error)), low)
        high = np.where(is_well_inside, np.minimum(high, _share_above(values, thresholds - max_error)), high)

        # Inferred laws and the finite sample make the surrogate's own chance uncertain too.
        slack = 1.96 * np.sqrt(chance * (1 - chance) * (self.law_error + 1 / len(values)))
        return np.clip(np.minimum(low, chance) - slack, 0, 1), np.clip(np.maximum(high, chance) + slack, 0, 1)

    def quantile_limits(self, values: Array, probability: float) -> tuple[float, float]:
        """Return the 95% limits of a quantile, by inverting `exceedance_limits`; infinite where the runs set none.

        `values` is the surrogate's sorted sample. The limits always hold that sample's own quantile.
        """
        thresholds = self._trial_thresholds(values, probability)
        low, high = self.exceedance_limits(values, thresholds)
        maybe_above_quantile = np.flatnonzero(low <= 1 - probability)
        maybe_below_quantile = np.flatnonzero(high >= 1 - probability)
        # Each limit is the next threshold outwards, which is surely on that side of the quantile.
        previous = np.append(-np.inf, thresholds[:-1])
        following = np.append(thresholds[1:], np.inf)
        least = previous[maybe_above_quantile[0]] if len(maybe_above_quantile) else thresholds[-1]
        greatest = following[maybe_below_quantile[-1]] if len(maybe_below_quantile) else thresholds[0]
        estimate = float(np.quantile(values, probability))
        return min(float(least), estimate), max(float(greatest), estimate)

    def _trial_thresholds(self, values: Array, probability: float) -> Array:
        """Return rising thresholds to try as limits: quantiles of the sample, the runs' values, and one below all."""
        steps = np.linspace(0, 1, _QUANTILE_STEPS)
        # Around `probability`, out to half of its distance from 0 or 1.
        finer_steps = np.clip(probability + min(probability, 1 - probability) * (steps - 0.5), 0, 1)
        ranks = (np.append(steps, finer_steps) * (len(values) - 1)).astype(int)
        thresholds = np.unique([*values[ranks], *self.true])
        return np.append(np.nextafter(thresholds[0], -np.inf), thresholds)

    def _corrected_limits(self, chance: Array, passes: Array, predicted_to_pass: Array) -> tuple[Array, Array]:
        """Return the limits of `chance` + false negatives - false positives. The masks are (thresholds, runs)."""
        false_negatives = (passes & ~predicted_to_pass).mean(axis=1)
        false_positives = (predicted_to_pass & ~passes).mean(axis=1)
        negatives_low, negatives_high = self._jeffreys_limits(false_negatives)
        positives_low, positives_high = self._jeffreys_limits(false_positives)
        corrected = chance + false_negatives - false_positives
        low = corrected - np.hypot(false_negatives - negatives_low, positives_high - false_positives)
        high = corrected + np.hypot(negatives_high - false_negatives, false_positives - positives_low)
        return low, high

    def _jeffreys_limits(self, shares: Array) -> tuple[Array, Array]:
        """Return Jeffreys' 95% limits of binomial shares of `n_draws` trials."""
        count = shares * self.n_draws
        low, high = (scipy.special.betaincinv(count + 0.5, self.n_draws - count + 0.5, p) for p in (0.025, 0.975))
        return np.where(shares > 0, low, 0), np.where(shares < 1, high, 1)


def _share_above(sorted_values: Array, thresholds: Array) -> Array:
    """Return the share of the values that lie above each threshold."""
    return 1 - np.searchsorted(sorted_values, thresholds, side="right") / len(sorted_values)
