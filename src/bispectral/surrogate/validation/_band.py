"""Bands that hold the whole curve: conformal prediction from cross-validated residuals.

The width at each point is the error there of the held-out runs whose predictions look most like the new one,
so it follows both the place on the grid and a front that moves between runs. It grows with the distance of the
inputs from those of the runs. One factor then scales it, so that the stated share of the held-out runs lie wholly
inside theirs.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._support.arrays import Array, squared_distances
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import OutputExpansion, expand
from bispectral.surrogate.validation._held_out import HeldOut

_MOST_VALUES = 2_000_000  # stored squared residuals
_LIKENESS_MODES = 8
_LOCAL_SHARE = 0.75
_FLOOR = 0.1  # of the overall error, so that a stretch with no error yet is not taken to have none
_MOST_INPUTS = 200


@dataclass(frozen=True)
class Remoteness(Stored):
    """How much wider a band is for its distance from the `anchors`, which are runs in the scaled `columns`.

    A distance is to the nearest twentieth of the runs. Nine tenths of the held-out runs were within `usual`.
    """

    columns: Array
    centre: Array
    scale: Array
    anchors: Array
    usual: float

    @classmethod
    def of(cls, held_out: HeldOut, importance: Array) -> tuple[Self, Array]:
        """Also the factor of each held-out run, by its distance from the other folds. `importance` is of each input."""
        X, folds = held_out.X, held_out.folds
        columns = np.argsort(-importance * (np.ptp(X, axis=0) > 0), kind="stable")[:_MOST_INPUTS]
        centre, spread = X[:, columns].mean(axis=0), X[:, columns].std(axis=0)
        scale = importance[columns] ** 0.25 / np.where(np.ptp(X[:, columns], axis=0) > 0, spread, np.inf)
        found = cls(columns, centre, scale, (X[:, columns] - centre) * scale, 1.0)
        apart = folds if np.ptp(folds) else held_out.groups  # a large ensemble holds out one fold only
        distances = found._distances(X, apart[:, None] == apart)
        found = replace(found, usual=float(np.quantile(distances, 0.9)))
        return found, found._factors(distances)

    def __call__(self, X: Array) -> Array:
        return self._factors(self._distances(X))

    def _distances(self, X: Array, hidden: Array | None = None) -> Array:
        squared = squared_distances((X[:, self.columns] - self.centre) * self.scale, self.anchors)
        count = max(min(5, len(self.anchors) // 4), len(self.anchors) // 20, 1)
        if hidden is not None:
            squared[hidden] = squared.max()
        return np.sqrt(np.partition(squared, count - 1, axis=1)[:, :count].mean(axis=1))

    def _factors(self, distances: Array) -> Array:
        """Among the runs, errors grow about as the power 1.5 of the distance; beyond them, far faster."""
        ratio = np.maximum(distances / self.usual, 0.2) if self.usual else np.ones(len(distances))
        return (ratio**1.5 * np.maximum(ratio, 1) ** 3)[:, None]


@dataclass(frozen=True)
class Band(Stored):
    """`anchors` place held-out predictions in the space of `likeness`, and `squares` are their errors over `unit`.

    `excesses` are the sorted largest ratios of each held-out run's error to its width. The level's rank among them is
    rounded up, unless it is `interpolated`: for the few drawn runs of a sequential design, rounding would add much.
    """

    likeness: OutputExpansion
    anchors: Array
    squares: Array
    unit: float
    excesses: Array
    remoteness: Remoteness | None = None  # None in files of version 1
    interpolated: bool = False

    @classmethod
    def of(cls, held_out: HeldOut, importance: Array) -> Self:
        """Calibrate on held-out runs. `importance` is a guess at each input's share of the variance."""
        held_out = held_out.take(np.random.default_rng(0).permutation(len(held_out.rows)))  # the first are stored
        true, predicted, weights = held_out.Y, held_out.predicted, held_out.weights
        remoteness, factors = Remoteness.of(held_out, importance)
        likeness = expand(predicted, weights).truncate(_LIKENESS_MODES)
        residuals = true - predicted
        unit = math.sqrt((residuals**2).mean(axis=0) @ weights / weights.sum()) or 1e-300
        stored = slice(max(50, _MOST_VALUES // true.shape[1]))
        anchors = likeness.scores(predicted[stored]) * np.sqrt(likeness.eigenvalues)
        band = cls(likeness, anchors, ((residuals[stored] / unit) ** 2).astype(np.float32), unit, np.empty(0))
        widths = band._width(predicted, held_out.groups[:, None] == held_out.groups[stored]) * factors
        return replace(band, excesses=np.sort((np.abs(residuals) / widths).max(axis=1)), remoteness=remoteness)

    def _width(self, predicted: Array, own: Array | None = None) -> Array:
        """The expected error. `own` marks the anchors of each row's group, whose residuals must not widen its band."""
        distances = squared_distances(
            self.likeness.scores(predicted) * np.sqrt(self.likeness.eigenvalues), self.anchors
        )
        others = np.ones(distances.shape)
        if own is not None:
            own = own & ~own.all(axis=1, keepdims=True)
            distances[own], others[own] = np.inf, 0
        count = min(max(10, len(self.anchors) // 10), len(self.anchors) - 1)
        near = others * (distances <= np.partition(distances, count - 1, axis=1)[:, [count - 1]])
        mix = _LOCAL_SHARE * near / near.sum(axis=1, keepdims=True)
        mix += (1 - _LOCAL_SHARE) * others / others.sum(axis=1, keepdims=True)
        return self.unit * np.sqrt(mix @ self.squares + _FLOOR**2)

    def half_width(self, X: Array, predicted: Array, level: float) -> Array:
        """(runs, points): how far the band reaches on either side of these predictions."""
        check_number("level", level, above=0, below=1)
        runs = len(self.excesses)
        rank = math.ceil(level * (runs + 1) - 1e-9)
        if rank > runs:
            raise InputError(
                f"A band of level {level:g} needs {math.ceil(level / (1 - level) - 1e-9)} held-out runs, and there "
                f"are {runs}; lower the level to {math.floor(1000 * runs / (runs + 1)) / 1000}."
            )
        blocks = [slice(start, start + 2048) for start in range(0, len(X), 2048)]
        widths = [self._width(predicted[k]) * (self.remoteness(X[k]) if self.remoteness else 1) for k in blocks]
        rounding = 1e-12 * np.abs(predicted).max(axis=1, keepdims=True)  # the only error of an exact fit
        factor = np.interp(level * (runs + 1) if self.interpolated else rank, np.arange(runs) + 1, self.excesses)
        return factor * np.vstack(widths) + rounding
