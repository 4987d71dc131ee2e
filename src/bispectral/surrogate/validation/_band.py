"""Bands that hold the whole curve: conformal prediction from cross-validated residuals.

A band's half-width is a product of three things:

1. The expected error at each grid point. That is the error there of the held-out runs whose predictions look most like
   the new one, so it follows both the place on the grid and a front that moves between runs.
2. The `Remoteness` of the new inputs from those of the runs.
3. One conformal factor, such that the stated share of the held-out runs lie wholly inside their own bands.

A held-out run was predicted by a fit that had not seen it. A group is a set of related runs, such as replicates. Modes
are the principal (Karhunen-Loeve) modes of a set of curves.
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

# A band stores squared residuals up to this many values (8 MB), but always for at least this many runs.
_MAX_STORED_VALUES = 2_000_000
_MIN_STORED_RUNS = 50
# Predictions are compared in so many leading modes. Later ones add little to a distance.
_SIMILARITY_MODES = 8
# The nearest tenth of the stored runs, and at least ten, count as similar. Fewer would give a more local estimate of
# the error, and a noisier one.
_RUNS_PER_SIMILAR_RUN = 10
_MIN_SIMILAR_RUNS = 10
# The similar runs get this weight in the expected squared error. All runs share the rest, which steadies it.
_SIMILAR_WEIGHT = 0.75
# A floor, as a share of the overall error, so that a stretch with no error yet is not taken to have none.
_ERROR_FLOOR = 0.1
# Bands are computed in blocks of so many runs, which bounds the tables of distances.
_BLOCK_RUNS = 2048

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


@dataclass(frozen=True)
class Band(Stored):
    """What is kept of the held-out runs in order to put a band round a new prediction.

    Attributes
    ----------
    likeness
        The leading modes of the held-out predictions. Predictions are similar if they lie near in these modes.
    anchors : (stored runs, modes)
        The coordinates of held-out predictions in those modes.
    squares : (stored runs, points)
        The squared residuals of the same runs, over the square of `unit`.
    unit
        The root mean square of all the residuals.
    excesses : (held-out runs,)
        The conformal scores, sorted: each run's largest ratio, over the grid, of its residual to its expected error.
    remoteness
        The widening away from the runs. None in files of version 1.
    interpolated
        True to interpolate between the conformal scores, in place of rounding the level's rank up. A sequential design
        has few random runs to calibrate on, so rounding up would widen its band much.
    """

    likeness: OutputExpansion
    anchors: Array
    squares: Array
    unit: float
    excesses: Array
    remoteness: Remoteness | None = None
    interpolated: bool = False

    @classmethod
    def of(cls, held_out: HeldOut, importance: Array) -> Self:
        """Return the band calibrated on held-out runs. `importance` guesses each input's share of the variance."""
        # Only the first runs are stored, so shuffle them, with a fixed seed.
        held_out = held_out.take(np.random.default_rng(0).permutation(len(held_out.rows)))
        predicted, weights = held_out.predicted, held_out.weights
        remoteness, remoteness_factors = Remoteness.of(held_out, importance)
        likeness = expand(predicted, weights).truncate(_SIMILARITY_MODES)
        residuals = held_out.Y - predicted
        unit = math.sqrt((residuals**2).mean(axis=0) @ weights / weights.sum()) or 1e-300  # a divisor, so never zero
        stored = slice(max(_MIN_STORED_RUNS, _MAX_STORED_VALUES // residuals.shape[1]))
        band = cls(
            likeness=likeness,
            anchors=_coordinates(likeness, predicted[stored]),
            squares=((residuals[stored] / unit) ** 2).astype(np.float32),
            unit=unit,
            excesses=np.empty(0),
            remoteness=remoteness,
        )
        same_group = held_out.groups[:, None] == held_out.groups[stored]
        widths = band._expected_error(predicted, same_group) * remoteness_factors
        return replace(band, excesses=np.sort((np.abs(residuals) / widths).max(axis=1)))

    def _expected_error(self, predicted: Array, same_group: Array | None = None) -> Array:
        """Return the root mean square error (runs, points) to expect of the `predicted` curves.

        In calibration, `same_group` (runs, stored runs) marks the stored runs of each run's own group, whose residuals
        must not widen its band. They are left out, unless there are no others.
        """
        distances = squared_distances(_coordinates(self.likeness, predicted), self.anchors)
        eligible = np.ones(distances.shape)
        if same_group is not None:
            left_out = same_group & ~same_group.all(axis=1, keepdims=True)
            distances[left_out] = np.inf
            eligible[left_out] = 0
        # At most all but one, since calibration leaves out each run's own residual.
        count = min(max(_MIN_SIMILAR_RUNS, len(self.anchors) // _RUNS_PER_SIMILAR_RUN), len(self.anchors) - 1)
        similar = eligible * (distances <= np.partition(distances, count - 1, axis=1)[:, [count - 1]])
        weights = _SIMILAR_WEIGHT * similar / similar.sum(axis=1, keepdims=True)
        weights += (1 - _SIMILAR_WEIGHT) * eligible / eligible.sum(axis=1, keepdims=True)
        return self.unit * np.sqrt(weights @ self.squares + _ERROR_FLOOR**2)

    def half_width(self, X: Array, predicted: Array, level: float) -> Array:
        """Return how far the band of this `level` reaches on either side of the curves `predicted` at inputs `X`."""
        factor = self._conformal_factor(level)
        widths = []
        for start in range(0, len(X), _BLOCK_RUNS):
            block = slice(start, start + _BLOCK_RUNS)
            width = self._expected_error(predicted[block])
            if self.remoteness:
                width = width * self.remoteness(X[block])
            widths.append(width)
        rounding = 1e-12 * np.abs(predicted).max(axis=1, keepdims=True)  # the only error of an exact fit
        return factor * np.vstack(widths) + rounding

    def _conformal_factor(self, level: float) -> float:
        """Return the k-th smallest of the n conformal scores, with k = level * (n + 1); raise if k exceeds n.

        k is rounded up, unless the band is `interpolated`.
        """
        check_number("level", level, above=0, below=1)
        runs = len(self.excesses)
        rank = math.ceil(level * (runs + 1) - 1e-9)  # a whole number must not be pushed up by rounding
        if rank > runs:
            raise InputError(
                f"A band of level {level:g} needs {math.ceil(level / (1 - level) - 1e-9)} held-out runs, and there "
                f"are {runs}; lower the level to {math.floor(1000 * runs / (runs + 1)) / 1000}."
            )
        return np.interp(level * (runs + 1) if self.interpolated else rank, np.arange(runs) + 1, self.excesses)


def _coordinates(expansion: OutputExpansion, curves: Array) -> Array:
    """Return the curves' coordinates (runs, modes), between which distances are those of the curves in these modes."""
    return expansion.scores(curves) * np.sqrt(expansion.eigenvalues)
