"""The covariance of a surrogate's error at the places of the measurements, estimated from its held-out residuals.

Each run's residual is taken as a magnitude times a shape. The shapes give the covariance up to a factor, and the
magnitudes give a log-normal law of that factor. The runs whose outputs are nearest to the measurements count most for
both.

Held-out runs are those that cross-validation predicted without having seen them. An experiment is a set of measurements
of one quantity, and its places are their coordinates on the surrogate's grid. A law is a probability distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from bispectral._grids.ends import ends_of, held
from bispectral._support.arrays import Array
from bispectral.calibration._observations import Experiment
from bispectral.calibration.errors._group_noise import GroupNoise
from bispectral.surrogate import BispectralSurrogate, evidence_of

# The folds in which the variances along the principal axes are cross-validated. Each costs one SVD.
_FOLDS = 10
# With fewer held-out runs than this, no covariance is estimated and the surrogate counts as exact.
_LEAST_RUNS = 3
# Only so many of the nearest runs are used, which bounds the cost of the SVDs.
_MOST_RUNS = 400
# A tenth of the runs count as near, but at least so many. Fewer would be more local, and give a noisier estimate.
LEAST_NEAR_RUNS = 12
# This share of the weight is spread evenly over all the runs, so that shapes which no near run shows are allowed for.
_EVEN_SHARE = 0.25
# A factor on the variance, for shapes that are far from normal. It was set by the coverage on test problems.
_INFLATION = 4 / 3
# The limits of `log_spread`. The lower lets the data enlarge the error even if all the runs' errors are alike; the
# upper keeps a few nearly exact runs from making the law so wide that any misfit would pass.
_LOG_SPREAD_LIMITS = (0.3, 2.5)


def held_out_runs(model: BispectralSurrogate) -> tuple[Array, Array, Array]:
    """Return the inputs, outputs and predictions of all held-out runs, with any that a sequential design chose.

    The arrays have no rows if the surrogate was not cross-validated. Curves are held past their own ends.
    """
    evidence = evidence_of(model)
    if not evidence.held_out:
        return np.empty((0, model.n_features_in_)), np.empty((0, len(model.grid_))), np.empty((0, len(model.grid_)))
    parts = [(evidence.held_out.X, evidence.held_out.Y, evidence.held_out.predicted)]
    if evidence.chosen_runs:
        X, Y, predicted = evidence.chosen_runs
        parts.append((X, held(Y), predicted))
    X, Y, predicted = map(np.vstack, zip(*parts, strict=True))
    return X, Y, predicted


@dataclass(frozen=True)
class ErrorCovariance:
    """The covariance of a surrogate's error at the measured values: of low rank, plus a multiple of the identity.

    Attributes
    ----------
    axes : (values, axes)
        The orthonormal principal axes.
    variances : (axes,)
        The variance along each axis, the largest first.
    floor
        The variance along every direction that is orthogonal to the axes.
    log_spread
        How much the size of the error varies between runs: the standard deviation of the logarithm of a factor on
        the whole covariance.
    """

    axes: Array
    variances: Array
    floor: float
    log_spread: float

    @classmethod
    def estimate(cls, experiments: Sequence[Experiment], noise: GroupNoise) -> Self:
        """Estimate the joint covariance for experiments whose surrogates held out the same runs.

        It is in the coordinates of their `noise`. With too few held-out runs, or residuals that are all zero, the
        covariance is zero and has no axes.
        """
        units = noise.units
        outputs, residuals = _outputs_and_residuals(experiments)
        outputs, residuals = outputs / units, noise.standardized(residuals)
        if len(outputs) < _LEAST_RUNS or np.abs(residuals).max() < 1e-100:
            return cls(np.empty((len(units), 0)), np.empty(0), 0.0, 0.0)

        measured = np.concatenate([experiment.values for experiment in experiments]) / units
        residuals = residuals[_nearest_first(outputs, measured)[:_MOST_RUNS]]
        n_runs = len(residuals)
        n_near = min(max(LEAST_NEAR_RUNS, n_runs // 10), n_runs)

        # Dividing by its squared norm leaves a residual's shape. The added terms keep a tiny one from being blown up.
        squared_norms = (residuals**2).sum(axis=1)
        run_weights = _EVEN_SHARE / n_runs + (1 - _EVEN_SHARE) * _rank_weights(n_runs, 2 * n_near)
        shape_weights = run_weights / (squared_norms + 0.1 * np.median(squared_norms) + 1e-12 * squared_norms.max())
        shapes = residuals * np.sqrt(shape_weights)[:, None]

        _, _, axes = np.linalg.svd(shapes, full_matrices=False)
        squares, remainders = _cross_validated_squares(shapes @ axes.T, residuals @ axes.T)
        rank = squares.shape[1]
        variances = scipy.optimize.isotonic_regression(shape_weights @ squares, increasing=False).x
        floor = float(shape_weights @ remainders / max(len(units) - rank, 1))
        # What the folds could not span lies partly along the last axes, and partly outside all of them.
        variances = np.maximum(variances, floor) + 1e-16 * variances[0]  # the last term keeps them positive

        log_factors = _log_factors(squares, squared_norms, variances, n_near, noise.is_given)
        log_mean, log_spread = _normal_law_near_the_data(log_factors, n_near)
        factor = _INFLATION * np.exp(log_mean)
        return cls(axes[:rank].T, variances * factor, floor * factor, float(np.clip(log_spread, *_LOG_SPREAD_LIMITS)))

    def with_fewer_axes(self, count: int) -> Self:
        """Return the covariance with at most so many axes. The floor rises to the greatest variance of the others."""
        floor = float(self.variances[count:].max(initial=self.floor))
        return replace(self, axes=self.axes[:, :count], variances=self.variances[:count], floor=floor)


def _outputs_and_residuals(experiments: Sequence[Experiment]) -> tuple[Array, Array]:
    """Return what the experiments would measure of the held-out runs, and their residuals, each (runs, values).

    The outputs are interpolated to a higher order than the predictions, so the residuals include the error of the
    linear interpolation that the likelihood uses. A run is left out if it has no value of a measured observable.
    """
    outputs, predictions = [], []
    for experiment in experiments:
        _, Y, predicted = held_out_runs(experiment.model)
        ends, predicted_ends = _held_out_ends(experiment.model)
        outputs.append(experiment.read(Y, ends) + Y @ experiment.operator_error.T)
        predictions.append(experiment.read(predicted, predicted_ends))
    true = np.hstack(outputs)
    residuals = true - np.hstack(predictions)
    is_whole = np.isfinite(residuals).all(axis=1)
    return true[is_whole], residuals[is_whole]


def _held_out_ends(model: BispectralSurrogate) -> tuple[Array | None, Array | None]:
    """Return the true and the predicted own ends of the `held_out_runs`, or None for each if they have none."""
    evidence = evidence_of(model)
    if not evidence.held_out or evidence.held_out.ends is None or evidence.held_out.predicted_ends is None:
        return None, None
    ends, predicted = evidence.held_out.ends, evidence.held_out.predicted_ends
    if evidence.chosen_runs:  # their held-out ends are not stored, so they take the errors of the drawn runs in turn
        Y = evidence.chosen_runs[1]
        own = np.full(len(Y), Y.shape[1] - 1.0) if (found := ends_of(Y)) is None else found
        return np.append(ends, own), np.append(predicted, np.maximum(own + np.resize(predicted - ends, len(own)), 0))
    return ends, predicted


def _nearest_first(outputs: Array, measured: Array) -> Array:
    """Return the runs' indices, sorted by the distance of their `outputs` (runs, values) from the `measured` values.

    Each value is standardised. A tenth of the mean variance is added, so that one that hardly varies cannot dominate.
    """
    variances = outputs.var(axis=0)
    distances = (outputs - measured) ** 2 @ (1 / (variances + variances.mean() / 10 + 1e-300))
    return np.argsort(distances, kind="stable")


def _rank_weights(n_runs: int, n_effective: int) -> Array:
    """Return weights that sum to one and fall linearly to zero with the rank, so that about `n_effective` count."""
    # Linear weights over m ranks have an effective number of 3 m / 4, hence the 1.3.
    weights = np.maximum(1 - np.arange(n_runs) / (1.3 * n_effective), 0)
    return weights / weights.sum()


def _cross_validated_squares(shapes: Array, residuals: Array) -> tuple[Array, Array]:
    """Return each residual's squared coordinates along the principal axes of the other folds' shapes, and the rest.

    The squares are (runs, axes); the rest (runs,) is the part of the squared norm that those axes do not span.
    A sample's own eigenvalues are too high for its first axes and too low for its last, which precise data would
    exploit.
    """
    folds = np.arange(len(shapes)) % _FOLDS
    rank = min(shapes.shape[1], np.sum(folds != 0))  # fold 0 is the largest, so it leaves the fewest shapes
    squares = np.empty((len(shapes), rank))
    for fold in np.unique(folds):
        axes = np.linalg.svd(shapes[folds != fold], full_matrices=False)[2][:rank]
        squares[folds == fold] = (residuals[folds == fold] @ axes.T) ** 2
    return squares, np.maximum((residuals**2).sum(axis=1) - squares.sum(axis=1), 0)


def _log_factors(squares: Array, squared_norms: Array, variances: Array, n_near: int, noise_is_given: bool) -> Array:
    """Return, for each run, the logarithm of the factor by which its `squares` exceed the shapes' `variances`.

    The factor is judged along the axes that the noise does not hide. The runs come nearest first.
    """
    typical_factor = np.exp(_rank_weights(len(squares), n_near) @ np.log(squared_norms + 1e-12 * squared_norms.max()))
    noise_variance = 1 / typical_factor if noise_is_given else 0.0  # on the scale of the shapes
    # The terms in 1e-3 keep a faint axis from dominating, and a nearly exact run's logarithm from running away.
    axis_weights = 1 / (variances + max(noise_variance, 1e-3 * variances[0]))
    return np.log(squares @ axis_weights / (variances @ axis_weights) + 1e-3 * typical_factor)


def _normal_law_near_the_data(log_factors: Array, n_near: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of `log_factors`, weighted towards the first and nearest runs."""
    n_runs = len(log_factors)
    mean = _rank_weights(n_runs, n_near) @ log_factors
    # The last factor allows for the error of the mean.
    deviation = np.sqrt(_rank_weights(n_runs, 2 * n_near) @ (log_factors - mean) ** 2 * (1 + 1 / n_near))
    # That the nearest runs have smaller errors than the others is believed only as far as chance cannot explain it.
    # The mean moves back to that of all the runs: wholly, if the gap is within sqrt(3) standard errors.
    shortfall = log_factors.mean() - mean
    if shortfall > 0:
        mean += shortfall * min(3 * deviation**2 / n_near / shortfall**2, 1)
    return float(mean), float(deviation)
