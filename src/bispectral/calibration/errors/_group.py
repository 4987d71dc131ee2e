"""Experiments whose errors are correlated, and their likelihood.

The errors are the noise, the surrogate's error and any discrepancy, which is a smooth error of the simulator itself.
Modes are the columns of a low-rank square root of a covariance. A row `u` holds the sampler's standard normal numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral.calibration._observations import Experiment
from bispectral.calibration.errors._covariance import FixedCovariance
from bispectral.calibration.errors._filter import filtered_log_likelihood
from bispectral.calibration.errors._group_noise import GroupNoise
from bispectral.calibration.errors._scales import ErrorScale

# A value that is to count for nothing gets this many times its variance.
_IGNORED = 1e12


@dataclass(frozen=True)
class ExperimentGroup:
    """Experiments with their joint errors, all in the coordinates of the `noise`.

    Attributes
    ----------
    experiments
        Their values are joined in this order.
    axes : (values, axes)
        Orthonormal directions, which span the principal axes of the surrogate's error and the `modes`.
    variances : (axes,)
        The variance of the surrogate's error along each axis, before its scale is applied.
    floor
        That variance along every direction that is orthogonal to the axes.
    surrogate_error
        The scale of that error.
    modes, mode_scales
        The modes (values, modes) of the discrepancies and of the noise, and the scale of each.
    """

    experiments: Sequence[Experiment]
    noise: GroupNoise
    axes: Array
    variances: Array
    floor: float
    surrogate_error: ErrorScale
    modes: Array
    mode_scales: Sequence[ErrorScale]

    @property
    def values(self) -> Array:
        """The measured values, or their limits."""
        return np.concatenate([experiment.values for experiment in self.experiments])

    def predict(self, inputs: dict[str, Array]) -> Array:
        """Return the predicted values (rows, values), for columns of inputs."""
        return np.hstack([experiment.predict(inputs) for experiment in self.experiments])

    def split(self, joined: Array) -> list[Array]:
        """Split an array whose last axis runs over the group's values into one array for each experiment."""
        ends = np.cumsum([len(experiment.values) for experiment in self.experiments])[:-1]
        return np.split(joined, ends, axis=-1)

    def log_likelihood(self, predictions: Array, u: Array) -> Array:
        """Return the log likelihood of each row, up to a constant: in closed form if there is one, or by the filter."""
        residuals = self.noise.standardized(self.values - predictions)
        if self.experiments[0].noise.is_fixed_and_normal:
            return -np.add(*self._distance_and_determinant(residuals, u)) / 2
        variances = np.ascontiguousarray(self.noise.variances(predictions, u).T)
        floor = self.surrogate_error.at(u) ** 2 * self.floor
        return filtered_log_likelihood(self.noise, residuals.T.copy(), variances, floor, *self._shared_errors(u), u)

    def _shared_errors(self, u: Array) -> tuple[Array, Array]:
        """Return the modes (values, modes) of all the errors that the values share, and their scales (modes, rows)."""
        above_floor = np.flatnonzero(self.variances > self.floor)
        modes = np.hstack([self.axes[:, above_floor] * np.sqrt(self.variances[above_floor] - self.floor), self.modes])
        scales = [scale.at(u) for scale in [self.surrogate_error] * len(above_floor) + list(self.mode_scales)]
        return modes, np.reshape(scales, (len(scales), len(u)))

    def _distance_and_determinant(self, residuals: Array, u: Array) -> tuple[Array, Array]:
        """Return each row's squared Mahalanobis distance, and the log determinant of its covariance."""
        error_factor = self.surrogate_error.at(u) ** 2
        noise_variance = self.noise.scale.at(u) ** 2

        # Without a discrepancy, the covariance is diagonal along the axes, and isotropic orthogonal to them.
        along_axes = residuals @ self.axes
        precisions = 1 / (np.outer(error_factor, self.variances) + noise_variance[:, None])
        n_orthogonal = len(self.axes) - len(self.variances)
        orthogonal_variance = error_factor * self.floor + noise_variance
        distance = (along_axes**2 * precisions).sum(axis=1)
        if n_orthogonal:
            distance += ((residuals - along_axes @ self.axes.T) ** 2).sum(axis=1) / orthogonal_variance
        log_determinant = n_orthogonal * np.log(orthogonal_variance) - np.log(precisions).sum(axis=1)

        # The discrepancies add a term of low rank, by Woodbury's identity and the matrix determinant lemma.
        if n_modes := len(self.mode_scales):
            modes = self.axes.T @ self.modes
            scales = np.column_stack([scale.at(u) for scale in self.mode_scales])
            products = (modes[:, :, None] * modes[:, None, :]).reshape(len(modes), -1)
            inner = (precisions @ products).reshape(-1, n_modes, n_modes) * scales[:, :, None] * scales[:, None, :]
            # The identity, with a jitter in proportion to the trace, so that rounding cannot make the sum singular.
            inner += np.eye(n_modes) * (1 + 1e-13 * np.einsum("ijj->i", inner))[:, None, None]
            projected = (along_axes * precisions) @ modes * scales
            distance -= np.einsum("ij,ij->i", projected, np.linalg.solve(inner, projected[..., None])[..., 0])
            log_determinant += np.linalg.slogdet(inner)[1]
        return distance, log_determinant

    def covariance(
        self, predictions: Array, u: Array, *, with_limits: bool = False, error_factor: float = 1
    ) -> FixedCovariance:
        """Return the errors' covariance in the output's own unit, at these `predictions` (values,) and one row `u`.

        The errors are taken as normal. Censored values count for nothing, or `with_limits` as if they were measured.
        `error_factor` multiplies the surrogate's error.
        """
        noise, u = self.noise, u[None]
        variances = noise.variances(predictions[None], u)[0]
        own = variances + self.floor * (error_factor * self.surrogate_error.at(u)[0]) ** 2
        modes, scales = self._shared_errors(u)
        scales[: len(scales) - len(self.mode_scales)] *= error_factor
        shared = modes * scales.T
        ignored = _IGNORED * own * (noise.sides != 0) * (not with_limits)
        if noise.length:
            (experiment,), share = self.experiments, noise.share.at(u)[0]
            distances, series = np.abs(experiment.places[:, None] - experiment.places), experiment.noise.series
            correlation = np.exp(-distances / noise.length.at(u)[0]) * (series[:, None] == series) - np.eye(len(own))
            own = np.diag(own * (1 + 1e-9) + ignored) + share * correlation * np.sqrt(np.outer(variances, variances))
        elif noise.transform is not None:
            root = np.linalg.inv(noise.transform)
            own, shared = root * own @ root.T + np.diag(ignored), root @ shared
        else:
            own = own + ignored
        units = noise.units
        return FixedCovariance.of(
            own * (units**2 if own.ndim == 1 else np.outer(units, units)), shared * units[:, None]
        )

    def deviations(self, predictions: Array, u: Array) -> tuple[Array, Array]:
        """Return the standard deviations (values,) of the surrogate's error and of the noise, as for `covariance`."""
        noise, u = self.noise, u[None]
        root = None if noise.transform is None else np.linalg.inv(noise.transform)
        axes = self.axes if root is None else root @ self.axes
        of_floor = self.floor * (1 if root is None else (root**2).sum(axis=1))
        error = np.sqrt(np.maximum(axes**2 @ (self.variances - self.floor) + of_floor, 0)) * self.surrogate_error.at(u)
        own = np.sqrt(noise.variances(predictions[None], u)[0]) if root is None else noise.scale.at(u)
        return error * noise.units, own * noise.units
