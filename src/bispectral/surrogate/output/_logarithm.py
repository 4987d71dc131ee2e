"""Encoding an output by its logarithm, so that factors add up and a prediction keeps its sign."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored

# A predicted logarithm may pass the runs' largest by their range, but by at most this much: a factor of 7.4. The
# exponential would otherwise turn a polynomial's swing into a value that swamps every moment.
_MAX_OVERSHOOT = 2
# No point's weight is cut to less than this share of what it was, so that none drops out of the expansion.
_MIN_WEIGHT_SHARE = 1e-4
# Over a smaller range of its logarithm, a factor of 1.35, an output is as good as linear in that logarithm.
_MIN_LOG_RANGE = 0.3


def log_magnitudes(curves: Array) -> Array:
    """Return the logarithm of each magnitude in the curves (runs, points).

    A point that is zero in all runs has none, and takes that of the nearest point that has. Any fixed number there
    would be a spike whose height depends on the output's unit. Another zero counts as the smallest float.

    >>> log_magnitudes(np.array([[0, -np.e, 1]]))
    array([[1., 1., 0.]])
    """
    always_zero = ~curves.any(axis=0)
    if always_zero.any() and not always_zero.all():
        nearest = scipy.ndimage.distance_transform_edt(always_zero, return_distances=False, return_indices=True)[0]
        curves = curves[:, nearest]
    return np.log(np.maximum(np.abs(curves), np.finfo(float).tiny))


@dataclass(frozen=True)
class Logarithm(Stored):
    """The encoding of each value by the logarithm of its magnitude.

    Attributes
    ----------
    signs : (points,)
        The output's sign at each point, which is zero where the output is always zero.
    ceiling : (points,)
        The largest logarithm that is decoded.
    weights : (points,)
        How much a squared error in each logarithm counts.
    relative
        True on the log scale, where the aim is a small relative error. False where it is a small absolute one.
    """

    signs: Array
    ceiling: Array
    weights: Array
    relative: bool = False

    @staticmethod
    def suits(curves: Array) -> bool:
        """True unless a point changes its sign between runs or is zero in some runs only, or all values are zero."""
        signs = np.sign(curves[0])
        return bool(signs.any() and (np.sign(curves) == signs).all())

    @classmethod
    def of(cls, curves: Array, weights: Array, relative: bool = False) -> Self | None:
        """Return the encoding of these curves, or None if it does not suit them.

        If `relative`, a relative error counts the same at small and at large values. Otherwise large ones count more.
        """
        if not cls.suits(curves):
            return None
        signs, logs = np.sign(curves[0]), log_magnitudes(curves)
        greatest, spread = logs.max(axis=0), np.ptp(logs, axis=0)
        if relative:  # a small value must be free to grow by decades, so the overshoot is over the whole output's peak
            return cls(signs, np.minimum(greatest + spread, greatest.max() + _MAX_OVERSHOOT), weights, relative)
        if spread.max() < _MIN_LOG_RANGE:
            return None
        # A squared error in the logarithm is one in the curve times the curve's mean square. Weighing by the root of
        # that leaves the small values a say.
        sizes = np.sqrt(np.mean((curves / np.abs(curves).max()) ** 2, axis=0))
        ceiling = np.where(signs == 0, 0, greatest + np.minimum(spread, _MAX_OVERSHOOT))
        return cls(signs, ceiling, weights * np.maximum(sizes, _MIN_WEIGHT_SHARE))

    def encode(self, curves: Array) -> Array:
        """Return the logarithms of the magnitudes. A value of the wrong sign counts as the smallest float."""
        magnitudes = np.maximum(curves * self.signs, np.finfo(float).tiny)
        # Only on the log scale may another encoding follow, to which a constant at the zero points would be a spike.
        return log_magnitudes(np.where(self.signs == 0, 0 if self.relative else 1, magnitudes))

    def decode(self, logs: Array) -> Array:
        """Return the curves that have these logarithms."""
        return np.exp(np.minimum(logs, self.ceiling)) * self.signs
