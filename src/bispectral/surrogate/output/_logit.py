"""Encoding each point by the logit of its place in the runs' range there.

Where a jump passes over a point, the output switches between two levels, and a regression overshoots both. The logit
changes more evenly with the inputs, and its inverse cannot overshoot by more than a margin.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored

# The limits lie this share of the runs' range beyond it. Closer ones would magnify the noise on each level.
_MARGIN = 0.1
# A further curve that passes a limit is encoded as if it stayed this share of the span inside.
_CLEARANCE = 1e-3


@dataclass(frozen=True)
class Logit(Stored):
    """The encoding of values between two limits by their logit, which is scaled to the output's unit.

    Attributes
    ----------
    floor, span : (points,)
        The lower limit, and the distance from there to the upper one.
    weights : (points,)
        How much a squared error counts in each entry of the code.
    """

    floor: Array
    span: Array
    weights: Array

    @classmethod
    def of(cls, curves: Array, weights: Array) -> Self:
        """Return the encoding of these curves."""
        ranges = np.ptp(curves, axis=0)
        return cls(curves.min(axis=0) - _MARGIN * ranges, (1 + 2 * _MARGIN) * ranges, weights)

    @property
    def _divisor(self) -> Array:
        """The span, with infinity where the output does not vary."""
        return np.where(self.span > 0, self.span, np.inf)

    def encode(self, curves: Array) -> Array:
        """Return the logits, each times its point's span."""
        shares = np.clip((curves - self.floor) / self._divisor, _CLEARANCE, 1 - _CLEARANCE)
        return self.span * scipy.special.logit(shares)

    def decode(self, codes: Array) -> Array:
        """Return the curves that have these codes."""
        return self.floor + self.span * scipy.special.expit(codes / self._divisor)
