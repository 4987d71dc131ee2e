"""What a fit is made from: the training runs, and the choices."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.regression import FieldProjection, Regression
from bispectral.surrogate.screening import Screening
from bispectral.surrogate.validation import energy, split_folds

Value = TypeVar("Value")
_SMALL = 5_000_000  # values


@dataclass(frozen=True)
class TrainingSet:
    """Checked training data, in `groups` that folds keep together. Replicates share one of `copies`.

    `screen_on` and `reduce_on` replace it in those two steps, for the paper's protocol. Runs that were `chosen` are
    no sample, so every fold trains on them.
    """

    X: Array
    Y: Array
    grid: Array
    weights: Array
    laws: tuple[Law, ...]
    groups: Array
    copies: Array
    screen_on: tuple[Array, Array] | None = None
    reduce_on: Array | None = None
    chosen: Array | None = None
    _found: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def small(self) -> bool:
        """Whether there is room for many copies."""
        return self.X.size + self.Y.size < _SMALL

    def once(self, key: Hashable, find: Callable[[], Value]) -> Value:
        """What many recipes need of these runs, found for the first of them and kept if there is room."""
        if not self.small:
            return find()
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]

    def folds(self, count: int, seed: int) -> list[tuple[Array, Array]]:
        """The (training, held-out) rows."""
        return self.once(("folds", count, seed), lambda: split_folds(self.groups, count, seed, self.chosen))

    def fold(self, count: int, seed: int, k: int) -> "TrainingSet":
        """The training runs of one of those."""
        return self.once(("fold", count, seed, k), lambda: self.take(self.folds(count, seed)[k][0]))

    @property
    def drawn(self) -> Array:
        """Which runs were not chosen."""
        return np.ones(len(self.X), dtype=bool) if self.chosen is None else ~self.chosen

    @property
    def paper_protocol(self) -> bool:
        """Whether other runs are screened or expanded. The method is then left just as the paper has it."""
        return self.screen_on is not None or self.reduce_on is not None

    def take(self, rows: Array | slice) -> "TrainingSet":
        """These rows, and no other run in any step."""
        return TrainingSet(
            self.X[rows], self.Y[rows], self.grid, self.weights, self.laws, self.groups[rows], self.copies[rows]
        )

    def averaged(self) -> "TrainingSet":
        """One run for each set of replicates, with their mean output. Else each would vouch for its twins in a fit."""
        return self if len(np.unique(self.copies)) == len(self.copies) else self.once("averaged", self._averaged)

    def _averaged(self) -> "TrainingSet":
        _, first, copy = np.unique(self.copies, return_index=True, return_inverse=True)
        means = self.Y[first]
        np.add.at(means, copy, (self.Y - means[copy]) / np.bincount(copy)[copy, None])
        return replace(self.take(first), Y=means, screen_on=self.screen_on, reduce_on=self.reduce_on)

    @property
    def noise(self) -> float:
        """The share of the variance that lies between replicates. NaN with under five repeats."""
        copy = np.unique(self.copies, return_inverse=True)[1]
        repeats = len(copy) - copy.max() - 1
        if repeats < 5 or not np.ptp(self.Y, axis=0).any():
            return math.nan
        within = energy(self.Y - self.averaged().Y[copy], self.weights).sum() / repeats
        return float(min(within / (self.Y.var(axis=0, ddof=1) @ self.weights), 1))


@dataclass(frozen=True)
class Recipe(Stored):
    """Every choice that makes a fit, so that it can be made again on other runs.

    With `screened` false, or with `features`, the regression sees every input. `first_modes` cuts the modes after
    the regression, where `modes` and `variance` cut them before it. The grid points `emphasised` count as much, in
    the expansion and the screening, as all the others together. With `partners`, the fit is an average, in which
    this recipe has the weight `share`.
    """

    screening: Screening
    regression: Regression
    modes: int | None
    variance: float | None
    features: FieldProjection | None
    align: bool
    bounds: tuple[float, float] | None
    seed: int
    screened: bool = True
    first_modes: int | None = None
    emphasised: tuple[int, ...] = ()
    logarithm: bool = False
    share: float = 1.0
    partners: tuple["Recipe", ...] = ()

    @classmethod
    def average(cls, recipes: Sequence["Recipe"], shares: Iterable[float]) -> "Recipe":
        """The first of the recipes, with the others as its partners."""
        first, *others = (replace(recipe, share=float(share)) for recipe, share in zip(recipes, shares, strict=True))
        return replace(first, partners=tuple(others))

    @property
    def members(self) -> tuple["Recipe", ...]:
        """This recipe alone, and its partners."""
        return (replace(self, partners=()), *self.partners)

    def changed(self, **choices: Any) -> "Recipe":
        """With these choices in every member."""
        return replace(self, **choices, partners=tuple(replace(one, **choices) for one in self.partners))

    @property
    def drops_inputs(self) -> bool:
        """Whether the regressions see only the inputs that pass the screening."""
        return all(one.screened and one.screening.tolerance and not one.features for one in self.members)

    def __str__(self) -> str:
        if self.partners:
            return "the average of " + " and ".join(f"{one.share:.0%} ({one})" for one in self.members)
        screening = f"{self.screening.name} screening" if self.drops_inputs else "all inputs"
        inputs = "field features" if self.features else screening
        output = ["aligned"] * self.align + ["log output"] * self.logarithm
        output += ["quiet points weighted"] * bool(self.emphasised)
        return ", ".join([self.regression.name, inputs, *self.regression._options(), *output])
