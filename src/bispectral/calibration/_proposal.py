"""Moves for particles under a standard normal prior.

A reference law is fitted to other particles: a mixture of Student laws along the directions that the data inform, and
the standard normal law along the rest. Every move leaves that law as it is, so only the target's difference from it can
reject one.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from sklearn.mixture import GaussianMixture

from bispectral._support.arrays import Array

_FREEDOM = 12  # degrees of it; the tails must not be lighter than the target's
_MOST_PARTS = 16
_END = 3**0.5


@dataclass(frozen=True)
class Chart:
    """Coordinates in which the `flat` dimensions are uniform, with a variance of one, and the others stay normal.

    A ridge that is straight in bounded inputs is bent in their normal scores, and the reverse holds near the bounds.
    """

    flat: Array

    def of(self, u: Array) -> Array:
        """The coordinates of normal scores."""
        if not len(self.flat):
            return u
        found = u.copy()
        found[:, self.flat] = _END * scipy.special.erf(u[:, self.flat] / 2**0.5)
        return found

    def scores(self, coordinates: Array) -> Array:
        """The inverse, which is not finite outside the bounds."""
        coordinates[:, self.flat] = 2**0.5 * scipy.special.erfinv(coordinates[:, self.flat] / _END)
        return coordinates

    def stretch(self, u: Array) -> Array:
        """The slope of each score by its coordinate."""
        slopes = np.ones_like(u)
        slopes[:, self.flat] = np.exp(np.minimum(u[:, self.flat] ** 2, 9) / 2) * (np.pi / 2) ** 0.5 / _END
        return slopes


@dataclass(frozen=True)
class Proposal:
    """A mixture in an orthonormal `basis` (dimensions, informed) of a `chart`, with Cholesky `roots` as its scales."""

    chart: Chart
    basis: Array
    weights: Array
    means: Array
    roots: Array
    inverse_roots: Array

    @classmethod
    def of(cls, u: Array, chart: Chart, basis: Array, parts: int, seed: int) -> Self:
        """With one part, or about as many as `parts`, by Schwarz's criterion."""
        points = chart.of(u) @ basis
        centre, count = points.mean(axis=0), points.shape[1]
        spread = np.atleast_2d(np.cov(points.T))
        root = np.linalg.cholesky(spread + (1e-12 * spread.trace() + 1e-24) * np.eye(count))
        white = scipy.linalg.solve_triangular(root, np.unique(points, axis=0).T - centre[:, None], lower=True).T
        most = min(max(len(white) // (10 + 8 * count), 1), _MOST_PARTS)
        weights, means, covariances = np.ones(1), np.zeros((1, count)), np.eye(count)[None]
        least = len(white) * count * np.log(2 * np.pi) + (white**2).sum() + count * (count + 3) / 2 * np.log(len(white))
        for number in sorted({min(one, most) for one in (max(parts, 2), 2 * parts + 1)} - {1}):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a rough fit is as valid, and only slower
                options = {"max_iter": 25, "tol": 1e-2, "reg_covar": 1e-9, "random_state": seed}
                mixture = GaussianMixture(number, init_params="k-means++", **options).fit(white)
            members = mixture.weights_ * len(white)
            if (score := mixture.bic(white)) < least and (enough := members > count + 1).any():
                least, weights, means = score, mixture.weights_[enough], mixture.means_[enough]
                covariances = mixture.covariances_[enough] * (1 + count / members[enough])[:, None, None]
        if len(weights) > 1:  # a broad part, to reach what the others have missed
            weights, means = np.append(0.95 * weights / weights.sum(), 0.05), np.vstack([means, np.zeros(count)])
            covariances = np.concatenate([covariances, np.eye(count)[None]])
        roots = root @ np.linalg.cholesky(covariances) * np.sqrt(1 - 1 / _FREEDOM)
        return cls(chart, basis, weights / weights.sum(), centre + means @ root.T, roots, np.linalg.inv(roots))

    def _parts(self, points: Array) -> tuple[Array, Array]:
        """(parts, rows, informed): the points as each part sees them; and (parts, rows): its weighted log density."""
        white = (points - self.means[:, None]) @ self.inverse_roots.transpose(0, 2, 1)
        levels = np.log(self.weights) - np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)
        tails = np.log1p(np.einsum("kij,kij->ki", white, white) / _FREEDOM)
        return white, levels[:, None] - (_FREEDOM + points.shape[1]) / 2 * tails

    def prior_over_reference(self, u: Array) -> Array:
        """Its logarithm, up to a constant."""
        coordinates = self.chart.of(u)
        points, flat = coordinates @ self.basis, (coordinates[:, self.chart.flat] ** 2).sum(axis=1)
        return (flat - (points**2).sum(axis=1)) / 2 - np.logaddexp.reduce(self._parts(points)[1], axis=0)

    def move(self, u: Array, steps: Array, generator: np.random.Generator) -> Array:
        """Crank-Nicolson `steps` (rows, 2), within the basis and beside it. A step of one is a new draw."""
        u = self.chart.of(u)
        points, (within, beside) = u @ self.basis, steps.T[..., None]
        rows, (white, densities) = np.arange(len(u)), self._parts(points)
        fresh = within[:, 0] >= 1
        part = (
            np.where(fresh, np.log(self.weights)[:, None], densities) + generator.gumbel(size=densities.shape)
        ).argmax(0)
        own = white[part, rows]
        # A Student law is a normal one of random scale, which is drawn given the point unless that is left behind.
        scale = (_FREEDOM + ~fresh * (own**2).sum(axis=1)) / generator.chisquare(_FREEDOM + ~fresh * points.shape[1])
        own = np.sqrt(1 - within**2) * own + within * np.sqrt(scale)[:, None] * generator.standard_normal(own.shape)
        moved = self.means[part] + (own @ self.roots.transpose(0, 2, 1))[part, rows]
        if self.basis.shape[0] == self.basis.shape[1]:
            return self.chart.scores(moved @ self.basis.T)
        u = np.sqrt(1 - beside**2) * u + beside * generator.standard_normal(u.shape)
        return self.chart.scores(u + (moved - u @ self.basis) @ self.basis.T)
