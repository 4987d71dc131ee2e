"""Predictions of runs that the fit had not seen: the evidence behind every score, band and warning."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bispectral._support.arrays import Array, varies
from bispectral.surrogate._format import Stored
from bispectral.surrogate.validation._metrics import energy, q2, relative_error

DETERMINED = 0.5  # below this Q2 the runs do not determine a number, and it is masked
RELIABLE = 0.7  # a Q2 that may lie below this gets a warning
NO_BETTER = 0.01  # than the mean


@dataclass(frozen=True)
class HeldOut(Stored):
    """Runs `X`, `Y`, each `predicted` by a fit that saw no run of its group. `rows` are their places among all runs."""

    rows: Array
    X: Array
    Y: Array
    predicted: Array
    groups: Array
    folds: Array
    weights: Array

    def take(self, rows: Array) -> Self:
        """Some of the runs."""
        names = ("rows", "X", "Y", "predicted", "groups", "folds")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def thinned(self, runs: int) -> Self:
        """At most so many runs, picked at random and kept in order."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        return self if len(order) <= runs else self.take(np.sort(order[:runs]))

    def of_values(self, true: Array, predicted: Array) -> Self:
        """The same runs, with a number read off each curve."""
        return replace(self, Y=true[:, None], predicted=predicted[:, None], weights=np.ones(1))

    @cached_property
    def errors(self) -> Array:
        """The squared error of each run."""
        return energy(self.Y - self.predicted, self.weights)

    @cached_property
    def spreads(self) -> Array:
        """The squared distance of each run from the mean."""
        return energy(self.Y - self.Y.mean(axis=0), self.weights)

    @property
    def e_rel(self) -> float:
        """The relative error."""
        return relative_error(self.Y, self.predicted, self.weights)

    @cached_property
    def q2(self) -> float:
        """The share of the variance that is explained; NaN if there is only rounding."""
        return q2(self.Y, self.predicted, self.weights) if varies(self.Y).any() else math.nan

    @cached_property
    def q2_along(self) -> Array:
        """Q2 at each grid point; NaN where there is only rounding."""
        spread = np.where(varies(self.Y), self.Y.var(axis=0), 0)
        with np.errstate(over="ignore"):
            return 1 - ((self.Y - self.predicted) ** 2).mean(axis=0) / np.where(spread > 0, spread, np.nan)

    @cached_property
    def q2_least(self) -> float:
        """A 95% lower limit of Q2, from resampling the groups."""
        group = np.unique(self.groups, return_inverse=True)[1]
        errors, spreads = np.bincount(group, self.errors), np.bincount(group, self.spreads)
        picks = np.random.default_rng(0).integers(len(errors), size=(400, len(errors)))
        shares = errors[picks].sum(axis=1) / np.maximum(spreads[picks].sum(axis=1), 1e-300)
        return min(self.q2, float(1 - np.quantile(shares, 0.95)))

    @cached_property
    def evenness(self) -> Array:
        """The interquartile range over the standard deviation at each point, or zero where nothing varies.

        It is 1.35 for a normal law, and near zero where a front reaches the point in a few runs only.
        """
        first, third = np.quantile(self.Y, [0.25, 0.75], axis=0)
        return (third - first) / np.where(np.isfinite(self.q2_along), self.Y.std(axis=0), np.inf)
