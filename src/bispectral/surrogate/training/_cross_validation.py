"""Cross-validation of a whole recipe, with screening and the output expansion inside the folds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.progress import report_step
from bispectral._support.threads import parallel_map
from bispectral.surrogate._method import fit, threaded
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.validation import HeldOut

_ENOUGH = 1000  # held-out runs; a large ensemble reaches that in fewer folds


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
        """By the first modes, unless the model is an average."""
        return self.model.predict(self.X) if self.model.partners else self.model.curves(self._scores[:, :modes])


@dataclass(frozen=True)
class CrossValidation:
    """Folds of the `runs`."""

    runs: TrainingSet
    folds: list[Fold]

    @property
    def modes(self) -> int:
        """The most modes of any fold."""
        return max(len(fold.model.expansion.functions) for fold in self.folds)

    @property
    def kept(self) -> Array:
        """(folds, inputs)."""
        return np.array([fold.kept for fold in self.folds])

    def first_modes(self, modes: int) -> "CrossValidation":
        """With at most so many modes in each fold."""
        return replace(self, folds=[replace(fold, model=fold.model.first_modes(modes)) for fold in self.folds])

    def held_out(self, modes: int | None = None) -> HeldOut:
        """The predictions of the first modes, in the order of the runs."""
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
    """Those of each fold that is needed."""
    found, generator = [], np.random.default_rng(seed)
    for _, rows in runs.folds(folds, seed):
        found.append(generator.permutation(rows)[:_ENOUGH])  # the first rows of a sorted table are no sample
        if sum(map(len, found)) >= _ENOUGH and len(np.unique(runs.groups[found[-1]])) >= 20:
            break
    return found


def fit_fold(recipe: Recipe, runs: TrainingSet, folds: int, k: int) -> Fold:
    """Fold number `k`."""
    report_step(f"Fold {k + 1} of {folds}: {recipe}")
    model, screening, _ = fit(recipe, runs.fold(folds, recipe.seed, k))
    rows = rows_held_out(runs, folds, recipe.seed)[k]
    return Fold(rows, runs.X[rows], model, screening.kept)


def cross_validate(recipe: Recipe, runs: TrainingSet, folds: int) -> CrossValidation:
    """Predict each run from a fit that has seen no run of its group."""
    numbers = range(len(rows_held_out(runs, folds, recipe.seed)))
    return CrossValidation(runs, parallel_map(lambda k: fit_fold(recipe, runs, folds, k), numbers, threaded(runs)))
