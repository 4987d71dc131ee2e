"""Encoding an output that is never negative by its square root.

That evens out the errors of counts and of other amounts that grow from zero, which have no logarithm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored


@dataclass(frozen=True)
class SquareRoot(Stored):
    """The encoding of each value by its square root. `weights` (points,) say how much a squared error in it counts."""

    weights: Array

    @classmethod
    def of(cls, curves: Array, weights: Array) -> Self | None:
        """Return the encoding; None if a value is negative, or if no point varies by half its largest value."""
        if curves.min() < 0 or not (2 * curves.min(axis=0) < curves.max(axis=0)).any():
            return None
        return cls(weights)

    def encode(self, curves: Array) -> Array:
        """Return the roots. A negative value counts as zero."""
        return np.sqrt(np.maximum(curves, 0))

    def decode(self, roots: Array) -> Array:
        """Return the squares. A negative root counts as zero."""
        return np.maximum(roots, 0) ** 2
