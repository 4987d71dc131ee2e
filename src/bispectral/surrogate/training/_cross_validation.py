"""Cross-validation of a whole recipe, with screening and the output expansion inside the folds."""

from dataclasses import dataclass

import numpy as np

from bispectral._arrays import Array
from bispectral._progress import step
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.validation import HeldOut, split_folds

_ENOUGH = 1000  # held-out runs; a large ensemble reaches that in fewer folds


@dataclass(frozen=True)
class CrossValidation:
    """For each fold: its held-out rows of the `runs`, its model, the scores that gives them, and the inputs it kept."""

    runs: TrainingSet
    folds: list[tuple[Array, ReducedModel, Array, Array]]

    @property
    def modes(self) -> int:
        """The most modes of any fold."""
        return max(scores.shape[1] for _, _, scores, _ in self.folds)

    @property
    def kept(self) -> Array:
        """(folds, inputs)."""
        return np.array([kept for *_, kept in self.folds])

    def held_out(self, modes: int | None = None) -> HeldOut:
        """The predictions of the first modes, in the order of the runs."""
        rows = np.concatenate([rows for rows, *_ in self.folds])
        fold = np.concatenate([np.full(len(rows), k) for k, (rows, *_) in enumerate(self.folds)])
        predicted = np.vstack([model.curves(scores[:, :modes]) for _, model, scores, _ in self.folds])
        order = np.argsort(rows)
        runs = self.runs.take(rows[order])
        return HeldOut(rows[order], runs.X, runs.Y, predicted[order], runs.groups, fold[order], runs.weights)


def cross_validate(recipe: Recipe, runs: TrainingSet, folds: int) -> CrossValidation:
    """Predict each run from a fit that has seen no run of its group."""
    results: list[tuple[Array, ReducedModel, Array, Array]] = []
    generator = np.random.default_rng(recipe.seed)
    for training, rows in split_folds(runs.groups, folds, recipe.seed):
        step(f"Fold {len(results) + 1} of {folds}: {recipe}")
        rows = generator.permutation(rows)[:_ENOUGH]  # the first rows of a sorted table are no sample
        model, screening, _ = fit(recipe, runs.take(training))
        results.append((rows, model, model.scores(runs.X[rows]), screening.kept))
        if sum(len(rows) for rows, *_ in results) >= _ENOUGH and len(np.unique(runs.groups[rows])) >= 20:
            break
    return CrossValidation(runs, results)
