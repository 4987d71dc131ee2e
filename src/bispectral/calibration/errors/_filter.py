"""The likelihood of any noise, by a Kalman filter that takes the values one at a time.

The filter's state holds all that the errors share: the weights of the surrogate error's axes, those of a discrepancy's
modes, and the drifting part of the noise. For normal errors the result is exact. After a censored value, or one with
heavy tails, the state is taken as normal with the right mean and covariance (assumed density filtering).

Every array has the sampler's rows along its last axis.
"""

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.calibration.errors._group_noise import GroupNoise

# Heavy tails are Student's t with so many degrees of freedom, the usual choice where their number is not known.
DEGREES_OF_FREEDOM = 4
# That law is a mixture of normal ones, whose variances are these multiples of the noise's, with inverse-gamma weights.
_FACTORS = np.exp(np.arange(-2.0, 14.5))[:, None]
_LOG_WEIGHTS = scipy.special.log_softmax(-DEGREES_OF_FREEDOM / 2 * (np.log(_FACTORS) + 1 / _FACTORS), axis=0)


def filtered_log_likelihood(
    noise: GroupNoise, residuals: Array, variances: Array, floor: Array, loadings: Array, scales: Array, u: Array
) -> Array:
    """Return the log likelihood (rows,) of the standardized `residuals`, up to a constant.

    Parameters
    ----------
    residuals, variances : (values, rows)
        The measured values or limits less the predictions, and the variances of the `noise`.
    floor : (rows,)
        A further variance that each value has for itself.
    loadings, scales : (values, modes) and (modes, rows)
        The errors that the values share, and the standard deviations of their weights.
    """
    n_rows, drifts = len(u), noise.length is not None
    deviations = np.vstack([scales, np.ones((int(drifts), n_rows))])
    mean, covariance = np.zeros_like(deviations), np.eye(len(deviations))[:, :, None] * deviations**2
    length, share = (noise.length.at(u), noise.share.at(u)) if noise.length else (1, 0)
    loading, total = np.empty_like(deviations), np.zeros(n_rows)
    for value, step in zip(noise.order, noise.steps, strict=True):
        loading[: len(scales)] = loadings[value, :, None]
        if drifts:
            decay = np.exp(-step / length)
            mean[-1] *= decay
            covariance[-1] *= decay
            covariance[:, -1] *= decay
            covariance[-1, -1] += 1 - decay**2
            loading[-1] = np.sqrt(share * variances[value])
        cross = np.einsum("ijr,jr->ir", covariance, loading)
        innovation = residuals[value] - (loading * mean).sum(axis=0)
        shared = np.maximum((loading * cross).sum(axis=0), 0) + floor
        own = (1 - share) * variances[value]
        if noise.heavy_tails:
            log_likelihood, slope, curvature = _mixed(*_normal(innovation, shared + _FACTORS * own, noise.sides[value]))
        else:
            log_likelihood, slope, curvature = _normal(innovation, shared + own, noise.sides[value])
        total += log_likelihood
        mean += cross * slope
        covariance -= cross[:, None] * (cross * curvature)
    return total


def _normal(innovation: Array, variance: Array, side: int) -> tuple[Array, Array, Array]:
    """Return the log likelihood of a value under a normal law, and its slope and negative curvature in that law's mean.

    `innovation` is the value less the mean. With a `side`, the value is a limit, and the likelihood is the chance of
    passing it.
    """
    if not side:
        return -(innovation**2 / variance + np.log(variance)) / 2, innovation / variance, 1 / variance
    deviation = np.sqrt(variance)
    margin = -side * innovation / deviation
    hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-margin / np.sqrt(2))  # the density over the chance
    return (
        scipy.special.log_ndtr(margin),
        side * hazard / deviation,
        np.clip(hazard * (hazard + margin), 0, 1) / variance,
    )


def _mixed(log_likelihoods: Array, slopes: Array, curvatures: Array) -> tuple[Array, Array, Array]:
    """Return the log likelihood, slope and curvature of the mixture, from those of its normal laws."""
    log_likelihoods = log_likelihoods + _LOG_WEIGHTS
    greatest = log_likelihoods.max(axis=0)
    weights = np.exp(log_likelihoods - greatest)
    total = weights.sum(axis=0)
    slope = (weights * slopes).sum(axis=0) / total
    return greatest + np.log(total), slope, (weights * (curvatures - (slopes - slope) ** 2)).sum(axis=0) / total
