"""How a prediction band widens with the distance of new inputs from those of the held-out runs.

A held-out run was predicted by a fit that had not seen it. A group is a set of related runs, such as replicates.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate._format import Stored
from bispectral.surrogate.validation._held_out import HeldOut

# Distances are measured in the most important inputs alone, which bounds the size of the stored runs.
_MAX_INPUTS = 200
# An input's scale is this power of its importance. A higher one would hide a move in the lesser inputs.
_IMPORTANCE_POWER = 0.25
# A distance is to the nearest twentieth of the runs. In a small ensemble it is to five runs, or at most a quarter.
_RUNS_PER_NEIGHBOUR = 20
_SMALL_ENSEMBLE_NEIGHBOURS = 5
# Distances past this quantile of the held-out runs' own count as beyond the runs.
_USUAL_QUANTILE = 0.9
# Both powers are empirical. Among the runs, errors grow about as the power 1.5 of the distance. Beyond them they grow
# far faster, so the extra power is added there.
_POWER_AMONG_RUNS = 1.5
_EXTRA_POWER_BEYOND = 3
# A distance counts as at least this share of the usual one, so that a band does not close at the runs.
_MIN_RELATIVE_DISTANCE = 0.2


@dataclass(frozen=True)
class Remoteness(Stored):
    """The factor by which a band widens with the distance of new inputs from those of the held-out runs.

    Attributes
    ----------
    columns, centre, scale
        Distances are between points `(X[:, columns] - centre) * scale`. Important inputs have the larger scales.
    anchors : (runs, columns)
        The held-out runs as such points.
    usual
        The distance within which nine tenths of the held-out runs lay from the other folds. The factor is one there.
    """

    columns: Array
    centre: Array
    scale: Array
    anchors: Array
    usual: float

    @classmethod
    def of(cls, held_out: HeldOut, importance: Array) -> tuple[Self, Array]:
        """Return the remoteness from these runs, and each run's own factor (runs, 1), by its distance to other folds.

        `importance` is a guess at each input's share of the variance.
        """
        X = held_out.X
        # Constant inputs rank last, and the division by infinity gives them the scale zero.
        columns = np.argsort(-importance * (np.ptp(X, axis=0) > 0), kind="stable")[:_MAX_INPUTS]
        used = X[:, columns]
        centre = used.mean(axis=0)
        scale = importance[columns] ** _IMPORTANCE_POWER / np.where(np.ptp(used, axis=0) > 0, used.std(axis=0), np.inf)
        remoteness = cls(columns, centre, scale, anchors=(used - centre) * scale, usual=1.0)
        # A large ensemble holds out one fold only. Each run is then measured from the other groups.
        parts = held_out.folds if np.ptp(held_out.folds) else held_out.groups
        distances = remoteness._distances(X, ignored=parts[:, None] == parts)
        remoteness = replace(remoteness, usual=float(np.quantile(distances, _USUAL_QUANTILE)))
        return remoteness, remoteness._factors(distances)

    def __call__(self, X: Array) -> Array:
        """Return the factor (runs, 1) on the band's width at the inputs `X`."""
        return self._factors(self._distances(X))

    def _distances(self, X: Array, ignored: Array | None = None) -> Array:
        """Return each row's RMS distance to its nearest anchors that are not `ignored` (rows, anchors)."""
        squared = squared_distances((X[:, self.columns] - self.centre) * self.scale, self.anchors)
        runs = len(self.anchors)
        count = max(min(_SMALL_ENSEMBLE_NEIGHBOURS, runs // 4), runs // _RUNS_PER_NEIGHBOUR, 1)
        if ignored is not None:
            squared[ignored] = squared.max()  # last in line, but finite in case too few others remain
        return np.sqrt(np.partition(squared, count - 1, axis=1)[:, :count].mean(axis=1))

    def _factors(self, distances: Array) -> Array:
        """Return the factor (runs, 1) on the band's width at each distance. It is one if the usual distance is zero."""
        ratio = np.maximum(distances / self.usual, _MIN_RELATIVE_DISTANCE) if self.usual else np.ones(len(distances))
        return (ratio**_POWER_AMONG_RUNS * np.maximum(ratio, 1) ** _EXTRA_POWER_BEYOND)[:, None]
