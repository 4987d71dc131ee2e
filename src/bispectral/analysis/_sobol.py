"""Sobol' indices of a surrogate: of whole curves, along the grid, and of observables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._arrays import Array
from bispectral.analysis._moments import moments
from bispectral.analysis._observables import Observable, Observables, by_name, observe
from bispectral.analysis._pick_freeze import pick_freeze
from bispectral.analysis._sampling import fit_of, varies
from bispectral.surrogate import BispectralSurrogate


@dataclass(frozen=True)
class SobolIndices:
    """`first` and `total` indices of all the inputs; zero for those that were screened out, and so not `kept`.

    The errors are the half-widths of 95% intervals for the sampling alone: they leave out the surrogate's own
    error. `samples` is zero where the indices are exact. The indices along the grid, (inputs, points), are NaN
    where the curve has no variance, and None for an observable.
    """

    input_names: tuple[str, ...]
    kept: Array
    first: Array
    total: Array
    first_error: Array
    total_error: Array
    samples: int
    first_along: Array | None = None
    total_along: Array | None = None


def sobol_indices(model: BispectralSurrogate, *, samples: int | None = None, seed: int = 0) -> SobolIndices:
    """Functional indices: each input's share of the variance integrated over the grid.

    They come from the coefficients if there is a closed form and `samples` is not given.
    """
    fit = fit_of(model)
    if samples is not None or not fit.chaos:
        return sampled_indices(model, {}, samples, seed)[0]
    chaos, shapes, found = fit.chaos, fit.expansion.shapes, moments(model)
    present = chaos.degrees > 0
    partial = np.zeros((2, model.n_features_in_, shapes.shape[1]))
    for k, j in enumerate(fit.kept):
        involved = ((chaos.inputs == k) & present).any(axis=1)
        for order, terms in enumerate((involved & (present.sum(axis=1) == 1), involved)):
            coefficients = chaos.coefficients[terms]
            partial[order, j] = np.einsum("ip,ip->p", shapes, coefficients.T @ coefficients @ shapes)
    first, total = partial @ model.weights_ / (found.std**2 @ model.weights_ or np.nan)
    along = _along(partial, found.std**2, found.mean)
    return SobolIndices(model.input_names_, model.screening_.kept, first, total, 0 * first, 0 * total, 0, *along)


def observable_indices(
    model: BispectralSurrogate, observables: Observables = ("peak",), *, samples: int | None = None, seed: int = 0
) -> dict[str, SobolIndices]:
    """Sampled indices of each observable, given as for `distributions`. NaN for one that does not vary."""
    return sampled_indices(model, by_name(observables), samples, seed)[1]


def sampled_indices(
    model: BispectralSurrogate, observables: Mapping[str, Observable], samples: int | None, seed: int
) -> tuple[SobolIndices, dict[str, SobolIndices]]:
    """The indices of the curves and of the observables, from one set of evaluations."""
    fit, kept, points = fit_of(model), model.screening_.kept, len(model.grid_)
    if samples is None:  # about the same work, however many inputs there are
        samples = int(np.clip(round(200_000 / (kept.sum() + 2), -3), 1000, 10_000))

    def evaluate(X: Array) -> Array:
        curves = fit.predict(X)
        return np.hstack([curves, observe(observables, curves, model.grid_, model.weights_)])

    groups = scipy.linalg.block_diag(model.weights_[:, None], np.eye(len(observables)))
    found = pick_freeze(evaluate, model.laws_, np.flatnonzero(kept), groups, samples, seed)

    def group(k: int, *along: Array) -> SobolIndices:
        (first, total), (first_error, total_error) = found.indices[..., k], found.errors[..., k]
        return SobolIndices(model.input_names_, kept, first, total, first_error, total_error, samples, *along)

    along = _along(found.partial[..., :points], found.variance[:points], found.mean[:points])
    return group(0, *along), {name: group(k) for k, name in enumerate(observables, 1)}


def _along(partial: Array, variance: Array, mean: Array) -> Array:
    return partial / np.where(varies(variance, mean), variance, np.nan)
