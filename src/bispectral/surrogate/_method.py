"""The method of the paper: reduce the output, screen the inputs, regress each mode."""

from dataclasses import replace

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.threads import spread
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import Alignment, Logarithm, Reduction, emphasise, expand
from bispectral.surrogate.regression import THREADED_RUNS, ChaosExpansion, FieldProjection, ModeData, Tuning
from bispectral.surrogate.screening import ScreeningResult
from bispectral.surrogate.validation import energy


def fit(recipe: Recipe, runs: TrainingSet, *, intervals: bool = False) -> tuple[ReducedModel, ScreeningResult, Tuning]:
    """Fit the runs; with `intervals`, also bootstrap the screening indices."""
    if recipe.partners:
        return _fit_average(recipe, runs, intervals)
    runs = runs.averaged()
    output = reduce(recipe, runs)  # Algorithm 1
    screening = screen(recipe, runs, output, intervals)  # Algorithm 2
    model, tuning = regress(recipe, runs, output, screening)  # Algorithm 3
    return model, screening, tuning


def reduce(recipe: Recipe, runs: TrainingSet) -> Reduction:
    """Expand the curves in their principal modes, and keep the leading ones."""
    output = runs.once(("modes", _output(recipe)), lambda: _all_modes(recipe, runs))
    whole = output.expansion
    share = 1 - (1 - recipe.regression._variance) / (2 if recipe.emphasised else 1)  # of each half
    usual = min(whole.modes_for(share), recipe.regression._most_modes)
    modes = recipe.modes or (whole.modes_for(recipe.variance) if recipe.variance else usual)
    return replace(output, expansion=whole.truncate(modes))


def screen(recipe: Recipe, runs: TrainingSet, output: Reduction, intervals: bool = False) -> ScreeningResult:
    """Rank the inputs by a cheap model of the curves, and drop those below the tolerance."""
    (X, Y), seed = runs.screen_on or (runs.X, runs.Y), recipe.seed if intervals else None
    key = ("screening", _output(recipe), repr(recipe.screening), seed)
    found = runs.once(key, lambda: recipe.screening._screen(X, runs.laws, output.coordinates(Y), seed))
    return found if recipe.drops_inputs else replace(found, kept=np.ptp(X, axis=0) > 0)


def regress(
    recipe: Recipe, runs: TrainingSet, output: Reduction, screening: ScreeningResult
) -> tuple[ReducedModel, Tuning]:
    """Fit the score of each kept mode to the kept inputs, or to the field's features."""
    kept, data = mode_data(recipe, runs, output, screening)
    if data.scores.size and len(kept):
        predictor, tuning = recipe.regression._regress(data)
    else:  # nothing varies, so the mean is all there is
        predictor = ChaosExpansion.of(data.laws, [()], np.zeros((1, data.scores.shape[1])))
        tuning = Tuning(recipe.regression)
    model = ReducedModel(recipe.features, kept, predictor, output.expansion, output.transform, recipe.bounds)
    return model.first_modes(recipe.first_modes) if recipe.first_modes else model, tuning


def mode_data(
    recipe: Recipe, runs: TrainingSet, output: Reduction, screening: ScreeningResult
) -> tuple[Array, ModeData]:
    """The inputs or features that a regression sees, and its data."""

    def find() -> tuple[Array, ModeData]:
        columns, kept, importance, laws = runs.X, np.flatnonzero(screening.kept), screening._importance, runs.laws
        if recipe.features:
            columns, importance = recipe.features(runs.X), recipe.features.importance
            kept = np.flatnonzero(np.ptp(columns, axis=0) > 0)
        laws = (
            _laws_of_features(recipe.features, columns, kept, laws) if recipe.features else tuple(laws[j] for j in kept)
        )
        curves, expansion = output.encode(runs.Y), output.expansion
        scores, sizes = expansion.scores(curves), energy(runs.Y, runs.weights)
        missed = np.maximum(energy(curves - expansion.mean, expansion.weights) - scores**2 @ expansion.eigenvalues, 0)
        return kept, ModeData(
            columns[:, kept], laws, importance[kept], scores, expansion, sizes, missed, runs.groups, recipe.seed
        )

    inputs = (id(recipe.features), repr(recipe.screening), screening.kept.tobytes())
    return runs.once(("data", _output(recipe), len(output.expansion.functions), inputs, recipe.seed), find)


def _laws_of_features(features: FieldProjection, columns: Array, kept: Array, laws: tuple[Law, ...]) -> tuple[Law, ...]:
    others = np.delete(np.arange(len(laws)), features.columns)  # they pass through, and come last
    own = {k - len(others) + columns.shape[1]: laws[j] for k, j in enumerate(others) if laws[j]._is_discrete}
    return tuple(own.get(k) or Law("norm", loc=columns[:, k].mean(), scale=columns[:, k].std()) for k in kept)


def _output(recipe: Recipe) -> tuple[object, ...]:
    """The choices that the expansion depends on."""
    return recipe.align, recipe.logarithm, recipe.emphasised, recipe.modes, recipe.variance


def _all_modes(recipe: Recipe, runs: TrainingSet) -> Reduction:
    transform: Alignment | Logarithm | None = Alignment.of(runs.Y, runs.grid, runs.weights) if recipe.align else None
    if recipe.logarithm:
        transform = Logarithm.of(runs.Y, runs.weights)
    encode, weights = (transform.encode, transform.weights) if transform else (np.asarray, runs.weights)
    curves = encode(runs.Y if runs.reduce_on is None else runs.reduce_on)
    whole = expand(curves, emphasise(curves, weights, recipe.emphasised), recipe.modes, recipe.variance)
    return Reduction(transform, whole, whole.truncate(whole.modes_for(1 - 1e-12)))


def _fit_average(recipe: Recipe, runs: TrainingSet, intervals: bool) -> tuple[ReducedModel, ScreeningResult, Tuning]:
    """The screening and the tuning are those of the first member, but an input is kept if any member keeps it."""
    members = recipe.members
    fits = spread(lambda one: fit(one, runs, intervals=intervals and one is members[0]), members, threaded(runs))
    model = ReducedModel.average([model for model, *_ in fits], [one.share for one in members])
    return model, replace(fits[0][1], kept=np.any([screening.kept for _, screening, _ in fits], axis=0)), fits[0][2]


def threaded(runs: TrainingSet) -> bool:
    """Whether fits of these runs go side by side. A large one has the threads of BLAS instead."""
    return runs.small and len(runs.X) >= THREADED_RUNS
