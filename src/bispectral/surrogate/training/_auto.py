"""Choosing the whole recipe by cross-validation on the training runs."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_number
from bispectral._errors import InputError
from bispectral.surrogate._method import reduce, screen
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._step import Step
from bispectral.surrogate.output import Alignment
from bispectral.surrogate.regression import AdaptiveChaos, GaussianProcess, L1Chaos, Row
from bispectral.surrogate.screening import TRUSTED, QuadraticScreening, ScreeningResult
from bispectral.surrogate.training._cross_validation import CrossValidation, cross_validate
from bispectral.surrogate.validation import split_folds

_MARGIN = 0.99  # a later candidate, which is never a simpler one, must lower the error by 1%
FEW_INPUTS = 20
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

    def _choose(self, base: Recipe, runs: TrainingSet, folds: int) -> tuple[Recipe, CrossValidation, tuple[Row, ...]]:
        """The best recipe, its held-out predictions, and a row for each candidate."""
        if base.bounds is None and runs.Y.min() == 0 and runs.Y.max() > 0:
            base = replace(base, bounds=(0.0, np.inf))
        contest, plain = _Contest(runs, folds), replace(base, features=None)
        inputs = runs.X.shape[1]
        screening = _screened(plain, runs)
        screens = _screens(plain, screening.kept, runs, folds)
        if screening.q2 < TRUSTED and inputs > FEW_INPUTS and base.screening.tolerance:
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
        if inputs <= FEW_INPUTS:
            process = min(process, replace(process, regression=GaussianProcess("gaussian")), key=contest.enter)
        if not base.align and Alignment.of(runs.averaged().Y, runs.grid, runs.weights):
            contest.enter(replace(contest.best, align=True))
            if contest.best.align and contest.best.drops_inputs:  # what a moving front hid may matter once it is still
                contest.enter(replace(contest.best, screened=False))
        if isinstance(contest.best.regression, GaussianProcess) and min(self.windows, runs.Y.shape[1] // 8) > 1:
            windows = min(self.windows, runs.Y.shape[1] // 8)
            contest.enter(replace(contest.best, regression=replace(contest.best.regression, windows=windows)))
        return contest.result()


def _screened(recipe: Recipe, runs: TrainingSet) -> ScreeningResult:
    runs = runs.averaged()
    return screen(recipe, runs, reduce(recipe, runs))


def _screens(recipe: Recipe, kept: Array, runs: TrainingSet, folds: int) -> list[Recipe]:
    """The recipe with and without screening, as far as each is worth its time. All the runs keep the inputs `kept`.

    Few inputs are screened only if every fold keeps the same ones: else the folds would judge another surrogate.
    """
    unscreened = replace(recipe, screened=False)
    if not recipe.drops_inputs or len(kept) > FEW_INPUTS:
        return [recipe, unscreened] if recipe.drops_inputs else [recipe]
    parts = (runs.take(rows) for rows, _ in split_folds(runs.groups, folds, recipe.seed))
    if any((_screened(recipe, part).kept != kept).any() for part in parts):
        return [unscreened]
    return [recipe] if kept.all() else [recipe, unscreened]


class _Contest:
    """The candidates so far, and the held-out predictions of the best."""

    best: Recipe
    _validation: CrossValidation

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
            validation = cross_validate(recipe, self._runs, self._folds)
        except InputError:  # its basis would be too large
            return np.inf
        fixed = recipe.modes or recipe.variance
        counts = [count for count in _MODE_COUNTS if count < validation.modes and not fixed] + [validation.modes]
        errors = np.nan_to_num([validation.held_out(count).e_rel for count in counts])
        pick = int(np.argmax(errors <= 1.002 * errors.min()))
        row = {
            "candidate": str(recipe),
            "modes": counts[pick],
            "e_rel": float(errors[pick]),
            "q2": validation.held_out(counts[pick]).q2,
        }
        self._rows.append(row)
        self._errors.append((recipe, errors[pick]))
        if errors[pick] < _MARGIN * self._winner["e_rel"] - 1e-12:
            self.best, self._validation, self._winner = recipe, validation, row
        return float(errors[pick])

    def result(self) -> tuple[Recipe, CrossValidation, tuple[Row, ...]]:
        modes = self._winner["modes"]
        recipe = replace(self.best, first_modes=modes) if modes < self._validation.modes else self.best
        return recipe, self._validation, tuple(row | {"chosen": row is self._winner} for row in self._rows)
