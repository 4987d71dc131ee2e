"""A recipe fitted and cross-validated, and the changes to it that its held-out runs call for."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.regression import Tuning
from bispectral.surrogate.screening import QuadraticScreening, ScreeningResult
from bispectral.surrogate.training._auto import FEW_INPUTS
from bispectral.surrogate.training._cross_validation import CrossValidation, cross_validate
from bispectral.surrogate.validation import HeldOut, q2


@dataclass(frozen=True)
class Trial:
    """`recipe` is the `given` one, narrowed to the fit's choices. No fold dropped the inputs `kept_throughout`.

    `q2_training` is that of the fit of all the runs, on those same runs.
    """

    given: Recipe
    recipe: Recipe
    model: ReducedModel
    screening: ScreeningResult
    tuning: Tuning
    held_out: HeldOut
    kept_throughout: Array
    q2_training: float

    @property
    def falls_short(self) -> bool:
        """Whether the fit does worse on runs it has seen than the folds did on runs they had not."""
        return 1 - self.q2_training > 1.5 * (1 - self.held_out.q2) + 0.02 and self.held_out.q2 > 0

    @property
    def q2(self) -> float:
        """The cross-validated Q2, as far as it speaks for the fit."""
        return self.q2_training if self.falls_short else self.held_out.q2


def try_recipe(recipe: Recipe, runs: TrainingSet, folds: int, validation: CrossValidation | None = None) -> Trial:
    """Fit the recipe, and cross-validate it unless that is done."""
    model, screening, tuning = fit(recipe, runs, intervals=True)
    given, recipe = recipe, replace(recipe, regression=tuning.settled)
    try:
        validation = validation or cross_validate(recipe, runs, folds)
    except InputError:  # a fold keeps too many inputs for the degree that was chosen, and so chooses its own
        validation = cross_validate(given, runs, folds)
    held_out = validation.held_out(recipe.first_modes)
    own = q2(held_out.Y, model.predict(held_out.X), runs.weights) if math.isfinite(held_out.q2) else math.nan
    return Trial(given, recipe, model, screening, tuning, held_out, validation.kept.all(axis=0) & screening.kept, own)


def with_more_inputs(trial: Trial, runs: TrainingSet, folds: int) -> Trial | None:
    """A trial that keeps more inputs, if that shows the dropped ones to matter far more than their indices said."""
    recipe = trial.given
    dropped = ~trial.kept_throughout & (np.ptp(runs.X, axis=0) > 0)
    allowed = 2 * trial.screening.indices[dropped].sum() + 0.02
    if not (recipe.drops_inputs and dropped.any() and 1 - trial.q2 > allowed):
        return None
    if runs.X.shape[1] <= FEW_INPUTS or trial.falls_short:
        recipe = replace(recipe, screened=False)
    elif trial.screening.q2 < 0.7 and not isinstance(recipe.screening, QuadraticScreening):
        recipe = replace(recipe, screening=QuadraticScreening(recipe.screening.tolerance, bootstrap=0))
    else:
        return None
    with contextlib.suppress(InputError):  # its basis may be too large
        other = try_recipe(replace(recipe, first_modes=None), runs, folds)
        if other.q2 > max(trial.q2, 0) + max(allowed, 0.3 * (1 - max(trial.q2, 0))):
            return other
    return None


def with_quiet_points(trial: Trial, runs: TrainingSet, folds: int, free: bool) -> Trial:
    """Give weight to the points that are lost for being small, as long as that wins them back at no cost elsewhere.

    If the recipe is `free`, it may also give up its screening.
    """
    first, variances = trial.held_out, trial.held_out.Y.var(axis=0)
    quiet = (first.evenness > 0.1) & (variances < 0.1 * np.average(variances, weights=runs.weights))
    hopeless = np.zeros(len(quiet), dtype=bool)
    for _ in range(3):
        before = np.minimum(1 - trial.held_out.q2_along, 1)
        lost = quiet & ~hopeless & (before > max(0.02, min(10 * (1 - first.q2), 0.5)))
        if not lost.any():
            break
        points = tuple(sorted({*trial.recipe.emphasised, *np.flatnonzero(lost).tolist()}))
        weighted = replace(trial.given, emphasised=points, first_modes=None)
        best, won = None, np.zeros(len(quiet), dtype=bool)
        for candidate in [weighted] + [replace(weighted, screened=False)] * (free and weighted.drops_inputs):
            with contextlib.suppress(InputError):
                other = try_recipe(candidate, runs, folds)
                gained = lost & (1 - other.held_out.q2_along < before / 2)
                if not best or other.held_out.q2_along[lost].mean() > best.held_out.q2_along[lost].mean():
                    best, won = other, gained
        hopeless |= lost & ~won
        if not (best and won.any()):
            break
        if 1 - best.q2 <= 1.05 * (1 - first.q2) + 1e-4 + 0.01 * won.mean():
            trial = best
        elif (won == lost).all():
            break
    return trial


def unexplained_runs(trial: Trial, runs: TrainingSet, folds: int) -> tuple[Array, float]:
    """The rows that a fit of the other runs misses by far more than it misses any of those, and that fit's Q2."""
    held_out, nothing = trial.held_out, (np.empty(0, dtype=int), math.nan)
    errors, typical = held_out.errors, np.median(_spreads_about_the_median(held_out))
    suspects = np.argsort(-errors)[: max(1, min(len(errors) // 15, 20))]
    suspects = suspects[(errors[suspects] > 5 * np.quantile(errors, 0.8)) & (errors[suspects] > typical / 2)]
    if not len(suspects) or len(np.unique(runs.groups)) < 12:
        return nothing
    others = runs.take(np.delete(np.arange(len(runs.X)), held_out.rows[suspects]))
    try:
        clean = try_recipe(replace(trial.given, first_modes=None), others, folds)
    except InputError:
        return nothing
    missed = replace(held_out.take(suspects), predicted=clean.model.predict(held_out.X[suspects]))
    return missed.rows[stand_out(missed.errors, clean.held_out)], clean.q2


def stand_out(errors: Array, usual: HeldOut) -> Array:
    """Which squared errors are like the spread of the `usual` runs, and of another order than their errors."""
    ranked = np.sort([usual.errors.max(), *errors])
    least = max(usual.spreads.mean() / 2, usual.errors.max())
    jumps = ranked[1:][(ranked[1:] > 16 * ranked[:-1]) & (ranked[1:] > least)]
    return errors >= (jumps.min() if len(jumps) and usual.q2 > 0.5 else np.inf)


def _spreads_about_the_median(held_out: HeldOut) -> Array:
    return replace(held_out, predicted=np.median(held_out.Y, axis=0)).errors
