"""The stationary kernels of a Gaussian process, and the `Metric` that gives the distances which they take.

In this module a kernel's "slope" is minus twice its derivative by the squared distance r^2. The gradient of the
likelihood needs it in that form.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._support.arrays import Array

# Each kernel's name, with the phrase for it in a surrogate's description. The default, Matern 5/2, goes unsaid.
KERNELS = {
    "matern": "",
    "gaussian": "Gaussian kernel",
    "matern32": "Matern 3/2 kernel",
    "rational": "rational quadratic kernel",
}
# `Metric.bent` divides by the bend, so a bend nearer to zero is replaced by this, which is as good as straight.
_MIN_BEND = 1e-6
# The exponent of a bend is capped, so that distances cannot overflow.
_MAX_EXPONENT = 30
# A compressed metric has so many directions, and may lose this share of the squared distances.
_COMPRESSED_DIRECTIONS, _MAX_LOST_SHARE = 40, 1e-3


@dataclass(frozen=True)
class Metric:
    """A map from standardized inputs Z (runs, columns) to points, between which plain distances are the kernel's.

    Each column z is first bent, to (exp(bend z) - 1) / bend. A point's coordinates are then each bent column times its
    inverse length, and beside those the bent columns' projections on the directions.

    Attributes
    ----------
    inverse_lengths : (columns,)
        One over each column's length scale.
    directions : (columns, count)
        Learned linear combinations of the columns. There may be none.
    bends : (columns,)
        Zero leaves a column as it is.
    tail
        The rational kernel's exponent, which is fitted along with the rest. Other kernels ignore it.
    """

    inverse_lengths: Array
    directions: Array
    bends: Array
    tail: float

    @classmethod
    def of_lengths(cls, inverse_lengths: Array) -> Self:
        """Return the metric that only scales each column: it has no directions and no bends."""
        columns = len(inverse_lengths)
        return cls(inverse_lengths, directions=np.empty((columns, 0)), bends=np.zeros(columns), tail=1.0)

    def bent(self, Z: Array, ends: Array | None = None) -> Array:
        """Return the columns after bending.

        `ends` may give a row of lower limits and a row of upper ones. Beyond these, a column goes on straight and not
        exponentially.
        """
        if not self.bends.any():
            return Z
        bends = np.where(np.abs(self.bends) < _MIN_BEND, _MIN_BEND, self.bends)
        within = Z if ends is None else np.minimum(np.maximum(Z, ends[0]), ends[1])
        grown = within * bends
        np.expm1(np.minimum(grown, _MAX_EXPONENT, out=grown), out=grown)
        if ends is None:
            return np.divide(grown, bends, out=grown)
        beyond = np.subtract(Z, within, out=within)
        grown *= beyond + 1 / bends  # with the next line, this adds the tangent's rise, (grown + 1) beyond
        return np.add(grown, beyond, out=grown)

    def project(self, bent: Array) -> Array:
        """Return the points (runs, columns + directions) of inputs that `bent` has been applied to."""
        if not self.inverse_lengths.any():  # as after `compressed`
            return bent @ self.directions
        scaled = bent * self.inverse_lengths
        return np.concatenate([scaled, bent @ self.directions], axis=1) if self.directions.size else scaled

    def __call__(self, Z: Array) -> Array:
        """Return the points (runs, columns + directions) of the standardized inputs `Z`."""
        return self.project(self.bent(Z))

    def compressed(self, Z: Array) -> Self:
        """Return a metric of a few directions alone, if those give nearly the same distances between the runs `Z`.

        Many columns, such as the features of a field, often span few dimensions once they are scaled. A prediction
        costs in proportion to those.
        """
        if len(self.inverse_lengths) < 2 * _COMPRESSED_DIRECTIONS or len(Z) < 2 * _COMPRESSED_DIRECTIONS:
            return self
        points = self(Z)
        points = points - points.mean(axis=0)
        variances = np.einsum("ij,ij->j", points, points)
        # Two steps of subspace iteration find the leading principal axes, from the coordinates that vary most.
        axes = np.eye(len(variances))[:, np.argsort(-variances, kind="stable")[:_COMPRESSED_DIRECTIONS]]
        for _ in range(2):
            axes = np.linalg.qr(points.T @ (points @ axes))[0]
        if ((points @ axes) ** 2).sum() < (1 - _MAX_LOST_SHARE) * variances.sum():
            return self
        of_columns, of_directions = np.split(axes, [len(self.inverse_lengths)])
        directions = self.inverse_lengths[:, None] * of_columns + self.directions @ of_directions
        return replace(self, inverse_lengths=np.zeros_like(self.inverse_lengths), directions=directions)


def correlation(kernel: str, squared: Array, tail: float = 1.0) -> Array:
    """Return the named kernel's values at the `squared` distances r^2, which are overwritten.

    - "gaussian" is exp(-r^2 / 2).
    - "matern" is (1 + s + s^2 / 3) exp(-s) with s = sqrt(5) r, whose process has two derivatives.
    - "matern32" is (1 + s) exp(-s) with s = sqrt(3) r, whose process has one.
    - "rational" is (1 + r^2 / (2 tail))^-tail. It mixes Gaussian kernels of many lengths, and tends to a single one as
      `tail` grows.
    """
    return values_and_slopes(kernel, squared, tail, np.empty_like(squared), None)  # None: no slopes


def values_and_slopes(kernel: str, squared: Array, tail: float, values: Array, slopes: Array | None) -> Array:
    """Fill `values` with the kernel, and any `slopes` with minus twice its derivative by r^2. Return `values`.

    `squared` holds the squared distances r^2, and is overwritten. All is in place, since fresh pages of memory cost
    more than the arithmetic.
    """
    if kernel == "gaussian":
        _fill_gaussian(squared, values, slopes)
    elif kernel == "rational":
        _fill_rational(squared, tail, values, slopes)
    elif kernel == "matern32":
        _fill_matern32(squared, values, slopes)
    else:
        _fill_matern52(squared, values, slopes)
    return values


def _fill_gaussian(squared: Array, values: Array, slopes: Array | None) -> None:
    """Fill in exp(-r^2 / 2), which is its own slope."""
    np.exp(np.multiply(squared, -0.5, out=values), out=values)
    if slopes is not None:
        slopes[:] = values


def _fill_rational(squared: Array, tail: float, values: Array, slopes: Array | None) -> None:
    """Fill in u^-tail and its slope u^(-tail - 1), with u = 1 + r^2 / (2 tail). `squared` is left holding log u."""
    squared *= 0.5 / tail
    if slopes is not None:
        np.add(squared, 1, out=slopes)
    np.exp(np.multiply(np.log1p(squared, out=squared), -tail, out=values), out=values)
    if slopes is not None:
        np.divide(values, slopes, out=slopes)


def _fill_matern32(squared: Array, values: Array, slopes: Array | None) -> None:
    """Fill in (1 + s) exp(-s) and its slope 3 exp(-s), with s = sqrt(3) r."""
    squared *= 3
    s = np.sqrt(squared, out=squared)
    np.exp(np.negative(s, out=values), out=values)
    if slopes is not None:
        np.multiply(values, 3, out=slopes)
    s += 1
    values *= s


def _fill_matern52(squared: Array, values: Array, slopes: Array | None) -> None:
    """Fill in (1 + s + s^2 / 3) exp(-s) and its slope 5/3 (1 + s) exp(-s), with s = sqrt(5) r."""
    squared *= 5
    s = np.sqrt(squared, out=squared)
    np.exp(np.negative(s, out=values), out=values)
    if slopes is not None:
        np.multiply(np.add(s, 1, out=slopes), values, out=slopes)
        slopes *= 5 / 3
    s += 1.5  # 1 + s + s^2 / 3 = ((s + 3/2)^2 + 3/4) / 3
    s *= s
    s += 0.75
    s *= 1 / 3
    values *= s
