"""What the replicates of a stochastic simulator tell a regression that is fitted to their means.

A mean of many quiet replicates is more precise than a single noisy run, and counts for more. The scatter about the
means also shows how much of the output is noise, which a few means could not. This is stochastic kriging.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._support.arrays import Array

# Noise under this share of the variance is ignored. A regression's own error is then the larger, and is alike for all.
_MIN_NOISE_SHARE = 0.003
# The noise of each set of replicates is drawn towards that of all, as if by so many further repeats.
_PRIOR_REPEATS = 4
# A polynomial is taken to miss this share of the variance even without noise, so very precise runs count alike.
_LACK_OF_FIT = 0.01


@dataclass(frozen=True)
class Replicates:
    """The precision of each run that is fitted, and the scatter of the replicates that were averaged into it.

    Attributes
    ----------
    precisions : (runs,)
        The number of replicates over their noise variance, scaled to a mean of one.
    scatter : (targets, targets)
        The summed outer products of the replicates' deviations from their means, each scaled to a precision of one.
    repeats
        The degrees of freedom of `scatter`: the number of all replicates less the number of means.
    noise_share
        The noise of a run whose precision is one, as a share of the output's variance.
    """

    precisions: Array
    scatter: Array
    repeats: int
    noise_share: float

    @classmethod
    def none(cls, runs: int, targets: int) -> Self:
        """Return the case of single runs, which all count alike."""
        return cls(np.ones(runs), np.zeros((targets, targets)), repeats=0, noise_share=0.0)

    @classmethod
    def of(cls, scores: Array, run: Array, eigenvalues: Array) -> Self:
        """Return the replicates with these `scores` (replicates, modes). `run` numbers the mean that each joins."""
        counts = np.bincount(run)
        means = np.zeros((len(counts), scores.shape[1]))
        np.add.at(means, run, scores / counts[run, None])
        deviations, repeats = scores - means[run], len(run) - len(counts)
        squares = np.bincount(run, deviations**2 @ eigenvalues)
        pooled = squares.sum() / repeats
        if not pooled > _MIN_NOISE_SHARE * eigenvalues.sum():
            return cls.none(*means.shape)
        noise = (squares + _PRIOR_REPEATS * pooled) / (counts - 1 + _PRIOR_REPEATS)
        unit = np.mean(counts / noise)
        scaled = deviations / np.sqrt(unit * noise[run, None])
        return cls(counts / noise / unit, scaled.T @ scaled, repeats, 1 / (unit * eigenvalues.sum()))

    @property
    def row_factors(self) -> Array:
        """The factor (runs,) on each run's equation in a least-squares fit. The squares have a mean of one."""
        weights = 1 / (1 + self.noise_share / _LACK_OF_FIT / self.precisions)
        return np.sqrt(weights / weights.mean())

    def take(self, rows: Array) -> Self:
        """Return the precisions of these runs alone, with all that is known of the noise."""
        return replace(self, precisions=self.precisions[rows])

    def rotated(self, rotation: Array) -> Self:
        """Return the replicates of the targets `scores @ rotation`."""
        return replace(self, scatter=rotation.T @ self.scatter @ rotation)
