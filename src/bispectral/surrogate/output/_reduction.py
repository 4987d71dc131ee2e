"""The output in a few numbers a run."""

from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate.output._encoding import Encoding
from bispectral.surrogate.output._expansion import OutputExpansion


@dataclass(frozen=True)
class Reduction:
    """`expansion` has the modes that are regressed, and `whole` all that hold more than rounding."""

    transform: Encoding | None
    expansion: OutputExpansion
    whole: OutputExpansion

    def encode(self, curves: Array) -> Array:
        """The curves as they are expanded."""
        return self.transform.encode(curves) if self.transform else curves

    def coordinates(self, curves: Array) -> Array:
        """(runs, modes) whose squares add up to the curves', so that to screen these is to screen the curves."""
        return self.whole.scores(self.encode(curves)) * np.sqrt(self.whole.eigenvalues)


def emphasise(curves: Array, weights: Array, points: tuple[int, ...]) -> Array:
    """Weights under which these points, each alike, hold as much variance as the whole curve did."""
    if not points:
        return weights
    variances, extra = curves.var(axis=0), np.zeros(len(weights))
    chosen = [point for point in points if np.ptp(curves[:, point]) > 0 and variances[point] > 0]
    extra[chosen] = variances @ weights / len(points) / variances[chosen]
    return weights + extra
