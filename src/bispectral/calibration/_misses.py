"""What a surrogate misses at the places of the measurements, from its held-out runs.

A residual is a size times a shape. The shapes give a covariance, and the sizes a log-normal law of a factor on it. Runs
whose outputs are nearest to the measurements count most for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.calibration._observations import Experiment
from bispectral.surrogate import (
    BispectralSurrogate,
    evidence_of,
)

_FOLDS, _MOST_RUNS = 10, 400
_CAUTION = 4 / 3  # on the variance, for shapes that are far from normal; set by the coverage on test problems
_FAR_SHARE = 0.25  # of the covariance, from the runs that are not near


def held_out_runs(model: BispectralSurrogate) -> tuple[Array, Array, Array]:
    """Inputs, outputs and predictions of all the runs that were held out, whether drawn or chosen."""
    evidence = evidence_of(model)
    if not evidence.held_out:
        return np.empty((0, model.n_features_in_)), np.empty((0, len(model.grid_))), np.empty((0, len(model.grid_)))
    parts = [
        (evidence.held_out.X, evidence.held_out.Y, evidence.held_out.predicted),
        *filter(None, [evidence.chosen_runs]),
    ]
    X, Y, predicted = map(np.vstack, zip(*parts, strict=True))
    return X, Y, predicted


@dataclass(frozen=True)
class Misses:
    """A covariance with `variances` along the orthonormal `axes` (values, axes), and `floor` along all others.

    `spread` is the standard deviation of the logarithm of its factor.
    """

    axes: Array
    variances: Array
    floor: float
    spread: float

    @classmethod
    def of(cls, experiments: Sequence[Experiment], units: Array, noisy: bool) -> Self:
        """For experiments whose surrogates held out the same runs, in `units` that are the noise's if `noisy`."""
        runs = [(one, *held_out_runs(one.model)[1:]) for one in experiments]
        true = np.hstack([Y @ (one.operator + one.rough).T for one, Y, _ in runs]) / units
        residuals = true - np.hstack([predicted @ one.operator.T for one, _, predicted in runs]) / units
        if len(true) < 3 or np.abs(residuals).max() < 1e-100:
            return cls(np.empty((len(units), 0)), np.empty(0), 0.0, 0.0)

        spread = true.var(axis=0)
        gaps = (true - np.concatenate([one.values for one in experiments]) / units) ** 2
        order = np.argsort(gaps @ (1 / (spread + spread.mean() / 10 + 1e-300)), kind="stable")[:_MOST_RUNS]
        residuals, near = residuals[order], min(max(12, len(order) // 10), len(order))
        weights = _FAR_SHARE / len(order) + (1 - _FAR_SHARE) * _nearness(len(order), 2 * near)
        sizes = (residuals**2).sum(axis=1)
        shares = weights / (sizes + 0.1 * np.median(sizes) + 1e-12 * sizes.max())
        shapes = residuals * np.sqrt(shares)[:, None]

        _, _, axes = np.linalg.svd(shapes, full_matrices=False)
        squares, left = _out_of_sample(shapes @ axes.T, residuals @ axes.T)
        rank, others = squares.shape[1], max(len(units) - squares.shape[1], 1)
        variances = _falling(shares @ squares)
        floor = float(shares @ left / others)
        # What the folds could not span lies partly along the last axes, and partly outside all of them.
        variances = np.maximum(variances, floor) + 1e-16 * variances[0]

        # Each run's factor is judged along the axes that the noise does not hide.
        typical = np.exp(_nearness(len(order), near) @ np.log(sizes + 1e-12 * sizes.max()))
        telling = 1 / (variances + max(noisy / typical, 1e-3 * variances[0]))
        logs = np.log(squares @ telling / (variances @ telling) + 1e-3 * typical)
        centre, wide = _nearness(len(order), near) @ logs, _nearness(len(order), 2 * near)
        width = np.sqrt(wide @ (logs - centre) ** 2 * (1 + 1 / near))
        # That the nearest runs are missed by less than the others is believed only as far as chance cannot explain it.
        if (lower := logs.mean() - centre) > 0:
            centre += lower * min(3 * width**2 / near / lower**2, 1)
        factor = _CAUTION * np.exp(centre)
        return cls(axes[:rank].T, variances * factor, floor * factor, float(np.clip(width, 0.3, 2.5)))


def _nearness(runs: int, near: int) -> Array:
    """Weights that fall with the rank, of which about so many count."""
    weights = np.maximum(1 - np.arange(runs) / (1.3 * near), 0)
    return weights / weights.sum()


def _out_of_sample(shapes: Array, residuals: Array) -> tuple[Array, Array]:
    """Each residual's squares along the principal axes of the other folds' shapes, and what those leave.

    A sample's own eigenvalues are too high for its first axes and too low for its last, which precise data would
    exploit.
    """
    folds = np.arange(len(shapes)) % _FOLDS
    rank = min(shapes.shape[1], np.sum(folds != 0))
    squares = np.empty((len(shapes), rank))
    for fold in np.unique(folds):
        axes = np.linalg.svd(shapes[folds != fold], full_matrices=False)[2][:rank]
        squares[folds == fold] = (residuals[folds == fold] @ axes.T) ** 2
    return squares, np.maximum((residuals**2).sum(axis=1) - squares.sum(axis=1), 0)


def _falling(variances: Array) -> Array:
    """The nearest sequence that does not rise."""
    return scipy.optimize.isotonic_regression(variances, increasing=False).x
