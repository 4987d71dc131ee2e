"""Metropolis proposals for the particles of the sampler, whose prior is standard normal.

A reference law is fitted to other particles: a mixture of Student laws along the directions that the data inform, and
the standard normal law along the rest. The moves are preconditioned Crank-Nicolson steps, which leave that law as it
is, so only the target's difference from it can reject one. Rows `u` (particles, dimensions) are normal scores.

A law is a probability distribution, and a normal score is a coordinate in which the prior is standard normal.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from sklearn.mixture import GaussianMixture

from bispectral._support.arrays import Array

# The degrees of freedom of the Student laws, whose tails must not be lighter than the target's.
_DEGREES_OF_FREEDOM = 12
# More components follow a curved posterior more closely, and cost more to fit and to evaluate.
_MOST_COMPONENTS = 16
# The weight of a component as wide as all the particles, which reaches what the fitted components have left out.
_BROAD_WEIGHT = 0.05
# Half the width of a uniform law with a variance of one.
_HALF_WIDTH = 3**0.5


@dataclass(frozen=True)
class Chart:
    """Coordinates in which the prior of the dimensions numbered in `uniform` is uniform, with a variance of one.

    The other dimensions stay normal. A ridge that is straight in bounded inputs is bent in their normal scores, and the
    reverse holds near the bounds, so the sampler moves in both.
    """

    uniform: Array

    def coordinates(self, u: Array) -> Array:
        """Return the coordinates of the normal scores `u` in this chart."""
        if not len(self.uniform):
            return u
        coordinates = u.copy()
        coordinates[:, self.uniform] = _HALF_WIDTH * scipy.special.erf(u[:, self.uniform] / 2**0.5)
        return coordinates

    def scores(self, coordinates: Array) -> Array:
        """Turn coordinates into normal scores in place, and return them. They are not finite outside the bounds."""
        coordinates[:, self.uniform] = 2**0.5 * scipy.special.erfinv(coordinates[:, self.uniform] / _HALF_WIDTH)
        return coordinates

    def score_derivatives(self, u: Array) -> Array:
        """Return the derivative of each normal score by its coordinate, capped at its value for a score of three."""
        slopes = np.ones_like(u)
        slopes[:, self.uniform] = np.exp(np.minimum(u[:, self.uniform] ** 2, 9) / 2) * (np.pi / 2) ** 0.5 / _HALF_WIDTH
        return slopes


@dataclass(frozen=True)
class Proposal:
    """A reference law, with the moves that preserve it.

    Attributes
    ----------
    chart
        The coordinates in which the law is defined.
    basis : (dimensions, informed)
        Orthonormal directions of the chart, along which the law is the mixture.
    weights, means : (components,) and (components, informed)
        Of the mixture's Student laws.
    roots, inverse_roots : (components, informed, informed)
        The Cholesky factors of their scale matrices, and the inverses of those.
    """

    chart: Chart
    basis: Array
    weights: Array
    means: Array
    roots: Array
    inverse_roots: Array

    @classmethod
    def fit(cls, u: Array, chart: Chart, basis: Array, last_components: int, seed: int) -> Self:
        """Fit the reference law to the particles `u`. `last_components` is the size of the previous fit's mixture."""
        points = chart.coordinates(u) @ basis
        n_informed = points.shape[1]
        centre = points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(points.T))
        # The jitter keeps the matrix positive definite even if the particles coincide.
        root = np.linalg.cholesky(covariance + (1e-12 * covariance.trace() + 1e-24) * np.eye(n_informed))
        # Copies that resampling made count once.
        whitened = scipy.linalg.solve_triangular(root, np.unique(points, axis=0).T - centre[:, None], lower=True).T
        weights, means, covariances = _gaussian_mixture(whitened, last_components, seed)
        if len(weights) > 1:
            weights = np.append((1 - _BROAD_WEIGHT) * weights / weights.sum(), _BROAD_WEIGHT)
            means = np.vstack([means, np.zeros(n_informed)])
            covariances = np.concatenate([covariances, np.eye(n_informed)[None]])
        # A Student law is wider than a normal one of the same scale, which the last factor partly offsets.
        roots = root @ np.linalg.cholesky(covariances) * np.sqrt(1 - 1 / _DEGREES_OF_FREEDOM)
        return cls(chart, basis, weights / weights.sum(), centre + means @ root.T, roots, np.linalg.inv(roots))

    def _by_component(self, points: Array) -> tuple[Array, Array]:
        """Return the `points` (rows, informed) as whitened by each component, and each one's weighted log density.

        The shapes are (components, rows, informed) and (components, rows). The densities lack a common constant.
        """
        whitened = (points - self.means[:, None]) @ self.inverse_roots.transpose(0, 2, 1)
        log_peaks = np.log(self.weights) - np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)
        tails = np.log1p(np.einsum("kij,kij->ki", whitened, whitened) / _DEGREES_OF_FREEDOM)
        return whitened, log_peaks[:, None] - (_DEGREES_OF_FREEDOM + points.shape[1]) / 2 * tails

    def log_prior_over_reference(self, u: Array) -> Array:
        """Return the logarithm of the prior's density over the reference law's for each row, up to a constant."""
        coordinates = self.chart.coordinates(u)
        points = coordinates @ self.basis
        uniform_squares = (coordinates[:, self.chart.uniform] ** 2).sum(axis=1)
        log_mixture = np.logaddexp.reduce(self._by_component(points)[1], axis=0)
        return (uniform_squares - (points**2).sum(axis=1)) / 2 - log_mixture

    def move(self, u: Array, steps: Array, generator: np.random.Generator) -> Array:
        """Return the proposed normal scores of the particles `u`, after one Crank-Nicolson step each.

        `steps` (rows, 2) has the step's size within the basis and orthogonal to it. A size of zero stays in place, and
        a size of one is an independent draw. A particle that leaves the chart's bounds gets scores that are not finite.
        """
        coordinates = self.chart.coordinates(u)
        points = coordinates @ self.basis
        step_within, step_orthogonal = steps.T[..., None]
        rows = np.arange(len(u))
        is_independent = step_within[:, 0] >= 1

        # Each particle draws a component by the Gumbel-max trick: by the components' densities at its point, or for an
        # independent draw by their weights alone.
        whitened, log_densities = self._by_component(points)
        log_odds = np.where(is_independent, np.log(self.weights)[:, None], log_densities)
        component = (log_odds + generator.gumbel(size=log_densities.shape)).argmax(0)
        offsets = whitened[component, rows]

        # A Student law is a normal one of random variance. That too is drawn given the point, except for an independent
        # draw.
        squares = np.where(is_independent, 0, (offsets**2).sum(axis=1))
        freedom = _DEGREES_OF_FREEDOM + np.where(is_independent, 0, points.shape[1])
        variance = (_DEGREES_OF_FREEDOM + squares) / generator.chisquare(freedom)
        innovation = step_within * np.sqrt(variance)[:, None] * generator.standard_normal(offsets.shape)
        offsets = np.sqrt(1 - step_within**2) * offsets + innovation
        moved = self.means[component] + (offsets @ self.roots.transpose(0, 2, 1))[component, rows]
        if self.basis.shape[0] == self.basis.shape[1]:  # the basis spans every dimension
            return self.chart.scores(moved @ self.basis.T)

        # Step in all the dimensions under the standard normal law, and then replace the part within the basis.
        innovation = step_orthogonal * generator.standard_normal(coordinates.shape)
        coordinates = np.sqrt(1 - step_orthogonal**2) * coordinates + innovation
        return self.chart.scores(coordinates + (moved - coordinates @ self.basis) @ self.basis.T)


def _gaussian_mixture(whitened: Array, last_components: int, seed: int) -> tuple[Array, Array, Array]:
    """Return the weights, means and covariances of the mixture that fits the `whitened` points best by the BIC.

    The candidates are the standard normal law, and mixtures of about once and twice `last_components`. Components
    with too few points for a covariance are dropped, so the weights may sum to less than one.
    """
    n_points, n_dimensions = whitened.shape
    points_per_component = 10 + 8 * n_dimensions  # several times as many as a covariance needs
    most_components = min(max(n_points // points_per_component, 1), _MOST_COMPONENTS)
    sizes = {min(size, most_components) for size in (max(last_components, 2), 2 * last_components + 1)}

    weights, means, covariances = np.ones(1), np.zeros((1, n_dimensions)), np.eye(n_dimensions)[None]
    n_parameters = n_dimensions * (n_dimensions + 3) / 2  # of one normal law: its mean and its covariance
    best_bic = n_points * n_dimensions * np.log(2 * np.pi) + (whitened**2).sum() + n_parameters * np.log(n_points)
    for size in sorted(sizes - {1}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a rough fit is as valid, and only slower
            options = {"max_iter": 25, "tol": 1e-2, "reg_covar": 1e-9, "random_state": seed}
            mixture = GaussianMixture(size, init_params="k-means++", **options).fit(whitened)
        members = mixture.weights_ * n_points
        has_enough = members > n_dimensions + 1
        bic = mixture.bic(whitened)
        if bic < best_bic and has_enough.any():
            best_bic = bic
            weights = mixture.weights_[has_enough]
            means = mixture.means_[has_enough]
            # A covariance from few points is widened.
            covariances = mixture.covariances_[has_enough] * (1 + n_dimensions / members[has_enough])[:, None, None]
    return weights, means, covariances
