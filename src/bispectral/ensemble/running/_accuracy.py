"""The guide of a sequential design whose goal is an accurate surrogate.

It has two kinds of run:

- *Drawn* runs come from a Sobol' sequence: the initial design, and every fourth run after it. They are fitted, and
  their cross-validated Q2, the share of the variance explained, says when the design may stop.
- *Chosen* runs are the others of each batch. The `Planner` picks, among random candidates, those that would most reduce
  the surrogate's error. It is not shown the drawn runs after the initial design. If it were, it would keep away from
  them, and they would be harder to predict than a new input is. While too few runs have succeeded to fit anything,
  random candidates take the place of chosen runs, and still count as chosen.
"""

import functools
import logging
import math
from typing import Any

import numpy as np

from bispectral._inputs import MAX_BATCH, candidate_count, drawn_mask
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS
from bispectral._support.findings import Finding, warn
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble.running._filling import DesignFiller
from bispectral.ensemble.running._planner import Planner
from bispectral.ensemble.running._sequential import NextBatch, stream_seed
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


class AccuracyGuide:
    """A `Guide` that lowers the surrogate's average error, until Q2 reaches any target."""

    def __init__(self, filler: DesignFiller, surrogate: Any) -> None:
        self._filler, self._settings = filler, filler.settings
        self._planner = Planner(filler.simulator, surrogate)
        self._q2 = math.nan  # the one-sided 95% lower limit of Q2, once it has been estimated

    def start(self, budget: int) -> tuple[int, dict[str, Any]]:
        """Return the size of the initial design, and the key of the cached batches, whose names are a stored format."""
        settings = self._settings
        # The "plan" is the quantity that the runs are chosen for: the studied one, unless the user names another.
        plan = settings.plan or self._filler.simulator._quantity_name()
        return _n_initial(settings), {
            "plan": plan,
            "batch": settings.batch,
            "features": self._planner.features_digest(),
        }

    def is_chosen(self, n_runs: int) -> Array:
        """Return a mask of the chosen runs among the first so many."""
        return _is_chosen(self._settings, n_runs)

    def judge(self, runs: Ensemble, X: Array) -> NextBatch | None:
        """Return the function that chooses the next batch, or None if Q2 has reached its target."""
        if self._settings.target_q2 and len(runs) - runs.chosen.sum() >= _MIN_DRAWN_TO_STOP:
            self._q2 = self._planner.q2_lower_limit(runs)
            logging.getLogger("bispectral").info("After %d runs, Q2 is at least %.4f.", len(X), self._q2)
        if _reaches_target(self._settings, self._q2):
            return None
        return functools.partial(_next_batch, self._filler, self._planner, runs, len(X))

    def close(self, n_runs: int) -> str:
        """Warn of what fell short, and return the sentence that says how the design ended."""
        n_chosen = self.is_chosen(n_runs).sum()
        _warn_of_shortfalls(self._settings, self._q2, n_chosen)
        return _closing_note(self._settings, self._q2, n_runs, n_chosen)


def _n_initial(settings: EnsembleSettings) -> int:
    """Return the number of runs that are drawn before any is chosen, if the budget allows so many."""
    return max(_MIN_INITIAL_RUNS, settings.batch or 0)


def _is_chosen(settings: EnsembleSettings, n_runs: int) -> Array:
    """Return a mask over the design's first `n_runs` runs: True for a chosen run, and False for a drawn one."""
    return ~drawn_mask(before=0, size=n_runs) & (np.arange(n_runs) >= _n_initial(settings))


def _reaches_target(settings: EnsembleSettings, q2: float) -> bool:
    """True if there is a target, and `q2` is known to reach it."""
    return settings.target_q2 is not None and q2 >= settings.target_q2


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
    candidates = filler.draw(candidate_count(size), stream_seed(settings.seed, n_before))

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
        warn(Finding("no_run_chosen", statement, remedy, {"n_initial": _n_initial(settings)}), stacklevel=5)
    if settings.target_q2:
        statement = "The budget ran out before Q2 was shown to reach {target:g}: "
        statement += "too few runs were drawn to tell." if math.isnan(q2) else "it may be as low as {q2:.4f}."
        remedy = "Raise ensemble.size, and the design goes on from its cache."
        warn(Finding("target_not_reached", statement, remedy, {"target": settings.target_q2, "q2": q2}), stacklevel=5)


def _closing_note(settings: EnsembleSettings, q2: float, n_runs: int, n_chosen: int) -> str:
    """Return the sentence that says how the design ended, and how many of its runs were chosen."""
    ending = f"stopped at a Q2 of at least {q2:.4f}, after" if _reaches_target(settings, q2) else "made"
    return (
        f"The sequential design {ending} {n_runs} runs: {n_chosen} chosen, and {n_runs - n_chosen} drawn to check them."
    )
