"""A fitted Gaussian process: the columns that it makes of the inputs, and the sums of kernels that give the scores.

The scores are a run's coefficients on the output's Karhunen-Loeve modes, and the kept inputs are those that passed the
screening. A `Law` is an input's probability distribution; a categorical law lists its levels in `_atoms[0]`. A `Metric`
holds a kernel's length scales, its learned directions, and the bends that warp each column.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bispectral._inputs import Law, nearest_level
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.regression._regression import Predictor
from bispectral.surrogate.regression.process._kernel import Metric, correlation

# A positive input is also offered as its logarithm if it spans more than this ratio. Over less, the two are much alike.
_LOGARITHM_RATIO = 10
# The logarithm's argument is at least (least training value / this), so that a new input of zero or less has one.
_FLOOR_DIVISOR = 10
# Kernels are evaluated in blocks of about so many values, which stay in the processor's cache, but of at least 16 rows.
_BLOCK_VALUES = 200_000
_MIN_BLOCK_ROWS = 16


def spans_a_decade(X: Array) -> Array:
    """Mark the columns of `X` that are positive, and whose logarithms differ enough from them to be offered too."""
    return (X.min(axis=0) > 0) & (X.max(axis=0) > _LOGARITHM_RATIO * X.min(axis=0))


@dataclass(frozen=True)
class KernelInputs(Stored):
    """The map from the kept inputs X to the standardized columns Z that a kernel takes.

    The columns are the inputs, then the logarithms of some of them, and then a column of ones and zeros for each level
    of each categorical input. The categorical input's own column is left at zero. So two levels are as far apart as any
    others, until the length scales tell otherwise.

    Attributes
    ----------
    logged, floor
        The inputs whose logarithms are added, and the least value of each that the logarithm is taken of.
    mean, scale : (columns,)
        Each column has its mean taken off, and is divided by its scale.
    categories
        The column number and the law of each categorical input.
    in_place
        True if the logarithms take the place of their inputs, and are no further columns.
    """

    logged: Array
    floor: Array
    mean: Array
    scale: Array
    categories: tuple[tuple[int, Law], ...] = ()
    in_place: bool = False

    @classmethod
    def of(cls, X: Array, laws: tuple[Law, ...], logarithms: bool, in_place: bool = False) -> Self:
        """Return the map that standardizes the training inputs `X`.

        With `logarithms`, each positive input that spans more than a decade also gets a column for its logarithm.
        With `in_place`, each positive input is replaced by its logarithm instead.
        """
        is_category = np.array([law.name == "categorical" for law in laws])
        is_logged = X.min(axis=0) > 0 if in_place else spans_a_decade(X) & logarithms
        logged = np.flatnonzero(is_logged & ~is_category)
        categorical = np.flatnonzero(is_category).tolist()
        unscaled = cls(
            logged=logged,
            floor=X[:, logged].min(axis=0) / _FLOOR_DIVISOR,
            mean=np.zeros(1),
            scale=np.ones(1),
            categories=tuple((j, laws[j]) for j in categorical),
            in_place=in_place,
        )
        columns = unscaled(X)
        scale = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
        scale[categorical] = np.inf  # zeroes the column of level numbers, whose order means nothing
        scale[X.shape[1] + len(unscaled._added) :] = 1  # the columns of the levels
        return replace(unscaled, mean=columns.mean(axis=0), scale=scale)

    @property
    def _added(self) -> Array:
        """The inputs that have a second column, for their logarithm."""
        return self.logged[:0] if self.in_place else self.logged

    def input_of_column(self, n_inputs: int) -> Array:
        """Return the number of the input that each column comes from."""
        levels = [np.full(len(law._atoms[0]), j) for j, law in self.categories]
        return np.concatenate([np.arange(n_inputs), self._added, *levels])

    def __call__(self, X: Array) -> Array:
        """Return the columns Z (runs, columns) of the inputs `X` (runs, kept inputs)."""
        levels = [np.eye(len(law._atoms[0]))[nearest_level(law, X[:, j])] for j, law in self.categories]
        logarithms = np.log(np.maximum(X[:, self.logged], self.floor))
        if self.in_place:
            X = X.copy()
            X[:, self.logged], logarithms = logarithms, logarithms[:, :0]
        return (np.hstack([X, logarithms, *levels]) - self.mean) / self.scale


class _Part(NamedTuple):
    """The kernels of one part of the output, ready to be evaluated.

    The squared distances from a point p to the centres are (p, |p|^2, 1) @ `to_distances`: a single product. The
    kernels add to the scores of the `modes`, with the `weights` (centres, those modes).
    """

    metric: Metric
    to_distances: Array
    modes: Array | slice
    weights: Array


@dataclass(frozen=True)
class KernelExpansion(Predictor):
    """The scores as weighted sums of (kernel + 1), over the centres and over the parts of the output.

    Each part, such as a window of the grid, has its own `Metric`.

    Attributes
    ----------
    kernel
        The kernel's name in `KERNELS`.
    inputs
        The map from the inputs to the kernel's columns.
    centres : (centres, columns)
        The training runs that carry the kernels.
    weights : (parts, centres, modes)
        The weight of each kernel in each score.
    inverse_lengths, directions, bends, tails
        The fields of each part's `Metric`. Older files have only `inverse_lengths`.
    """

    kernel: str
    inputs: KernelInputs
    centres: Array
    inverse_lengths: Array
    weights: Array
    directions: tuple[Array, ...] = ()
    bends: Array | None = None
    tails: Array | None = None

    @classmethod
    def of(cls, kernel: str, inputs: KernelInputs, centres: Array, metrics: list[Metric], weights: list[Array]) -> Self:
        """Return the expansion whose parts have these `metrics`, and these `weights` (centres, modes)."""
        return cls(
            kernel=kernel,
            inputs=inputs,
            centres=centres,
            inverse_lengths=np.array([metric.inverse_lengths for metric in metrics]),
            weights=np.array(weights),
            directions=tuple(metric.directions for metric in metrics),
            bends=np.array([metric.bends for metric in metrics]),
            tails=np.array([metric.tail for metric in metrics]),
        )

    @cached_property
    def _parts(self) -> list[_Part]:
        """The parts that have any weight."""
        parts = []
        for k, (inverse_lengths, weights) in enumerate(zip(self.inverse_lengths, self.weights, strict=True)):
            if self.bends is None or self.tails is None:
                metric = Metric.of_lengths(inverse_lengths)
            else:
                metric = Metric(inverse_lengths, self.directions[k], self.bends[k], self.tails[k])
            modes = np.flatnonzero(weights.any(axis=0))
            if len(modes):
                centres = metric(self.centres)
                to_distances = np.vstack([-2 * centres.T, np.ones(len(centres)), (centres**2).sum(axis=1)])
                has_all = len(modes) == weights.shape[1]  # a slice is quicker than a list of all
                parts.append(_Part(metric, to_distances, slice(None) if has_all else modes, weights[:, modes]))
        return parts

    @cached_property
    def _range_of_centres(self) -> Array:
        """The centres' least and greatest values, as two rows. Beyond them a bent column goes on straight."""
        return np.array([self.centres.min(axis=0), self.centres.max(axis=0)])

    @property
    def n_terms(self) -> int:
        """The number of kernels, in all the parts."""
        return len(self._parts) * len(self.centres)

    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the inputs `X` (runs, kept inputs)."""
        Z = self.inputs(X)
        scores = np.tile(self.weights.sum(axis=(0, 1)), (len(X), 1))  # the constant in each kernel
        block_rows = max(_MIN_BLOCK_ROWS, _BLOCK_VALUES // len(self.centres))
        for start in range(0, len(X), block_rows):
            rows = slice(start, start + block_rows)
            for metric, to_distances, modes, weights in self._parts:
                points = metric.project(metric.bent(Z[rows], self._range_of_centres))
                extended = np.column_stack([points, np.einsum("ij,ij->i", points, points), np.ones(len(points))])
                squared = extended @ to_distances
                np.abs(squared, out=squared)  # rounding may leave a distance of zero just below it
                scores[rows, modes] += correlation(self.kernel, squared, metric.tail) @ weights
        return scores

    def first_modes(self, modes: int) -> Self:
        """Return the expansion of the first `modes` scores alone."""
        return replace(self, weights=self.weights[..., :modes].copy())
