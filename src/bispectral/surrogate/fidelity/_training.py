"""Training a surrogate of the finest level, from the coarsest level upwards.

The coarsest level is trained as any ensemble is. Each further level then chooses how to use the levels below it, and
all its evidence comes from its own held-out runs. Q2 is the share of their variance that the predictions explain.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bispectral._inputs import condensed, rows_among, structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_FINE_RUNS, MIN_RUNS
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.progress import part_of_progress
from bispectral._support.threads import one_blas_thread
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._method import fit, reduce, screen
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._state import FidelityLevel, SurrogateState
from bispectral.surrogate.fidelity._candidates import Alone, Level, plain_process
from bispectral.surrogate.fidelity._choice import Contest
from bispectral.surrogate.fidelity._stacked import StackedLevels
from bispectral.surrogate.fidelity._worth import records_of, remarks_on
from bispectral.surrogate.output import Logarithm
from bispectral.surrogate.regression import Tuning
from bispectral.surrogate.screening import ScreeningResult
from bispectral.surrogate.training import (
    Auto,
    CrossValidation,
    Fold,
    Trial,
    of_accuracy,
    rows_held_out,
    train,
    with_evidence,
)
from bispectral.surrogate.validation import HeldOut, q2

# The inputs at which a linked surrogate's modes are found: at most so many, and so many predicted values.
_SAMPLE_RUNS, _SAMPLE_VALUES, _LEAST_SAMPLE_RUNS = 400, 10_000_000, 60


def train_levels(
    recipe: Recipe,
    auto: Auto | None,
    runs: TrainingSet,
    domain: Domain,
    folds: int,
    ids: Array,
    levels: StackedLevels,
    train_alone: Callable[[TrainingSet, Array], SurrogateState],
) -> SurrogateState:
    """Return the surrogate of the finest of the `levels` among the `runs`. The first arguments are those of `train`.

    `train_alone` takes one level's runs and their ids, and returns the surrogate that they give by themselves.
    """
    if not folds or runs.paper_protocol:
        raise InputError(
            "Levels of fidelity are combined by cross-validation on their own runs; set validation_folds to 2 or "
            "more, and leave out the paper's protocol (screen_on, reduce_on)."
        )
    numbers = levels.numbers
    sets = [_runs_of(runs, levels, number, domain) for number in numbers]
    trained: list[Level] = []
    for number, own in zip(numbers, sets, strict=True):
        input_columns = np.delete(np.arange(runs.X.shape[1]), levels.lacks.get(number, []))
        own_ids, alone = ids[levels.of_runs == number], None
        with part_of_progress(0.7 * len(own.X) / len(runs.X)):
            if not trained:
                trained.append(_coarsest(number, own, input_columns, train(recipe, auto, own, domain, folds, own_ids)))
                continue
            if own.copies.max() + 1 >= MIN_RUNS:
                alone = replace(train_alone(own, own_ids), domain=domain)
        with part_of_progress(0.3 / (len(numbers) - 1)), one_blas_thread():
            trained.append(_on_coarser(number, own, input_columns, alone, tuple(trained), recipe, folds))

    state = trained[-1].state
    records = tuple(replace(record, cost=levels.costs.get(record.level, math.nan)) for record in state.fidelities)
    findings = (*remarks_on(trained, domain.names), *state.warnings)
    if runs.chosen is not None and runs.chosen[levels.of_runs == numbers[-1]].any() and sets[-1].chosen is None:
        statement = "Most fine runs were chosen, and are no sample of the inputs, so Q2 and the band may mislead."
        findings += (Finding("too_few_drawn_runs", statement, "Add random fine runs."),)
    return replace(state, fidelities=records, warnings=findings)


def _runs_of(runs: TrainingSet, levels: StackedLevels, number: float, domain: Domain) -> TrainingSet:
    """Return one level's runs, with the inputs that it lacks held constant. Raise `InputError` if they are too few."""
    rows = levels.of_runs == number
    own = runs.take(rows)
    for column in levels.lacks.get(number, []):
        own.X[:, column] = np.quantile(own.X[:, column], 0.5, method="lower")
    structure = structure_of(condensed(own.X, domain.fields))
    least = MIN_RUNS if number == levels.numbers[0] else MIN_FINE_RUNS
    if (n_distinct := structure.copy.max() + 1) < least:
        raise InputError(
            f"Level {number:g} has {n_distinct} different runs. The coarsest level needs {MIN_RUNS}, and each other "
            f"{MIN_FINE_RUNS}; add runs, or leave the level out. The highest number must be the finest level."
        )
    chosen = None if runs.chosen is None else runs.chosen[rows]
    if chosen is not None and (not chosen.any() or len(np.unique(structure.copy[~chosen])) < MIN_RUNS):
        chosen = None  # too few would be left to judge by
    return replace(own, groups=structure.group, copies=structure.copy, chosen=chosen)


def _coarsest(number: float, runs: TrainingSet, input_columns: Array, state: SurrogateState) -> Level:
    """Return the coarsest level, whose surrogate is an ordinary one."""

    def refit(left_out: Array) -> ReducedModel:
        return fit(state.recipe, runs.take(_rows_not_at(runs, input_columns, left_out)))[0]

    record = FidelityLevel(number, len(runs.X), state.q2_cv, state.e_rel_cv, str(state.recipe), 1.0)
    return Level(number, runs, replace(state, fidelities=(record,)), input_columns, refit)


def _rows_not_at(runs: TrainingSet, input_columns: Array, left_out: Array) -> Array:
    """Return the rows of the runs that are not at the inputs `left_out`; or all, if no fit could do without those."""
    rows = np.flatnonzero(~rows_among(runs.X[:, input_columns], left_out[:, input_columns]))
    return rows if len(rows) > 1 else np.arange(len(runs.X))


def _on_coarser(
    number: float,
    runs: TrainingSet,
    input_columns: Array,
    alone: SurrogateState | None,
    below: tuple[Level, ...],
    settings: Recipe,
    folds: int,
) -> Level:
    """Return a level that may draw on those `below`. `alone` is the surrogate of its own runs, if they are enough."""
    contest = _contest(runs, alone, below, settings, folds)
    weights = contest.shares()
    state = alone if alone and weights[0] == 1 else _with_fine_evidence(below[-1].state, contest, weights, folds)
    records = records_of(number, state, contest, weights, below)
    rows = tuple(
        {"candidate": str(candidate), "e_rel": contest.e_rel(k), "share": float(weights[k]), "chosen": bool(weights[k])}
        for k, candidate in enumerate(contest.candidates)
    )

    def refit(left_out: Array) -> ReducedModel:
        return contest.fit(weights, _rows_not_at(runs, input_columns, left_out), left_out)

    return Level(number, runs, replace(state, candidates=rows, fidelities=records), input_columns, refit, below)


def _contest(
    runs: TrainingSet, alone: SurrogateState | None, below: tuple[Level, ...], settings: Recipe, folds: int
) -> Contest:
    """Return the contest of every candidate for these runs, cross-validated in the folds that `alone` has used."""
    template = below[-1].state.recipe
    relative = Logarithm.suits(runs.Y) and (template.is_relative or bool(alone and alone.recipe.is_relative))
    bounds = template.bounds if template.bounds and template.bounds[0] <= runs.Y.min() else settings.bounds
    contest = Contest(runs, rows_held_out(runs, folds, settings.seed), relative, bounds, _sample(runs, below))
    if alone:
        features = [member.features for member in alone.fit.members]
        contest.enter(Alone(runs, alone.recipe), [model.with_features(features) for model in alone.fold_models])
    else:
        recipe = replace(plain_process(template), ending=template.ending, log_grid=template.log_grid, bounds=bounds)
        contest.enter(Alone(runs, replace(recipe, output_scale="log" if relative else "linear")))
    for level in below:
        contest.enter_all_from(level)
    return contest


def _sample(runs: TrainingSet, below: tuple[Level, ...]) -> Array:
    """Return inputs that span the domain: draws from its laws, or if no field can be drawn, those of runs."""
    domain, generator = below[0].state.domain, np.random.default_rng(0)
    count = int(np.clip(_SAMPLE_VALUES // len(runs.weights), _LEAST_SAMPLE_RUNS, _SAMPLE_RUNS))
    if domain.given_fields:
        return generator.permutation(np.vstack([runs.X, below[0].runs.X]))[:count]
    return domain.draw(generator.random((count, len(domain.names))))


def _with_fine_evidence(template: SurrogateState, contest: Contest, weights: Array, folds: int) -> SurrogateState:
    """Return the surrogate that averages the candidates, with what its own held-out runs show of it.

    It has the grid, the domain and the settings of the coarse surrogate `template`, and none of its evidence.
    """
    runs, sample = contest.runs, contest.sample
    model = contest.fit(weights, np.arange(len(runs.X)), runs.X[:0])
    recipe = template.recipe.members[0].changed(
        output_scale="log" if contest.relative else "linear", bounds=contest.bounds
    )
    recipe = replace(recipe, screened=False, emphasised=(), encoding="", share=1.0)
    screening = _screening_of(model, replace(recipe, ending=""), runs, sample)
    fold_models = tuple(contest.fold_model(k) for k in range(len(contest.folds)))

    def held_out(parts: list[Array], models: tuple[ReducedModel, ...]) -> HeldOut:
        pairs = zip(parts, models, strict=True)
        return CrossValidation(runs, [Fold(rows, runs.X[rows], one, screening.kept) for rows, one in pairs]).held_out()

    of_chosen = None
    if runs.chosen is not None:  # the folds never hold those out, and calibration needs their errors too
        parts = [rows for rows in np.array_split(np.flatnonzero(runs.chosen), folds) if len(rows)]
        of_chosen = held_out(parts, tuple(contest.fit(weights, contest.training_rows(r), runs.X[r]) for r in parts))
    checked = held_out(contest.folds, fold_models)
    q2_training = q2(checked.curves, model.predict(checked.X), runs.weights)
    tuning = Tuning(recipe.regression)
    trial = Trial(
        recipe, recipe, model, screening, tuning, checked, screening.kept, q2_training, fold_models, of_chosen
    )
    bare = SurrogateState(model, recipe, template.domain, runs.grid, runs.weights, False, screening, (), None, 0, 0, ())
    state = with_evidence(bare, trial, runs)
    caveats = tuple(of_accuracy(trial, state.noise, "Add runs."))
    return replace(state, fold_models=trial.models, caveats=caveats, warnings=caveats)


def _screening_of(model: ReducedModel, recipe: Recipe, runs: TrainingSet, sample: Array) -> ScreeningResult:
    """Return the screening indices of the model's own predictions, since the fine runs are too few to give any."""
    draws = np.arange(len(sample))
    predictions = TrainingSet(sample, model.predict(sample), runs.grid, runs.weights, runs.laws, draws, draws)
    return screen(recipe, predictions, reduce(recipe, predictions))
