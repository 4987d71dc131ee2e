"""Candidates that are cross-validated side by side, and the average that comes of them."""

import contextlib
import itertools
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.ends import cut
from bispectral._support.errors import InputError
from bispectral._support.threads import parallel_map
from bispectral.surrogate._method import threaded
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import log_magnitudes
from bispectral.surrogate.regression import Row
from bispectral.surrogate.training._averaging import shares, squared_errors
from bispectral.surrogate.training._cross_validation import CrossValidation, Fold, fit_fold, rows_held_out
from bispectral.surrogate.validation import HeldOut, differences

_MARGIN = 0.99  # an average, or a candidate that is not plain, must lower the error by 1%
_MODE_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 30, 40, 50)
_TELLING_RUNS = 120  # held out in the first folds
_MOST_AVERAGED = 10
_FINALIST = 0.15  # of the average, in the first folds


@dataclass(eq=False)
class _Entry:
    recipe: Recipe
    plain: bool
    folds: list[Fold] = field(default_factory=list)
    row: Row = field(default_factory=dict)

    @property
    def error(self) -> float:
        return self.row.get("e_rel", np.inf)


class Contest:
    """The candidates so far. They meet in the first folds, and only those that earn a share there get the others.

    If `relative`, they are judged by their errors in the output's logarithm.
    """

    def __init__(self, runs: TrainingSet, folds: int, seed: int, relative: bool = False) -> None:
        self._runs, self._folds, self._relative = runs, folds, relative
        sizes = np.cumsum([len(rows) for rows in rows_held_out(runs, folds, seed)])
        self._count, self._first = len(sizes), min(int(np.searchsorted(sizes, _TELLING_RUNS)) + 1, len(sizes))
        self._entries: dict[Hashable, _Entry] = {}
        self._earlier: list[Row] = []

    def restart(self) -> None:
        """Leave the candidates so far out of the result, but for their rows."""
        self._earlier += [entry.row for entry in self._entries.values() if entry.row]
        self._entries = {}

    def enter(self, recipes: list[Recipe], plain: bool = False) -> list[Recipe]:
        """Try those that are new, and give them all back, the best first."""
        new = {_name(one): _Entry(one, plain) for one in recipes if _name(one) not in self._entries}
        self._entries |= new
        self._fit(list(new.values()), range(self._first))
        return sorted(recipes, key=self.error)

    def error(self, recipe: Recipe) -> float:
        """The e_rel of a candidate; infinite if it was not fitted."""
        return entry.error if (entry := self._entries.get(_name(recipe))) else np.inf

    def held_out(self, recipe: Recipe) -> HeldOut:
        """Its predictions."""
        return CrossValidation(self._runs, self._entries[_name(recipe)].folds).held_out()

    @property
    def best(self) -> Recipe:
        """The candidate of least error."""
        return min(self._entries.values(), key=lambda entry: entry.error).recipe

    @property
    def least(self) -> float:
        """That error."""
        return self.error(self.best)

    def result(self) -> tuple[Recipe, CrossValidation, tuple[Row, ...]]:
        """The recipe to ship, its folds, and a row for each candidate."""
        entries = [entry for entry in self._entries.values() if entry.folds]
        if self._first < self._count:
            finalists = [one for one, share in zip(*self._weigh(entries), strict=True) if share >= _FINALIST]
            finalists += filter(None, [_usual(entries)])
            entries = self._fit([one for one in entries if one in finalists], range(self._first, self._count))
        members, weights = self._weigh(entries)
        for member in members:
            self._cut_modes(member)
        rows = self._earlier + [entry.row for entry in self._entries.values() if entry.row]
        recipe, folds, chosen = members[0].recipe, members[0].folds, members[0].row
        if len(members) > 1:
            recipe, (products, numbers) = (
                Recipe.average([one.recipe for one in members], weights),
                self._products(members),
            )
            usual, folds = _usual(entries), []
            for k in range(self._count):  # its weights come from the others, so that no run helps to predict itself
                own = shares(
                    products[(numbers != k) | (self._count == 1)], members.index(usual) if usual in members else None
                )
                folds.append(_averaged([one.folds[k] for one in members], own))
            rows.append(chosen := self._row(recipe, folds))
        return recipe, CrossValidation(self._runs, folds), tuple(row | {"chosen": row is chosen} for row in rows)

    def _fit(self, entries: list[_Entry], numbers: range) -> list[_Entry]:
        """Add these folds, and give back the entries that could be fitted."""

        def fitted(task: tuple[_Entry, int]) -> Fold | None:
            with contextlib.suppress(InputError):  # its basis may be too large
                return fit_fold(task[0].recipe, self._runs, self._folds, task[1])
            return None

        found = iter(parallel_map(fitted, itertools.product(entries, numbers), threaded(self._runs)))
        for entry in entries:
            own = [fold for _ in numbers if (fold := next(found))]
            entry.folds = entry.folds + own if len(own) == len(numbers) else []
            entry.row = self._row(entry.recipe, entry.folds) if entry.folds else {}
        return [entry for entry in entries if entry.folds]

    def _row(self, recipe: Recipe, folds: list[Fold]) -> Row:
        validation = CrossValidation(self._runs, folds)
        held_out = validation.held_out()
        error = float(np.nan_to_num(held_out.error_on_scale(self._relative)))
        scores = {"e_rel": error, "q2": held_out.on_scale(self._relative).q2}
        return {"candidate": str(recipe), "modes": validation.modes, **scores, "folds": len(folds)}

    def _cut_modes(self, entry: _Entry) -> None:
        """Keep the fewest that do as well as any number."""
        validation = CrossValidation(self._runs, entry.folds)
        modes, least = validation.modes, entry.error
        for count in reversed(_MODE_COUNTS) if not (entry.recipe.modes or entry.recipe.variance) else ():
            if count < modes:
                if (error := np.nan_to_num(validation.held_out(count).error_on_scale(self._relative))) > 1.05 * least:
                    break
                least = min(least, error)
                modes = count if error <= 1.002 * least else modes
        if modes < validation.modes:
            entry.recipe, entry.folds = replace(entry.recipe, first_modes=modes), validation.first_modes(modes).folds
            entry.row = self._row(entry.recipe, entry.folds)

    def _weigh(self, entries: list[_Entry]) -> tuple[list[_Entry], Array]:
        """Those that get a share, the greatest first, and their shares."""
        usual = _usual(entries)
        entries = [
            one
            for k, one in enumerate(sorted(entries, key=lambda one: one.error))
            if k < _MOST_AVERAGED or one is usual
        ]
        products, place = self._products(entries)[0], entries.index(usual) if usual else None
        weights = shares(products, place)
        if usual:
            left = squared_errors(products, weights).sum() / max(products[:, place, place].sum(), 1e-300)
            # Among fits that explain next to nothing, the best is the luckiest.
            if usual.error < 1e-9 or left >= _MARGIN**2 or left * (1 - usual.row["q2"]) > 0.8:
                return [usual], np.ones(1)
        used = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        return [entries[k] for k in used], weights[used]

    def _products(self, entries: list[_Entry]) -> tuple[Array, Array]:
        """(runs, entries, entries): the inner products of their residuals; and the fold of each run."""
        found, roots = [], np.sqrt(self._runs.weights)
        for folds in zip(*(entry.folds for entry in entries), strict=True):
            residuals = np.empty((len(folds[0].rows), len(folds), len(roots)))
            ends = None if self._runs.ends is None else self._runs.ends[folds[0].rows]
            for k, fold in enumerate(folds):
                predicted, true = fold.predicted(), self._runs.Y[fold.rows]
                if self._relative:
                    predicted, true = log_magnitudes(predicted), log_magnitudes(true)
                residuals[:, k] = differences(cut(true, ends), predicted) * roots
            found.append(residuals @ residuals.transpose(0, 2, 1))
        return np.concatenate(found), np.repeat(np.arange(len(found)), [len(part) for part in found])


def _name(recipe: Recipe) -> Hashable:
    return str(recipe), recipe.variance


def _usual(entries: list[_Entry]) -> _Entry | None:
    """The best plain one. The earliest are the simplest."""
    least = min((one.error for one in entries if one.plain), default=0)
    return next((one for one in entries if one.plain and one.error * _MARGIN <= least + 1e-12), None)


def _averaged(folds: list[Fold], weights: Array) -> Fold:
    model = ReducedModel.average([fold.model for fold in folds], weights)
    return replace(folds[0], model=model, kept=np.any([fold.kept for fold in folds], axis=0))
