"""Choosing the whole recipe by cross-validation on the training runs."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bispectral._checks import check_number
from bispectral._errors import InputError
from bispectral.surrogate._cross_validation import HeldOut, hold_out
from bispectral.surrogate._method import reduce, screen
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._step import Step
from bispectral.surrogate.output import Alignment
from bispectral.surrogate.regression import AdaptiveChaos, GaussianProcess, L1Chaos, Row
from bispectral.surrogate.screening import TRUSTED, QuadraticScreening
from bispectral.surrogate.validation import q2, relative_error

_MARGIN = 0.99  # a later candidate, which is never a simpler one, must lower the error by 1%
_FEW_INPUTS = 20
_MODE_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 30, 40, 50)


@dataclass(kw_only=True)
class Auto(Step):
    """Tries each regression, then refines the best one step at a time, and picks its number of modes.

    The steps are: other screening, field features, the Gaussian kernel, aligned fronts, and `windows` windows.
    Outputs that touch zero and never cross it are bounded there.
    """

    windows: int = 8

    name: ClassVar[str] = "auto"

    def _check(self) -> None:
        check_number("windows", self.windows, at_least=1, at_most=100, whole=True)

    def _choose(self, base: Recipe, runs: TrainingSet, folds: int) -> tuple[Recipe, HeldOut, tuple[Row, ...]]:
        """The best recipe, its held-out predictions, and a row for each candidate."""
        if base.bounds is None and runs.Y.min() == 0 and runs.Y.max() > 0:
            base = replace(base, bounds=(0.0, np.inf))
        contest, plain = _Contest(runs, folds), replace(base, features=None)
        inputs = runs.X.shape[1]
        screening = screen(plain, runs, reduce(plain, runs))
        # One fit of the whole set decides only which candidates are worth their time; the folds judge them.
        screens = [plain] if screening.kept.all() else [plain, replace(plain, screened=False)]
        if screening.q2 < TRUSTED and inputs > _FEW_INPUTS and base.screening.tolerance:
            screens.append(
                replace(
                    plain, screening=QuadraticScreening(base.screening.tolerance, bootstrap=base.screening.bootstrap)
                )
            )

        for recipe in screens:
            contest.enter(replace(recipe, regression=AdaptiveChaos()))
        contest.enter(replace(plain, regression=L1Chaos(max_degree=2, tau_step=0.25, folds=5, max_terms=2000)))
        processes = [replace(recipe, regression=GaussianProcess()) for recipe in screens]
        if base.features:
            processes.append(replace(base, regression=GaussianProcess()))
        process = min(processes, key=contest.enter)
        if inputs <= _FEW_INPUTS:
            process = min(process, replace(process, regression=GaussianProcess("gaussian")), key=contest.enter)
        if not base.align and Alignment.of(runs.Y, runs.grid, runs.weights):
            contest.enter(replace(contest.best, align=True))
        if isinstance(contest.best.regression, GaussianProcess) and min(self.windows, runs.Y.shape[1] // 8) > 1:
            windows = min(self.windows, runs.Y.shape[1] // 8)
            contest.enter(replace(contest.best, regression=replace(contest.best.regression, windows=windows)))
        return contest.result()


class _Contest:
    """The candidates so far, and the held-out predictions of the best."""

    best: Recipe
    _held_out: HeldOut

    def __init__(self, runs: TrainingSet, folds: int) -> None:
        self._runs, self._folds = runs, folds
        self._rows: list[Row] = []
        self._errors: list[tuple[Recipe, float]] = []
        self._winner: Row = {"e_rel": np.inf}

    def enter(self, recipe: Recipe) -> float:
        """Cross-validate a candidate, unless that is done, and return its error at its best number of modes."""
        for known, error in self._errors:
            if known is recipe:
                return error
        try:
            held_out = hold_out(recipe, self._runs, self._folds)
        except InputError:  # its basis would be too large
            return np.inf
        true, weights = self._runs.Y[held_out.rows], self._runs.weights
        fixed = recipe.modes or recipe.variance
        counts = [count for count in _MODE_COUNTS if count < held_out.modes and not fixed] + [held_out.modes]
        errors = np.nan_to_num([relative_error(true, held_out.predicted(count), weights) for count in counts])
        pick = int(np.argmax(errors <= 1.002 * errors.min()))
        row = {
            "candidate": str(recipe),
            "modes": counts[pick],
            "e_rel": float(errors[pick]),
            "q2": q2(true, held_out.predicted(counts[pick]), weights),
        }
        self._rows.append(row)
        self._errors.append((recipe, errors[pick]))
        if errors[pick] < _MARGIN * self._winner["e_rel"] - 1e-12:
            self.best, self._held_out, self._winner = recipe, held_out, row
        return float(errors[pick])

    def result(self) -> tuple[Recipe, HeldOut, tuple[Row, ...]]:
        modes = self._winner["modes"]
        recipe = replace(self.best, first_modes=modes) if modes < self._held_out.modes else self.best
        return recipe, self._held_out, tuple(row | {"chosen": row is self._winner} for row in self._rows)
