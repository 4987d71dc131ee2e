"""A sequential design: one that grows by batches, each chosen in the light of the runs before it.

It has three kinds of run:

- *Drawn* runs come from a Sobol' sequence: the initial design, and every fourth run after it. They are fitted, and
  their cross-validated Q2, the share of the variance explained, says when the design may stop.
- *Chosen* runs are the others of each batch. The `Planner` picks, among random candidates, those that would most reduce
  the surrogate's error. It is not shown the drawn runs after the initial design. If it were, it would keep away from
  them, and they would be harder to predict than a new input is. While too few runs have succeeded to fit anything,
  random candidates take the place of chosen runs, and still count as chosen.
- *Test* runs are independent draws, made last and never fitted.

The drawn and chosen runs get the even ids, and the test runs the odd ones. So either part can grow without moving the
other in the cache.
"""

import functools
import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._inputs import MAX_BATCH, candidate_count, drawn_mask
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS, check_number, default_test_size
from bispectral._support.findings import Finding, warn
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble.running._filling import DesignFiller
from bispectral.ensemble.running._planner import Planner
from bispectral.ensemble.running._settings import EnsembleSettings

# The initial design has this many runs, or one batch if that is more. With fewer, the first choice would rest on too
# little; more would spend a small budget before any run is chosen.
_MIN_INITIAL_RUNS = 12
# By default a batch adds one run for every five so far, so that the number of fits grows only like the logarithm of the
# budget. A batch of at least four always holds a drawn run.
_RUNS_PER_NEW_RUN = 5
_MIN_BATCH = 4
# Q2 rests on the drawn runs that succeeded. With fewer than this, a lucky estimate could stop the design too early.
_MIN_DRAWN_TO_STOP = 15
# The random stream of the test runs. That of a batch's candidates is the number of runs before it, and so never 0.
_TEST_STREAM = 0


def run_in_batches(filler: DesignFiller, test: int | None, surrogate: Any) -> Ensemble:
    """Return the ensemble of a sequential design, with its `test` runs last. The arguments are as in `run_ensemble`.

    Batches are added until the budget is spent, Q2 reaches its target, or discrete inputs have no new combination.
    In the last case a test run could only repeat a training run, so there is none unless `test` asks for it.
    """
    settings = filler.settings
    planner = Planner(filler.simulator, surrogate)
    if test is not None:
        check_number("test", test, at_least=0, below=settings.size, whole=True)
    budget = settings.size - (default_test_size(settings.size) if test is None else test)
    # Batches are cached under this key, whose names are a stored format. Its "plan" is the quantity that the runs are
    # chosen for: the one being studied, unless the setting `plan` asks to reuse the design of another.
    batch_key = {
        "plan": settings.plan or filler.simulator._quantity_name(),
        "batch": settings.batch,
        "features": planner.features_digest(),
    }

    X = filler.draw(_n_initial(settings), settings.seed, "sobol")[:budget]
    q2 = math.nan  # the one-sided 95% lower limit of Q2, once it has been estimated
    while True:
        runs = _fill(filler, X)
        if settings.target_q2 and len(runs) - runs.chosen.sum() >= _MIN_DRAWN_TO_STOP:
            q2 = planner.q2_lower_limit(runs)
            logging.getLogger("bispectral").info("After %d runs, Q2 is at least %.4f.", len(X), q2)
        if _has_every_combination(filler, X):
            note = f"The sequential design has met every combination of the inputs, in {len(X)} runs."
            return _with_test_runs(filler, X, test or 0, note)
        if len(X) == budget or _reaches_target(settings, q2):
            break
        choose = functools.partial(_next_batch, filler, planner, runs, len(X))
        batch = filler.cache(X).batch(batch_key, len(X), choose)  # which calls `choose` only if it lacks the batch
        X = np.vstack([X, batch])[:budget]

    if test is not None:
        n_test = test
    elif len(X) == budget:
        n_test = settings.size - budget
    else:
        n_test = default_test_size(len(X) * 5 // 4)  # as if these runs were the four fifths that are not for the test
    n_chosen = _is_chosen(settings, len(X)).sum()
    _warn_of_shortfalls(settings, q2, n_chosen)
    return _with_test_runs(filler, X, n_test, _closing_note(settings, q2, len(X), n_chosen))


def _n_initial(settings: EnsembleSettings) -> int:
    """Return the number of runs that are drawn before any is chosen, if the budget allows so many."""
    return max(_MIN_INITIAL_RUNS, settings.batch or 0)


def _is_chosen(settings: EnsembleSettings, n_runs: int) -> Array:
    """Return a mask over the design's first `n_runs` runs: True for a chosen run, and False for a drawn one."""
    return ~drawn_mask(before=0, size=n_runs) & (np.arange(n_runs) >= _n_initial(settings))


def _reaches_target(settings: EnsembleSettings, q2: float) -> bool:
    """True if there is a target, and `q2` is known to reach it."""
    return settings.target_q2 is not None and q2 >= settings.target_q2


def _has_every_combination(filler: DesignFiller, X: Array) -> bool:
    """True if all inputs are discrete, and the design `X` has tried every combination of their values."""
    laws = filler.inputs.values()
    if not all(law._is_discrete for law in laws):
        return False
    possible_values = [values for values, _ in (law._atoms for law in laws)]
    return len(np.unique(X, axis=0)) >= math.prod(map(len, possible_values))


def _stream_seed(seed: int, stream: int) -> int:
    """Return the seed of one of the independent random streams that derive from the ensemble's `seed`."""
    # The 2 only sets these streams apart from others of the same seed. Changing it would change every cached design.
    return int(np.random.SeedSequence([seed, stream, 2]).generate_state(1, np.uint64)[0])


def _fill(filler: DesignFiller, X: Array, test_inputs: Array | None = None) -> Ensemble:
    """Solve, or load from the cache, the design's runs `X` and any test runs, and return those that succeeded.

    The design's runs come first and have even ids. The test runs follow, with odd ids.
    """
    if test_inputs is None:
        test_inputs = X[:0]
    interleaved = np.full((2 * max(len(X), len(test_inputs)), X.shape[1]), np.nan)  # a row of NaN is no run
    interleaved[: 2 * len(X) : 2] = X
    interleaved[1 : 2 * len(test_inputs) : 2] = test_inputs
    runs = filler.fill(interleaved)
    runs = runs.take(np.argsort(runs.run_ids % 2, kind="stable"))
    return replace(runs, chosen_inputs=X[_is_chosen(filler.settings, len(X))])


def _with_test_runs(filler: DesignFiller, X: Array, n_test: int, note: str) -> Ensemble:
    """Draw and solve the test runs, and return the whole ensemble, with `note` added to its notes."""
    test_inputs = None
    if n_test:
        test_inputs = filler.draw(n_test, _stream_seed(filler.settings.seed, _TEST_STREAM))
        note += f" Then {n_test} were drawn for the test."
    runs = _fill(filler, X, test_inputs)
    return replace(runs, notes=(*runs.notes, note))


def _next_batch(filler: DesignFiller, planner: Planner, runs: Ensemble, n_before: int) -> Array:
    """Return a row of inputs for each run of the batch that follows the first `n_before` runs.

    `runs` are those of the earlier runs that succeeded. This is called only for a batch that is not in the cache. So if
    the design of another quantity was asked for, its batch is missing, and the user is warned.
    """
    settings = filler.settings
    size = settings.batch or min(max(_MIN_BATCH, n_before // _RUNS_PER_NEW_RUN), MAX_BATCH)
    is_chosen = _is_chosen(settings, n_before + size)
    to_choose = is_chosen[n_before:]
    all_drawn = filler.draw(int((~is_chosen).sum()), settings.seed, "sobol")
    n_drawn_before = (~is_chosen[:n_before]).sum()
    candidates = filler.draw(candidate_count(size), _stream_seed(settings.seed, n_before))

    quantity = filler.simulator._quantity_name()
    if settings.plan not in (None, quantity):
        finding = Finding(
            "plan_not_cached",
            "The cache lacks runs that were chosen for {plan}, so they are now chosen for {quantity}.",
            "Check ensemble.plan, or study that quantity first.",
            {"plan": settings.plan, "quantity": quantity},
        )
        warn(finding, stacklevel=2)

    batch = candidates[:size].copy()  # these random inputs stay if too few runs have succeeded to choose by
    batch[~to_choose] = all_drawn[n_drawn_before:]
    position = runs.run_ids // 2
    visible = is_chosen[position] | (position < _n_initial(settings))
    if visible.sum() >= MIN_RUNS:
        batch[to_choose] = candidates[planner.choose(runs, visible, candidates, int(to_choose.sum()))]
    return batch


def _warn_of_shortfalls(settings: EnsembleSettings, q2: float, n_chosen: int) -> None:
    """Warn if the budget ran out before any run was chosen, or before Q2 reached its target."""
    if _reaches_target(settings, q2):
        return
    if not n_chosen:
        statement = "No run was chosen, since the first {n_initial} are drawn;"
        remedy = "raise ensemble.size, or lower ensemble.batch."
        warn(Finding("no_run_chosen", statement, remedy, {"n_initial": _n_initial(settings)}), stacklevel=4)
    if settings.target_q2:
        statement = "The budget ran out before Q2 was shown to reach {target:g}: "
        statement += "too few runs were drawn to tell." if math.isnan(q2) else "it may be as low as {q2:.4f}."
        remedy = "Raise ensemble.size, and the design goes on from its cache."
        warn(Finding("target_not_reached", statement, remedy, {"target": settings.target_q2, "q2": q2}), stacklevel=4)


def _closing_note(settings: EnsembleSettings, q2: float, n_runs: int, n_chosen: int) -> str:
    """Return the sentence that says how the design ended, and how many of its runs were chosen."""
    ending = f"stopped at a Q2 of at least {q2:.4f}, after" if _reaches_target(settings, q2) else "made"
    return (
        f"The sequential design {ending} {n_runs} runs: {n_chosen} chosen, and {n_runs - n_chosen} drawn to check them."
    )
