"""Training a surrogate: choose, fit, cross-validate, and note what is doubtful."""

import contextlib
import math
from dataclasses import dataclass, replace

from threadpoolctl import ThreadpoolController

from bispectral._arrays import Array
from bispectral._errors import InputError
from bispectral.surrogate._auto import Auto
from bispectral.surrogate._cross_validation import hold_out
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._format import Stored
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.regression import Row
from bispectral.surrogate.screening import TRUSTED, ScreeningResult
from bispectral.surrogate.validation import Band, q2, relative_error

_THREADS = ThreadpoolController()
NO_BETTER = "The surrogate does no better than the mean curve"


@dataclass(frozen=True)
class SurrogateState(Stored, stored_as="Trained"):
    """All that a fitted estimator knows. `recipe` is narrowed to the choices that the fit made."""

    fit: ReducedModel
    recipe: Recipe
    domain: Domain
    grid: Array
    weights: Array
    scalar: bool
    screening: ScreeningResult
    candidates: tuple[Row, ...]
    band: Band | None
    e_rel_cv: float
    q2_cv: float
    warnings: tuple[str, ...]

    def refit(self, X: Array, Y: Array) -> ReducedModel:
        """The same recipe on other runs."""
        runs = TrainingSet(X, Y, self.grid, self.weights, self.domain.laws)
        with _threads_for(runs):
            return fit(self.recipe, runs)[0]


def _threads_for(runs: TrainingSet) -> contextlib.AbstractContextManager[object]:
    """One BLAS thread for small problems: it is faster, and the rounding is then the same on any number of cores."""
    return _THREADS.limit(limits=1) if runs.X.size + runs.Y.size < 5_000_000 else contextlib.nullcontext()


def train(
    recipe: Recipe, auto: Auto | None, runs: TrainingSet, domain: Domain, folds: int, scalar: bool
) -> SurrogateState:
    """Fit the recipe, or the one that `auto` prefers."""
    least, greatest = runs.Y.min(), runs.Y.max()
    if recipe.bounds and max(recipe.bounds[0] - least, greatest - recipe.bounds[1]) > 1e-3 * (greatest - least):
        raise InputError(f"The outputs run from {least:.4g} to {greatest:.4g}, past the bounds; widen them.")
    with _threads_for(runs):
        held_out = comparison = None
        if auto:
            recipe, held_out, comparison = auto._choose(recipe, runs, folds)
        model, screening, tuning = fit(recipe, runs, intervals=True)
        if recipe.align and not model.alignment:
            raise InputError(
                "align needs curves on a rising grid that leave their floor at a moving place; turn it off."
            )
        recipe = replace(recipe, regression=tuning.settled)
        if folds and not held_out:
            held_out = hold_out(recipe, runs, folds)
        band, e_rel_cv, q2_cv = None, math.nan, math.nan
        if held_out:
            true, predicted = runs.Y[held_out.rows], held_out.predicted(recipe.first_modes)
            band = Band.of(true, predicted, runs.weights)
            e_rel_cv, q2_cv = relative_error(true, predicted, runs.weights), q2(true, predicted, runs.weights)

    warnings = []
    if not len(model.expansion.spectrum):
        warnings.append("The output is the same in every run, so the surrogate is that one curve.")
    elif q2_cv <= 0.01:
        warnings.append(f"{NO_BETTER}: its cross-validated Q2 is {q2_cv:.3f}. Add runs, or try surrogate=auto.")
    warnings += domain.doubts(runs.X)
    if (
        len(model.expansion.spectrum)
        and screening.q2 < TRUSTED
        and (screening.kept != (domain.low < domain.high)).any()
    ):
        other = "screening=quadratic or " if recipe.screening.name == "linear" else ""
        warnings.append(
            f"The {recipe.screening.name} screening model explains only {max(screening.q2, 0):.0%} of the variance, "
            f"so inputs that matter may have been dropped; try {other}screening=none."
        )
    if recipe.modes and 0 < len(model.expansion.functions) < recipe.modes:
        warnings.append(
            f"The outputs have only {len(model.expansion.functions)} modes, not the {recipe.modes} asked for."
        )
    if not auto:  # its candidates' settings are not the user's to change
        warnings += tuning.warnings
    candidates = comparison or tuning.candidates
    return SurrogateState(
        model,
        recipe,
        domain,
        runs.grid,
        runs.weights,
        scalar,
        screening,
        candidates,
        band,
        e_rel_cv,
        q2_cv,
        tuple(warnings),
    )
