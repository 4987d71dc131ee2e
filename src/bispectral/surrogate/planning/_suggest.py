"""The next runs for a fitted surrogate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._inputs import MAX_BATCH, candidates_for, drawn_places
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.surrogate._arguments import like
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate._state import OtherRuns
from bispectral.surrogate.planning._picks import pick


@dataclass(frozen=True)
class Suggestion:
    """Inputs `X` (runs, inputs), the most useful first. Those not `chosen` are plain draws, which check the others."""

    X: Array
    chosen: Array
    run_ids: Array


def suggest(model: BispectralSurrogate, runs: int, *, posterior: Any = None, seed: int = 0) -> Suggestion:
    """The runs that would most reduce the error over the inputs' laws, away from where runs have failed.

    Every fourth is a plain draw. Give `X[chosen]`, with those of earlier suggestions, to the next `fit` as `chosen`.
    With the samples of a calibration's `posterior`, (draws, inputs), all are chosen among those, for the error there.
    """
    check_number("The number of runs", runs, at_least=1, at_most=MAX_BATCH, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    state = model._state
    if not state.held_out:
        raise InputError("This surrogate does not hold its runs; fit it again, with validation_folds of 2 or more.")
    known, inputs = state.runs, len(state.domain.names)
    others = state.others or OtherRuns(known.X[:0], known.X[:0], state.domain.runs + 1)
    before = others.next_id - 1
    generator = np.random.default_rng([seed, before, 1])  # not the draws of an earlier batch, or of the first design
    drawn = state.domain.draw(generator.random((runs + candidates_for(runs), inputs)))
    X, candidates = np.split(_within_the_runs(drawn, state.domain), [runs])
    chosen = ~drawn_places(before, runs)
    if posterior is not None:
        candidates = np.unique(like(known.X, "posterior", posterior, state.domain.names, state.domain.levels), axis=0)
        candidates, chosen = generator.permutation(candidates)[: candidates_for(runs)], np.ones(runs, dtype=bool)
        if len(candidates) < runs:
            raise InputError(f"The posterior has only {len(candidates)} different samples; ask for fewer runs.")
    seen = {"worked": known.X, "failed": others.failed, "unfitted": others.unfitted}
    X[chosen] = candidates[pick(known, model._projection, candidates, int(chosen.sum()), **seen)]
    return Suggestion(X, chosen, others.ids(runs))


def _within_the_runs(X: Array, domain: Domain) -> Array:
    """An inferred range reaches a little past the runs, where the simulator may refuse a value, as below zero."""
    for j, law in enumerate(domain.laws):
        if not domain.declared[j] and domain.names[j] in domain.constants:
            X[:, j] = domain.low[j]
        elif not (domain.declared[j] or law._is_discrete) and 0 < np.ptp(law.support) < np.inf:
            X[:, j] = np.interp(X[:, j], law.support, [domain.low[j], domain.high[j]])
    return X
