"""The method of the paper: reduce the output, screen the inputs, regress each mode."""

from dataclasses import replace

import numpy as np

from bispectral._inputs import Law
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import Alignment, Reduction, emphasise, expand
from bispectral.surrogate.regression import ChaosExpansion, ModeData, Tuning
from bispectral.surrogate.screening import ScreeningResult
from bispectral.surrogate.validation import energy


def fit(recipe: Recipe, runs: TrainingSet, *, intervals: bool = False) -> tuple[ReducedModel, ScreeningResult, Tuning]:
    """Fit the runs; with `intervals`, also bootstrap the screening indices."""
    runs = runs.averaged()
    output = reduce(recipe, runs)  # Algorithm 1
    screening = screen(recipe, runs, output, intervals)  # Algorithm 2
    model, tuning = regress(recipe, runs, output, screening)  # Algorithm 3
    return model, screening, tuning


def reduce(recipe: Recipe, runs: TrainingSet) -> Reduction:
    """Expand the curves in their principal modes, and keep the leading ones."""
    alignment = Alignment.of(runs.Y, runs.grid, runs.weights) if recipe.align else None
    encode, weights = (alignment.encode, alignment.weights) if alignment else (np.asarray, runs.weights)
    curves = encode(runs.Y if runs.reduce_on is None else runs.reduce_on)
    whole = expand(curves, emphasise(curves, weights, recipe.emphasised), recipe.modes, recipe.variance)
    share = 1 - (1 - recipe.regression._variance) / (2 if recipe.emphasised else 1)  # of each half
    usual = min(whole.modes_for(share), recipe.regression._most_modes)
    modes = recipe.modes or (whole.modes_for(recipe.variance) if recipe.variance else usual)
    return Reduction(alignment, whole.truncate(modes), whole.truncate(whole.modes_for(1 - 1e-12)))


def screen(recipe: Recipe, runs: TrainingSet, output: Reduction, intervals: bool = False) -> ScreeningResult:
    """Rank the inputs by a cheap model of the curves, and drop those below the tolerance."""
    X, Y = runs.screen_on or (runs.X, runs.Y)
    found = recipe.screening._screen(X, runs.laws, output.coordinates(Y), recipe.seed if intervals else None)
    return found if recipe.drops_inputs else replace(found, kept=np.ptp(X, axis=0) > 0)


def regress(
    recipe: Recipe, runs: TrainingSet, output: Reduction, screening: ScreeningResult
) -> tuple[ReducedModel, Tuning]:
    """Fit the score of each kept mode to the kept inputs, or to the field's features."""
    if recipe.features:
        columns, importance = recipe.features(runs.X), recipe.features.importance
        kept = np.flatnonzero(np.ptp(columns, axis=0) > 0)
        others = np.delete(np.arange(len(runs.laws)), recipe.features.columns)  # they pass through, and come last
        own = {
            k - len(others) + columns.shape[1]: runs.laws[j] for k, j in enumerate(others) if runs.laws[j]._is_discrete
        }
        laws = tuple(own.get(k) or Law("norm", loc=columns[:, k].mean(), scale=columns[:, k].std()) for k in kept)
    else:
        columns, kept = runs.X, np.flatnonzero(screening.kept)
        importance = screening._importance
        laws = tuple(runs.laws[j] for j in kept)
    curves, expansion = output.encode(runs.Y), output.expansion
    scores = expansion.scores(curves)
    if scores.size and len(kept):
        missed = np.maximum(energy(curves - expansion.mean, expansion.weights) - scores**2 @ expansion.eigenvalues, 0)
        sizes = energy(runs.Y, runs.weights)
        data = ModeData(
            columns[:, kept], laws, importance[kept], scores, expansion, sizes, missed, runs.groups, recipe.seed
        )
        predictor, tuning = recipe.regression._regress(data)
    else:  # nothing varies, so the mean is all there is
        predictor, tuning = ChaosExpansion.of(laws, [()], np.zeros((1, scores.shape[1]))), Tuning(recipe.regression)
    model = ReducedModel(recipe.features, kept, predictor, expansion, output.alignment, recipe.bounds)
    return model.first_modes(recipe.first_modes) if recipe.first_modes else model, tuning
