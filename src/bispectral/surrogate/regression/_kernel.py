"""Stationary kernels, and the distance that they measure."""

from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array

KERNELS = {
    "matern": "",
    "gaussian": "Gaussian kernel",
    "matern32": "Matern 3/2 kernel",
    "rational": "rational quadratic kernel",
}


@dataclass(frozen=True)
class Metric:
    """Places inputs z so that plain distances are the kernel's.

    Each column is first bent, to (exp(bend z) - 1) / bend. The place is then each column times its inverse length,
    and beside those the projections on the `directions` (columns, count). `tail` is the rational kernel's exponent.
    """

    inverse_lengths: Array
    directions: Array
    bends: Array
    tail: float

    def bent(self, Z: Array, ends: Array | None = None) -> Array:
        """The columns after bending. Beyond their `ends` (2, columns) they go on straight, and not exponentially."""
        if not self.bends.any():
            return Z
        bends = np.where(np.abs(self.bends) < 1e-6, 1e-6, self.bends)
        within = Z if ends is None else np.clip(Z, *ends)
        grown = np.expm1(np.minimum(within * bends, 30))
        return grown / bends if ends is None else grown / bends + (grown + 1) * (Z - within)

    def project(self, bent: Array) -> Array:
        """The places of columns that are bent already."""
        scaled = bent * self.inverse_lengths
        return np.concatenate([scaled, bent @ self.directions], axis=1) if self.directions.size else scaled

    def __call__(self, Z: Array) -> Array:
        return self.project(self.bent(Z))


def correlation(kernel: str, squared: Array, tail: float = 1.0) -> Array:
    """The kernel of squared distances, which are overwritten.

    Matern 5/2 and 3/2 have so many halves of a derivative. The rational quadratic, (1 + r^2 / 2 tail)^-tail, mixes
    Gaussian kernels of many lengths, and tends to a single one as `tail` grows.
    """
    return values_and_slopes(kernel, squared, tail, np.empty_like(squared), None)


def values_and_slopes(kernel: str, squared: Array, tail: float, values: Array, slopes: Array | None) -> Array:
    """Fill `values` with the kernel, and `slopes` with minus twice its derivative by the squared distance.

    The rational kernel leaves log(1 + r^2 / 2 tail) in `squared`. All is in place, since fresh pages cost more than
    the arithmetic.
    """
    if kernel == "gaussian":
        np.exp(np.multiply(squared, -0.5, out=values), out=values)
        if slopes is not None:
            slopes[:] = values
        return values
    if kernel == "rational":
        squared *= 0.5 / tail
        if slopes is not None:
            np.add(squared, 1, out=slopes)
        np.exp(np.multiply(np.log1p(squared, out=squared), -tail, out=values), out=values)
        if slopes is not None:
            np.divide(values, slopes, out=slopes)
        return values
    halves = 3 if kernel == "matern32" else 5
    squared *= halves
    distance = np.sqrt(squared, out=squared)
    decay = np.exp(np.negative(distance, out=values), out=values)
    if halves == 3:
        if slopes is not None:
            np.multiply(decay, 3, out=slopes)
        distance += 1
    else:
        if slopes is not None:
            np.multiply(np.add(distance, 1, out=slopes), decay, out=slopes)
            slopes *= 5 / 3
        distance += 1.5  # 1 + s + s^2 / 3 = ((s + 3/2)^2 + 3/4) / 3
        distance *= distance
        distance += 0.75
        distance *= 1 / 3
    values *= distance
    return values
