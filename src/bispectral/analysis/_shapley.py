"""Shapley effects: shares of the variance that add up to one, also for dependent inputs (Owen, 2014).

The inputs are revealed in a random order, and each is credited with the variance that revealing it removes. What is
left with some inputs known is half the mean squared change when the others are drawn again, given those.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.analysis._sampling import batch_size, filled, fit_of
from bispectral.surrogate import (
    BispectralSurrogate,
    domain_of,
    energy,
    evidence_of,
)

_EVALUATIONS = 600_000
_DRAWS = 16  # for each order
_MOST_ROWS = 2000


@dataclass(frozen=True)
class ShapleyEffects:
    """Each input's share `effects` of the surrogate's variance, integrated over the grid. They add up to one.

    `errors` are the half-widths of 95% intervals for the sampling, with `samples` draws. They leave out the
    surrogate's own error, which its cross-validated `q2` measures. All are NaN if the runs cannot show them.
    """

    input_names: tuple[str, ...]
    effects: Array
    errors: Array
    samples: int
    q2: float


def shapley_effects(model: BispectralSurrogate, *, samples: int | None = None, seed: int = 0) -> ShapleyEffects:
    """The effects under the inputs' joint law. An input that is idle, but tied to one that is not, gets a share."""
    fit, domain, evidence = fit_of(model), domain_of(model), evidence_of(model)
    active = np.flatnonzero(domain.low < domain.high if domain.dependent else model.screening_.kept)
    most = 65_536 if domain.sample is None else 16 * len(domain.sample)  # more would only repeat runs
    samples = max(512, min(_EVALUATIONS // (len(active) + 1), most)) if samples is None else samples
    check_number("samples", samples, at_least=8 * _DRAWS, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    count, generator = samples // (2 * _DRAWS), np.random.default_rng([seed, 2])
    credits = np.zeros((count, model.n_features_in_))
    if not (evidence.gives_indices and model.n_modes_ and len(active)):
        return ShapleyEffects(model.input_names_, credits[0] * np.nan, credits[0] * np.nan, 0, model.q2_cv_)

    chains = _given_the_runs if domain.sample is not None else _given_the_copula
    # Distances between curves are those between their scores in this basis, however many points there are.
    basis = np.linalg.qr((fit.expansion.shapes * np.sqrt(model.weights_)).T).R.T if fit.linear else None
    weights = model.weights_ if basis is None else np.ones(basis.shape[1])

    def predict(X: Array) -> Array:
        return fit.predict(X) if basis is None else fit.scores(X) @ basis

    step = max(1, batch_size(max(len(weights), len(active))) // _DRAWS)
    # Each order goes with its reverse, which cancels much of its noise.
    orders = (order for _ in range(count) for one in [generator.permutation(active)] for order in (one, one[::-1]))
    for number, (order, X) in enumerate(chains(model, orders, generator)):
        base, left = predict(X[-1]), np.zeros(len(X))
        for start in range(0, len(order), step):
            part = X[:-1][start : start + step]
            change = predict(part.reshape(-1, X.shape[2])) - np.tile(base, (len(part), 1))
            left[start : start + len(part)] = energy(change, weights).reshape(len(part), -1).sum(axis=1)
        credits[number // 2, order] -= np.diff(left)

    whole = credits.sum(axis=1)
    effects = credits.sum(axis=0) / whole.sum()
    errors = 1.96 * (credits - np.outer(whole, effects)).std(axis=0, ddof=1) * np.sqrt(count) / whole.sum()
    effects = np.maximum(effects, 0) / np.maximum(effects, 0).sum()  # only noise makes one negative
    if domain.dependent and evidence.law_error:  # the joint law is itself from a sample
        errors = np.hypot(errors, 1.96 * np.sqrt(effects * (1 - effects) * evidence.law_error))
    return ShapleyEffects(model.input_names_, effects, errors, 2 * _DRAWS * count, model.q2_cv_)


def _given_the_copula(
    model: BispectralSurrogate, orders: Iterator[Array], generator: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Each order with (inputs + 1, draws, inputs): entry k shares the first k inputs with the last entry."""
    copula = domain_of(model).copula
    for order in orders:
        size = len(order)
        first, again = generator.standard_normal((2, _DRAWS, size))
        normal = np.where(np.tri(size + 1, size, -1, dtype=bool)[:, None], first, again)
        if copula is not None:
            normal = normal @ np.linalg.cholesky(copula[np.ix_(order, order)]).T
        X = filled(model.laws_, order, scipy.special.ndtr(normal.reshape(-1, size)))
        yield order, X.reshape(size + 1, _DRAWS, -1)


def _given_the_runs(
    model: BispectralSurrogate, orders: Iterator[Array], generator: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """The same, with the unknown inputs taken from the run that is nearest in the known ones (Broto et al., 2020)."""
    runs = domain_of(model).sample
    assert runs is not None
    runs = runs[:: len(runs) // _MOST_ROWS + 1]
    ranks = scipy.stats.rankdata(runs, axis=0).astype(np.float32)
    for order in orders:
        rows = generator.integers(len(runs), size=_DRAWS)
        distances = generator.random((_DRAWS, len(runs)), dtype=np.float32)  # with nothing known, any run
        distances[np.arange(_DRAWS), rows] = np.inf
        X = np.empty((len(order) + 1, _DRAWS, runs.shape[1]))
        for k, j in enumerate(order):
            X[k] = runs[distances.argmin(axis=1)]
            X[k][:, order[:k]] = runs[rows][:, order[:k]]
            distances += (ranks[rows, j, None] - ranks[:, j]) ** 2
        X[-1] = runs[rows]
        yield order, X
