"""Bands that hold the whole curve: conformal prediction from cross-validated residuals.

The width at each point is the error there of the held-out runs whose predictions look most like the new one,
so it follows both the place on the grid and a front that moves between runs. One factor then scales that width,
so that the stated share of the held-out runs lie wholly inside theirs.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._arrays import Array, squared_distances
from bispectral._checks import check_number
from bispectral._errors import InputError
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import OutputExpansion, expand

_MOST_VALUES = 2_000_000  # stored squared residuals
_LIKENESS_MODES = 8
_LOCAL_SHARE = 0.75
_FLOOR = 0.1  # of the overall error, so that a stretch with no error yet is not taken to have none


@dataclass(frozen=True)
class Band(Stored):
    """`anchors` place held-out predictions in the space of `likeness`, and `squares` are their errors over `unit`.

    `excesses` are the sorted largest ratios of each held-out run's error to its width.
    """

    likeness: OutputExpansion
    anchors: Array
    squares: Array
    unit: float
    excesses: Array

    @classmethod
    def of(cls, true: Array, predicted: Array, weights: Array) -> Self:
        """Calibrate on held-out runs."""
        likeness = expand(predicted, weights).truncate(_LIKENESS_MODES)
        residuals = true - predicted
        unit = math.sqrt((residuals**2).mean(axis=0) @ weights / weights.sum()) or 1e-300
        stored = slice(max(50, _MOST_VALUES // true.shape[1]))
        anchors = likeness.scores(predicted[stored]) * np.sqrt(likeness.eigenvalues)
        band = cls(likeness, anchors, ((residuals[stored] / unit) ** 2).astype(np.float32), unit, np.empty(0))
        return replace(band, excesses=np.sort((np.abs(residuals) / band._width(predicted, own=True)).max(axis=1)))

    def _width(self, predicted: Array, own: bool = False) -> Array:
        """The expected error; with `own`, row i is anchor i, whose own residual must not widen its band."""
        distances = squared_distances(
            self.likeness.scores(predicted) * np.sqrt(self.likeness.eigenvalues), self.anchors
        )
        others = np.ones(distances.shape)
        if own:
            np.fill_diagonal(distances, np.inf)
            np.fill_diagonal(others, 0)
        count = min(max(10, len(self.anchors) // 10), len(self.anchors) - 1)
        near = distances <= np.partition(distances, count - 1, axis=1)[:, [count - 1]]
        mix = _LOCAL_SHARE * near / near.sum(axis=1, keepdims=True)
        mix += (1 - _LOCAL_SHARE) * others / others.sum(axis=1, keepdims=True)
        return self.unit * np.sqrt(mix @ self.squares + _FLOOR**2)

    def half_width(self, predicted: Array, level: float) -> Array:
        """(runs, points): how far the band reaches on either side of these predictions."""
        check_number("level", level, above=0, below=1)
        runs = len(self.excesses)
        rank = math.ceil(level * (runs + 1) - 1e-9)
        if rank > runs:
            raise InputError(
                f"A band of level {level:g} needs {math.ceil(level / (1 - level) - 1e-9)} held-out runs, and there "
                f"are {runs}; lower the level to {math.floor(1000 * runs / (runs + 1)) / 1000}."
            )
        widths = [self._width(predicted[start : start + 2048]) for start in range(0, len(predicted), 2048)]
        rounding = 1e-12 * np.abs(predicted).max(axis=1, keepdims=True)  # the only error of an exact fit
        return self.excesses[max(rank, 1) - 1] * np.vstack(widths) + rounding
