"""The method of Cleaves, Alexanderian and Saad: reduce the output, screen the inputs, regress each mode.

The surrogate is  f(s, x) = mean(s) + sum over k of sqrt(lambda_k) g_k(x_kept) Phi_k(s),  with the eigenpairs
(lambda_k, Phi_k) of the output's covariance, and a regression g_k for each mode's score. A score is a run's
coefficient on a mode Phi_k, scaled to unit variance, and x_kept are the inputs that pass the screening. Field features
are spatial averages of a random field, which a regression may take in place of the field's coefficients.

A `Recipe` holds all the settings of one fit. Recipes that are compared on the same runs share most steps, so the
expansion, the screening and the regression's data are cached on the `TrainingSet`, under the settings that they depend
on.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.threads import parallel_map
from bispectral.surrogate._model import Features, ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import (
    ENCODINGS,
    Encoding,
    EncodingMaker,
    Ending,
    Logarithm,
    Reduction,
    compose,
    emphasise,
    expand,
)
from bispectral.surrogate.regression import (
    THREADED_RUNS,
    ChaosExpansion,
    FieldProcess,
    FieldPyramids,
    ModeData,
    Replicates,
    Tuning,
)
from bispectral.surrogate.screening import ScreeningResult
from bispectral.surrogate.validation import squared_norms

# The last modes, which together hold this share of the variance, are rounding. The screening does without them.
_ROUNDING_SHARE = 1e-12


def fit(recipe: Recipe, runs: TrainingSet, *, intervals: bool = False) -> tuple[ReducedModel, ScreeningResult, Tuning]:
    """Fit the recipe to the runs, and return the model, the screening, and how the regression was tuned.

    Replicates are averaged first, and each mean counts by its precision.
    With `intervals`, the screening indices also get 95% bootstrap intervals.
    """
    if recipe.partners:
        return _fit_average(recipe, runs, intervals)
    runs = runs.averaged()
    output = reduce(recipe, runs)  # Algorithm 1
    screening = screen(recipe, runs, output, intervals)  # Algorithm 2
    model, tuning = regress(recipe, runs, output, screening)  # Algorithm 3
    return model, screening, tuning


def reduce(recipe: Recipe, runs: TrainingSet) -> Reduction:
    """Return the Karhunen-Loeve expansion of the curves, cut to the leading modes that the recipe asks for."""
    output = runs.cached(("modes", _expansion_key(recipe)), lambda: _expand_output(recipe, runs))
    expansion = output.expansion
    if recipe.modes:
        modes = recipe.modes
    elif recipe.variance:
        modes = expansion.modes_for(recipe.variance)
    else:
        neglected = 1 - recipe.regression._default_variance
        if recipe.emphasised:  # the emphasised points double the variance, and each half must keep its accuracy
            neglected /= 2
        modes = min(expansion.modes_for(1 - neglected), recipe.regression._max_default_modes)
    return replace(output, expansion=expansion.truncate(modes))


def screen(recipe: Recipe, runs: TrainingSet, output: Reduction, intervals: bool = False) -> ScreeningResult:
    """Return each input's screening index (its share of a cheap model's squared gradient), and which inputs to keep.

    If the recipe drops no inputs, all that vary are kept. With `intervals`, the indices are bootstrapped.
    """
    X, Y = runs.screen_on or (runs.X, None)
    seed = recipe.seed if intervals else None  # None skips the bootstrap
    key = ("screening", _expansion_key(recipe), repr(recipe.screening), seed)
    screening = runs.cached(key, lambda: recipe.screening._screen(X, runs.laws, output.coordinates(Y), seed))
    return screening if recipe.drops_inputs else replace(screening, kept=np.ptp(X, axis=0) > 0)


def regress(
    recipe: Recipe, runs: TrainingSet, output: Reduction, screening: ScreeningResult
) -> tuple[ReducedModel, Tuning]:
    """Fit the score of each kept mode to the kept inputs, or to the field features; return the model and its tuning."""
    kept, data = mode_data(recipe, runs, output, screening)
    if data.scores.size and len(kept):
        predictor, tuning = recipe.regression._regress(data)
    else:  # nothing varies, so predict the mean curve: only the constant term (), with zero for every score
        predictor = ChaosExpansion.of(data.laws, [()], np.zeros((1, data.scores.shape[1])))
        tuning = Tuning(recipe.regression)
    expansion = tuning.expansion or output.expansion
    model = ReducedModel(recipe.features, kept, predictor, expansion, output.transform, recipe.bounds)
    if recipe.first_modes:
        model = model.first_modes(recipe.first_modes)
    return model, tuning


def mode_data(
    recipe: Recipe, runs: TrainingSet, output: Reduction, screening: ScreeningResult
) -> tuple[Array, ModeData]:
    """Return the column numbers of the inputs, or of the field features, that a regression sees; and its data."""
    inputs_key = (id(recipe.features), repr(recipe.screening), screening.kept.tobytes(), _sees_lattice(recipe))
    key = ("data", _expansion_key(recipe), len(output.expansion.functions), inputs_key, recipe.seed)
    return runs.cached(key, lambda: _compute_mode_data(recipe, runs, output, screening))


def _compute_mode_data(
    recipe: Recipe, runs: TrainingSet, output: Reduction, screening: ScreeningResult
) -> tuple[Array, ModeData]:
    """Return what `mode_data` returns, without the cache."""
    if recipe.features:
        columns = recipe.features(runs.X)
        kept = np.flatnonzero(np.ptp(columns, axis=0) > 0)
        if isinstance(recipe.features, FieldPyramids) and not _sees_lattice(recipe):
            kept = np.intersect1d(kept, recipe.features.few_columns)
        importance = recipe.features.importance
        laws = _laws_of_features(recipe.features, columns, kept, runs.laws)
    else:
        columns = runs.X
        kept = np.flatnonzero(screening.kept)
        importance = screening._importance
        laws = tuple(runs.laws[j] for j in kept)
    expansion = output.expansion
    curves = output.codes
    scores = expansion.scores(curves)
    # What the kept modes miss of each curve, by Pythagoras. Rounding can take it below zero, so it is clipped below.
    truncation_errors = squared_norms(curves - expansion.mean, expansion.weights) - scores**2 @ expansion.eigenvalues
    return kept, ModeData(
        X=columns[:, kept],
        laws=laws,
        importance=importance[kept],
        scores=scores,
        expansion=expansion,
        energies=squared_norms(runs.Y, runs.weights),
        truncation_errors=np.maximum(truncation_errors, 0),
        groups=runs.groups,
        replicates=_replicates(runs, output),
        seed=recipe.seed,
        features=recipe.features,
        kept=kept,
    )


def _sees_lattice(recipe: Recipe) -> bool:
    """True if the regression takes the whole pyramids of given fields, and not just their principal components."""
    return isinstance(recipe.regression, FieldProcess)


def _replicates(runs: TrainingSet, output: Reduction) -> Replicates:
    """Return what any replicates that were averaged into the `runs` show of the noise in the scores."""
    expansion, single = output.expansion, runs.averaged_from
    if single is None:
        return Replicates.none(len(runs.X), len(expansion.functions))
    run = np.unique(single.copies, return_inverse=True)[1]
    return Replicates.of(expansion.scores(output.encoded(single.curves)), run, expansion.eigenvalues)


def _laws_of_features(features: Features, columns: Array, kept: Array, input_laws: tuple[Law, ...]) -> tuple[Law, ...]:
    """Return a probability law for each `kept` one of the features' `columns`: normal, with that column's moments.

    Inputs that are no coefficients of the field pass through as the last columns. A discrete one keeps its own law.
    """
    passed_through = np.delete(np.arange(len(input_laws)), features.columns)
    first = columns.shape[1] - len(passed_through)
    discrete = {first + k: input_laws[j] for k, j in enumerate(passed_through) if input_laws[j]._is_discrete}
    means, spreads = columns.mean(axis=0).tolist(), columns.std(axis=0).tolist()
    return tuple(discrete.get(k) or Law("norm", loc=means[k], scale=spreads[k]) for k in kept.tolist())


def _expansion_key(recipe: Recipe) -> tuple[object, ...]:
    """Return the settings that the output's expansion depends on, as part of a cache key."""
    return recipe.encodings, recipe.emphasised, recipe.modes, recipe.variance


def encoding_of(recipe: Recipe, runs: TrainingSet) -> Encoding | None:
    """Return the encoding that the recipe asks for, made for these runs: of their ends, scale and timing."""
    positions = np.log(runs.grid) if recipe.log_grid else runs.grid
    makers: list[EncodingMaker] = []
    if recipe.is_relative:
        makers.append(partial(Logarithm.of, relative=True))
    if kind := ENCODINGS.get(recipe.encoding):
        # Runs that were brought to one length may be shorter than the grid.
        makers.append(lambda curves, weights: kind.make(curves, positions[: len(weights)], weights))

    def make() -> Encoding | None:
        if recipe.ending:
            return Ending.of(runs.curves, positions, runs.weights, recipe.ending, partial(compose, makers))
        return compose(makers, runs.Y, runs.weights)

    return runs.cached(("encoding", recipe.encodings), make)


def _expand_output(recipe: Recipe, runs: TrainingSet) -> Reduction:
    """Return the uncut expansion of the curves, or of their codes if the recipe has an encoding."""
    transform = encoding_of(recipe, runs)
    encode = transform.encode if transform else np.asarray
    codes = encode(runs.curves)
    expanded = codes if runs.reduce_on is None else encode(runs.reduce_on)
    weights = transform.weights if transform else runs.weights
    if recipe.keeps_points:
        weights = emphasise(expanded, weights, recipe.emphasised)
    expansion = expand(expanded, weights, recipe.modes, recipe.variance)
    return Reduction(transform, codes, expansion, whole=expansion.truncate(expansion.modes_for(1 - _ROUNDING_SHARE)))


def _fit_average(recipe: Recipe, runs: TrainingSet, intervals: bool) -> tuple[ReducedModel, ScreeningResult, Tuning]:
    """Fit each member of the recipe, and return their weighted average, as `fit` does.

    The screening and the tuning are those of the first member, but an input is kept if any member keeps it.
    """
    members = recipe.members

    def fit_member(member: Recipe) -> tuple[ReducedModel, ScreeningResult, Tuning]:
        return fit(member, runs, intervals=intervals and member is members[0])

    models, screenings, tunings = zip(*parallel_map(fit_member, members, threaded(runs)), strict=True)
    average = ReducedModel.average(
        models, [member.share for member in members], [member.encodings for member in members]
    )
    kept = np.any([screening.kept for screening in screenings], axis=0)
    return average, replace(screenings[0], kept=kept), tunings[0]


def threaded(runs: TrainingSet) -> bool:
    """True if fits of these runs should go side by side in threads. A large fit uses the threads of BLAS instead."""
    return runs.is_small and len(runs.X) >= THREADED_RUNS
