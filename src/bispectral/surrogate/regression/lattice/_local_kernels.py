"""Kernel ridge regression in which each part of the output looks mainly at the features that bear on it.

The output's points are clustered into overlapping *parts* that rise and fall together. A part weighs each feature:
first by its correlation with the part, and then by the mean squared slope of the regression so found. Both are
smoothed over features that are alike. So a part of a map comes to look at the cells near it, and a time at its own
past, without any coordinates. The *scores* are the runs' coefficients on the output's modes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import OutputExpansion

_MAX_CENTRES = 1000  # runs that carry kernels; the cost grows with the cube
_PARTS_PER_MODE = 8  # for each mode that counts, by the participation ratio of the eigenvalues
_CLUSTERED_MODES, _CLUSTERED_POINTS = 60, 3000
_MAX_TARGETS, _LEAST_TARGET_SHARE = 24, 1e-7  # principal modes of a part, and the share of the first that one needs
_SLOPE_TARGETS = 4  # the leading ones, whose slopes set the weights
_LIKENESS_POWER = 6  # of the correlation between two features, as their weight in each other's smoothing
_FLOOR = 0.002  # the weight of a feature that seems to have no bearing, beside 1 for the strongest
_MAX_COLUMNS = 500  # the heaviest features of a part; the others would cost more than they add
# Length scales in units of the runs' spread, at the longest of which the kernel is all but linear; and the nuggets.
_LENGTHS, _FIRST_LENGTH, _FIRST_NUGGET = (1.5, 4.0, 12.0), 2.0, 0.01
_NUGGETS = 10.0 ** np.arange(-7, 2.1, 0.5)


@dataclass(frozen=True)
class KernelPart(Stored):
    """One part: its features' `columns` and `scales`, its kernel's `length`, and how its kernels add to the scores.

    That is by `weights` (centres, targets), and then `to_scores` (targets, modes).
    """

    columns: Array
    scales: Array
    length: float
    weights: Array
    to_scores: Array


@dataclass(frozen=True)
class LocalKernels(Stored):
    """The features (centres, columns) of the runs that carry kernels, and the parts."""

    centres: Array
    parts: tuple[KernelPart, ...]

    def predict(self, Z: Array) -> Array:
        """Return the scores (runs, modes) at the features `Z`."""
        scores = np.zeros((len(Z), self.parts[0].to_scores.shape[1]))
        for part in self.parts:
            new, old = (features[:, part.columns] * part.scales for features in (Z, self.centres))
            scores += _kernel(np.sqrt(squared_distances(new, old)), part.length) @ part.weights @ part.to_scores
        return scores

    @classmethod
    def fit(
        cls, Z: Array, priors: Array, scores: Array, expansion: OutputExpansion, parts: int, seed: int
    ) -> tuple[Self, Array]:
        """Return the regression of the `scores` on the centred features `Z`, and each run's scores as held out.

        `priors` (columns,) say how much each feature counts, other things being equal. There are at most `parts` parts.
        """
        order = np.random.default_rng(seed).permutation(len(Z))
        rows, others = order[:_MAX_CENTRES], order[_MAX_CENTRES:]
        centres, held_out = Z[rows], np.zeros_like(scores)
        spreads = centres.std(axis=0)
        standard = centres / np.where(spreads > 0, spreads, np.inf)
        likeness = np.abs(standard.T.astype("f4") @ standard.astype("f4") / len(rows)) ** _LIKENESS_POWER
        likeness /= np.maximum(likeness.sum(axis=1, keepdims=True), 1e-12)
        fitted, lengths = [], list(_LENGTHS)
        for membership in _memberships(expansion, parts):
            rotation, variances = _principal_modes(expansion, membership)
            targets = scores[rows] @ rotation * np.sqrt(variances)
            # A feature that has no bearing still has a squared correlation of 1 / runs.
            bearing = ((standard.T @ targets) ** 2).sum(axis=1) / (targets**2).sum() / len(rows) - 1 / len(rows)
            weights = _weights(likeness @ np.maximum(bearing, 0).astype("f4"), priors, spreads)
            slopes = _squared_slopes(centres, weights, targets[:, :_SLOPE_TARGETS])
            weights = _weights(
                likeness @ (slopes / priors**2 / max(slopes.max(), 1e-300)).astype("f4"), priors, spreads
            )

            columns = np.flatnonzero(weights)
            points = centres[:, columns] * np.sqrt(weights[columns])
            distances = np.sqrt(squared_distances(points, points))
            trials = [(*_ridge(_kernel(distances, length), targets), length) for length in lengths]
            solution, residuals, length = min(trials, key=lambda trial: (trial[1] ** 2).sum())
            lengths = [length]  # the first part is the largest, and chooses for all
            to_scores = np.sqrt(variances)[:, None] * rotation.T / expansion.eigenvalues
            held_out[rows] += (targets - residuals) @ to_scores
            fitted.append(KernelPart(columns, np.sqrt(weights[columns]), length, solution, to_scores))
        model = cls(centres, tuple(fitted))
        held_out[others] = model.predict(Z[others])
        return model, held_out


def _memberships(expansion: OutputExpansion, most: int) -> Array:
    """Return the share (parts, points) that each part has in each point, the part with most variance first."""
    from sklearn.cluster import KMeans

    eigenvalues, shapes = expansion.eigenvalues, expansion.shapes[:_CLUSTERED_MODES].T
    sizes = np.linalg.norm(shapes, axis=1)
    directions = shapes / np.maximum(sizes, 1e-300)[:, None]
    sample = np.flatnonzero(sizes)
    sample = sample[:: len(sample) // _CLUSTERED_POINTS + 1]
    distinct = len(np.unique(directions[sample].round(4), axis=0))
    count = min(most, distinct, round(_PARTS_PER_MODE * eigenvalues.sum() ** 2 / (eigenvalues**2).sum()))
    if count < 2:
        return np.ones((1, len(sizes)))
    importance = (sizes * expansion.weights)[sample]
    clusters = KMeans(count, n_init=1, random_state=0).fit(directions[sample], sample_weight=importance)
    typical = max(clusters.inertia_ / importance.sum(), 1e-12)  # a point's squared distance from its own cluster
    shares = scipy.special.softmax(-(clusters.transform(directions) ** 2) / typical, axis=1).T
    return shares[np.argsort(-shares @ (sizes**2 * expansion.weights))]


def _principal_modes(expansion: OutputExpansion, membership: Array) -> tuple[Array, Array]:
    """Return the rotation (modes, targets) from the scores to a part's own leading modes, and their variances."""
    points = np.flatnonzero(membership > 1e-6 * membership.max())
    shapes = expansion.shapes[:, points] * np.sqrt((expansion.weights * membership)[points])
    rotation, singular, _ = np.linalg.svd(shapes if len(points) < len(shapes) else shapes @ shapes.T, False)
    variances = singular**2 if len(points) < len(shapes) else singular
    count = min(_MAX_TARGETS, int((variances > _LEAST_TARGET_SHARE * variances[0]).sum()))
    return rotation[:, :count], variances[:count]


def _weights(evidence: Array, priors: Array, spreads: Array) -> Array:
    """Return the features' weights in a squared distance, such that the runs have a variance of one in all."""
    weights = (evidence / max(float(evidence.max()), 1e-30) + _FLOOR) * priors
    weights[np.argsort(-weights, kind="stable")[_MAX_COLUMNS:]] = 0
    return weights / max(weights @ spreads**2, 1e-300)


def _kernel(distances: Array, length: float) -> Array:
    """Return Matern's kernel of smoothness 3/2, scaled to one curvature at any length, plus 1 for the unknown mean."""
    scaled = distances * (np.sqrt(3) / length)
    return (1 + scaled) * np.exp(-scaled) * (length**2 / 2) + 1


def _squared_slopes(Z: Array, weights: Array, targets: Array) -> Array:
    """Return the mean squared slope along each feature of a kernel regression with these weights, up to a factor."""
    columns = np.flatnonzero(weights)
    points = Z[:, columns] * np.sqrt(weights[columns])
    distances = np.sqrt(squared_distances(points, points))
    solution = np.linalg.solve(_kernel(distances, _FIRST_LENGTH) + _FIRST_NUGGET * np.eye(len(Z)), targets)
    decay, used = np.exp(-distances * (np.sqrt(3) / _FIRST_LENGTH)), Z[:, columns]
    slopes = np.zeros(len(weights))
    for coefficients in solution.T:
        pulls = decay * coefficients
        slopes[columns] += ((pulls @ used - pulls.sum(axis=1)[:, None] * used) ** 2).mean(axis=0)
    return slopes * weights**2


def _ridge(matrix: Array, targets: Array) -> tuple[Array, Array]:
    """Return the kernels' weights and the leave-one-out residuals, each target at the nugget where those are least."""
    spectrum, basis = np.linalg.eigh(matrix)
    inverses = 1 / (np.maximum(spectrum, 0) + _NUGGETS[:, None])
    solutions = basis @ (inverses[:, :, None] * (basis.T @ targets))  # (nuggets, runs, targets)
    residuals = solutions / (inverses @ (basis**2).T)[:, :, None]
    best = (residuals**2).sum(axis=1).argmin(axis=0)[None, None]
    return np.take_along_axis(solutions, best, 0)[0], np.take_along_axis(residuals, best, 0)[0]
