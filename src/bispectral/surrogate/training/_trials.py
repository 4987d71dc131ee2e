"""A trial, which is a recipe fitted and cross-validated, and the changes that its held-out runs call for.

Two changes are tried: keeping inputs that the screening dropped, and giving more weight to *quiet* points of the grid,
which vary so little that the output's expansion leaves them out.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.progress import part_of_progress
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.regression import FieldProcess, Tuning
from bispectral.surrogate.screening import QuadraticScreening, ScreeningResult
from bispectral.surrogate.training._cross_validation import CrossValidation, cross_validate
from bispectral.surrogate.validation import MIN_USABLE_Q2, HeldOut, q2

# Up to so many inputs, a regression can take them all, and needs no screening.
FEW_INPUTS = 20
# The folds leant on an input if shuffling it raises the unexplained variance by half, and by this share of the whole.
_MIN_RELIANCE = 1e-3
# Dropped inputs may account for twice their screening indices, and for this further share of the variance.
_DROPPED_MARGIN = 0.02
# A screening model that explains less of the variance may have missed inputs that act through their squares.
_WEAK_SCREENING_Q2 = 0.7
# A trial with more inputs must explain this share of what was left.
_GAIN_FROM_INPUTS = 0.3
# A quiet point has under this share of the mean variance, and varies in most runs (see `HeldOut.evenness`).
_QUIET_VARIANCE, _MIN_EVENNESS = 0.1, 0.1
# It is lost if its unexplained share is this many times that of the whole curve, within these limits.
_LOST_FACTOR, _LOST_LIMITS = 10, (0.02, 0.5)
# Weights for quiet points are tried so many times. They may raise the whole curve's unexplained share by this factor
# and this amount, and by the last share for each part of the grid that they make usable.
_WEIGHTING_ROUNDS = 3
_COST_FACTOR, _COST_AMOUNT, _COST_PER_GRID = 1.05, 2e-5, 0.03


@dataclass(frozen=True)
class Trial:
    """A recipe's fit to all the runs, with its cross-validation.

    Attributes
    ----------
    given, recipe
        The recipe as it was asked for, and narrowed to what the fit chose, such as one degree of a chaos.
    model, screening, tuning
        The fit to all the runs, with the results of its screening and of its regression's own search.
    held_out, fold_models
        The folds' predictions of the runs that were drawn at random, and the model of each fold.
    kept_throughout : (inputs,)
        True for the inputs that neither the fit nor any fold dropped.
    q2_training
        The Q2 of `model` on the runs that it was fitted to.
    of_chosen
        Held-out predictions of the runs that a sequential design chose, if there are any.
    """

    given: Recipe
    recipe: Recipe
    model: ReducedModel
    screening: ScreeningResult
    tuning: Tuning
    held_out: HeldOut
    kept_throughout: Array
    q2_training: float
    fold_models: tuple[ReducedModel, ...]
    of_chosen: HeldOut | None = None

    @property
    def falls_short(self) -> bool:
        """True if the fit does clearly worse on runs that it has seen than the folds did on runs that they had not."""
        unexplained = 1 - self.held_out.q2
        by_chance = min(unexplained / 2, 0.08) + 0.02
        return 1 - self.q2_training > unexplained + by_chance and unexplained < 1

    @property
    def models(self) -> tuple[ReducedModel, ...]:
        """The model that speaks for the fit in each fold."""
        return (self.model,) * len(self.fold_models) if self.falls_short else self.fold_models

    @property
    def q2(self) -> float:
        """The cross-validated Q2, as far as it speaks for the fit."""
        return self.q2_training if self.falls_short else self.held_out.q2


def try_recipe(
    recipe: Recipe, runs: TrainingSet, folds: int, validation: CrossValidation | None = None, intervals: bool = True
) -> Trial:
    """Fit the recipe, with `intervals` for its screening, and cross-validate it unless that is done."""
    with part_of_progress(1 if validation else 0.5):
        model, screening, tuning = fit(recipe, runs, intervals=intervals)
    given, recipe = recipe, replace(recipe, regression=tuning.selected)
    validation = validation or _cross_validated(given, recipe, runs, folds)
    return _trial(given, recipe, model, screening, tuning, validation, folds)


def judged_on(trial: Trial, runs: TrainingSet, folds: int) -> Trial:
    """Return the same fit, cross-validated on these runs, of which a sequential design chose some."""
    validation = _cross_validated(trial.given, trial.recipe, runs, folds)
    judged = _trial(trial.given, trial.recipe, trial.model, trial.screening, trial.tuning, validation, folds)
    return replace(judged, of_chosen=trial.held_out.take(~runs.drawn[trial.held_out.rows]))


def _cross_validated(given: Recipe, settled: Recipe, runs: TrainingSet, folds: int) -> CrossValidation:
    """Return the folds of the `settled` recipe, or of the `given` one if a fold cannot be fitted so."""
    try:
        return cross_validate(settled, runs, folds)
    except InputError:  # a fold keeps too many inputs for the degree that was chosen, and so chooses its own
        return cross_validate(given, runs, folds)


def _trial(
    given: Recipe,
    recipe: Recipe,
    model: ReducedModel,
    screening: ScreeningResult,
    tuning: Tuning,
    validation: CrossValidation,
    folds: int,
) -> Trial:
    """Put a fit and its folds together."""
    validation, runs = _as_shipped(validation, recipe, screening.kept, folds), validation.runs
    held_out = validation.held_out()
    own = q2(held_out.curves, model.predict(held_out.X), runs.weights) if math.isfinite(held_out.q2) else math.nan
    return Trial(
        given,
        recipe,
        model,
        screening,
        tuning,
        held_out,
        validation.kept.all(axis=0) & screening.kept,
        own,
        tuple(fold.model for fold in validation.folds),
    )


def _as_shipped(validation: CrossValidation, recipe: Recipe, kept: Array, folds: int) -> CrossValidation:
    """Return the folds, made again without the inputs that the fit dropped if they leant on those and so flatter it."""
    runs, extra = validation.runs, validation.kept.any(axis=0) & ~kept
    if not extra.any():
        return validation
    shuffled = np.where(extra, np.random.default_rng(0).permutation(runs.X), runs.X)
    blind = [replace(fold, X=shuffled[fold.rows]) for fold in validation.folds]
    missed = 1 - validation.held_out().q2
    if not 1 - replace(validation, folds=blind).held_out().q2 > missed + max(_MIN_RELIANCE, missed / 2):
        return validation
    again = replace(cross_validate(recipe, replace(runs, X=runs.X * kept), folds), runs=runs)
    return again if 1 - again.held_out().q2 > missed else validation


def with_more_inputs(trial: Trial, runs: TrainingSet, folds: int) -> Trial | None:
    """Return a trial that keeps more inputs, if the dropped ones matter far more than their indices said."""
    recipe = trial.given
    dropped = ~trial.kept_throughout & (np.ptp(runs.X, axis=0) > 0)
    allowed = 2 * trial.screening.indices[dropped].sum() + _DROPPED_MARGIN
    if not (recipe.drops_inputs and dropped.any() and 1 - trial.q2 > allowed):
        return None
    if runs.X.shape[1] <= FEW_INPUTS or trial.falls_short:
        recipe = recipe.changed(screened=False)
    elif trial.screening.q2 < _WEAK_SCREENING_Q2 and not isinstance(recipe.screening, QuadraticScreening):
        recipe = recipe.changed(screening=QuadraticScreening(recipe.screening.tolerance, bootstrap=0))
    else:
        return None
    with contextlib.suppress(InputError):  # its basis may be too large
        other = try_recipe(recipe.changed(first_modes=None), runs, folds)
        if other.q2 > max(trial.q2, 0) + max(allowed, _GAIN_FROM_INPUTS * (1 - max(trial.q2, 0))):
            return other
    return None


def may_weigh(recipe: Recipe, runs: TrainingSet) -> bool:
    """True if points may be given more weight: the code has an entry for each, and the user has not set the modes."""
    keeps_all_modes = isinstance(recipe.regression, FieldProcess)  # and so loses no point
    return recipe.keeps_points and not (runs.paper_protocol or recipe.modes or recipe.variance or keeps_all_modes)


def lost_points(held_out: HeldOut, pooled: float | None = None) -> Array:
    """Return a mask of the quiet points that are predicted far worse than the whole curve, whose Q2 is `pooled`."""
    pooled, variances = held_out.q2 if pooled is None else pooled, held_out.Y.var(axis=0)
    mean_variance = np.average(variances, weights=held_out.weights)
    quiet = (held_out.evenness > _MIN_EVENNESS) & (variances < _QUIET_VARIANCE * mean_variance)
    poor = 1 - held_out.q2_along > np.clip(_LOST_FACTOR * (1 - pooled), *_LOST_LIMITS)
    # If the whole curve is predicted poorly, being quiet is not the cause.
    return quiet & poor & (pooled > MIN_USABLE_Q2)


def with_quiet_points(trial: Trial, runs: TrainingSet, folds: int, free: bool) -> Trial:
    """Return a trial that gives weight to the lost points, if that halves their error at little cost elsewhere.

    If the recipe is `free`, it may also give up its screening.
    """
    first, hopeless = trial.held_out, np.full(runs.Y.shape[1], not trial.q2 > MIN_USABLE_Q2)
    for _ in range(_WEIGHTING_ROUNDS):
        before = np.minimum(1 - trial.held_out.q2_along, 1)
        lost = lost_points(trial.held_out, first.q2) & ~hopeless
        if not lost.any():
            break
        points = tuple(sorted({*trial.recipe.emphasised, *np.flatnonzero(lost).tolist()}))
        weighted = trial.given.changed(emphasised=points, first_modes=None)
        best, won = None, np.zeros(len(lost), dtype=bool)
        for candidate in [weighted] + [weighted.changed(screened=False)] * (free and weighted.drops_inputs):
            with contextlib.suppress(InputError):
                other = try_recipe(candidate, runs, folds, intervals=not np.isnan(trial.screening.lower).all())
                gained = lost & (1 - other.held_out.q2_along < before / 2)
                if not best or other.held_out.q2_along[lost].mean() > best.held_out.q2_along[lost].mean():
                    best, won = other, gained
        hopeless |= lost & ~won
        if not (best and won.any()):
            break
        made_usable = (won & (before > MIN_USABLE_Q2)).mean()
        if 1 - best.q2 <= _COST_FACTOR * (1 - first.q2) + _COST_AMOUNT + _COST_PER_GRID * made_usable:
            trial = best
        elif (won == lost).all():
            break
    return trial
