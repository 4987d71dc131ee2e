"""Sobol' indices: of whole curves, along the grid, and of observables; of inputs, groups and pairs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import scipy

from bispectral._inputs import ONE_AT_A_TIME, members
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.analysis._index_intervals import index_intervals
from bispectral.analysis._moments import own_moments
from bispectral.analysis._observables import Observables, Observer, active_inputs, by_fold, observers, predict_values
from bispectral.analysis._pick_freeze import PickFreeze, mean_and_error, pick_freeze
from bispectral.analysis._sampling import closed_form, determined, fit_of
from bispectral.surrogate import (
    DETERMINED,
    BispectralSurrogate,
    domain_of,
    evidence_of,
    reduced_model_of,
)

Sets = dict[str, list[int]]
_EVALUATIONS = 200_000
_PAIRED = 6  # inputs whose pairs are looked at


@dataclass(frozen=True)
class SobolIndices:
    """The surrogate's `first` and `total` indices of all the inputs; zero for those screened out, and so not `kept`.

    `first_interval` and `total_interval` (inputs, 2) hold the simulator's indices at 95%, those of screened-out
    inputs too. They are NaN without held-out runs, and 0 to 1 where the runs cannot check the indices. The errors are
    the half-widths for the sampling alone, and `samples` is zero where there was none.

    The indices along the grid, (inputs, points), are NaN where the curve has no variance or under half of it is
    explained, and None for an observable. `q2` is the cross-validated Q2 of what these are the indices of. All indices
    are NaN, with a warning, if the runs cannot show them.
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
    first_interval: Array = None  # type: ignore[assignment]
    total_interval: Array = None  # type: ignore[assignment]


@dataclass(frozen=True)
class PairIndices:
    """The second-order `indices` of leading `pairs` of inputs, largest first, with 95% `intervals` (pairs, 2)."""

    pairs: tuple[tuple[str, str], ...]
    indices: Array
    intervals: Array


def sobol_indices(
    model: BispectralSurrogate, *, samples: int | None = None, seed: int = 0, groups: Mapping[str, Any] | None = None
) -> SobolIndices:
    """Functional indices: each input's share of the variance integrated over the grid.

    They come from the coefficients if there is a closed form and `samples` is not given. With `groups`, such as
    {"rock": ["xi_*"], "fluid": ["a", "b"]}, they are those of each group: its first-order index then includes the
    interactions within it.
    """
    fit_of(model, independent=True)
    exact = samples is None and closed_form(model) is not None
    return estimate(model, [], sets_of(model, groups), samples, seed, exact=exact)[0]


def observable_indices(
    model: BispectralSurrogate,
    observables: Observables = ("peak",),
    *,
    samples: int | None = None,
    seed: int = 0,
    groups: Mapping[str, Any] | None = None,
) -> dict[str, SobolIndices]:
    """Sampled indices of each observable, given as for `distributions`. NaN for one that does not vary."""
    fit_of(model, independent=True)
    return estimate(model, observers(model, observables), sets_of(model, groups), samples, seed)[1]


def pair_indices(
    model: BispectralSurrogate, *, count: int = 10, samples: int | None = None, seed: int = 0
) -> PairIndices:
    """The `count` largest interactions of two inputs, among the six inputs that interact most."""
    check_number("count", count, at_least=1, whole=True)
    return leading_pairs(model, sobol_indices(model, samples=samples, seed=seed), count, samples, seed)


def sets_of(model: BispectralSurrogate, groups: Mapping[str, Any] | None = None) -> Sets:
    """The inputs of each group, or else each input alone."""
    return members(groups, model.input_names_) or {name: [j] for j, name in enumerate(model.input_names_)}


def estimate(
    model: BispectralSurrogate,
    scalars: Sequence[Observer],
    sets: Sets,
    samples: int | None,
    seed: int,
    *,
    exact: bool = False,
    intervals: bool = True,
) -> tuple[SobolIndices, dict[str, SobolIndices]]:
    """The indices of the curves and of the observables, from one set of evaluations."""
    domain, evidence = domain_of(model), evidence_of(model)
    columns, points = list(sets.values()), len(model.grid_)
    found, count = (_exact(model, columns), 0) if exact else _sampled(model, scalars, columns, samples, seed)
    indices, errors = mean_and_error(found.replicates)
    variance, mean = found.variance[:points], found.mean[:points]
    along = found.partial[..., :points] / np.where(determined(model, variance, mean), variance, np.nan)

    results = []
    for k, one in enumerate([None, *scalars]):
        q2, held_out = (one.q2, one.held_out) if one else (model.q2_cv_, evidence.held_out)
        shown = domain.design != ONE_AT_A_TIME and not q2 < DETERMINED if one else evidence.gives_indices
        limits = np.full((2, len(sets), 2), np.nan)
        if held_out and math.isfinite(q2) and intervals:
            limits[:] = 0, 1
            if shown and evidence.follows_the_laws and np.isfinite(indices[..., k]).all():
                folds = by_fold(model, one) if one else [fit.predict for fit in evidence.fold_models]
                arguments = held_out, evidence.law_error, columns, folds, model.laws_, seed
                limits = index_intervals(indices[..., k], errors[..., k], *arguments)
                limits[:, [(domain.low == domain.high)[inputs].all() for inputs in columns]] = 0
        hidden = 1.0 if shown else np.nan
        kept = np.array([(one.kept if one else model.screening_.kept)[inputs].any() for inputs in columns])
        (first, total), (first_error, total_error) = hidden * indices[..., k], hidden * errors[..., k]
        result = SobolIndices(tuple(sets), kept, first, total, first_error, total_error, count)
        result = replace(result, q2=q2, first_interval=limits[0], total_interval=limits[1])
        results.append(result if one else replace(result, first_along=hidden * along[0], total_along=hidden * along[1]))
    return results[0], {one.name: result for one, result in zip(scalars, results[1:], strict=True)}


def leading_pairs(
    model: BispectralSurrogate, singles: SobolIndices, count: int, samples: int | None, seed: int
) -> PairIndices:
    """`pair_indices`, given the indices of single inputs."""
    evidence, names = evidence_of(model), model.input_names_
    ranked = np.argsort(singles.first - singles.total, kind="stable").tolist()
    chosen = sorted([j for j in ranked if singles.kept[j] and np.isfinite(singles.total[j])][:_PAIRED])
    pairs = list(itertools.combinations(range(len(chosen)), 2))
    if not pairs:
        return PairIndices((), np.empty(0), np.empty((0, 2)))
    sets = [[j] for j in chosen] + [[chosen[i], chosen[j]] for i, j in pairs]
    found = _sampled(model, [], sets, samples, seed)[0] if singles.samples else _exact(model, sets)
    closed, (left, right) = found.replicates[:, 0, :, 0], np.array(pairs).T
    indices, errors = mean_and_error(closed[:, len(chosen) :] - closed[:, left] - closed[:, right])
    limits = np.full((len(pairs), 2), np.nan)
    if evidence.held_out:
        limits[:] = 0, 1
        if evidence.follows_the_laws:
            limits = index_intervals(np.array([indices] * 2), errors, evidence.held_out, evidence.law_error)[0]
    order = np.argsort(-indices, kind="stable")[:count]
    named = tuple((names[chosen[left[k]]], names[chosen[right[k]]]) for k in order)
    return PairIndices(named, indices[order], limits[order])


def _exact(model: BispectralSurrogate, sets: Sequence[Sequence[int]]) -> PickFreeze:
    """A term counts in the total of each set that it touches, and in the first order of each that holds it."""
    fit, found = reduced_model_of(model), own_moments(model)
    assert fit.chaos is not None
    shapes, present = fit.expansion.shapes, fit.chaos.degrees > 0
    partial = np.zeros((2, len(sets), shapes.shape[1]))
    for k, inputs in enumerate(sets):
        inside = np.isin(fit.chaos.inputs, np.flatnonzero(np.isin(fit.kept, inputs))) & present
        touched = inside.any(axis=1)
        for order, terms in enumerate((touched & (inside == present).all(axis=1), touched) if touched.any() else ()):
            coefficients = fit.chaos.coefficients[terms]
            partial[order, k] = np.einsum("ip,ip->p", shapes, coefficients.T @ coefficients @ shapes)
    indices = partial @ model.weights_ / (found.std**2 @ model.weights_ or np.nan)
    return PickFreeze(partial, found.std**2, found.mean, np.array([indices[..., None]] * 2))


def _sampled(
    model: BispectralSurrogate, scalars: Sequence[Observer], sets: list[list[int]], samples: int | None, seed: int
) -> tuple[PickFreeze, int]:
    """By default about the same work however many inputs there are, and most of it for those that matter."""
    active, targets = (
        active_inputs(model, scalars),
        scipy.linalg.block_diag(model.weights_[:, None], np.eye(len(scalars))),
    )

    def evaluate(X: Array) -> Array:
        curves = reduced_model_of(model).predict(X)
        return np.hstack([curves, predict_values(model, scalars, X, curves)]) if scalars else curves

    def run(part: list[list[int]], count: int) -> PickFreeze:
        return pick_freeze(evaluate, model.laws_, active, part, targets, count, seed)

    def affordable(moving: int, evaluations: float) -> int:
        return 2 ** int(np.clip(np.log2(evaluations / (moving + 2)), 9, 14))

    moving = sum(bool(np.isin(inputs, active).any()) for inputs in sets)
    if samples is not None or moving <= 22:
        count = affordable(moving, _EVALUATIONS) if samples is None else samples
        return run(sets, count), count
    rough = run(sets, affordable(moving, _EVALUATIONS / 3))
    leading = np.argsort(-np.nan_to_num(rough.replicates[:, 1].mean(axis=0)).max(axis=1), kind="stable")[:14]
    count = affordable(len(leading), 2 * _EVALUATIONS / 3)
    fine = run([sets[k] for k in leading], count)
    partial = rough.partial * fine.variance / np.where(rough.variance > 0, rough.variance, np.inf)
    partial[:, leading], rough.replicates[:, :, leading] = fine.partial, fine.replicates
    return PickFreeze(partial, fine.variance, fine.mean, rough.replicates), count
