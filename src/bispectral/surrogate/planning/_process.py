"""A Gaussian process that has seen some runs: what it predicts elsewhere, and how unsure of that it is.

`Z` is always an array (runs, columns) of standardized inputs, as `KernelInputs` gives them. A kernel's metric maps
those to points between which distances are Euclidean, and its nugget is the noise variance over the amplitude.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate.regression import Kernel, correlation

# Added to the nugget, so that the covariance matrix has a Cholesky factor even if runs nearly coincide.
JITTER = 1e-8


@dataclass(frozen=True)
class ConditionedProcess:
    """A process of unit amplitude, conditioned on the inputs of some runs. Its covariance needs none of their outputs.

    `points` are the runs in the coordinates of the `kernel`'s metric, and `cholesky` is the lower factor of their
    covariance matrix.
    """

    kernel: Kernel
    points: Array
    cholesky: Array

    @classmethod
    def of(cls, kernel: Kernel, Z: Array) -> Self:
        """Return the process that has seen runs at `Z`."""
        points = kernel.metric(Z)
        covariance = prior_covariance(kernel, points, points) + (kernel.nugget + JITTER) * np.eye(len(Z))
        return cls(kernel, points, np.linalg.cholesky(covariance))

    def _solve(self, values: Array) -> Array:
        """Return the inverse of the runs' covariance matrix times `values`."""
        return scipy.linalg.cho_solve((self.cholesky, True), values)  # True: the factor is the lower one

    def mean(self, Z: Array, targets: Array) -> Array:
        """Return the posterior mean at new inputs `Z`, if the runs gave these `targets` (runs, targets)."""
        return prior_covariance(self.kernel, self.kernel.metric(Z), self.points) @ self._solve(targets)

    def covariance(self, Z: Array) -> Array:
        """Return the posterior covariance matrix between the new inputs `Z`."""
        new = self.kernel.metric(Z)
        cross = prior_covariance(self.kernel, self.points, new)
        explained = scipy.linalg.solve_triangular(self.cholesky, cross, lower=True)
        return prior_covariance(self.kernel, new, new) - explained.T @ explained

    def standardized_loo_errors(self, targets: Array) -> Array:
        """Return each run's squared leave-one-out error, summed over the targets, over the variance expected of it."""
        # With covariance K, run i has the leave-one-out error (K^-1 y)_i / (K^-1)_ii, of variance 1 / (K^-1)_ii.
        return (self._solve(targets) ** 2).sum(axis=1) / self._solve(np.eye(len(targets))).diagonal()

    def local_average(self, Z: Array, values: Array, count: int) -> Array:
        """Return at each new input the mean of the `count` nearest runs' `values`, weighted by 1 / distance^2."""
        squared = squared_distances(self.kernel.metric(Z), self.points) + 1e-12  # a finite weight at a run itself
        count = min(count, len(values))
        is_near = squared <= np.partition(squared, count - 1, axis=1)[:, [count - 1]]
        weights = is_near / squared
        return weights @ values / weights.sum(axis=1)


def prior_covariance(kernel: Kernel, first: Array, second: Array) -> Array:
    """Return the covariance between two sets of points: the kernel, plus one for the unknown mean."""
    return correlation(kernel.name, squared_distances(first, second), kernel.metric.tail) + 1
