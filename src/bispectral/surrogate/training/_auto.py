"""`auto`: choosing the whole recipe by one search, which races candidates on the folds of the training runs.

The search enters the plain candidates, and then makes each stage of moves from the leading Gaussian processes. The
candidates and moves are declared in `_moves.py`, and `_race.py` judges them and averages the best.

Once the form of the output is settled, the search may change its aim: to relative errors, or to more weight on quiet
points. Errors under different aims do not compare, so a new race then starts from the leaders.
"""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.progress import part_of_progress
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._step import Step
from bispectral.surrogate.output import ENCODINGS
from bispectral.surrogate.regression import FieldProcess, GaussianProcess, Row
from bispectral.surrogate.training import _moves
from bispectral.surrogate.training._cross_validation import CrossValidation
from bispectral.surrogate.training._race import Race
from bispectral.surrogate.training._scale import log_scale_may_pay, log_scale_pays
from bispectral.surrogate.training._trials import lost_points, may_weigh, try_recipe, with_quiet_points

# A Gaussian process may be a leader if its error is within this factor of the best one's.
_RUNNER_UP = 1.3
# Its error counts this many times for each trait that it shares with a better leader. Unlike members average best.
_LIKENESS_CHARGE = 1.1
# An output comes down to zero if a tenth of its runs fall to this share of their greatest value.
_NEAR_ZERO = 1e-3
# The share of the search that the progress bar gives a stage. The finalists' folds count as two more.
_STAGE_SHARE = 1 / (len(_moves.FORM_STAGES) + len(_moves.KERNEL_STAGES) + 3)


@dataclass(kw_only=True)
class Auto(Step):
    """Tries each regression, refines the best Gaussian processes a step at a time, and averages the best few.

    The steps are: other kernels, encodings of the output (such as registered curves, or a logarithm), logarithms of
    the inputs, learned directions, and kernels for each leading mode and for each of `windows` windows. Outputs that
    come down to zero and never cross it are bounded there.
    """

    windows: int = 8

    name: ClassVar[str] = "auto"

    def _check(self) -> None:
        check_number("windows", self.windows, at_least=1, at_most=100, whole=True)

    def _choose(self, base: Recipe, runs: TrainingSet, folds: int) -> tuple[Recipe, CrossValidation, tuple[Row, ...]]:
        """Return the best recipe, its folds, and a row for each candidate."""
        if base.bounds is None and _comes_down_to_zero(runs.Y):
            base = replace(base, bounds=(0.0, np.inf))
        race = Race(runs, folds, base.seed, base.is_relative)
        with part_of_progress(_STAGE_SHARE):
            race.enter(_moves.starts(base, runs, folds), plain=True)
        if isinstance(race.best.regression, FieldProcess):
            race.enter(_moves.output_scales(race.best, runs))
        if not _misses_only_quiet_points(race):
            self._advance(race, _moves.FORM_STAGES)
        race = self._on_log_scale(race, base, folds) or race
        earlier_rows = []
        if reweighted := _with_quiet_points(race, folds):
            earlier_rows, race = [row | {"chosen": False} for row in race.rows], reweighted
        self._advance(race, _moves.KERNEL_STAGES)
        recipe, validation, rows = race.result()
        return recipe, validation, (*earlier_rows, *rows)

    def _advance(self, race: Race, stages: tuple[_moves.Stage, ...]) -> None:
        """Make each stage of moves from the race's leaders, until a candidate is exact."""
        for stage in stages:
            if race.is_won or _is_lost_to_processes(race):
                return
            steps = itertools.product(_leaders(race, stage.leaders), stage.moves)
            with part_of_progress(_STAGE_SHARE):
                race.enter([recipe for leader, move in steps for recipe in move(leader, race.runs, self.windows)])

    def _on_log_scale(self, linear: Race, base: Recipe, folds: int) -> Race | None:
        """Return a race on the log scale, if the scale is left open and the held-out runs favour that one."""
        runs = linear.runs
        if base.output_scale != "auto" or runs.paper_protocol or not log_scale_may_pay(linear.held_out, runs.Y):
            return None
        leader = replace(_moves.with_smooth_kernel(_leaders(linear, 1)[0]), output_scale="log")
        plain = replace(leader, encoding=base.encoding)
        race = Race(runs, folds, leader.seed, relative=True)
        race.enter([*_moves.chaos(plain, runs, self.windows), plain], plain=True)
        if isinstance(linear.best.regression, FieldProcess):
            race.enter([replace(linear.best, output_scale="log", encoding=base.encoding)], plain=True)
        if leader.encoding and not ENCODINGS[leader.encoding].changes_scale:
            race.enter([leader])
        return race if log_scale_pays(race.held_out, linear.held_out) else None


def _is_lost_to_processes(race: Race) -> bool:
    """True if a regression on given fields is so far ahead that no move of a Gaussian process would catch up."""
    least = min(
        (error for recipe, error in race.ranking() if isinstance(recipe.regression, GaussianProcess)), default=np.inf
    )
    return isinstance(race.best.regression, FieldProcess) and least > _RUNNER_UP


def _leaders(race: Race, count: int) -> list[Recipe]:
    """Return the best Gaussian process so far, and up to `count` in all that are close to it and unlike each other."""
    processes = [(recipe, error) for recipe, error in race.ranking() if isinstance(recipe.regression, GaussianProcess)]
    waiting = [(recipe, error) for recipe, error in processes if error <= _RUNNER_UP * processes[0][1]]
    leaders: list[Recipe] = []
    taken: set[Hashable] = set()
    while waiting and len(leaders) < count:
        charged = [error * _LIKENESS_CHARGE ** len(_traits(recipe) & taken) for recipe, error in waiting]
        leader, _ = waiting.pop(int(np.argmin(charged)))
        leaders.append(leader)
        taken |= _traits(leader)
    return leaders


def _traits(recipe: Recipe) -> set[Hashable]:
    """Return what sets a candidate's errors apart from those of others: its encodings, kernel and scale of inputs."""
    process = recipe.regression
    assert isinstance(process, GaussianProcess)
    return {recipe.encodings, process.kernel, (process.logarithms, process.log_inputs)}


def _misses_only_quiet_points(race: Race) -> bool:
    """True if the best candidate explains all that its modes hold, and the modes leave out some quiet points.

    Those points need weight. An encoding might seem to gain, only because it happens to magnify them.
    """
    held_out = race.held_out
    return held_out.q2 >= GaussianProcess._default_variance and bool(lost_points(held_out).any())


def _with_quiet_points(race: Race, folds: int) -> Race | None:
    """Return a race that gives weight to the quiet points that the best candidate loses, if that wins them back."""
    runs, best = race.runs, race.best
    if not (may_weigh(best, runs) and lost_points(race.held_out).any()):
        return None
    mended = with_quiet_points(try_recipe(best, runs, folds, intervals=False), runs, folds, free=True).given
    if not mended.emphasised:
        return None
    changes: dict[str, Any] = {"emphasised": mended.emphasised}
    if not mended.drops_inputs:
        changes["screened"] = False
    reweighted = Race(runs, folds, best.seed, best.is_relative)
    reweighted.enter([mended, *(leader.changed(**changes) for leader in _leaders(race, 2))], plain=True)
    return reweighted


def _comes_down_to_zero(Y: Array) -> bool:
    """True if no value is negative, and one is zero or many runs fall by decades."""
    least, greatest = Y.min(axis=1), Y.max(axis=1)
    falls_by_decades = (least < _NEAR_ZERO * greatest).mean() >= 0.1
    return bool(least.min() >= 0 < greatest.max() and (least.min() == 0 or falls_by_decades))
