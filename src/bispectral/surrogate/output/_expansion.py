"""The Karhunen-Loeve expansion of the output (Algorithm 1 of the paper)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored

# With more runs and more points than this, only the leading modes are found, by a randomized SVD: at first so many.
_LARGEST_EXACT, _RANDOMIZED_MODES = 1500, 128
# A mode with under this share of the variance is rounding noise.
_ROUNDING_SHARE = 1e-13


@dataclass(frozen=True)
class OutputExpansion(Stored):
    """curve = mean + sum over modes of sqrt(eigenvalue) * score * function, with scores of unit variance.

    `functions` (modes, points) are orthonormal under `weights`. `spectrum` holds all the eigenvalues found,
    and `variance` the sum of all there are.
    """

    mean: Array
    functions: Array
    weights: Array
    spectrum: Array
    variance: float

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of the kept modes."""
        return self.spectrum[: len(self.functions)]

    @property
    def shares(self) -> Array:
        """r_k of the paper: the share of the variance in the first k modes."""
        return np.cumsum(self.spectrum) / (self.variance or 1)

    @property
    def shapes(self) -> Array:
        """The curves (modes, points) that a score of one adds to the mean."""
        return np.sqrt(self.eigenvalues)[:, None] * self.functions

    @cached_property
    def _mean_and_shapes(self) -> Array:
        """The mean as a first row, above the `shapes`."""
        return np.vstack([self.mean, self.shapes])

    def modes_for(self, share: float) -> int:
        """Return the fewest modes that hold this share of the variance."""
        return min(int(np.searchsorted(self.shares, share)) + 1, len(self.functions))

    def truncate(self, modes: int) -> "OutputExpansion":
        """Return the expansion with at most this many modes."""
        return replace(self, functions=self.functions[:modes].copy())

    def scores(self, curves: Array) -> Array:
        """Return the scores (runs, modes) of the curves (runs, points)."""
        return (curves - self.mean) @ (self.functions * self.weights).T / np.sqrt(self.eigenvalues)

    def curves(self, scores: Array) -> Array:
        """Return the curves (runs, points) that have these scores in the first modes."""
        # The mean rides along in the product, which saves a second pass over the result.
        with_ones = np.column_stack([np.ones(len(scores)), scores])
        return with_ones @ self._mean_and_shapes[: 1 + scores.shape[1]]


def expand(curves: Array, weights: Array, modes: int | None = None, share: float | None = None) -> OutputExpansion:
    """Return all the modes of the curves; of a very large ensemble, at least `modes` and `share` of the variance.

    >>> expansion = expand(np.array([[1.0, 5.0], [3.0, 5.0]]), np.array([2.0, 1.0]))
    >>> expansion.eigenvalues.round(12), expansion.mean
    (array([4.]), array([2., 5.]))
    """
    # The mean of equal numbers can round away from them, which would give a constant stretch some variance.
    mean = np.where(np.ptp(curves, axis=0) == 0, curves[0], curves.mean(axis=0))
    scaled = curves - mean
    scaled *= np.sqrt(weights / max(len(curves) - 1, 1))
    variance = float(np.vdot(scaled, scaled))
    values, vectors = _principal_axes(scaled, max(modes or 0, _RANDOMIZED_MODES), (share or 0) * variance)
    real = values > _ROUNDING_SHARE * variance
    functions = vectors[real] / np.sqrt(weights)
    functions[:, ~scaled.any(axis=0)] = 0
    largest = functions[np.arange(len(functions)), np.abs(functions).argmax(axis=1)]
    return OutputExpansion(mean, functions * np.sign(largest)[:, None], weights, values[real], variance)


def _principal_axes(scaled: Array, count: int, wanted: float) -> tuple[Array, Array]:
    """Return the squared singular values and right singular vectors: all, or `count` or more that sum to `wanted`."""
    from sklearn.utils.extmath import randomized_svd

    runs, points = scaled.shape
    while min(runs, points) > max(_LARGEST_EXACT, 4 * count):
        _, singular, vectors = randomized_svd(scaled, count, n_iter=4, random_state=0)
        if (singular**2).sum() >= wanted:
            return singular**2, vectors
        count *= 2
    values, vectors = np.linalg.eigh(scaled.T @ scaled if points <= runs else scaled @ scaled.T)
    values, vectors = values[::-1], vectors[:, ::-1].T
    if points > runs:  # the method of snapshots
        vectors = vectors @ scaled
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1), np.finfo(float).tiny)[:, None]
    return values, vectors
