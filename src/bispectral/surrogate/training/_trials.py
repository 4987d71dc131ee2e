"""A recipe fitted and cross-validated, and the changes to it that its held-out runs call for."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.progress import report_step
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.regression import Tuning
from bispectral.surrogate.screening import QuadraticScreening, ScreeningResult
from bispectral.surrogate.training._cross_validation import CrossValidation, cross_validate
from bispectral.surrogate.validation import MIN_USABLE_Q2, HeldOut, q2

FEW_INPUTS = 20


@dataclass(frozen=True)
class Trial:
    """`recipe` is the `given` one, narrowed to the fit's choices. No fold dropped the inputs `kept_throughout`.

    `q2_training` is that of the fit of all the runs, on those same runs. `of_chosen` has held-out predictions of the
    runs that were chosen, which `held_out` lacks.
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
        """Whether the fit does worse on runs it has seen than the folds did on runs they had not."""
        left = 1 - self.held_out.q2
        return 1 - self.q2_training > left + min(left / 2, 0.08) + 0.02 and left < 1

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
    report_step(f"Fitting {recipe}")
    model, screening, tuning = fit(recipe, runs, intervals=intervals)
    given, recipe = recipe, replace(recipe, regression=tuning.selected)
    validation = validation or _cross_validated(given, recipe, runs, folds)
    return _trial(given, recipe, model, screening, tuning, validation, folds)


def judged_on(trial: Trial, runs: TrainingSet, folds: int) -> Trial:
    """The same fit, with the folds of these runs."""
    validation = _cross_validated(trial.given, trial.recipe, runs, folds)
    judged = _trial(trial.given, trial.recipe, trial.model, trial.screening, trial.tuning, validation, folds)
    return replace(judged, of_chosen=trial.held_out.take(~runs.drawn[trial.held_out.rows]))


def _cross_validated(given: Recipe, settled: Recipe, runs: TrainingSet, folds: int) -> CrossValidation:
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
    """The folds again without the inputs that the fit dropped, if they leant on those and so flatter it."""
    runs, extra = validation.runs, validation.kept.any(axis=0) & ~kept
    if not extra.any():
        return validation
    shuffled = np.where(extra, np.random.default_rng(0).permutation(runs.X), runs.X)
    blind = [replace(fold, X=shuffled[fold.rows]) for fold in validation.folds]
    missed = 1 - validation.held_out().q2
    if not 1 - replace(validation, folds=blind).held_out().q2 > missed + max(1e-3, missed / 2):
        return validation
    again = replace(cross_validate(recipe, replace(runs, X=runs.X * kept), folds), runs=runs)
    return again if 1 - again.held_out().q2 > missed else validation


def with_more_inputs(trial: Trial, runs: TrainingSet, folds: int) -> Trial | None:
    """A trial that keeps more inputs, if that shows the dropped ones to matter far more than their indices said."""
    recipe = trial.given
    dropped = ~trial.kept_throughout & (np.ptp(runs.X, axis=0) > 0)
    allowed = 2 * trial.screening.indices[dropped].sum() + 0.02
    if not (recipe.drops_inputs and dropped.any() and 1 - trial.q2 > allowed):
        return None
    if runs.X.shape[1] <= FEW_INPUTS or trial.falls_short:
        recipe = recipe.changed(screened=False)
    elif trial.screening.q2 < 0.7 and not isinstance(recipe.screening, QuadraticScreening):
        recipe = recipe.changed(screening=QuadraticScreening(recipe.screening.tolerance, bootstrap=0))
    else:
        return None
    with contextlib.suppress(InputError):  # its basis may be too large
        other = try_recipe(recipe.changed(first_modes=None), runs, folds)
        if other.q2 > max(trial.q2, 0) + max(allowed, 0.3 * (1 - max(trial.q2, 0))):
            return other
    return None


def may_weigh(recipe: Recipe, runs: TrainingSet) -> bool:
    """Whether the output's expansion is ours to change."""
    return recipe.keeps_points and not (runs.paper_protocol or recipe.modes or recipe.variance)


def lost_points(held_out: HeldOut, pooled: float | None = None) -> Array:
    """The points that are small, and predicted far worse than the whole curve, whose Q2 is `pooled`."""
    pooled, variances = held_out.q2 if pooled is None else pooled, held_out.Y.var(axis=0)
    quiet = (held_out.evenness > 0.1) & (variances < 0.1 * np.average(variances, weights=held_out.weights))
    # Where all is lost, it is not for being small.
    return quiet & (1 - held_out.q2_along > max(0.02, min(10 * (1 - pooled), 0.5))) & (pooled > MIN_USABLE_Q2)


def with_quiet_points(trial: Trial, runs: TrainingSet, folds: int, free: bool) -> Trial:
    """Give weight to the points that are lost for being small, as long as that wins them back at no cost elsewhere.

    If the recipe is `free`, it may also give up its screening.
    """
    first, hopeless = trial.held_out, np.full(runs.Y.shape[1], not trial.q2 > MIN_USABLE_Q2)
    for _ in range(3):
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
        if 1 - best.q2 <= 1.05 * (1 - first.q2) + 2e-5 + 0.03 * (won & (before > MIN_USABLE_Q2)).mean():
            trial = best
        elif (won == lost).all():
            break
    return trial


def unexplained_runs(trial: Trial, runs: TrainingSet, folds: int) -> tuple[Array, float]:
    """The rows that a fit of the other runs misses by far more than it misses any of those, and that fit's Q2.

    On the log scale the misses are relative, since otherwise the largest runs would always stand out.
    """
    relative = trial.recipe.is_relative
    held_out, nothing = trial.held_out.on_scale(relative), (np.empty(0, dtype=int), math.nan)
    errors, spreads = held_out.errors, _spreads_about_the_median(held_out)
    suspects = np.argsort(-errors)[: max(1, min(len(errors) // 15, 20))]
    least = max(5 * np.quantile(errors, 0.8), 0.45 * np.delete(spreads, suspects).mean())  # see `outlier_mask`
    suspects = suspects[errors[suspects] > least]
    if not len(suspects) or len(np.unique(runs.groups)) < 12:
        return nothing
    others = runs.take(np.delete(np.arange(len(runs.X)), held_out.rows[suspects]))
    try:
        lead = trial.given.members[0]
        clean = try_recipe(
            replace(lead, regression=lead.regression._quick(), first_modes=None), others, folds, intervals=False
        )
    except InputError:
        return nothing
    missed = replace(trial.held_out.take(suspects), predicted=clean.model.predict(held_out.X[suspects]))
    return missed.rows[outlier_mask(missed.on_scale(relative), clean.held_out.on_scale(relative))], clean.q2


def outlier_mask(runs: HeldOut, usual: HeldOut) -> Array:
    """Which runs are missed by about the spread of the `usual` runs, and by another order than those are.

    Two such runs of one group bear each other out, so the fault is the surrogate's.
    """
    errors = runs.errors
    ranked = np.sort([usual.errors.max(), *errors])
    least = max(usual.squared_deviations.mean() / 2, usual.errors.max())
    jumps = ranked[1:][(ranked[1:] > 16 * ranked[:-1]) & (ranked[1:] > least)]
    found = errors >= (jumps.min() if len(jumps) and usual.q2 > MIN_USABLE_Q2 else np.inf)
    return found & (np.bincount(runs.groups, found)[runs.groups] == 1)


def _spreads_about_the_median(held_out: HeldOut) -> Array:
    return replace(held_out, predicted=np.median(held_out.Y, axis=0)).errors
