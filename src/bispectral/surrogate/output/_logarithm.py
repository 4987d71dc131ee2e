"""Taking the logarithm of an output before the KL step, so that factors add up and a prediction keeps its sign."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored


@dataclass(frozen=True)
class Logarithm(Stored):
    """Each point has its `signs`, which is zero where the output is always zero. No logarithm passes its `ceiling`."""

    signs: Array
    ceiling: Array
    weights: Array

    @classmethod
    def of(cls, curves: Array, weights: Array) -> Self | None:
        """That of these curves, or None if a point changes its sign or is zero in some runs only."""
        signs = np.sign(curves[0])
        if (np.sign(curves) != signs).any() or not signs.any():
            return None
        logs = cls(signs, signs, weights).encode(curves)
        # An error in the logarithm is one in the curve times its size. The root of that leaves small values a say.
        sizes = np.sqrt(np.mean((curves / np.abs(curves).max()) ** 2, axis=0))
        return cls(signs, logs.max(axis=0) + np.minimum(np.ptp(logs, axis=0), 2), weights * np.maximum(sizes, 1e-4))

    def encode(self, curves: Array) -> Array:
        """The logarithms of the sizes."""
        return np.log(np.where(self.signs == 0, 1, np.maximum(curves * self.signs, np.finfo(float).tiny)))

    def decode(self, logs: Array) -> Array:
        """The inverse of `encode`."""
        return np.exp(np.minimum(logs, self.ceiling)) * self.signs
