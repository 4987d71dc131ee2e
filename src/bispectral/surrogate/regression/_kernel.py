"""Stationary kernels with a length scale for each input, and their fit by marginal likelihood."""

import numpy as np
import scipy
from scipy.linalg import lapack

from bispectral._arrays import Array, squared_distances

KERNELS = ("matern", "gaussian")
_PRIOR_WIDTH = 2.0  # of each log precision about its first guess, apart from a common factor


def correlation(kernel: str, squared: Array) -> Array:
    """Matern 5/2 or the Gaussian kernel, of squared scaled distances."""
    if kernel == "gaussian":
        return np.exp(-0.5 * squared)
    s = np.sqrt(5 * squared)
    values = np.exp(-s)
    s += 1 + 5 / 3 * squared
    values *= s
    return values


def _slope(kernel: str, squared: Array, values: Array) -> Array:
    """The derivative of `correlation` by the squared distance."""
    if kernel == "gaussian":
        return -0.5 * values
    linear = 1 + np.sqrt(5 * squared)
    return -5 / 6 * values * linear / (linear + 5 / 3 * squared)


def negative_log_likelihood(
    parameters: Array, kernel: str, Z: Array, targets: Array, weights: Array, guess: Array
) -> tuple[float, Array]:
    """Its value a run, and its gradient by the log precisions (1 / length^2) and the log nugget.

    The columns of `targets` share the kernel, each with its own amplitude, and count by their `weights`.
    A constant in the kernel stands for the unknown mean.
    """
    runs = len(Z)
    scaled, nugget = Z * np.exp(parameters[:-1] / 2), np.exp(parameters[-1])
    squared = squared_distances(scaled, scaled)
    values = correlation(kernel, squared)
    covariance = values + 1
    covariance.flat[:: runs + 1] += nugget
    cholesky, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        return 1e6, np.zeros_like(parameters)
    log_determinant = 2 * np.log(cholesky.diagonal()).sum()
    triangle, _ = lapack.dpotri(cholesky, lower=True, overwrite_c=True)
    inverse = triangle + triangle.T
    inverse.flat[:: runs + 1] /= 2
    solved = inverse @ targets
    misfit = np.maximum(np.einsum("ij,ij->j", solved, targets), 1e-300)
    value = runs * weights @ np.log(misfit) + weights.sum() * log_determinant

    by_covariance = weights.sum() * inverse - (solved * (runs * weights / misfit)) @ solved.T
    by_squared = by_covariance * _slope(kernel, squared, values)
    by_precision = 2 * (by_squared.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, by_squared @ scaled))
    surprise = (parameters[:-1] - guess - (parameters[:-1] - guess).mean()) / _PRIOR_WIDTH
    gradient = np.append(by_precision + 2 * surprise / _PRIOR_WIDTH, nugget * by_covariance.trace())
    return float(value + surprise @ surprise) / (2 * runs), gradient / (2 * runs)


def fit_kernel(
    kernel: str, Z: Array, targets: Array, weights: Array, importance: Array, iterations: int
) -> tuple[Array, float]:
    """Inverse length scales and the nugget, searched from precisions in proportion to `importance`."""
    guess = np.log(importance / importance.sum())
    # The search magnifies differences in the last digits, such as a change of units leaves, so those are dropped.
    Z, targets, weights, guess = (values.round(8) for values in (Z, targets, weights, guess))
    arguments = (kernel, Z, targets, weights, guess)
    starts = [np.append(guess + np.log(scale), np.log(1e-3)) for scale in (0.05, 0.5, 5)]
    start = min(starts, key=lambda parameters: negative_log_likelihood(parameters, *arguments)[0])
    found = scipy.optimize.minimize(
        negative_log_likelihood,
        start,
        arguments,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-30, 8)] * len(guess) + [(-21, 2)],
        options={"maxiter": iterations, "maxfun": iterations + 10},
    ).x
    return np.exp(found[:-1] / 2), float(np.exp(found[-1]))
