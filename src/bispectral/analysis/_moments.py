"""Mean, covariance and correlation of a surrogate's curves, or between two surrogates (section 5.3 of the paper)."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.analysis._index_intervals import standard_error, unseen
from bispectral.analysis._observables import active_inputs
from bispectral.analysis._sampling import closed_form, determined, draw, fit_of
from bispectral.surrogate import (
    BispectralSurrogate,
    ReducedModel,
    Term,
    domain_of,
    evidence_of,
)


@dataclass(frozen=True)
class Moments:
    """`mean` and `std` along the grid. `samples` is zero if they are exact, from the coefficients.

    The intervals (points, 2) hold the simulator's values at 95%, each at its point. They are NaN without held-out runs,
    and unbounded where the runs are no sample of the laws.
    """

    mean: Array
    std: Array
    samples: int
    _: KW_ONLY
    mean_interval: Array = None  # type: ignore[assignment]
    std_interval: Array = None  # type: ignore[assignment]


def moments(model: BispectralSurrogate, *, samples: int = 20_000, seed: int = 0) -> Moments:
    """The mean and standard deviation under the inputs' laws.

    Where the surrogate explains under half of the variance (`q2_along_`), they are those of the runs themselves.
    """
    found, evidence = own_moments(model, samples, seed), evidence_of(model)
    if not (evidence.held_out and evidence.follows_the_laws):
        mean, std = np.full(
            (2, len(found.mean), 2), [[[-np.inf, np.inf]], [[0, np.inf]]] if evidence.held_out else np.nan
        )
        return replace(found, mean_interval=mean, std_interval=std)
    runs, poor = evidence.held_out, evidence.undetermined
    mean, std = np.where(poor, [runs.Y.mean(axis=0), runs.Y.std(axis=0, ddof=1)], [found.mean, found.std])
    # The held-out runs measure what the surrogate's mean and variance lack. Where it is set aside, that is all of them.
    predicted, true = np.where(poor, 0, runs.predicted - mean), runs.Y - mean
    squares = true**2 - predicted**2
    centres = mean + (true - predicted).mean(axis=0), np.where(poor, 0, std**2) + squares.mean(axis=0)
    reach = scipy.stats.t.isf(0.025, max(len(np.unique(runs.groups)) - 1, 1))
    unsure = evidence.law_error + (1 / found.samples if found.samples else 0)
    spreads = std * np.sqrt(unsure), np.maximum((true**2).std(axis=0), 2**0.5 * std**2) * np.sqrt(unsure)
    limits = []
    for value, centre, terms, spread in zip((mean, std**2), centres, (true - predicted, squares), spreads, strict=True):
        margin = (
            reach * np.hypot(standard_error(terms, runs.groups), spread) + 2 * unseen(terms) + 1e-12 * np.abs(value)
        )
        # The folds differ from the fit by about their correction, so the margin is laid about both.
        limits.append(np.column_stack([np.minimum(centre, value) - margin, np.maximum(centre, value) + margin]))
    return Moments(mean, std, found.samples, mean_interval=limits[0], std_interval=np.sqrt(np.maximum(limits[1], 0)))


def own_moments(model: BispectralSurrogate, samples: int = 20_000, seed: int = 0) -> Moments:
    """Those of the surrogate alone."""
    fit = fit_of(model)
    if chaos := closed_form(model):
        coefficients, shapes = chaos.coefficients, fit.expansion.shapes
        variance = np.einsum("ip,ip->p", shapes, coefficients[1:].T @ coefficients[1:] @ shapes)
        return Moments(fit.curves(coefficients[:1])[0], np.sqrt(np.maximum(variance, 0)), 0)
    sums = _Sums(fit)
    for X in draw(model, active_inputs(model, []), samples, len(model.grid_), seed):
        sums.add(X)
    return sums.moments()


class _Sums:
    """Running sums of a fit's curves, less an origin so that their squares do not cancel."""

    def __init__(self, fit: ReducedModel) -> None:
        self._fit, self._count = fit, 0
        self._origin = fit.curves(np.zeros((1, len(fit.expansion.functions))))[0]
        self.offsets, self._squares = np.zeros((2, len(self._origin)))

    def add(self, X: Array) -> Array:
        """Add the curves of these inputs, and return them less the origin."""
        offsets = self._fit.predict(X) - self._origin
        self._count += len(X)
        self.offsets += offsets.sum(axis=0)
        self._squares += (offsets**2).sum(axis=0)
        return offsets

    def moments(self) -> Moments:
        variance = (self._squares - self.offsets**2 / self._count) / (self._count - 1)
        return Moments(self._origin + self.offsets / self._count, np.sqrt(np.maximum(variance, 0)), self._count)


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
    """`covariance` over the standard deviations, and NaN where either curve has no variance or is undetermined."""
    cross, rows, columns = _second_moments(model, other or model, stride, samples, seed)
    return np.clip(cross / np.outer(rows, columns), -1, 1)


def _second_moments(
    first: BispectralSurrogate, second: BispectralSurrogate, stride: int, samples: int, seed: int
) -> tuple[Array, Array, Array]:
    """The cross-covariance, and each standard deviation with NaN for none."""
    check_number("stride", stride, at_least=1, whole=True)
    one, two = domain_of(first), domain_of(second)
    tied_alike = np.array_equal(one.copula, two.copula) and np.array_equal(one.sample, two.sample)  # type: ignore[arg-type]
    if (one.names, one.laws) != (two.names, two.laws) or not tied_alike:
        raise InputError(
            "The two surrogates must have the same inputs with the same laws; fit both with laws and any "
            "correlation declared."
        )
    fits = fit_of(first), fit_of(second)
    if closed_form(first) and closed_form(second):
        left, right = map(_by_term, fits)
        inner = np.zeros((first.n_modes_, second.n_modes_))  # B of the paper
        for term in left.keys() & right.keys():
            inner += np.outer(left[term], right[term])
        cross = fits[0].expansion.shapes[:, ::stride].T @ inner @ fits[1].expansion.shapes[:, ::stride]
        found = [own_moments(first), own_moments(second)]
    else:
        sums = [_Sums(fit) for fit in (fits[:1] if second is first else fits)]
        cross = np.zeros((len(first.grid_[::stride]), len(second.grid_[::stride])))
        active = np.flatnonzero(first.screening_.kept | second.screening_.kept)
        for X in draw(first, active, samples, max(len(first.grid_), len(second.grid_)), seed):
            offsets = [one.add(X)[:, ::stride] for one in sums]
            cross += offsets[0].T @ offsets[-1]
        samples = sums[0].moments().samples
        cross = (cross - np.outer(sums[0].offsets[::stride], sums[-1].offsets[::stride]) / samples) / (samples - 1)
        found = [sums[0].moments(), sums[-1].moments()]
    rows, columns = (
        np.where(determined(model, own.std**2, own.mean), own.std, np.nan)[::stride]
        for model, own in zip((first, second), found, strict=True)
    )
    return cross, rows, columns


def _by_term(fit: ReducedModel) -> dict[Term, Array]:
    """The coefficients of each non-constant term, named by the original inputs."""
    assert fit.chaos is not None
    pairs = zip(fit.chaos.terms, fit.chaos.coefficients, strict=True)
    return {tuple(fit.kept[list(term)].tolist()): row for term, row in pairs if term}
