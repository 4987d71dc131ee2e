"""Mean, covariance and correlation of a surrogate's curves, or between two surrogates (section 5.3 of the paper)."""

from dataclasses import dataclass

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral.analysis._sampling import draw, fit_of, varies
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate._fit import Fit
from bispectral.surrogate._polynomials import Term


@dataclass(frozen=True)
class Moments:
    """`mean` and `std` along the grid. `samples` is zero if they are exact, from the coefficients."""

    mean: Array
    std: Array
    samples: int


def moments(model: BispectralSurrogate, *, samples: int = 20_000, seed: int = 0) -> Moments:
    """The mean and standard deviation of the surrogate under its inputs' laws."""
    fit = fit_of(model)
    if fit.chaos:
        coefficients, shapes = fit.chaos.coefficients, fit.expansion.shapes
        variance = np.einsum("ip,ip->p", shapes, coefficients[1:].T @ coefficients[1:] @ shapes)
        return Moments(fit.curves(coefficients[:1])[0], np.sqrt(np.maximum(variance, 0)), 0)
    origin = fit.curves(np.zeros((1, model.n_modes_)))[0]  # near the mean, so that the squares do not cancel
    sums = np.zeros((2, len(origin)))
    for X in draw(model.laws_, np.flatnonzero(model.screening_.kept), samples, len(origin), seed):
        offset = fit.predict(X) - origin
        sums += offset.sum(axis=0), (offset**2).sum(axis=0)
    variance = (sums[1] - sums[0] ** 2 / samples) / (samples - 1)
    return Moments(origin + sums[0] / samples, np.sqrt(np.maximum(variance, 0)), samples)


def covariance(
    model: BispectralSurrogate,
    other: BispectralSurrogate | None = None,
    *,
    stride: int = 1,
    samples: int = 20_000,
    seed: int = 0,
) -> Array:
    """(points, other's points): the covariance with itself, or with another surrogate of the same inputs.

    The two may keep different inputs, degrees and grids. `stride` takes every so many grid points.
    """
    return _second_moments(model, other or model, stride, samples, seed)[0]


def correlation(
    model: BispectralSurrogate,
    other: BispectralSurrogate | None = None,
    *,
    stride: int = 1,
    samples: int = 20_000,
    seed: int = 0,
) -> Array:
    """`covariance` over the standard deviations, and NaN where either curve has no variance."""
    cross, rows, columns = _second_moments(model, other or model, stride, samples, seed)
    return np.clip(cross / np.outer(rows, columns), -1, 1)


def _second_moments(
    first: BispectralSurrogate, second: BispectralSurrogate, stride: int, samples: int, seed: int
) -> tuple[Array, Array, Array]:
    """The cross-covariance, and each standard deviation with NaN for none."""
    if (first.input_names_, first.laws_) != (second.input_names_, second.laws_):
        raise InputError(
            "The two surrogates must have the same inputs with the same laws; fit both with laws declared."
        )
    fits = fit_of(first), fit_of(second)
    if fits[0].chaos and fits[1].chaos:
        left, right = map(_by_term, fits)
        inner = np.zeros((first.n_modes_, second.n_modes_))  # B of the paper
        for term in left.keys() & right.keys():
            inner += np.outer(left[term], right[term])
        cross = fits[0].expansion.shapes[:, ::stride].T @ inner @ fits[1].expansion.shapes[:, ::stride]
        found = [moments(first), moments(second)]
        means, variances = [m.mean[::stride] for m in found], [m.std[::stride] ** 2 for m in found]
    else:
        origins = [fit.curves(np.zeros((1, len(fit.expansion.functions))))[0, ::stride] for fit in fits]
        cross, sums = (
            np.zeros((len(origins[0]), len(origins[1]))),
            [np.zeros((2, len(origin))) for origin in origins],
        )
        active = np.flatnonzero(first.screening_.kept | second.screening_.kept)
        for X in draw(first.laws_, active, samples, max(len(first.grid_), len(second.grid_)), seed):
            offsets = [fits[0].predict(X)[:, ::stride] - origins[0]]
            offsets.append(offsets[0] if second is first else fits[1].predict(X)[:, ::stride] - origins[1])
            cross += offsets[0].T @ offsets[1]
            for total, offset in zip(sums, offsets, strict=True):
                total += offset.sum(axis=0), (offset**2).sum(axis=0)
        cross = (cross - np.outer(sums[0][0], sums[1][0]) / samples) / (samples - 1)
        means, variances = origins, [(total[1] - total[0] ** 2 / samples) / (samples - 1) for total in sums]
    rows, columns = (np.sqrt(np.where(varies(v, m), v, np.nan)) for v, m in zip(variances, means, strict=True))
    return cross, rows, columns


def _by_term(fit: Fit) -> dict[Term, Array]:
    """The coefficients of each non-constant term, named by the original inputs."""
    assert fit.chaos is not None
    pairs = zip(fit.chaos.terms, fit.chaos.coefficients, strict=True)
    return {tuple(fit.kept[list(term)].tolist()): row for term, row in pairs if term}
