"""The output reduced to a few numbers a run: its encoding, and the Karhunen-Loeve expansion of the codes."""

from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate.output._encoding import Encoding
from bispectral.surrogate.output._expansion import OutputExpansion


@dataclass(frozen=True)
class Reduction:
    """How a set of runs is reduced.

    Attributes
    ----------
    transform
        The encoding of the curves, or None if they are expanded as they are.
    codes : (runs, entries)
        The runs' curves under that encoding.
    expansion
        The modes that are regressed.
    whole
        All the modes that hold more than rounding.
    """

    transform: Encoding | None
    codes: Array
    expansion: OutputExpansion
    whole: OutputExpansion

    def encoded(self, curves: Array) -> Array:
        """Return the codes of other curves."""
        return self.transform.encode(curves) if self.transform else curves

    def coordinates(self, curves: Array | None = None) -> Array:
        """Return the coordinates (runs, modes) in all the modes, of the runs or else of other `curves`.

        They keep the distances between the codes, so screening them is the same as screening the codes.
        """
        codes = self.codes if curves is None else self.encoded(curves)
        return self.whole.scores(codes) * np.sqrt(self.whole.eigenvalues)


def emphasise(curves: Array, weights: Array, points: tuple[int, ...]) -> Array:
    """Return the weights with so much added at these `points` that they share the whole curve's variance evenly."""
    if not points:
        return weights
    variances, extra = curves.var(axis=0), np.zeros(len(weights))
    varying = [point for point in points if np.ptp(curves[:, point]) > 0 and variances[point] > 0]
    extra[varying] = variances @ weights / len(points) / variances[varying]
    return weights + extra
