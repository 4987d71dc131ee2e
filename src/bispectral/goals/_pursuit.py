"""A goal in the loop of a sequential design, from the first runs to the study that has its answer."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._inputs import Constraints, InputSpace, checked_constraints, declared_copula
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.threads import one_blas_thread
from bispectral.ensemble import (
    SEQUENTIAL,
    Ensemble,
    EnsembleSettings,
    Simulator,
    field_features,
    input_laws,
    on_grid_scale,
    run_ensemble,
)
from bispectral.goals._goal import LEAST_INITIAL_RUNS, Goal, Situation
from bispectral.study import AnalysisSettings, Answer, Study, run_study
from bispectral.surrogate import BispectralSurrogate, is_auto, projection_of

_LEAST_BUDGET = 2 * LEAST_INITIAL_RUNS


def pursue(
    goal: Goal,
    simulator: Simulator,
    laws: Mapping[str, Any] | None = None,
    settings: EnsembleSettings | None = None,
    *,
    correlation: Any = None,
    constraints: Sequence[str] | None = None,
    ends: str = "auto",
    surrogate: BispectralSurrogate | None = None,
    analysis: AnalysisSettings | None = None,
) -> Study:
    """Run the simulator for a goal, and return the study of those runs. Its `answer` is the goal's.

    `settings.size` is the budget of all runs, by default 100, and the design is sequential whatever the settings say.
    The `surrogate` of the study is by default a Gaussian process. The answer does not depend on it, except that a
    `Calibration` uses `auto` if it is that. The other arguments are as for `run_ensemble` and `run_study`.
    """
    surrogate = surrogate or BispectralSurrogate(regression="gaussian_process")
    settings = replace(settings or EnsembleSettings(100), design=SEQUENTIAL)
    options = {"correlation": correlation, "constraints": constraints, "ends": ends, "surrogate": surrogate}
    runs, answer = run_for_goal(goal, simulator, laws, settings, test=0, **options)
    return replace(run_study(runs, surrogate, test=0, seed=settings.seed, analysis=analysis), answer=answer)


def run_for_goal(
    goal: Goal,
    simulator: Simulator,
    laws: Mapping[str, Any] | None,
    settings: EnsembleSettings,
    labelled: Callable[[Ensemble], Ensemble] = lambda runs: runs,
    **options: Any,
) -> tuple[Ensemble, Answer]:
    """Return the runs of a sequential design for the goal, and its answer. `options` are those of `run_ensemble`.

    `labelled` gives the runs the user's own titles.
    """
    if not isinstance(goal, Goal) or not isinstance(simulator, Simulator):
        raise InputError("Give a goal such as Chance(above=3), and then a Simulator.")
    if settings.target_q2 is not None or settings.plan is not None:
        raise InputError("target_q2 and plan belong to goal=accuracy; this goal stops at its own tolerance.")
    inputs = input_laws(simulator, laws)
    names = tuple(inputs)
    goal._check_inputs(names)
    constraints = Constraints.parse(checked_constraints(options["constraints"], names), names)
    space = InputSpace(tuple(inputs.values()), declared_copula(options["correlation"], names), constraints)
    guide = _GoalGuide(goal, simulator, space, settings, options["surrogate"], labelled)
    runs = run_ensemble(simulator, laws, settings, **options, _guide=guide)
    return labelled(runs), guide.answer()


class _GoalGuide:
    """The `Guide` of a sequential design, for any goal."""

    def __init__(
        self,
        goal: Goal,
        simulator: Simulator,
        space: InputSpace,
        settings: EnsembleSettings,
        surrogate: BispectralSurrogate,
        labelled: Callable[[Ensemble], Ensemble],
    ) -> None:
        self._labelled, self._grid_scale, features = labelled, surrogate.grid_scale, surrogate.features
        self._goal, self._simulator, self._space, self._settings = goal, simulator, space, settings
        self._features = (None if isinstance(features, bool) else features) or field_features(simulator)
        self._is_auto = goal._fits_a_surrogate and is_auto(surrogate)
        self._memory: dict[str, Any] = {}
        self._answers: dict[int, Answer] = {}  # by the number of runs
        self._is_met = False

    def start(self, budget: int) -> tuple[int, dict[str, Any]]:
        """Return the size of the initial design, and the key of the cached batches."""
        if budget < _LEAST_BUDGET:
            raise InputError(f"A goal needs {_LEAST_BUDGET} runs or more besides any test; raise ensemble.size.")
        self._budget, self._n_initial = budget, self._goal._initial_runs(len(self._space.laws), budget)
        key = {"goal": self._goal._identity(), "budget": budget, "batch": self._settings.batch}
        if self._is_auto:
            key["auto"] = True
        return self._n_initial, key | {"plan": self._simulator._quantity_name(), "features": bool(self._features)}

    def is_chosen(self, n_runs: int) -> Array:
        """Return a mask of the runs after the initial design."""
        return np.arange(n_runs) >= self._n_initial

    def judge(self, runs: Ensemble, X: Array) -> Any:
        """Take one step of the goal. Return the function that chooses the next batch, or None if the goal is met."""
        if len(runs) < MIN_RUNS:
            raise InputError(
                f"Only {len(runs)} of the first {len(X)} runs succeeded, which is too few; mend the cause."
            )
        runs = on_grid_scale(self._labelled(runs), self._grid_scale)  # as the study will weigh and draw them
        features = projection_of(self._features, X[: self._n_initial])
        situation = Situation(
            runs, X, self._space, self._budget, self._settings.seed, features, self._memory, self._is_auto
        )
        with one_blas_thread():
            step = self._goal._step(situation)
        self._answers[len(X)], self._is_met = step.answer, step.is_met
        logging.getLogger("bispectral").info("After %d runs: %s", len(X), step.answer.lines[0])
        size = min(self._settings.batch or self._goal._batch_size(len(X), self._budget), self._budget - len(X))

        def choose() -> Array:
            """Return the next batch."""
            with one_blas_thread():
                return step.next_runs(size)

        return None if step.is_met else choose

    def close(self, n_runs: int) -> str:
        """Issue the last answer's warnings, and return the sentence that says how the design ended."""
        for finding in self._answers[n_runs].findings:
            warn(finding, stacklevel=5)
        if self._goal.tolerance is not None and not self._is_met:
            statement = "The runs ended before the goal met its tolerance of {tolerance:g}."
            remedy = "Raise ensemble.size. The runs are kept."
            warn(Finding("goal_not_met", statement, remedy, {"tolerance": self._goal.tolerance}), stacklevel=5)
        ending = "met its tolerance after" if self._is_met else "made"
        return f"The goal {self._goal._name} {ending} {n_runs} runs, of which the first {self._n_initial} were drawn."

    def answer(self) -> Answer:
        """Return the last answer, with the metrics of every step."""
        last = self._answers[max(self._answers)]
        progress = {key: [one.metrics.get(key, np.nan) for one in self._answers.values()] for key in last.metrics}
        return replace(last, progress={"runs": list(self._answers), **progress})
