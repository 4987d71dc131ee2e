"""A correction that all the points of the output share, where the output lies over the input fields.

The same physics acts everywhere: rain raises a river on any day, and a tight cell raises the pressure before it in any
place. So every point of every run is an example for one network. It sees a *stencil* of each level of the fields'
pyramids round the point, the kernels' prediction at and round the point, the point's place, and the other inputs.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.regression.lattice._network import Network
from bispectral.surrogate.regression.lattice._pyramid import Channel, Level

_MAX_SAMPLES = 100_000  # points of runs that the network is trained on
_BLOCK_SAMPLES = 20_000  # and that it sees at a time, so that memory stays small
_RUNS_PER_CHECKED_RUN = 10  # one run in so many is held back, to see how much of the correction is real
_EVEN_SHARE = 0.3  # of the output's mean spread that is added to each point's, so that still points stay finite
# A stencil, in steps of a level, by the field's dimensions. A series has room for more lags.
_STENCILS = {
    1: np.arange(-4, 5)[:, None],
    2: np.array(list(itertools.product((-1, 0, 1), repeat=2))),
    3: np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]),
}


@dataclass(frozen=True)
class SharedResponse(Stored):
    """The network, and what it is fed.

    Attributes
    ----------
    pyramids
        Each channel that the output lies over, with its first column among the features.
    others
        The columns of the inputs that are no fields.
    mean, spread : (points,)
        The output's mean, and the unit in which each point is corrected.
    trust
        The share of the network's correction that the runs held back have borne out.
    """

    pyramids: tuple[tuple[Channel, int], ...]
    others: Array
    mean: Array
    spread: Array
    network: Network | None = None
    trust: float = 1.0

    def fit(self, Z: Array, predicted: Array, true: Array, weights: Array, steps: int, seed: int) -> Self | None:
        """Return the correction that takes `predicted` anomalies (runs, points) to the `true` ones; None if it fails.

        `Z` has the runs' features, and `weights` are those of the points.
        """
        generator = np.random.default_rng(seed)
        checked, trained = np.split(generator.permutation(len(Z)), [math.ceil(len(Z) / _RUNS_PER_CHECKED_RUN)])
        residuals, importance = (true - predicted) / self.spread, self.spread * weights
        share, samples = _MAX_SAMPLES / residuals[trained].size, []
        for rows in self._blocks(trained):
            is_used = generator.random(residuals[rows].size) < share
            block = self._features(Z[rows], predicted[rows]), residuals[rows].ravel(), np.tile(importance, len(rows))
            samples.append([values[is_used] for values in block])
        features, targets, importance = map(np.concatenate, zip(*samples, strict=True))
        response = replace(self, network=Network.fit(features, targets, importance, steps, seed))

        correction = response(Z[checked], predicted[checked])
        gain = ((true - predicted)[checked] * correction).sum(axis=0) @ weights
        trust = gain / max((correction**2).sum(axis=0) @ weights, 1e-300)
        return replace(response, trust=min(float(trust), 1.0)) if trust > 0 else None

    @classmethod
    def unfitted(cls, pyramids: list[tuple[Channel, int]], others: Array, mean: Array, anomalies: Array) -> Self:
        """Return the response with no network yet, for an output of this `mean` and `anomalies` (runs, points)."""
        return cls(tuple(pyramids), others, mean, anomalies.std(axis=0) + _EVEN_SHARE * anomalies.std())

    def __call__(self, Z: Array, predicted: Array) -> Array:
        """Return the correction (runs, points) to the `predicted` anomalies of runs with the features `Z`."""
        assert self.network is not None
        blocks = [self.network(self._features(Z[rows], predicted[rows])) for rows in self._blocks(np.arange(len(Z)))]
        return np.concatenate(blocks).reshape(predicted.shape) * (self.trust * self.spread)

    def _blocks(self, rows: Array) -> list[Array]:
        """Split the numbers of runs into blocks."""
        return np.array_split(rows, min(len(rows), math.ceil(len(rows) * len(self.mean) / _BLOCK_SAMPLES)))

    def _features(self, Z: Array, predicted: Array) -> Array:
        """Return what the network sees, as (runs times points, columns)."""
        runs, points = predicted.shape
        stencils, unit = self._stencils, self.spread.mean()
        parts = [
            (Z[:, : stencils.shape[1]].astype("f4") @ stencils.T).reshape(runs, points, -1),
            (predicted / unit)[:, self.neighbours],
            np.stack([predicted / self.spread, (predicted + self.mean - self.mean.mean()) / unit], axis=2),
            np.broadcast_to(self._places, (runs, *self._places.shape)),
            np.broadcast_to(Z[:, None, self.others], (runs, points, len(self.others))),
        ]
        return np.concatenate(parts, axis=2, dtype="f4").reshape(runs * points, -1)

    @property
    def _places(self) -> Array:
        """The output's points (points, dimensions), in cells of the first field."""
        return np.asarray(self.pyramids[0][0].places)

    @cached_property
    def neighbours(self) -> Array:
        """The numbers (points, stencil) of the points round each point, a step of the finest level apart."""
        places = self._places
        offsets = _STENCILS[places.shape[1]] * self.pyramids[0][0].levels[0].step
        return scipy.spatial.KDTree(places).query(places[:, None] + offsets)[1]

    @cached_property
    def _stencils(self) -> Any:
        """The sparse matrix (points times stencil values, features) that reads all the stencils off the pyramids."""
        width = max(first + channel.levels[-1].columns[-1] + 1 for channel, first in self.pyramids)
        matrices = [
            _interpolation(channel, level, offset * level.step, first, width)
            for channel, first in self.pyramids
            for level in channel.levels
            for offset in _STENCILS[len(channel.shape)]
        ]
        by_point = np.arange(len(matrices) * len(self.mean)).reshape(len(matrices), -1).T.ravel()
        return scipy.sparse.vstack(matrices, format="csr", dtype="f4")[by_point]


def _interpolation(channel: Channel, level: Level, offset: Array, first: int, width: int) -> Any:
    """Return the sparse matrix (points, `width`) that interpolates a level linearly, at an offset from each point.

    Outside the field it gives zero, which is the mean. The channel's columns start at `first`.
    """
    places = np.asarray(channel.places) + offset
    is_inside = ((places > -1) & (places < channel.shape)).all(axis=1)
    sides = []  # for each axis: the node before and the node after each place, with their weights
    for along, nodes in zip(places.T, level.nodes, strict=True):
        position = np.interp(along, nodes, np.arange(len(nodes)))
        before = position.astype(int)
        sides.append([(before, 1 - position + before), (np.minimum(before + 1, len(nodes) - 1), position - before)])
    columns, weights = [], []
    for corner in itertools.product(*sides):
        indices, shares = zip(*corner, strict=True)
        columns.append(first + level.columns[np.ravel_multi_index(indices, tuple(map(len, level.nodes)))])
        weights.append(functools.reduce(np.multiply, shares) * is_inside)
    rows = np.tile(np.arange(len(places)), len(columns))
    return scipy.sparse.csr_array((np.concatenate(weights), (rows, np.concatenate(columns))), (len(places), width))
