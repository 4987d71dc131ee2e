"""The one loop of a sequential design: run a batch, judge the runs so far, and choose the next.

A `Guide` stands for the goal. The design starts with a Sobol' sequence, and ends with any *test* runs, which are
independent draws that are never fitted. The design's runs get the even ids, and the test runs the odd ones. So either
part can grow without moving the other in the cache. Each batch is cached too, so a killed study resumes to the same
end.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, default_test_size
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble.running._filling import DesignFiller

# The random stream of the test runs. That of a batch's candidates is the number of runs before it, and so never 0.
_TEST_STREAM = 0


NextBatch = Callable[[], Array]


class Guide(Protocol):
    """What the loop asks of a goal."""

    def start(self, budget: int) -> tuple[int, dict[str, Any]]:
        """Return the size of the initial design, and all that the batches depend on, with their quantity as "plan"."""

    def is_chosen(self, n_runs: int) -> Array:
        """Return a mask of the runs among the first so many that are no plain draws."""

    def judge(self, runs: Ensemble, X: Array) -> NextBatch | None:
        """Return the function that chooses the next batch, or None if the goal is met. `X` has failed runs too."""

    def close(self, n_runs: int) -> str:
        """Warn of what fell short, and return the sentence that says how the design ended."""


def run_in_batches(filler: DesignFiller, test: int | None, guide: Guide) -> Ensemble:
    """Return the ensemble of a sequential design, with its `test` runs last, which are as in `run_ensemble`.

    Batches are added until the budget is spent, the goal is met, or discrete inputs have no new combination. In the
    last case a test run could only repeat a training run, so there is none unless `test` asks for it.
    """
    settings = filler.settings
    if test is not None:
        check_number("test", test, at_least=0, below=settings.size, whole=True)
    budget = settings.size - (default_test_size(settings.size) if test is None else test)
    n_initial, batch_key = guide.start(budget)
    X = filler.draw(n_initial, settings.seed, "sobol")[:budget]
    while True:
        choose = guide.judge(_fill(filler, guide, X), X)
        if _has_every_combination(filler, X):
            note = f"The sequential design has met every combination of the inputs, in {len(X)} runs."
            return _with_test_runs(filler, guide, X, test or 0, note)
        if len(X) == budget or choose is None:
            break
        batch = filler.cache(X).batch(batch_key, len(X), choose)  # which calls `choose` only if it lacks the batch
        if not len(batch):
            break
        X = np.vstack([X, batch])[:budget]

    if test is not None:
        n_test = test
    elif len(X) == budget:
        n_test = settings.size - budget
    else:
        n_test = default_test_size(len(X) * 5 // 4)  # as if these runs were the four fifths that are not for the test
    return _with_test_runs(filler, guide, X, n_test, guide.close(len(X)))


def _has_every_combination(filler: DesignFiller, X: Array) -> bool:
    """True if all inputs are discrete, and the design `X` has tried every combination of their values."""
    laws = filler.inputs.values()
    if not all(law._is_discrete for law in laws):
        return False
    possible_values = [values for values, _ in (law._atoms for law in laws)]
    return len(np.unique(X, axis=0)) >= math.prod(map(len, possible_values))


def stream_seed(seed: int, stream: int) -> int:
    """Return the seed of one of the independent random streams that derive from the ensemble's `seed`."""
    # The 2 only sets these streams apart from others of the same seed. Changing it would change every cached design.
    return int(np.random.SeedSequence([seed, stream, 2]).generate_state(1, np.uint64)[0])


def _fill(filler: DesignFiller, guide: Guide, X: Array, test_inputs: Array | None = None) -> Ensemble:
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
    return replace(runs, chosen_inputs=X[guide.is_chosen(len(X))])


def _with_test_runs(filler: DesignFiller, guide: Guide, X: Array, n_test: int, note: str) -> Ensemble:
    """Draw and solve the test runs, and return the whole ensemble, with `note` added to its notes."""
    test_inputs = None
    if n_test:
        test_inputs = filler.draw(n_test, stream_seed(filler.settings.seed, _TEST_STREAM))
        note += f" Then {n_test} were drawn for the test."
    runs = _fill(filler, guide, X, test_inputs)
    return replace(runs, notes=(*runs.notes, note))
