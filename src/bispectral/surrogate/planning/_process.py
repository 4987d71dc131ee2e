"""What a Gaussian process does not know yet."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate.regression import Kernel, correlation


@dataclass(frozen=True)
class Process:
    """A `kernel` of unit amplitude that has seen runs at `places`, with the Cholesky `factor` of their covariance."""

    kernel: Kernel
    places: Array
    factor: Array

    @classmethod
    def of(cls, kernel: Kernel, Z: Array) -> Self:
        """From the runs' columns."""
        places = kernel.metric(Z)
        covariance = _prior(kernel, places, places) + (kernel.nugget + 1e-8) * np.eye(len(Z))
        return cls(kernel, places, np.linalg.cholesky(covariance))

    def _solved(self, values: Array) -> Array:
        return scipy.linalg.cho_solve((self.factor, True), values)

    def mean(self, Z: Array, targets: Array) -> Array:
        """At new columns, if the runs gave these targets."""
        return _prior(self.kernel, self.kernel.metric(Z), self.places) @ self._solved(targets)

    def covariance(self, Z: Array) -> Array:
        """That of its errors at new columns."""
        places = self.kernel.metric(Z)
        known = scipy.linalg.solve_triangular(self.factor, _prior(self.kernel, self.places, places), lower=True)
        return _prior(self.kernel, places, places) - known.T @ known

    def surprises(self, targets: Array) -> Array:
        """Each run's squared leave-one-out error, summed over the targets, over the variance expected of it."""
        return (self._solved(targets) ** 2).sum(axis=1) / self._solved(np.eye(len(targets))).diagonal()

    def nearby(self, Z: Array, values: Array, count: int) -> Array:
        """The mean of the runs' values over the `count` nearest runs, by inverse squared distance."""
        squared = squared_distances(self.kernel.metric(Z), self.places) + 1e-12
        count = min(count, len(values))
        weights = (squared <= np.partition(squared, count - 1, axis=1)[:, [count - 1]]) / squared
        return weights @ values / weights.sum(axis=1)


def _prior(kernel: Kernel, first: Array, second: Array) -> Array:
    return correlation(kernel.name, squared_distances(first, second), kernel.metric.tail) + 1
