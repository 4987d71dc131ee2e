"""Sobol' indices: of whole curves, along the grid, and of observables; of inputs, groups and pairs.

The indices are the surrogate's. Their intervals are for the simulator's, and come from the held-out runs of
cross-validation (the `Evidence`). Q2 is the share of the variance that is explained in those runs. An observable is a
number read off a curve, such as its peak, and a `ScalarSurrogate` predicts one. Kept inputs are those that screening
did not drop as weak. Laws are the inputs' probability distributions.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bispectral._inputs import ONE_AT_A_TIME, group_columns, input_blocks
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.progress import part_of_progress
from bispectral.analysis._index_intervals import Reader, Target, index_intervals
from bispectral.analysis._observables import Observables, observe
from bispectral.analysis._sampling import checked_reduced_model, closed_form_chaos, determined_points
from bispectral.analysis._scalar_surrogates import ScalarSurrogate, scalar_surrogates, warn_of_low_q2
from bispectral.analysis.indices._partial_variances import bounded_indices, exact_decomposition, sampled_decomposition
from bispectral.analysis.indices._pick_freeze import INTERACTIONS, VarianceDecomposition
from bispectral.surrogate import MIN_USABLE_Q2, BispectralSurrogate, Evidence, ReducedModel, domain_of, evidence_of

# What indices are computed for: the numbers of the inputs in each set, by the name of its group or its one input.
InputSets = dict[str, list[int]]
# Pairs are sought among this many inputs. Their number, and so the cost, grows with the square of it: six give 15.
_MAX_PAIRED_INPUTS = 6


@dataclass(frozen=True)
class SobolIndices:
    """The surrogate's `first` and `total` indices of all the inputs; zero for those screened out, and so not `kept`.

    `first_interval` and `total_interval` (inputs, 2) hold the simulator's indices at 95%, those of screened-out
    inputs too. They are NaN without held-out runs, and 0 to 1 where the runs cannot check the indices. The errors are
    the 95% half-widths for the sampling alone, and `samples` is zero where there was none.

    The indices along the grid, (inputs, points), are NaN where the curve has no variance or under half of it is
    explained, and None for an observable. `q2` is the cross-validated Q2 of the curves or the observable. All indices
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
    """Return the functional indices: each input's share of the variance integrated over the grid.

    They come from the coefficients if there is a closed form and `samples` is not given. With `groups`, such as
    {"rock": ["xi_*"], "fluid": ["a", "b"]}, they are those of each group: its first-order index then includes the
    interactions within it. Raise `InputError` for dependent inputs, which need `shapley_effects`.
    """
    checked_reduced_model(model, independent=True)
    exact = samples is None and closed_form_chaos(model) is not None
    of_curves, _ = estimate_indices(model, [], input_sets(model, groups), samples, seed, exact=exact)
    return of_curves


def observable_indices(
    model: BispectralSurrogate,
    observables: Observables = ("peak",),
    *,
    samples: int | None = None,
    seed: int = 0,
    groups: Mapping[str, Any] | None = None,
) -> dict[str, SobolIndices]:
    """Return the sampled indices of each observable, by name; NaN for an observable that does not vary.

    `observables` are as for `distributions`, and `groups` as for `sobol_indices`.
    """
    checked_reduced_model(model, independent=True)
    scalars = scalar_surrogates(model, observables)
    warn_of_low_q2(scalars, stacklevel=2)
    _, of_observables = estimate_indices(model, scalars, input_sets(model, groups), samples, seed)
    return of_observables


def pair_indices(
    model: BispectralSurrogate, *, count: int = 10, samples: int | None = None, seed: int = 0
) -> PairIndices:
    """Return the `count` largest interactions of two inputs, among the six inputs that interact most."""
    check_number("count", count, at_least=1, whole=True)
    return leading_pairs(model, sobol_indices(model, samples=samples, seed=seed), count, samples, seed)


def input_sets(model: BispectralSurrogate, groups: Mapping[str, Any] | None = None) -> InputSets:
    """Return the columns of each group, or without groups those of each input, where a field is one input."""
    blocks = input_blocks(model.input_names_, domain_of(model).fields)
    given = {column for field in domain_of(model).given_fields for column in field.columns.tolist()}
    # A group may also name single coefficients of a drawn field.
    known = {name: [j] for j, name in enumerate(model.input_names_) if j not in given} | blocks
    columns = list(known.values())
    by_group = group_columns(groups, list(known))
    return {group: sorted({j for k in members for j in columns[k]}) for group, members in by_group.items()} or blocks


def estimate_indices(
    model: BispectralSurrogate,
    scalars: Sequence[ScalarSurrogate],
    sets: InputSets,
    samples: int | None,
    seed: int,
    *,
    exact: bool = False,
    intervals: bool = True,
) -> tuple[SobolIndices, dict[str, SobolIndices]]:
    """Return the indices of the curves, and those of each observable by name, from one set of evaluations.

    With `exact` they come from the chaos coefficients, and there must be no `scalars`. Without `intervals`, which
    cost further evaluations, the intervals are NaN.
    """
    evidence = evidence_of(model)
    if exact:
        decomposition = exact_decomposition(model, list(sets.values()))
    else:
        with part_of_progress(0.7):  # the rest is for the intervals
            decomposition = sampled_decomposition(model, scalars, list(sets.values()), samples, seed)
    all_indices, all_errors = bounded_indices(decomposition.replicates)  # (2, sets, the curves and each observable)
    all_limits = np.full((*all_indices.shape, 2), np.nan)
    if intervals:
        all_limits = _simulator_limits(model, scalars, list(sets.values()), all_indices, all_errors, seed)

    def result_for(target: int, scalar: ScalarSurrogate | None) -> SobolIndices:
        """Return the indices of one observable, or with None those of the curves."""
        indices, errors = all_indices[..., target], all_errors[..., target]
        limits = all_limits[:, :, target]
        if _is_withheld(model, evidence, scalar):
            indices, errors = np.full_like(indices, np.nan), np.full_like(errors, np.nan)
        kept = scalar.kept if scalar else model.screening_.kept
        return SobolIndices(
            input_names=tuple(sets),
            kept=np.array([kept[inputs].any() for inputs in sets.values()]),
            first=indices[0].copy(),
            total=indices[1].copy(),
            first_error=errors[0].copy(),
            total_error=errors[1].copy(),
            samples=decomposition.samples,
            q2=scalar.q2 if scalar else model.q2_cv_,
            first_interval=limits[0],
            total_interval=limits[1],
        )

    along = _indices_along_grid(model, decomposition)
    if _is_withheld(model, evidence, None):
        along[:] = np.nan
    of_curves = replace(result_for(0, None), first_along=along[0], total_along=along[1])
    return of_curves, {scalar.name: result_for(target, scalar) for target, scalar in enumerate(scalars, 1)}


def _indices_along_grid(model: BispectralSurrogate, decomposition: VarianceDecomposition) -> Array:
    """Return the first-order and total indices at each grid point, (2, sets, points); NaN at undetermined points."""
    n_points = len(model.grid_)
    variance, mean = decomposition.variance[:n_points], decomposition.mean[:n_points]
    first, total = decomposition.partial[..., :n_points]
    return np.array([np.clip(first, 0, total), total]) / np.where(
        determined_points(model, variance, mean), variance, np.nan
    )


def _is_withheld(model: BispectralSurrogate, evidence: Evidence, scalar: ScalarSurrogate | None) -> bool:
    """True if the runs cannot show the indices of this observable, or with None those of the curves.

    An observable's are withheld if the runs vary one input at a time, or if under half of its variance is explained.
    """
    if scalar is None:
        return not evidence.gives_indices
    return domain_of(model).design == ONE_AT_A_TIME or scalar.q2 < MIN_USABLE_Q2


def _simulator_limits(
    model: BispectralSurrogate,
    scalars: Sequence[ScalarSurrogate],
    sets: list[list[int]],
    indices: Array,
    errors: Array,
    seed: int,
) -> Array:
    """Return the 95% limits (2, sets, targets, 2) of the simulator's indices of the curves and of each observable.

    `indices` and their sampling `errors` (2, sets, targets) are the surrogate's. The limits are NaN without a
    cross-validated Q2, and 0 to 1 if the runs cannot check the indices. A set of constant inputs has limits of zero.
    """
    evidence, domain = evidence_of(model), domain_of(model)
    limits = np.full((*indices.shape, 2), np.nan)
    checked: dict[int, Target] = {}
    for k, scalar in enumerate([None, *scalars]):
        held_out = scalar.held_out if scalar else evidence.held_out
        if not (held_out and math.isfinite(scalar.q2 if scalar else model.q2_cv_)):
            continue
        if _is_withheld(model, evidence, scalar) or not evidence.follows_the_laws or np.isnan(indices[..., k]).any():
            limits[:, :, k] = 0.0, 1.0
        else:
            checked[k] = Target(indices[..., k], errors[..., k], held_out, *_fold_predictors(model, evidence, scalar))
    is_constant = np.array([(domain.low == domain.high)[inputs].all() for inputs in sets])
    found = index_intervals(list(checked.values()), evidence.law_error, sets, domain.joint_laws, seed)
    for k, of_target in zip(checked, found, strict=True):
        limits[:, :, k] = np.where(is_constant[:, None], 0, of_target)
    return limits


def _fold_predictors(
    model: BispectralSurrogate, evidence: Evidence, scalar: ScalarSurrogate | None
) -> tuple[tuple[ReducedModel, ...], Reader | None]:
    """Return the folds' models behind an observable, or with None the curves; and what reads it off their curves."""
    fold_models = evidence.fold_models
    if scalar is None:
        return fold_models, None
    if scalar.direct_by_fold:
        return scalar.direct_by_fold, None
    named = {scalar.name: scalar.observable}
    return fold_models, lambda curves, ends: observe(named, curves, model.grid_, model.weights_, ends)


def leading_pairs(
    model: BispectralSurrogate, singles: SobolIndices, count: int, samples: int | None, seed: int
) -> PairIndices:
    """Return what `pair_indices` does, given the indices of the single inputs. Pairs are sampled if `singles` were."""
    # An input interacts by as much as its total index exceeds its first-order one.
    most_interacting = np.argsort(singles.first - singles.total, kind="stable").tolist()
    eligible = [j for j in most_interacting if singles.kept[j] and np.isfinite(singles.total[j])]
    inputs = sorted(eligible[:_MAX_PAIRED_INPUTS])
    pairs = [list(pair) for pair in itertools.combinations(inputs, 2)]
    if not pairs:
        return PairIndices((), np.empty(0), np.empty((0, 2)))
    columns = list(input_sets(model).values())
    joined = [columns[i] + columns[j] for i, j in pairs]
    if singles.samples and any(len(columns[j]) > 1 for j in inputs):
        # An interaction with a field is the first-order index of both together, less that of each.
        together = sampled_decomposition(model, [], joined, samples, seed).replicates
        first, error = np.array(bounded_indices(together))[:, 0, :, 0]
        indices = np.maximum(first - singles.first[pairs].sum(axis=1), 0)
        errors = error + singles.first_error[pairs].sum(axis=1)
    elif singles.samples:
        decomposition = sampled_decomposition(model, [], joined, samples, seed, INTERACTIONS)
        indices, errors = np.array(bounded_indices(decomposition.replicates))[:, 0, :, 0]
    else:
        # A pair's second-order index is its first-order index as a set, less that of each of its inputs.
        as_sets = exact_decomposition(model, joined).replicates[0, 0, :, 0]
        indices, errors = as_sets - singles.first[pairs].sum(axis=1), np.zeros(len(pairs))

    limits = _pair_limits(evidence_of(model), indices, errors)
    largest = np.argsort(-indices, kind="stable")[:count]
    names = singles.input_names
    return PairIndices(
        tuple((names[pairs[k][0]], names[pairs[k][1]]) for k in largest), indices[largest], limits[largest]
    )


def _pair_limits(evidence: Evidence, indices: Array, errors: Array) -> Array:
    """Return the 95% limits (pairs, 2) of the simulator's second-order indices, from the surrogate's and their errors.

    They are NaN without held-out runs, and 0 to 1 if the runs are no sample of the laws.
    """
    if not evidence.held_out:
        return np.full((len(indices), 2), np.nan)
    if not evidence.follows_the_laws:
        return np.full((len(indices), 2), [0.0, 1.0])
    # Without the folds' predictors, first-order and total indices get the same bound, which holds for a pair's too.
    target = Target(np.array([indices, indices]), errors, evidence.held_out)
    return index_intervals([target], evidence.law_error)[0][0]
