"""A design that grows by batches, each chosen in the light of the runs before it.

Its first runs, and every fourth after them, are drawn from a Sobol' sequence. They are what the surrogate is judged on.
The choice does not see the later ones, since it would keep away from them, and so make them harder to predict than a
new input is. Test runs are independent draws, made last.
"""

import functools
import logging
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._inputs import MAX_BATCH, candidates_for, drawn_places
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS, check_number, usual_test
from bispectral._support.errors import BispectralWarning
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble.running._filling import Filler
from bispectral.ensemble.running._planner import Planner
from bispectral.ensemble.running._settings import EnsembleSettings

_START, _LEAST_BATCH = 12, 4
_FEWEST_TO_STOP = 15  # drawn runs


def run_in_batches(filler: Filler, test: int | None, surrogate: Any) -> Ensemble:
    """Go on to the budget or the target. The design's runs get the even numbers, and the test's the odd ones."""
    settings, planner = filler.settings, Planner(filler.simulator, surrogate)
    if test is not None:
        check_number("test", test, at_least=0, below=settings.size, whole=True)
    budget = settings.size - (usual_test(settings.size) if test is None else test)
    plan = {"plan": settings.plan or filler.simulator._quantity(), "batch": settings.batch, "features": planner.key()}
    start = max(_START, settings.batch or 0)
    X, q2 = filler.draw(start, settings.seed, "sobol")[:budget], math.nan
    while True:
        runs = _fill(filler, X, start)
        if settings.target_q2 and len(runs) - runs.chosen.sum() >= _FEWEST_TO_STOP:
            q2 = planner.q2(runs)
            logging.getLogger("bispectral").info("After %d runs, Q2 is at least %.4f.", len(X), q2)
        if _is_exhaustive(filler, X):
            return _with_tests(
                filler,
                X,
                start,
                test or 0,
                f"The sequential design has met every combination of the inputs, in {len(X)} runs.",
            )
        if len(X) == budget or q2 >= (settings.target_q2 or 1):
            break
        batch = filler.cache(X).batch(
            plan, len(X), functools.partial(_next_batch, filler, planner, runs, len(X), start)
        )
        X = np.vstack([X, batch])[:budget]

    if test is None:
        test = settings.size - budget if len(X) == budget else usual_test(len(X) * 5 // 4)
    return _with_tests(filler, X, start, test, _outcome(settings, q2, len(X), _chosen(len(X), start).sum()))


def _with_tests(filler: Filler, X: Array, start: int, test: int, outcome: str) -> Ensemble:
    runs = _fill(filler, X, start, filler.draw(test, _seed(filler.settings.seed, 0)) if test else None)
    return replace(runs, notes=(*runs.notes, outcome + f" Then {test} were drawn for the test." * bool(test)))


def _is_exhaustive(filler: Filler, X: Array) -> bool:
    laws = filler.inputs.values()
    return all(law._is_discrete for law in laws) and len(np.unique(X, axis=0)) >= math.prod(
        len(law._atoms[0]) for law in laws
    )


def _chosen(count: int, start: int) -> Array:
    return ~drawn_places(0, count) & (np.arange(count) >= start)


def _seed(seed: int, stream: int) -> int:
    return int(np.random.SeedSequence([seed, stream, 2]).generate_state(1, np.uint64)[0])


def _fill(filler: Filler, X: Array, start: int, tests: Array | None = None) -> Ensemble:
    """Either part can grow without moving the other in the cache."""
    tests = X[:0] if tests is None else tests
    slots = np.full((2 * max(len(X), len(tests)), X.shape[1]), np.nan)
    slots[: 2 * len(X) : 2], slots[1 : 2 * len(tests) : 2] = X, tests
    runs = filler.fill(slots)
    runs = runs.take(np.argsort(runs.run_ids % 2, kind="stable"))
    return replace(runs, chosen_inputs=X[_chosen(len(X), start)])


def _next_batch(filler: Filler, planner: Planner, runs: Ensemble, before: int, start: int) -> Array:
    settings = filler.settings
    size = settings.batch or min(max(_LEAST_BATCH, before // 5), MAX_BATCH)
    chosen = _chosen(before + size, start)
    drawn, new = filler.draw(int((~chosen).sum()), settings.seed, "sobol"), chosen[before:]
    candidates = filler.draw(candidates_for(size), _seed(settings.seed, before))
    seen = chosen[runs.run_ids // 2] | (runs.run_ids // 2 < start)
    X, quantity = candidates[:size].copy(), filler.simulator._quantity()
    if settings.plan not in (None, quantity):
        message = f"The cache lacks runs that were chosen for {settings.plan}, so they are now chosen for {quantity}."
        warnings.warn(f"{message} Check ensemble.plan, or study that quantity first.", BispectralWarning, 2)
    X[~new] = drawn[(~chosen[:before]).sum() :]
    if seen.sum() >= MIN_RUNS:
        X[new] = candidates[planner.pick(runs, seen, candidates, int(new.sum()))]
    return X


def _outcome(settings: EnsembleSettings, q2: float, runs: int, chosen: int) -> str:
    target = settings.target_q2
    if not chosen and not q2 >= (target or 1):
        first = f"the first {max(_START, settings.batch or 0)} are drawn"
        warnings.warn(
            f"No run was chosen, since {first}; raise ensemble.size, or lower ensemble.batch.", BispectralWarning, 4
        )
    if target and not q2 >= target:
        found = "too few runs were drawn to tell" if math.isnan(q2) else f"it may be as low as {q2:.4f}"
        warnings.warn(
            f"The budget ran out before Q2 was shown to reach {target:g}: {found}. Raise ensemble.size, and the design "
            "goes on from its cache.",
            BispectralWarning,
            stacklevel=4,
        )
    ended = f"stopped at a Q2 of at least {q2:.4f}, after" if target and q2 >= target else "made"
    return f"The sequential design {ended} {runs} runs: {chosen} chosen, and {runs - chosen} drawn to check them."
