"""Sobol' indices of a surrogate: of whole curves, along the grid, and of observables."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import scipy

from bispectral._arrays import Array
from bispectral._inputs import ONE_AT_A_TIME
from bispectral.analysis._moments import own_moments
from bispectral.analysis._observables import Observables, Observer, active_inputs, observers, predict_values
from bispectral.analysis._pick_freeze import pick_freeze
from bispectral.analysis._sampling import determined, fit_of
from bispectral.surrogate import DETERMINED, BispectralSurrogate


@dataclass(frozen=True)
class SobolIndices:
    """`first` and `total` indices of all the inputs; zero for those that were screened out, and so not `kept`.

    The errors are the half-widths of 95% intervals for the sampling alone: they leave out the surrogate's own
    error. `samples` is zero where the indices are exact. The indices along the grid, (inputs, points), are NaN
    where the curve has no variance or under half of it is explained, and None for an observable. `q2` is the
    cross-validated Q2 of what they are the indices of. All are NaN, with a warning, if the runs cannot show them.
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
    _: KW_ONLY
    q2: float = math.nan


def sobol_indices(model: BispectralSurrogate, *, samples: int | None = None, seed: int = 0) -> SobolIndices:
    """Functional indices: each input's share of the variance integrated over the grid.

    They come from the coefficients if there is a closed form and `samples` is not given.
    """
    fit = fit_of(model)
    if samples is not None or not fit.chaos:
        return sampled_indices(model, [], samples, seed)[0]
    chaos, shapes, found = fit.chaos, fit.expansion.shapes, own_moments(model)
    present = chaos.degrees > 0
    partial = np.zeros((2, model.n_features_in_, shapes.shape[1]))
    for k, j in enumerate(fit.kept):
        involved = ((chaos.inputs == k) & present).any(axis=1)
        for order, terms in enumerate((involved & (present.sum(axis=1) == 1), involved)):
            coefficients = chaos.coefficients[terms]
            partial[order, j] = np.einsum("ip,ip->p", shapes, coefficients.T @ coefficients @ shapes)
    first, total = partial @ model.weights_ / (found.std**2 @ model.weights_ or np.nan)
    along = _along(model, partial, found.std**2, found.mean)
    exact = SobolIndices(model.input_names_, model.screening_.kept, first, total, 0 * first, 0 * total, 0, *along)
    return _backed(exact, model.q2_cv_, model._state.gives_indices)


def observable_indices(
    model: BispectralSurrogate, observables: Observables = ("peak",), *, samples: int | None = None, seed: int = 0
) -> dict[str, SobolIndices]:
    """Sampled indices of each observable, given as for `distributions`. NaN for one that does not vary."""
    fit_of(model)
    return sampled_indices(model, observers(model, observables), samples, seed)[1]


def sampled_indices(
    model: BispectralSurrogate, scalars: Sequence[Observer], samples: int | None, seed: int
) -> tuple[SobolIndices, dict[str, SobolIndices]]:
    """The indices of the curves and of the observables, from one set of evaluations."""
    state, active, points = model._state, active_inputs(model, scalars), len(model.grid_)
    if samples is None:  # about the same work, however many inputs there are
        samples = int(np.clip(round(200_000 / (len(active) + 2), -3), 1000, 10_000))

    def evaluate(X: Array) -> Array:
        curves = state.fit.predict(X)
        return np.hstack([curves, predict_values(model, scalars, X, curves)])

    groups = scipy.linalg.block_diag(model.weights_[:, None], np.eye(len(scalars)))
    found = pick_freeze(evaluate, model.laws_, active, groups, samples, seed)

    def group(k: int, kept: Array, *along: Array) -> SobolIndices:
        (first, total), (first_error, total_error) = found.indices[..., k], found.errors[..., k]
        return SobolIndices(model.input_names_, kept, first, total, first_error, total_error, samples, *along)

    along = _along(model, found.partial[..., :points], found.variance[:points], found.mean[:points])
    return _backed(group(0, model.screening_.kept, *along), model.q2_cv_, state.gives_indices), {
        one.name: _backed(group(k, one.kept), one.q2, state.domain.design != ONE_AT_A_TIME and not one.q2 < DETERMINED)
        for k, one in enumerate(scalars, 1)
    }


def _backed(indices: SobolIndices, q2: float, shown: bool) -> SobolIndices:
    """The indices with their evidence, or NaN in their place."""
    numbers = {name: value for name, value in vars(indices).items() if name.startswith(("first", "total"))}
    withheld = {name: value * np.nan for name, value in numbers.items() if value is not None and not shown}
    return replace(indices, q2=q2, **withheld)


def _along(model: BispectralSurrogate, partial: Array, variance: Array, mean: Array) -> Array:
    return partial / np.where(determined(model, variance, mean), variance, np.nan)
