"""Training a surrogate: choose, fit, cross-validate, mend what the held-out runs show, and note what is doubtful."""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np

from bispectral._grids.ends import ends_of, held
from bispectral._inputs import condensed, structure_of
from bispectral._support.arrays import Array, varies
from bispectral._support.checks import MIN_RUNS
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.progress import part_of_progress
from bispectral._support.text import listing
from bispectral._support.threads import one_blas_thread
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._state import SurrogateState
from bispectral.surrogate.output import Logarithm
from bispectral.surrogate.regression import Row
from bispectral.surrogate.screening import MIN_SCREENING_Q2
from bispectral.surrogate.training import _doubts
from bispectral.surrogate.training._auto import Auto
from bispectral.surrogate.training._encodings import applies, with_best_ending
from bispectral.surrogate.training._outliers import unexplained_runs
from bispectral.surrogate.training._race import candidate_row
from bispectral.surrogate.training._scale import log_scale_may_pay, log_scale_pays
from bispectral.surrogate.training._trials import (
    FEW_INPUTS,
    Trial,
    judged_on,
    may_weigh,
    try_recipe,
    with_more_inputs,
    with_quiet_points,
)
from bispectral.surrogate.validation import MIN_USABLE_Q2, Band

# Past so many runs, an observable gets the regression that won for the curves, which saves a search of its own.
_MAX_RUNS_FOR_A_SEARCH = 200
# A surrogate keeps at most so many held-out runs, and so many values of their inputs or outputs, but never too few.
_STORED_RUNS, _STORED_VALUES, _FEWEST_STORED = 1000, 2_000_000, 20
# Outputs may pass the bounds by this share of their range, which is a solver's rounding.
_BOUNDS_TOLERANCE = 1e-3
# Above this Q2, advice on the regression's settings would gain too little to be worth reading.
_Q2_PAST_ADVICE = 0.97
# Under this Q2, the folds do not show that a weak screening kept all that matters.
_Q2_CLEARS_SCREENING = 0.9


def _threads_for(runs: TrainingSet) -> contextlib.AbstractContextManager[None]:
    """Return a context that keeps BLAS to one thread if the runs are few, since the folds then share the cores."""
    return one_blas_thread() if runs.is_small else contextlib.nullcontext()


def choose(
    recipe: Recipe, auto: Auto | None, runs: TrainingSet, folds: int, free: bool
) -> tuple[Trial, Trial | None, tuple[Row, ...]]:
    """Return the trial to ship, any better one that the user's screening rules out, and a row for each candidate.

    If the recipe is `free`, the screening gives way instead. All runs help to choose, but only the drawn ones judge.
    A recipe whose output scale is "auto" is tried on the linear scale, and then on the log scale if that may pay.
    """
    if runs.chosen is not None:
        trial, better, rows = choose(recipe, auto, replace(runs, chosen=None), folds, free)
        return judged_on(trial, runs, folds), better and judged_on(better, runs, folds), rows
    on_given_scale = _choose_on_one_scale(recipe, auto, runs, folds, free)
    linear = on_given_scale[0].held_out
    if auto or recipe.output_scale != "auto" or runs.paper_protocol or not log_scale_may_pay(linear, runs.Y):
        return on_given_scale
    with contextlib.suppress(InputError):  # on the log scale more inputs may be kept, and a basis be too large
        on_log_scale = _choose_on_one_scale(replace(recipe, output_scale="log"), None, runs, folds, free)
        if log_scale_pays(on_log_scale[0].held_out, linear):
            return on_log_scale
    return on_given_scale


def _choose_on_one_scale(
    recipe: Recipe, auto: Auto | None, runs: TrainingSet, folds: int, free: bool
) -> tuple[Trial, Trial | None, tuple[Row, ...]]:
    """Return what `choose` does, with the output's scale left as the recipe has it."""
    validation = None
    rows: tuple[Row, ...] = ()
    if auto:
        with part_of_progress(0.7):
            recipe, validation, rows = auto._choose(recipe, runs, folds)
    with part_of_progress(0.15 if auto else 0.8):
        first = trial = try_recipe(recipe, runs, folds, validation)
    better = None if runs.paper_protocol else with_more_inputs(trial, runs, folds)
    # If the fit of all the runs keeps the same inputs, only some folds dropped them, and the user's screening stands.
    if better and (free or not _keeps_more(better, trial)):
        trial, better = better, None
    weighed_by_auto = auto and trial is first
    if may_weigh(recipe, runs) and not weighed_by_auto:
        trial = with_quiet_points(trial, runs, folds, free)
    if better and not _keeps_more(better, trial):  # with the new weights, the screening keeps those inputs
        better = None
    if rows and trial is not first:
        last = candidate_row(trial.recipe, trial.held_out, len(trial.model.expansion.functions)) | {"chosen": True}
        rows = (*(row | {"chosen": False} for row in rows), last)
    return trial, better, rows or trial.tuning.candidates


def _keeps_more(one: Trial, other: Trial) -> bool:
    """True if `one` keeps an input that the `other` drops."""
    return bool((one.screening.kept & ~other.screening.kept).any())


def train(
    recipe: Recipe, auto: Auto | None, runs: TrainingSet, domain: Domain, folds: int, labels: Array
) -> SurrogateState:
    """Fit the recipe, or the one that `auto` prefers. `labels` name the runs."""
    least, greatest = runs.Y.min(), runs.Y.max()
    if recipe.bounds and max(recipe.bounds[0] - least, greatest - recipe.bounds[1]) > _BOUNDS_TOLERANCE * (
        greatest - least
    ):
        raise InputError(f"The outputs run from {least:.4g} to {greatest:.4g}, past the bounds; widen them.")
    if recipe.is_relative and not Logarithm.suits(runs.Y):
        raise InputError(
            f"output_scale is log, but the outputs run from {least:.4g} to {greatest:.4g}, and at some point "
            "they change sign or are zero in some runs only; set output_scale to auto."
        )
    with _threads_for(runs):
        if runs.ends is not None:
            recipe = with_best_ending(recipe, runs)
        if not folds:
            model, screening, tuning = fit(recipe, runs, intervals=True)
            recipe, rows, trial = replace(recipe, regression=tuning.selected), tuning.candidates, None
        else:
            trial, better, rows = choose(recipe, auto, runs, folds, free=bool(auto))
            recipe, model, screening, tuning = trial.recipe, trial.model, trial.screening, trial.tuning
        if recipe.encoding and not auto and not applies(recipe, runs):
            raise InputError(
                "align needs curves on a rising grid that leave their floor at a moving place; turn it off."
            )
        fitted = model, recipe, domain, runs.grid, runs.weights, False, screening, rows
        state = SurrogateState(*fitted, None, math.nan, math.nan, (), paper_protocol=runs.paper_protocol)
        if trial:
            state = with_evidence(state, trial, runs)
            state = replace(state, caveats=tuple(_caveats(state, trial, better, runs, folds, labels, bool(auto))))
    # Advice is only on a recipe that is the user's own, and that leaves something to gain.
    advice = () if auto or recipe.emphasised or state.q2_cv > _Q2_PAST_ADVICE else tuning.findings
    return replace(state, warnings=(*state.caveats, *_remarks(state, trial), *advice))


def with_evidence(state: SurrogateState, trial: Trial, runs: TrainingSet) -> SurrogateState:
    """Return the state with what the trial's folds show: its errors, its band, and the held-out runs themselves."""
    held_out = trial.held_out
    room = max(_STORED_VALUES // max(runs.X.shape[1], runs.Y.shape[1]), _FEWEST_STORED)
    chosen = trial.of_chosen.thinned(min(room, _STORED_RUNS)) if trial.of_chosen else None
    own = replace(held_out, predicted=trial.model.predict(held_out.X), predicted_ends=trial.model.ends(held_out.X))
    shipped = own if trial.falls_short else held_out
    # The folds may happen to keep one mode more than the fit, and be exact where it is not.
    worse = own if own.errors.sum() > shipped.errors.sum() else shipped
    importance = trial.screening._importance * trial.screening.kept
    band = Band.of(worse, importance, state.recipe.is_relative, along_a_line=runs.grid.ndim == 1)
    if runs.noise_share > 0:
        band = band.with_noise(own, runs.copies[own.rows])
    return replace(
        state,
        band=replace(band, interpolated=bool(chosen)),
        e_rel_cv=shipped.e_rel,
        q2_cv=shipped.q2,
        fold_models=tuple(model.with_features(itertools.repeat(None)) for model in trial.models),
        held_out=shipped.thinned(min(room, _STORED_RUNS)),
        q2_along=shipped.q2_along,
        noise=runs.noise_share,
        chosen=(chosen.X, chosen.curves, chosen.predicted) if chosen and len(chosen.X) else None,
    )


def _caveats(
    state: SurrogateState, trial: Trial, better: Trial | None, runs: TrainingSet, folds: int, labels: Array, auto: bool
) -> list[Finding]:
    """Return what the held-out runs show to be wrong. If a cause is found, its symptoms are not listed."""
    if better:
        return [_doubts.of_screening(trial, better, state.domain.names)]
    rows, q2_without = unexplained_runs(trial, runs, folds)
    if len(rows):
        return [_doubts.unexplained_runs_finding(labels[np.sort(rows)], q2_without)]
    remedy = "Add runs." if auto else "Add runs, or try surrogate=auto."
    return _doubts.of_accuracy(trial, state.noise, remedy) or _doubts.of_agreement(trial, state.domain, remedy)


def _remarks(state: SurrogateState, trial: Trial | None) -> list[Finding]:
    """Return the findings that are said once at the fit, and do not put the whole surrogate in doubt."""
    found, domain, recipe, screening = [], state.domain, state.recipe, state.screening
    modes = len(state.fit.expansion.functions)
    if not modes:
        statement = "The output is the same in every run, up to rounding, so the surrogate is that one curve."
        found.append(Finding(_doubts.CONSTANT_OUTPUT, statement))
    if domain.constants:
        facts: dict[str, object] = {"inputs": listing(domain.constants)}
        found.append(Finding("constant_inputs", "Constant inputs are set aside: {inputs}.", facts=facts))
    if trial:
        found += _doubts.of_the_ends(trial.held_out)
    if trial and not state.caveats:
        found += _doubts.of_the_grid(trial.held_out, state.grid)
    unchecked = not trial or (not state.caveats and trial.q2 < _Q2_CLEARS_SCREENING and len(domain.names) > FEW_INPUTS)
    if modes and unchecked and screening.q2 < MIN_SCREENING_Q2 and (screening.kept != (domain.low < domain.high)).any():
        other = "screening=quadratic or " if recipe.screening.name == "linear" else ""
        statement = (
            "The {screening} screening model explains only {explained:.0%} of the variance, so inputs that matter may "
            "have been dropped;"
        )
        facts = {"screening": recipe.screening.name, "explained": max(screening.q2, 0)}
        found.append(Finding("weak_screening", statement, f"try {other}screening=none.", facts))
    if recipe.modes and 0 < modes < recipe.modes:
        statement = "The outputs have only {modes} modes, not the {wanted} asked for."
        found.append(Finding("fewer_modes", statement, facts={"modes": modes, "wanted": recipe.modes}))
    return found


def with_doubts_of_the_laws(
    state: SurrogateState, doubts: list[Finding], independent: bool, declared: bool
) -> SurrogateState:
    """Add these reasons why the runs are no sample of the laws; without any, look for one in the mean and spread.

    The user has vouched for the inputs being `independent`, or has `declared` their correlation.
    """
    if not doubts and state.held_out and state.q2_cv > MIN_USABLE_Q2 and not state.domain.given_fields:
        doubts = _doubts.of_the_spread(state.fit, state.domain, state.held_out, shuffle=not independent)
    found = [_doubts.of_dependence(state.domain)] if state.domain.dependent and not declared else []
    return replace(
        state, warnings=(*state.warnings, *doubts, *found), caveats=(*state.caveats, *doubts), sampled=not doubts
    )


def without_rounding(Y: Array) -> Array:
    """Return the outputs, with one value at each point where the runs differ by rounding alone."""
    still = ~varies(Y) & (np.ptp(Y, axis=0) > 0)
    return np.where(still, Y[0], Y) if still.any() else Y


def refit(state: SurrogateState, X: Array, Y: Array) -> ReducedModel:
    """Return the state's recipe fitted to other runs."""
    layout = structure_of(condensed(X, state.domain.fields))
    outputs, laws = without_rounding(held(Y)), state.domain.laws
    runs = TrainingSet(X, outputs, state.grid, state.weights, laws, layout.group, layout.copy, ends=ends_of(Y))
    with _threads_for(runs):
        return fit(state.recipe, runs)[0]


def fit_values(recipe: Recipe, auto: Auto | None, state: SurrogateState, values: Array, folds: int) -> Trial:
    """Return a trial of one number for each of the state's runs, with a screening of its own.

    Raise `InputError` if the surrogate draws on coarse runs, as its fine runs alone would be too few.
    """
    if state.is_helped or len(state.runs.X) < MIN_RUNS:
        raise InputError("The fine runs are too few for a regression of their own.")
    runs = replace(state.runs, Y=without_rounding(values[:, None]), grid=np.ones(1), weights=np.ones(1), ends=None)
    if auto and len(runs.X) > _MAX_RUNS_FOR_A_SEARCH:
        recipe, auto = replace(state.recipe.members[0], first_modes=None, emphasised=()), None
    recipe = replace(recipe, modes=None, variance=None, encoding="", log_grid=False, ending="", bounds=None)
    if recipe.is_relative:  # an observable of a positive output, such as the time of its peak, may be zero
        recipe = replace(recipe, output_scale="auto")
    recipe = replace(recipe, regression=recipe.regression._quick())
    with _threads_for(runs):
        return choose(replace(recipe, screening=replace(recipe.screening, bootstrap=0)), auto, runs, folds, True)[0]
