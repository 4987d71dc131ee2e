"""Predictions of runs that the fit had not seen: the basis of every Q2, prediction band and warning of error.

Q2 is 1 - sum |y - prediction|^2 / sum |y - mean curve|^2, the share of the variance that the predictions explain. The
relative error e_rel is sqrt(sum |y - prediction|^2 / sum |y|^2). Both sum over runs, in the grid's weighted L2 norm.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bispectral._grids.ends import cut
from bispectral._support.arrays import Array, varies
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import log_magnitudes
from bispectral.surrogate.validation._metrics import differences, mean_curve, q2, relative_error, squared_norms

# Below this Q2 the surrogate's error is larger than what it explains, so results that rest on it are withheld.
MIN_USABLE_Q2 = 0.5
# A Q2 that may lie below this, by its lower confidence limit, gets a warning. A higher threshold would warn of more
# surrogates that are sound.
MIN_RELIABLE_Q2 = 0.7
# At this Q2 or less a surrogate is no better than the mean curve, and its Sobol' indices are withheld.
USELESS_Q2 = 0.01
# The bootstrap behind the lower limit of Q2. Twenty of these resamples lie beyond the limit.
_RESAMPLES = 400
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class HeldOut(Stored):
    """Runs, each with its prediction by a fit that saw no run of its group.

    Attributes
    ----------
    rows : (runs,)
        The runs' row numbers in the table that they were taken from.
    X, Y, predicted
        Their inputs (runs, inputs), and their true and predicted outputs (runs, points).
    groups : (runs,)
        Related runs, such as replicates, have the same number. Only different groups are independent.
    folds : (runs,)
        The fold in which each run was held out.
    weights : (points,)
        The grid's quadrature weights.
    ends, predicted_ends : (runs,)
        The runs' own ends in steps of the grid, or None. Past them `Y` and `predicted` are held at their last values.
        Errors and Q2 count each run up to its true end.
    """

    rows: Array
    X: Array
    Y: Array
    predicted: Array
    groups: Array
    folds: Array
    weights: Array
    ends: Array | None = None
    predicted_ends: Array | None = None

    @property
    def curves(self) -> Array:
        """The true outputs, with NaN past any own ends."""
        return cut(self.Y, self.ends)

    @property
    def as_held(self) -> Self:
        """The same runs, counted also past their ends, where they are held at their last values."""
        return self if self.ends is None else replace(self, ends=None, predicted_ends=None)

    def take(self, rows: Array) -> Self:
        """Return the runs at these positions, or in this mask."""
        names = ("rows", "X", "Y", "predicted", "groups", "folds", "ends", "predicted_ends")
        return replace(self, **{name: values[rows] for name in names if (values := getattr(self, name)) is not None})

    def thinned(self, runs: int) -> Self:
        """Return at most so many of the runs, picked at random and kept in order."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        return self if len(order) <= runs else self.take(np.sort(order[:runs]))

    def of_values(self, true: Array, predicted: Array) -> Self:
        """Return the same runs with one `true` and one `predicted` number each, such as a peak, in place of curves."""
        return replace(self.as_held, Y=true[:, None], predicted=predicted[:, None], weights=np.ones(1))

    def on_scale(self, relative: bool) -> Self:
        """Return the runs as they are, or if `relative` with the logarithms of their true and predicted magnitudes."""
        if not relative:
            return self
        return replace(self, Y=log_magnitudes(self.Y), predicted=log_magnitudes(self.predicted))

    def error_on_scale(self, relative: bool) -> float:
        """Return e_rel, or if `relative` the root mean square of the logarithm of the predicted over the true value."""
        if not relative:
            return self.e_rel
        return math.sqrt(self.on_scale(relative).errors.mean() / self.weights.sum())

    @cached_property
    def error_factor(self) -> float:
        """The factor within which nine tenths of the nonzero values are predicted.

        Each point counts once, whatever its weight, and a wrong sign counts as an infinite factor.
        """
        nonzero = np.abs(self.curves) > 0
        with np.errstate(divide="ignore", over="ignore"):
            ratios = self.predicted[nonzero] / self.Y[nonzero]
            factors = np.where(ratios > 0, np.maximum(ratios, 1 / ratios), np.inf)
        return float(np.quantile(factors, 0.9, method="higher")) if factors.size else math.nan

    @cached_property
    def errors(self) -> Array:
        """The integral of each run's squared residual: (runs,)."""
        return squared_norms(differences(self.curves, self.predicted), self.weights)

    @cached_property
    def squared_deviations(self) -> Array:
        """The integral of each run's squared deviation from the mean curve: (runs,)."""
        return squared_norms(differences(self.curves, mean_curve(self.curves)), self.weights)

    @property
    def e_rel(self) -> float:
        """The relative error e_rel of the paper, over all the runs."""
        return relative_error(self.curves, self.predicted, self.weights)

    @cached_property
    def q2(self) -> float:
        """The share of the variance that the predictions explain; NaN if the runs differ only by rounding."""
        return q2(self.curves, self.predicted, self.weights) if varies(self.Y).any() else math.nan

    @cached_property
    def q2_along(self) -> Array:
        """Q2 at each grid point, of the curves as held past their ends; NaN where they differ only by rounding."""
        variance = np.where(varies(self.Y), self.Y.var(axis=0), 0)
        with np.errstate(over="ignore"):
            return 1 - ((self.Y - self.predicted) ** 2).mean(axis=0) / np.where(variance > 0, variance, np.nan)

    @cached_property
    def q2_least(self) -> float:
        """A one-sided 95% lower limit of Q2, from a bootstrap of whole groups. It is never above Q2 itself."""
        group = np.unique(self.groups, return_inverse=True)[1]
        errors = np.bincount(group, self.errors)
        spreads = np.bincount(group, self.squared_deviations)
        resamples = np.random.default_rng(0).integers(len(errors), size=(_RESAMPLES, len(errors)))
        # The floor prevents a division by zero in a resample of runs that all equal the mean curve.
        unexplained = errors[resamples].sum(axis=1) / np.maximum(spreads[resamples].sum(axis=1), 1e-300)
        return min(self.q2, float(1 - np.quantile(unexplained, _CONFIDENCE)))

    @cached_property
    def evenness(self) -> Array:
        """The outputs' interquartile range over their standard deviation at each point; zero where nothing varies.

        It is 1.35 for a normal law, and near zero where a front reaches the point in a few runs only.
        """
        first, third = np.quantile(self.Y, [0.25, 0.75], axis=0)
        # `q2_along` is NaN where nothing varies, and the division by infinity gives zero there.
        return (third - first) / np.where(np.isfinite(self.q2_along), self.Y.std(axis=0), np.inf)
