"""`suggest`, which proposes the next runs of the simulator for a fitted surrogate.

A batch mixes chosen runs, placed where they most reduce the surrogate's error, with drawn runs, which are a random
sample of the inputs' laws (probability distributions). Only drawn runs can judge the next fit without bias.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bispectral._inputs import MAX_BATCH, candidate_count, drawn_mask, rows_among, structure_of
from bispectral._support.arrays import Array, PosteriorDraws
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.surrogate._arguments import array_like
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate._recipe import TrainingSet
from bispectral.surrogate._state import OtherRuns, SurrogateState
from bispectral.surrogate.planning._picks import chance_of_success, choose_runs, unseen_mask
from bispectral.surrogate.planning._region import constraints_of, new_inputs

_DRAWS_FOR_A_WEIGHT = 100
_LEAST_WEIGHT = 0.01  # of an experiment, beside the most telling one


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
    answer
        What the runs so far say of the goal, if one was given.
    notes
        The constraints that were inferred from the runs, in words.
    """

    X: Array
    chosen: Array
    run_ids: Array
    level: float | None = None
    answer: Any = None
    notes: tuple[str, ...] = ()


def suggest(
    model: BispectralSurrogate,
    runs: int,
    *,
    posterior: Any = None,
    seed: int = 0,
    level: float | None = None,
    goal: Any = None,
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
        A calibration's `Posterior`, or its samples. All runs are then chosen among those, to reduce the error there.
        They are spread over the settings of its experiments, unless the samples have been sliced or copied.
    seed : int, default 0
        Seeds the draws and the candidates.
    level : float, optional
        The level of fidelity to run. By default the surrogate's `next_level_`, or without costs the finest. Fine runs
        that coarse ones help are all plain draws, since they are the only evidence.
    goal : optional
        One of `bispectral.goals`. All runs are then chosen for it, and the result has its `answer` so far.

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
    earlier, answer = np.vstack([fitted.X, others.failed, others.unfitted]), None
    chosen = np.ones(runs, dtype=bool)
    if goal is not None:
        if posterior is not None or level is not None or not hasattr(goal, "_suggest"):
            raise InputError("goal must be one of bispectral.goals, and cannot go with a posterior or with levels.")
        X, answer = goal._suggest(model, runs, seed)
        chosen = chosen[: len(X)]
    else:
        if posterior is None:
            chosen = ~drawn_mask(n_before, runs) & (not (state.is_helped and level == state.fidelities[-1].level))
            X, candidates = np.split(new_inputs(model, runs + n_candidates, generator), [runs])
            X = _drawn_runs(X, ~chosen, candidates, earlier)
            is_spare = ~rows_among(candidates, X[~chosen])
            candidates = candidates[is_spare] if is_spare.sum() >= runs else candidates
            weights = np.ones(len(candidates))
        else:
            candidates, weights = _posterior_candidates(model, posterior, generator, n_candidates)
            if len(candidates) < runs:
                raise InputError(f"The posterior has only {len(candidates)} different samples; ask for fewer runs.")
            X = candidates[:runs].copy()
        known = {"worked": fitted.X, "failed": others.failed, "unfitted": others.unfitted, "weights": weights}
        X[chosen] = candidates[choose_runs(fitted, model._projection, candidates, int(chosen.sum()), **known)]
    _warn_of_likely_failures(model, X, others)
    obeyed = () if domain.constraints or posterior is not None else constraints_of(model).describe(domain.names)
    notes = tuple(f"All the runs so far keep {text}, and so do the new ones." for text in obeyed)
    return Suggestion(X, chosen, others.new_ids(len(X)), level, answer, notes)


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


def _drawn_runs(X: Array, is_drawn: Array, candidates: Array, earlier: Array) -> Array:
    """Return `X`, with untried `candidates` in place of drawn runs that repeat others, as discrete inputs may."""
    repeats = np.flatnonzero(is_drawn)[~unseen_mask(X[is_drawn], earlier)]
    untried = candidates[unseen_mask(candidates, np.vstack([earlier, X[is_drawn]]))][: len(repeats)]
    X[repeats[: len(untried)]] = untried
    return X


def _posterior_candidates(
    model: BispectralSurrogate, posterior: Any, generator: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """Return at most `count` different draws of a posterior, spread over its experiments' settings; and their weights.

    An error matters most in the experiments that tell the draws apart, so each weighs by its predictions' variance.
    """
    domain = model._state.domain
    if hasattr(posterior, "samples"):  # a `Posterior`, which may have other surrogates' inputs too
        samples = posterior.samples
        table = samples[:, [posterior.names.index(name) for name in domain.names]]
    else:
        samples = posterior
        table = array_like(model._state.runs.X, "posterior", posterior, domain.names, domain.levels)
    candidates = generator.permutation(np.unique(table, axis=0))[:count]
    weights = np.ones(len(candidates))
    settings = samples.settings if isinstance(samples, PosteriorDraws) else ()
    for k, setting in enumerate(settings):
        for name in setting.keys() & set(domain.names):
            candidates[k :: len(settings), domain.names.index(name)] = setting[name]
        if len(own := candidates[k :: len(settings)][:_DRAWS_FOR_A_WEIGHT]):
            weights[k :: len(settings)] = model._state.fit.predict(own).var(axis=0) @ model.weights_
    return candidates, weights / max(weights.max(), 1e-300) + _LEAST_WEIGHT


def _warn_of_likely_failures(model: BispectralSurrogate, X: Array, others: OtherRuns) -> None:
    """Warn if any of the suggested runs `X` is more likely to fail than not."""
    state = model._state
    if count := int(np.sum(chance_of_success(state.runs.X, others.failed, state.domain.laws)(X) < 0.5)):
        finding = Finding(
            "suggested_runs_may_fail",
            "{count} of the {runs} suggested runs lie where earlier ones have failed.",
            "Find out why those failed before you make them.",
            {"count": count, "runs": len(X)},
        )
        warn(finding, stacklevel=3)
