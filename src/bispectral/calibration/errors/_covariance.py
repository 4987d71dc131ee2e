"""The covariance of a group's errors at one setting of their scales, as the checks and the sampler's guide need it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._support.arrays import Array


@dataclass(frozen=True)
class FixedCovariance:
    """A covariance of independent or correlated errors, plus a part of low rank.

    `whitening` makes the first part the identity: it is a factor for each value, or a matrix. The second part then has
    these `variances` along the orthonormal `axes` (values, axes).
    """

    whitening: Array
    axes: Array
    variances: Array

    @classmethod
    def of(cls, own: Array, shared: Array) -> Self:
        """Return the covariance `own + shared @ shared.T`, where `own` is a matrix or only its diagonal."""
        whitening = own**-0.5 if own.ndim == 1 else np.linalg.inv(np.linalg.cholesky(own))
        whitened = shared * whitening[:, None] if own.ndim == 1 else whitening @ shared
        axes, deviations, _ = np.linalg.svd(whitened, full_matrices=False)
        return cls(whitening, axes, deviations**2)

    def _first_part(self, vectors: Array, transposed: bool = False) -> Array:
        """Apply the `whitening`, or its transpose, to vectors (..., values)."""
        if self.whitening.ndim == 1:
            return vectors * self.whitening
        return vectors @ (self.whitening if transposed else self.whitening.T)

    def _shrunk(self, vectors: Array, power: float) -> Array:
        """Return whitened vectors times this power of their remaining covariance."""
        return vectors + (vectors @ self.axes * ((1 + self.variances) ** power - 1)) @ self.axes.T

    def whiten(self, vectors: Array) -> Array:
        """Return vectors (..., values) over a root of the covariance, which makes errors standard normal."""
        return self._shrunk(self._first_part(vectors), -0.5)

    def solve(self, vectors: Array) -> Array:
        """Return vectors (..., values) times the inverse of the covariance."""
        return self._first_part(self._shrunk(self._first_part(vectors), -1), transposed=True)

    @property
    def precisions(self) -> Array:
        """The diagonal of the inverse of the covariance."""
        own = self.whitening**2 if self.whitening.ndim == 1 else (self.whitening**2).sum(axis=0)
        return own - (self.variances / (1 + self.variances)) @ self._first_part(self.axes.T, transposed=True) ** 2
