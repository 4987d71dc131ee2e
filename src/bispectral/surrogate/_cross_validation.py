"""Cross-validation of a whole recipe, with screening and the output expansion inside the folds."""

from dataclasses import dataclass

import numpy as np

from bispectral._arrays import Array
from bispectral.surrogate._method import fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.validation import split_folds

_ENOUGH = 1000  # held-out runs; a large ensemble reaches that in fewer folds


@dataclass(frozen=True)
class HeldOut:
    """The held-out `rows`, and for each fold its fit and the scores it predicts for its share of them."""

    rows: Array
    folds: list[tuple[ReducedModel, Array]]

    @property
    def modes(self) -> int:
        """The most modes of any fold."""
        return max(scores.shape[1] for _, scores in self.folds)

    def predicted(self, modes: int | None = None) -> Array:
        """(rows, points) from the first modes."""
        return np.vstack([model.curves(scores[:, :modes]) for model, scores in self.folds])


def hold_out(recipe: Recipe, runs: TrainingSet, folds: int) -> HeldOut:
    """Predict each run from a fit that has not seen it."""
    rows: list[int] = []
    results = []
    for training, held_out in split_folds(runs.X, folds, recipe.seed):
        held_out = held_out[:_ENOUGH]
        model, _, _ = fit(recipe, runs.take(training))
        results.append((model, model.scores(runs.X[held_out])))
        rows.extend(held_out)
        if len(rows) >= _ENOUGH:
            break
    return HeldOut(np.array(rows), results)
