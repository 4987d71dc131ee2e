"""Racing candidate recipes on the folds of cross-validation, and averaging the best.

A candidate first meets the others on a few held-out runs, and drops out if it is clearly behind the best. The rest go
on to more runs, and only those that earn a share of the average there get all the folds. A *plain* candidate is one of
the simple ones that a search starts from; the result leans towards the best of those unless the others clearly gain.
"""

import contextlib
import itertools
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from bispectral._grids.ends import cut
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.progress import counting_progress, part_of_progress
from bispectral._support.threads import parallel_map
from bispectral.surrogate._method import threaded
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import log_magnitudes
from bispectral.surrogate.regression import Row
from bispectral.surrogate.training._averaging import shares, squared_errors
from bispectral.surrogate.training._cross_validation import CrossValidation, Fold, fit_fold, rows_held_out
from bispectral.surrogate.validation import HeldOut, differences, squared_norms

# The held-out runs that a candidate has met by the end of the first heat, and of the second.
_FIRST_HEAT_RUNS, _SECOND_HEAT_RUNS = 12, 120
# A candidate drops out if its error is surely over this many times the best's. Nearer ones still help an average.
_OUT_OF_REACH = 1.25
# A candidate needs this share of the average in the second heat to get the remaining folds.
_FINALIST_SHARE = 0.15
# The average is made from at most so many of the best candidates.
_MAX_AVERAGED = 10
# An average, or a later candidate, must bring the error of the best plain candidate down to this share.
_REQUIRED_GAIN = 0.99
# If the average leaves over this share of the variance unexplained, its gain over a plain candidate is mostly luck.
_MAX_UNEXPLAINED = 0.8
# Below this relative error a fit is exact, up to rounding.
_EXACT_ERROR = 1e-9
# The numbers of modes that a member of the result is cut to, from the most down, while the error grows by under the
# first factor. The fewest are kept whose error is within the second factor of the least.
_MODE_COUNTS = (50, 40, 30, 25, 20, 16, 13, 10, 8, 6, 5, 4, 3, 2, 1)
_STOP_CUTTING, _AS_GOOD = 1.05, 1.002


@dataclass(eq=False)
class _Entry:
    """A candidate with the folds that it has run, and the squared error of each run that those held out."""

    recipe: Recipe
    is_plain: bool
    folds: list[Fold] = field(default_factory=list)
    errors: Array = field(default_factory=lambda: np.empty(0))


def candidate_row(recipe: Recipe, held_out: HeldOut, modes: int) -> Row:
    """Return a candidate's row of `cross_validation_`. On the log scale, its errors are those of the logarithm."""
    return {
        "candidate": str(recipe),
        "modes": modes,
        "e_rel": float(np.nan_to_num(held_out.error_on_scale(recipe.is_relative))),
        "q2": held_out.on_scale(recipe.is_relative).q2,
        "folds": len(np.unique(held_out.folds)),
    }


class Race:
    """The candidates so far, on the same folds of the `runs`. If `relative`, the errors are those of the logarithm."""

    def __init__(self, runs: TrainingSet, folds: int, seed: int, relative: bool) -> None:
        self.runs, self._n_folds, self._relative = runs, folds, relative
        runs_so_far = np.cumsum([len(rows) for rows in rows_held_out(runs, folds, seed)])
        self._all_folds = len(runs_so_far)
        # The number of folds that a candidate has run by the end of each heat.
        self._first_heat, self._second_heat = (
            min(int(np.searchsorted(runs_so_far, count)) + 1, self._all_folds)
            for count in (_FIRST_HEAT_RUNS, _SECOND_HEAT_RUNS)
        )
        # A run's squared error that is mere rounding.
        sizes = runs.weights.sum() if relative else squared_norms(runs.Y, runs.weights).mean()
        self._rounding = _EXACT_ERROR**2 * sizes
        self._entries: list[_Entry] = []
        self._tried: set[Hashable] = set()

    def enter(self, recipes: Iterable[Recipe], plain: bool = False) -> None:
        """Run the recipes that are new through the first heat, and those that keep up through the second."""
        new = {(str(recipe), recipe.variance): recipe for recipe in recipes}
        entries = [_Entry(recipe, plain) for name, recipe in new.items() if name not in self._tried]
        self._tried.update(new)
        self._entries += entries
        self._run(entries, self._first_heat)
        entries = [entry for entry in entries if entry in self._entries]
        if entries:
            n_runs = len(entries[0].errors)
            best = min((entry.errors[:n_runs] for entry in self._contenders(entries)), key=np.sum)
            self._run([entry for entry in entries if not _is_out_of_reach(entry.errors, best)], self._second_heat)

    def _contenders(self, new: Iterable[_Entry] = ()) -> list[_Entry]:
        """Return the entries that have been through the second heat, and these `new` ones."""
        return [*(entry for entry in self._entries if len(entry.folds) >= self._second_heat), *new]

    def ranking(self) -> list[tuple[Recipe, float]]:
        """Return each candidate with its error over that of the best on the same runs, the best first."""
        best = self._best_entry().errors
        ratios = [
            (entry.recipe, math.sqrt(entry.errors.sum() / max(best[: len(entry.errors)].sum(), 1e-300)))
            for entry in self._entries
        ]
        return sorted(ratios, key=lambda pair: pair[1])

    def _best_entry(self) -> _Entry:
        """Return the entry with the least error in the second heat."""
        if not self._contenders():
            raise InputError("No candidate of auto could be fitted to these runs; choose a regression by name.")
        return min(self._contenders(), key=lambda entry: entry.errors.sum())

    @property
    def best(self) -> Recipe:
        """The candidate with the least error."""
        return self._best_entry().recipe

    @property
    def is_won(self) -> bool:
        """True if the best candidate is exact, so that no other can gain."""
        return bool(self._best_entry().errors.mean() <= self._rounding)

    @property
    def held_out(self) -> HeldOut:
        """The best candidate's predictions of the runs in the heats."""
        return CrossValidation(self.runs, self._best_entry().folds).held_out()

    @property
    def rows(self) -> list[Row]:
        """A row for each candidate, in the order in which they were tried."""
        return [self._row(entry.recipe, entry.folds) for entry in self._entries]

    def result(self) -> tuple[Recipe, CrossValidation, list[Row]]:
        """Return the recipe to ship, its folds, and a row for each candidate, of which one is marked "chosen"."""
        entries = self._contenders()
        if self._second_heat < self._all_folds:
            members, weights = self._members(entries)
            finalists = [entry for entry, share in zip(members, weights, strict=True) if share >= _FINALIST_SHARE]
            finalists = [entry for entry in entries if entry in finalists or entry is self._best_plain(entries)]
            self._run(finalists, self._all_folds)
            entries = [entry for entry in finalists if entry in self._entries]
        members, weights = self._members(entries)
        for member in members:
            self._cut_modes(member)
        rows = self.rows
        if len(members) == 1:
            recipe, folds, chosen = members[0].recipe, members[0].folds, self._entries.index(members[0])
        else:
            recipe = Recipe.average([member.recipe for member in members], weights)
            folds, chosen = self._folds_of_average(members, self._best_plain(entries)), len(rows)
            rows.append(self._row(recipe, folds))
        return recipe, CrossValidation(self.runs, folds), [row | {"chosen": k == chosen} for k, row in enumerate(rows)]

    def _run(self, entries: list[_Entry], n_folds: int) -> None:
        """Fit the entries up to so many folds. One that cannot be fitted, as its basis is too large, is removed."""

        def fit(task: tuple[_Entry, int]) -> Fold | None:
            with contextlib.suppress(InputError):
                return fit_fold(task[0].recipe, self.runs, self._n_folds, task[1])
            return None

        tasks = [(entry, k) for entry in entries for k in range(len(entry.folds), n_folds)]
        with part_of_progress(1 / 3):  # one of a stage's two heats, or the final
            folds = parallel_map(counting_progress(fit, len(tasks)), tasks, threaded(self.runs))
        for (entry, _), fold in zip(tasks, folds, strict=True):
            if fold:
                entry.folds.append(fold)
                entry.errors = np.append(entry.errors, squared_norms(self._residuals(fold), self.runs.weights))
            elif entry in self._entries:
                self._entries.remove(entry)

    def _residuals(self, fold: Fold) -> Array:
        """Return the residuals (runs, points) of a fold's held-out runs, on the scale of the race."""
        true, predicted = self.runs.Y[fold.rows], fold.predicted()
        if self._relative:
            true, predicted = log_magnitudes(true), log_magnitudes(predicted)
        return differences(cut(true, None if self.runs.ends is None else self.runs.ends[fold.rows]), predicted)

    def _row(self, recipe: Recipe, folds: list[Fold]) -> Row:
        """Return the row of a recipe that has run these folds."""
        validation = CrossValidation(self.runs, folds)
        return candidate_row(recipe, validation.held_out(), validation.modes)

    def _members(self, entries: list[_Entry]) -> tuple[list[_Entry], Array]:
        """Return the entries that get a share of the average, the greatest first, and their shares."""
        plain = self._best_plain(entries)
        entries = sorted(entries, key=lambda entry: entry.errors.sum())
        entries = [entry for k, entry in enumerate(entries) if k < _MAX_AVERAGED or entry is plain]
        products = np.concatenate(self._products(entries))
        weights = shares(products, entries.index(plain) if plain else None)
        if plain:
            error_ratio = squared_errors(products, weights).sum() / max(plain.errors.sum(), 1e-300)
            is_luck = error_ratio * (1 - self._row(plain.recipe, plain.folds)["q2"]) > _MAX_UNEXPLAINED
            if plain.errors.mean() <= self._rounding or error_ratio >= _REQUIRED_GAIN**2 or is_luck:
                return [plain], np.ones(1)
        used = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        return [entries[k] for k in used], weights[used]

    def _best_plain(self, entries: list[_Entry]) -> _Entry | None:
        """Return the earliest plain entry that no other plain one clearly beats. The earliest are the simplest."""
        plain = [entry for entry in entries if entry.is_plain]
        limit = min((entry.errors.mean() for entry in plain), default=0) / _REQUIRED_GAIN**2 + self._rounding
        return next((entry for entry in plain if entry.errors.mean() <= limit), None)

    def _products(self, entries: list[_Entry]) -> list[Array]:
        """Return for each fold the inner products (runs, entries, entries) of the entries' residuals."""
        products = []
        for folds in zip(*(entry.folds for entry in entries), strict=True):
            residuals = np.stack([self._residuals(fold) for fold in folds], axis=1) * np.sqrt(self.runs.weights)
            products.append(residuals @ residuals.transpose(0, 2, 1))
        return products

    def _folds_of_average(self, members: list[_Entry], plain: _Entry | None) -> list[Fold]:
        """Return the folds of the members' average. Each takes its shares from the others, so no run helps itself."""
        products = self._products(members)
        averages = []
        for k, folds in enumerate(zip(*(member.folds for member in members), strict=True)):
            others = np.concatenate(products[:k] + products[k + 1 :] or products)
            weights = shares(others, members.index(plain) if plain in members else None)
            encodings = [member.recipe.encodings for member in members]
            model = ReducedModel.average([fold.model for fold in folds], weights, encodings)
            averages.append(replace(folds[0], model=model, kept=np.any([fold.kept for fold in folds], axis=0)))
        return averages

    def _cut_modes(self, entry: _Entry) -> None:
        """Cut the entry to the fewest modes that do as well as any number, unless the user has set the modes."""
        if entry.recipe.modes or entry.recipe.variance:
            return
        validation = CrossValidation(self.runs, entry.folds)

        def error_with(modes: int | None) -> float:
            return float(np.nan_to_num(validation.held_out(modes).error_on_scale(self._relative)))

        kept, least = validation.modes, error_with(None)
        for modes in itertools.dropwhile(lambda count: count >= validation.modes, _MODE_COUNTS):
            error = error_with(modes)
            if error > _STOP_CUTTING * least:
                break
            least = min(least, error)
            if error <= _AS_GOOD * least:
                kept = modes
        if kept < validation.modes:
            entry.recipe, entry.folds = replace(entry.recipe, first_modes=kept), validation.first_modes(kept).folds


def _is_out_of_reach(errors: Array, best: Array) -> bool:
    """True if these squared errors (runs,) exceed the `best` clearly: in all, and in the typical run beyond chance."""
    limit = _OUT_OF_REACH**2
    floor = 1e-3 * best.mean() + 1e-300  # so that runs which both predict exactly do not decide
    log_ratios = np.log((errors + floor) / (best + floor))
    surely = log_ratios.mean() - log_ratios.std() / math.sqrt(len(errors))
    return bool(errors.sum() > limit * best.sum() and surely > math.log(limit))
