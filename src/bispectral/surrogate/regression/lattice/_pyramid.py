"""Features of fields on a lattice: a pyramid of ever smoother and coarser copies, and the principal components.

A *channel* is one field on one scale: its values, or their logarithms. A channel's *anomaly* is that less its mean over
the runs. A *level* of its pyramid is the anomaly, smoothed by a Gaussian and kept at every few cells, its *nodes*.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from bispectral._inputs import InputField
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored

_MAX_NODES = 1024  # of the finest level. The cost of a fit grows in proportion, and finer detail is seldom learnt.
_WIDTH = 0.6  # a level's standard deviation of smoothing, in units of its step, which doubles from level to level
# The coarsest level smooths over at most this share of the longest side, of a series and of a map.
_MAX_WIDTH_SHARE = {1: 1 / 8, 2: 1 / 3, 3: 1 / 3}
_MIN_LOG_RATIO = 2  # over a smaller ratio of the greatest to the least value, a logarithm changes little
# A regression with a length scale or a term for each column gets so many principal components at most.
_MAX_COMPONENTS, _RUNS_PER_COMPONENT, _COMPONENT_VARIANCE = 24, 5, 1 - 1e-6


class Level(NamedTuple):
    """The `step` in cells that a level resolves, its `nodes` along each axis, and its `columns` of the features."""

    step: int
    nodes: list[Array]
    columns: Array


@dataclass(frozen=True)
class Channel(Stored):
    """One field on one scale.

    Attributes
    ----------
    columns, shape
        The field's columns among the inputs, and its shape.
    floor
        For logarithms, the least value that they are taken of; and None for the values themselves.
    mean, varies : (cells,)
        The mean over the runs, and a mask of the cells that differ between them. The others are not looked at.
    spreads : (levels,)
        The root mean square of each level, by which it is divided.
    places : (points, dimensions)
        Where the output's points lie in the field, in cells; or None if the two have no common coordinates.
    """

    columns: Array
    shape: tuple[int, ...]
    floor: float | None
    mean: Array
    varies: Array
    spreads: Array
    places: Array | None

    @classmethod
    def of(cls, field: InputField, X: Array, logarithm: bool, places: Array | None) -> Self:
        """Return the channel of a field in the runs `X`."""
        floor = float(X[:, field.columns].min()) / 10 if logarithm else None
        raw = cls(
            field.columns, field.shape, floor, np.zeros(1), np.ptp(X[:, field.columns], axis=0) > 0, np.ones(1), places
        )
        centred = replace(raw, mean=raw._anomalies(X).mean(axis=0))
        spreads = [np.sqrt(np.mean(level**2)) or 1.0 for level in centred._smoothed(X)]
        return replace(centred, spreads=np.array(spreads))

    def _anomalies(self, X: Array) -> Array:
        """Return the anomalies (runs, cells)."""
        values = X[:, self.columns]
        return ((values if self.floor is None else np.log(np.maximum(values, self.floor))) - self.mean) * self.varies

    @cached_property
    def levels(self) -> list[Level]:
        """The levels, the finest first. Their columns count from the channel's first."""
        finest = next(s for s in itertools.count(1) if math.prod(-(-n // s) for n in self.shape) <= _MAX_NODES)
        levels, first = list[Level](), 0
        for step in (finest * 2**k for k in itertools.count()):
            if levels and _WIDTH * step > _MAX_WIDTH_SHARE[len(self.shape)] * max(self.shape):
                break
            stride = max(finest, step // 2)
            nodes = [np.arange((length - 1) % stride / 2, length, stride) for length in self.shape]
            levels.append(Level(step, nodes, first + np.arange(math.prod(map(len, nodes)))))
            first += len(levels[-1].columns)
        return levels

    @cached_property
    def _smoothers(self) -> list[list[Array]]:
        """For each level and each axis, the matrix (nodes, cells) of Gaussian weights."""
        return [
            [
                scipy.special.softmax(-0.5 * ((nodes[:, None] - np.arange(length)) / (_WIDTH * level.step)) ** 2, 1)
                for nodes, length in zip(level.nodes, self.shape, strict=True)
            ]
            for level in self.levels
        ]

    def _smoothed(self, X: Array) -> Iterator[Array]:
        """Yield each level (runs, nodes), not yet divided by its spread."""
        anomalies = self._anomalies(X).reshape(len(X), *self.shape)
        for matrices in self._smoothers:
            level = anomalies
            for matrix in matrices:  # each product uses up the first axis of the field, and appends that of its nodes
                level = np.tensordot(level, matrix, (1, 1))
            yield level.reshape(len(X), -1)

    def __call__(self, X: Array) -> Array:
        """Return all the levels side by side, as (runs, nodes)."""
        return np.hstack([level / spread for level, spread in zip(self._smoothed(X), self.spreads, strict=True)])


@dataclass(frozen=True)
class FieldPyramids(Stored):
    """The features of given fields: each channel's pyramid, each field's principal components, and the other inputs.

    Attributes
    ----------
    channels
        A field has one, or two if it suits the logarithm. The more symmetric in its values comes first.
    components
        For each field's first channel: its number, and the matrix (nodes, components) that projects its finest level.
    columns
        The inputs that are cells of a field.
    importance : (features,)
        A first guess at how much each feature matters.
    """

    channels: tuple[Channel, ...]
    components: tuple[tuple[int, Array], ...]
    columns: Array
    importance: Array

    @classmethod
    def of(cls, fields: Sequence[InputField], X: Array, full_grid: Array, mask: Array | None) -> Self:
        """Return the features for the runs `X`, whose outputs lie on the points of `full_grid` outside the `mask`."""
        channels, components, shares = list[Channel](), [], []
        for field in fields:
            places = _places_in(field, full_grid)
            if places is not None and mask is not None:
                places = places[~mask]
            own = [Channel.of(field, X, logarithm, places) for logarithm in _scales(X[:, field.columns])]
            _, singular, vectors = np.linalg.svd(own[0](X)[:, own[0].levels[0].columns], full_matrices=False)
            share = singular**2 / ((singular**2).sum() or 1)
            count = min(np.searchsorted(share.cumsum(), _COMPONENT_VARIANCE) + 1, len(X) // _RUNS_PER_COMPONENT)
            count = min(max(count, 1), _MAX_COMPONENTS)
            components.append((len(channels), vectors[:count].T.copy()))
            shares.append(share[:count] + 1e-6)
            channels += own
        columns = np.concatenate([field.columns for field in fields])
        n_nodes = sum(channel.levels[-1].columns[-1] + 1 for channel in channels)
        of_others = np.full(X.shape[1] - len(columns), max(share[0] for share in shares))
        importance = np.concatenate([np.full(n_nodes, 1 / n_nodes), *shares, of_others])
        return cls(tuple(channels), tuple(components), columns, importance)

    def __call__(self, X: Array) -> Array:
        """Return the features (runs, features) of the inputs `X`."""
        pyramids = [channel(X) for channel in self.channels]
        scores = [pyramids[k][:, : len(matrix)] @ matrix for k, matrix in self.components]
        return np.hstack([*pyramids, *scores, np.delete(X, self.columns, axis=1)])

    @cached_property
    def _starts(self) -> Array:
        """The first column of each channel's pyramid, and then that of the principal components."""
        return np.cumsum([0, *(channel.levels[-1].columns[-1] + 1 for channel in self.channels)])

    @property
    def has_other_scale(self) -> bool:
        """True if some field has a second channel."""
        return len(self.channels) > len(self.components)

    @property
    def few_columns(self) -> Array:
        """The columns of the principal components and of the other inputs, for a regression that knows no lattice."""
        return np.arange(self._starts[-1], len(self.importance))

    @property
    def other_inputs(self) -> Array:
        """The columns of the inputs that are no fields."""
        return self.few_columns[sum(matrix.shape[1] for _, matrix in self.components) :]

    def pyramids(self, other_scale: bool) -> list[tuple[Channel, int]]:
        """Return one channel of each field, with its first column: the first, or with `other_scale` the last."""
        numbers = [k for k, _ in self.components]
        if other_scale:
            numbers = [k - 1 for k in (*numbers[1:], len(self.channels))]
        return [(self.channels[k], int(self._starts[k])) for k in numbers]


def _scales(values: Array) -> list[bool]:
    """Return for each scale that suits a field whether it is the logarithm, the less skewed scale first."""
    if values.min() <= 0 or values.max() < _MIN_LOG_RATIO * values.min() or len(np.unique(values[:2])) <= 2:
        return [False]
    is_less_skewed = abs(scipy.stats.skew(np.log(values), axis=None)) < abs(scipy.stats.skew(values, axis=None))
    return [bool(is_less_skewed), not is_less_skewed]


def _places_in(field: InputField, grid: Array) -> Array | None:
    """Return where the points of the output's `grid` lie in the field, in cells; or None if nothing suggests that.

    Along each axis, coordinates that cover much the same range are taken to be the same, and any others are stretched
    to one range. A wrong guess does little harm, since what is built on it must prove itself on runs held back.
    """
    points = grid.reshape(len(grid), -1)
    if points.shape[1] != len(field.shape):  # a map may have been given flat, with no grid
        return replace(field, places=None).coordinates if len(points) == len(field.columns) else None
    if len(points) == 1:
        return None
    places = np.empty(points.shape)
    for axis, (along, length) in enumerate(zip(points.T, field.shape, strict=True)):
        line = np.moveaxis(field.coordinates[:, axis].reshape(field.shape), axis, 0).reshape(length, -1)[:, 0]
        steps = np.unique(along)
        overlap = min(line.max(), steps[-1]) - max(line.min(), steps[0])
        is_comparable = field.places is not None or (len(steps) != length and (np.diff(steps) == 1).all())
        if is_comparable and overlap > max(np.ptp(line), np.ptp(steps)) / 3:
            places[:, axis] = scipy.interpolate.make_interp_spline(np.sort(line), np.argsort(line), k=1)(along)
        elif len(steps) == length:
            places[:, axis] = np.searchsorted(steps, along)
        else:
            places[:, axis] = (along - steps[0]) / (np.ptp(steps) or 1) * (length - 1)
    return places
