"""`suggest`, which proposes the next runs of the simulator for a fitted surrogate.

A batch mixes chosen runs, placed where they most reduce the surrogate's error, with drawn runs, which are a random
sample of the inputs' laws (probability distributions). Only drawn runs can judge the next fit without bias.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bispectral._inputs import MAX_BATCH, candidate_count, drawn_mask, structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.surrogate._arguments import array_like
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate._recipe import TrainingSet
from bispectral.surrogate._state import OtherRuns, SurrogateState
from bispectral.surrogate.planning._picks import choose_runs


@dataclass(frozen=True)
class Suggestion:
    """A batch of runs to make next.

    Attributes
    ----------
    X : (runs, inputs)
        Their inputs, in the order of the surrogate's `input_names_`. Of the chosen runs, the most useful come first.
    chosen : (runs,)
        True for the runs that were chosen to reduce the error. The others are plain draws from the inputs' laws, on
        which the next fit can be judged.
    run_ids : (runs,)
        Ids that follow those of the surrogate's runs.
    level
        The level of fidelity at which to make them, or None if the surrogate has no levels.
    """

    X: Array
    chosen: Array
    run_ids: Array
    level: float | None = None


def suggest(
    model: BispectralSurrogate, runs: int, *, posterior: Any = None, seed: int = 0, level: float | None = None
) -> Suggestion:
    """Return the runs that would most reduce a surrogate's error over the inputs' laws, away from failed runs.

    Without a `posterior`, every fourth run is a plain draw. Give `X[chosen]`, with the chosen runs of earlier
    suggestions, to the next `fit` as its argument `chosen`.

    Parameters
    ----------
    model : BispectralSurrogate
        A surrogate that was fitted with cross-validation, and so holds its runs.
    runs : int
        The number of runs to suggest, at most 1,000.
    posterior : (draws, inputs), optional
        Samples of a calibration's posterior. All runs are then chosen among those, to reduce the error there.
    seed : int, default 0
        Seeds the draws and the candidates.
    level : float, optional
        The level of fidelity to run. By default the surrogate's `next_level_`, or without costs the finest. Fine runs
        that coarse ones help are all plain draws, since they are the only evidence.

    Raises
    ------
    InputError
        If the surrogate was not cross-validated, or the posterior has fewer different samples than `runs`.
    """
    check_number("The number of runs", runs, at_least=1, at_most=MAX_BATCH, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    state = model._state
    if not state.held_out:
        raise InputError("This surrogate does not hold its runs; fit it again, with validation_folds of 2 or more.")
    domain = state.domain
    if domain.given_fields:
        raise InputError(
            f"The law of {domain.given_fields[0].name} is known only from the runs, so no new field can be drawn. Make "
            "more runs as you made these, or declare it with {law: field}."
        )
    level, fitted = _level_and_runs(state, level)
    # A surrogate from an older file has no record of other runs.
    others = state.others or OtherRuns(failed=fitted.X[:0], unfitted=fitted.X[:0], next_id=domain.runs + 1)
    n_before = others.next_id - 1
    # `n_before` gives each batch its own draws. The 1 is an arbitrary tag that sets this stream apart from others.
    generator = np.random.default_rng([seed, n_before, 1])
    n_candidates = candidate_count(runs)
    draws = domain.draw(generator.random((runs + n_candidates, len(domain.names))))
    X, candidates = np.split(_within_training_range(draws, domain), [runs])
    if posterior is None:
        is_scarce = state.is_helped and level == state.fidelities[-1].level
        chosen = ~drawn_mask(n_before, runs) & (not is_scarce)
    else:
        chosen = np.ones(runs, dtype=bool)
        samples = np.unique(array_like(fitted.X, "posterior", posterior, domain.names, domain.levels), axis=0)
        candidates = generator.permutation(samples)[:n_candidates]
        if len(candidates) < runs:
            raise InputError(f"The posterior has only {len(candidates)} different samples; ask for fewer runs.")
    count = int(chosen.sum())
    picks = choose_runs(
        fitted, model._projection, candidates, count, worked=fitted.X, failed=others.failed, unfitted=others.unfitted
    )
    X[chosen] = candidates[picks]
    return Suggestion(X, chosen, others.new_ids(runs), level)


def _level_and_runs(state: SurrogateState, requested: float | None) -> tuple[float | None, TrainingSet]:
    """Return the level of fidelity to run, if there are levels, and its runs so far."""
    runs = replace(state.runs, ends=None)  # runs are chosen for the curves as they are held past their ends
    records = {record.level: record for record in state.fidelities}
    if requested is not None and requested not in records:
        known = f"has the levels {listing(f'{level:g}' for level in records)}" if records else "has no levels"
        raise InputError(f"This surrogate {known}; leave out level={requested}, or choose one of its own.")
    if not records:
        return None, runs
    level = next(one for one in (requested, state.next_level, max(records)) if one is not None)
    if coarse := records[level]._runs:
        structure = structure_of(coarse[0])
        runs = TrainingSet(*coarse, runs.grid, runs.weights, runs.laws, structure.group, structure.copy)
    return level, runs


def _within_training_range(X: Array, domain: Domain) -> Array:
    """Rescale the draws `X` of each inferred, bounded law to the range of the runs, in place; and return them.

    An inferred range reaches a little past the runs, where the simulator may refuse a value, such as a negative one.
    Discrete inputs are not rescaled. An input that was constant keeps its value, unless it has a declared law.
    """
    for j, law in enumerate(domain.laws):
        if domain.declared[j]:
            continue
        if domain.names[j] in domain.constants:
            X[:, j] = domain.low[j]
        elif not law._is_discrete and 0 < np.ptp(law.support) < np.inf:
            X[:, j] = np.interp(X[:, j], law.support, [domain.low[j], domain.high[j]])
    return X
