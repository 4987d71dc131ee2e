"""Choosing the whole recipe by cross-validation on the training runs."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate._method import reduce, screen
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._step import Step
from bispectral.surrogate.regression import AdaptiveChaos, GaussianProcess, L1Chaos, Row
from bispectral.surrogate.screening import MIN_SCREENING_Q2, QuadraticScreening, ScreeningResult
from bispectral.surrogate.training._contest import Contest
from bispectral.surrogate.training._cross_validation import CrossValidation
from bispectral.surrogate.training._encodings import encoded_variants
from bispectral.surrogate.training._trials import FEW_INPUTS, lost_points, may_weigh, try_recipe, with_quiet_points

_FEW_RUNS = 150
_MANY_INPUTS = 60  # past these, the screening's word is final
_KERNELS = (GaussianProcess("rational", warp=True), GaussianProcess("matern32", warp=True))
_CLOSE = 1.3  # times the least error: such a candidate may yet win with learned directions


@dataclass(kw_only=True)
class Auto(Step):
    """Tries each regression, refines the best Gaussian processes a step at a time, and averages the best few.

    The steps are: other kernels, encodings of the output (aligned fronts, registered curves, a logarithm), learned
    directions, and kernels for each leading mode and for each of `windows` windows. Outputs that come down to zero and
    never cross it are bounded there.
    """

    windows: int = 8

    name: ClassVar[str] = "auto"

    def _check(self) -> None:
        check_number("windows", self.windows, at_least=1, at_most=100, whole=True)

    def _choose(self, base: Recipe, runs: TrainingSet, folds: int) -> tuple[Recipe, CrossValidation, tuple[Row, ...]]:
        """The best recipe, its held-out predictions, and a row for each candidate."""
        if base.bounds is None and _comes_down_to_zero(runs.Y):
            base = replace(base, bounds=(0.0, np.inf))
        contest = Contest(runs, folds, base.seed, base.is_relative)
        process = _enter_the_plain(contest, base, runs, folds)
        plain = contest.best
        starts = _starts(contest, process, runs) if contest.least > 1e-9 else []
        if contest.best.logarithm and (mended := _mended(contest, plain, runs, folds)):  # either can save small values
            contest.enter([mended], plain=True)
        # Mending is done before the costly candidates, which then need none.
        if mended := _mended(contest, contest.best, runs, folds):
            choices = {"emphasised": mended.emphasised} | ({} if mended.drops_inputs else {"screened": False})
            contest.restart()
            contest.enter([mended, process.changed(**choices)], plain=True)
            starts = [one.changed(**choices) for one in starts]
        if starts:
            self._refine(contest, starts, runs)
        return contest.result()

    def _refine(self, contest: Contest, starts: list[Recipe], runs: TrainingSet) -> None:
        """Learn directions for the whole output, and then for each part of it."""
        before, few = contest.least, len(runs.X) < _FEW_RUNS
        best = contest.enter([_with(one, directions=3) for one in starts])[0]
        gain = contest.error(best) / max(before, 1e-300)
        if runs.Y.shape[1] == 1:
            return
        windows = min(self.windows, runs.Y.shape[1] // 8)
        # One mode cannot settle very many lengths.
        by_mode = windows < 2 or not (best.features or runs.X.shape[1] > _MANY_INPUTS)
        if gain > 1.1:  # directions overfit, and would do so more in the parts
            plain = min(
                starts,
                key=lambda one: contest.error(one) * (1.1 if one.align or one.logarithm or one.warp_terms else 1),
            )
            bases = [plain] + [starts[0]] * (few and starts[0] != plain)
            parts = [{"own_modes": 5}] * by_mode + [{"windows": windows}] * (windows > 1)
            contest.enter([_with(one, **part) for one in bases for part in parts if gain < 2 or few])
            return
        counts = (1, 2) if gain < 0.75 else (0, 1) if gain > 0.95 and few else (1,)
        divided = [_with(best, own_modes=5, directions=count) for count in counts * by_mode]
        counts = (2, 0) if gain > 0.95 and few and not by_mode else (2,)
        contest.enter(divided + [_with(best, windows=windows, directions=count) for count in counts * (windows > 1)])


def _mended(contest: Contest, recipe: Recipe, runs: TrainingSet, folds: int) -> Recipe | None:
    """A candidate with weight on the quiet points that it loses, if that wins them back."""
    if recipe.emphasised or not (may_weigh(recipe, runs) and lost_points(contest.held_out(recipe)).any()):
        return None
    mended = with_quiet_points(try_recipe(recipe, runs, folds, intervals=False), runs, folds, True).given
    return mended if mended.emphasised else None


def _starts(contest: Contest, process: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Try the kernels and the transforms of the output, and give the processes that are worth refining."""
    kernels = contest.enter([process, *(replace(process, regression=one) for one in _KERNELS)])
    # Bends can make a logarithm linear, and a logarithm can spare them, so it is tried with the smoothest kernel too.
    smooth = [one for one in _transformed(replace(process, regression=_KERNELS[0]), runs) if one.logarithm]
    outputs = contest.enter([kernels[0], *_transformed(kernels[0], runs), *smooth])
    close = [one for one in outputs if contest.error(one) <= _CLOSE * contest.least]
    contest.enter([replace(one, regression=AdaptiveChaos()) for one in close if one.logarithm and not one.features])

    best, third = outputs[0], contest.error(kernels[2]) <= _CLOSE * contest.error(kernels[0])
    costly = bool(best.features) and len(runs.X) >= _FEW_RUNS
    starts = [best, *(replace(best, regression=one.regression) for one in kernels[: 1 if costly else 2 + third])]
    others = [one for one in outputs if one.encodings != best.encodings]
    starts += [one for one in others if one is kernels[0] or any(one is near for near in close)][:1]
    if best.drops_inputs and FEW_INPUTS < runs.X.shape[1] <= _MANY_INPUTS:  # small inputs may add up
        starts.append(replace(best, screened=False))
    return starts


def _with(recipe: Recipe, **settings: Any) -> Recipe:
    assert isinstance(recipe.regression, GaussianProcess)
    return replace(recipe, regression=replace(recipe.regression, **settings))


def _comes_down_to_zero(Y: Array) -> bool:
    """Whether no value is negative, and one is zero or many runs fall by decades."""
    least, greatest = Y.min(axis=1), Y.max(axis=1)
    return bool(least.min() >= 0 < greatest.max() and (least.min() == 0 or (least < 1e-3 * greatest).mean() >= 0.1))


def _enter_the_plain(contest: Contest, base: Recipe, runs: TrainingSet, folds: int) -> Recipe:
    """Chaos and the usual process, on each choice of inputs. The process to go on with comes back."""
    plain, inputs = replace(base, features=None), runs.X.shape[1]
    screening = _screened(plain, runs)
    screens = _screens(plain, screening.kept, runs, folds)
    if screening.q2 < MIN_SCREENING_Q2 and inputs > FEW_INPUTS and base.screening.tolerance:
        quadratic = QuadraticScreening(base.screening.tolerance, bootstrap=base.screening.bootstrap)
        screens.append(replace(plain, screening=quadratic))
    chaos = [replace(recipe, regression=AdaptiveChaos()) for recipe in screens]
    chaos.append(replace(plain, regression=L1Chaos(max_degree=2, tau_step=0.25, folds=5, max_terms=2000)))
    processes = [replace(recipe, regression=GaussianProcess()) for recipe in screens + [base] * bool(base.features)]
    contest.enter(chaos + processes, plain=True)
    close = min(chaos[:-1], key=contest.error)
    if math.isfinite(contest.error(close)) and may_weigh(base, runs) and 1e-12 < 1 - contest.held_out(close).q2 < 1e-3:
        # Its error may be all in the modes that it left out.
        contest.enter(
            [replace(close, regression=AdaptiveChaos(), variance=GaussianProcess._default_variance)], plain=True
        )
    # Few inputs cost little to keep, so a screening must clearly pay.
    charge = 1.1 if inputs <= _MANY_INPUTS else 1
    return min(processes, key=lambda one: contest.error(one) * charge**one.drops_inputs)


def _transformed(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """The recipe with each encoding of the output that is worth trying."""
    variants = encoded_variants(recipe, runs)
    if runs.X.shape[1] > _MANY_INPUTS:
        return variants
    # What a moving front hid, or large values did, may matter once that is gone.
    return [replace(variant, screened=False) for variant in variants]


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
    parts = (runs.fold(folds, recipe.seed, k) for k in range(len(runs.folds(folds, recipe.seed))))
    if any((_screened(recipe, part).kept != kept).any() for part in parts):
        return [unscreened]
    return [recipe] if kept.all() else [recipe, unscreened]
