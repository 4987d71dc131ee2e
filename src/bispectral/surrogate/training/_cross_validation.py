"""Cross-validation of a whole recipe, with screening and the output expansion inside the folds."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.progress import counting_progress
from bispectral._support.threads import parallel_map
from bispectral.surrogate._method import fit, threaded
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.validation import ENOUGH_HELD_OUT, HeldOut

# Folds stop early only after one that has so many independent groups.
_ENOUGH_GROUPS = 20


@dataclass(frozen=True)
class Fold:
    """The held-out `rows` and their inputs `X`, the model of the other runs, and the inputs that it `kept`."""

    rows: Array
    X: Array
    model: ReducedModel
    kept: Array

    @cached_property
    def _scores(self) -> Array:
        return self.model.scores(self.X)

    @cached_property
    def ends(self) -> Array:
        """The predicted ends of the held-out runs, which must have ends of their own."""
        return np.asarray(self.model.ends(self.X))

    def predicted(self, modes: int | None = None) -> Array:
        """Return the predictions of the held-out runs by the first `modes`. An average always uses all its modes."""
        return self.model.predict(self.X) if self.model.partners else self.model.curves(self._scores[:, :modes])


@dataclass(frozen=True)
class CrossValidation:
    """The fitted folds of the `runs`."""

    runs: TrainingSet
    folds: list[Fold]

    @property
    def modes(self) -> int:
        """The most modes of any fold."""
        return max(len(fold.model.expansion.functions) for fold in self.folds)

    @property
    def kept(self) -> Array:
        """A mask (folds, inputs) of the inputs that each fold's screening kept."""
        return np.array([fold.kept for fold in self.folds])

    def first_modes(self, modes: int) -> "CrossValidation":
        """Return the folds with at most so many modes in each."""
        return replace(self, folds=[replace(fold, model=fold.model.first_modes(modes)) for fold in self.folds])

    def held_out(self, modes: int | None = None) -> HeldOut:
        """Return the held-out runs in their own order, each predicted by the first `modes` of its fold."""
        rows = np.concatenate([fold.rows for fold in self.folds])
        numbers = np.concatenate([np.full(len(fold.rows), k) for k, fold in enumerate(self.folds)])
        predicted, order = np.vstack([fold.predicted(modes) for fold in self.folds]), np.argsort(rows)
        runs = self.runs.take(rows[order])
        held_out = HeldOut(rows[order], runs.X, runs.Y, predicted[order], runs.groups, numbers[order], runs.weights)
        if runs.ends is None:
            return held_out
        predicted_ends = np.concatenate([fold.ends for fold in self.folds])
        return replace(held_out, ends=runs.ends, predicted_ends=predicted_ends[order])


def rows_held_out(runs: TrainingSet, folds: int, seed: int) -> list[Array]:
    """Return the rows that each fold holds out. A large ensemble needs only the first folds."""
    found, generator = [], np.random.default_rng(seed)
    for _, rows in runs.folds(folds, seed):
        found.append(generator.permutation(rows)[:ENOUGH_HELD_OUT])  # the first rows of a sorted table are no sample
        if sum(map(len, found)) >= ENOUGH_HELD_OUT and len(np.unique(runs.groups[found[-1]])) >= _ENOUGH_GROUPS:
            break
    return found


def fit_fold(recipe: Recipe, runs: TrainingSet, folds: int, k: int) -> Fold:
    """Return fold number `k`, fitted to the runs that it does not hold out."""
    model, screening, _ = fit(recipe, runs.fold(folds, recipe.seed, k))
    rows = rows_held_out(runs, folds, recipe.seed)[k]
    return Fold(rows, runs.X[rows], model, screening.kept)


def cross_validate(recipe: Recipe, runs: TrainingSet, folds: int) -> CrossValidation:
    """Predict each run from a fit that has seen no run of its group."""
    numbers = range(len(rows_held_out(runs, folds, recipe.seed)))
    fit_one = counting_progress(partial(fit_fold, recipe, runs, folds), len(numbers))
    return CrossValidation(runs, parallel_map(fit_one, numbers, threaded(runs)))
