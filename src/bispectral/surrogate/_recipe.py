"""What a fit is made from: the training runs, and the choices."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bispectral._arrays import Array
from bispectral._inputs import Law
from bispectral.surrogate._format import Stored
from bispectral.surrogate.regression import FieldProjection, Regression
from bispectral.surrogate.screening import Screening
from bispectral.surrogate.validation import energy


@dataclass(frozen=True)
class TrainingSet:
    """Checked training data, in `groups` that folds keep together. Replicates share one of `copies`.

    `screen_on` and `reduce_on` replace it in those two steps, for the paper's protocol.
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
        _, first, copy = np.unique(self.copies, return_index=True, return_inverse=True)
        if len(first) == len(copy):
            return self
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
    the expansion and the screening, as all the others together.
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

    @property
    def drops_inputs(self) -> bool:
        """Whether the regression sees only the inputs that pass the screening."""
        return bool(self.screened and self.screening.tolerance and not self.features)

    def __str__(self) -> str:
        screening = f"{self.screening.name} screening" if self.drops_inputs else "all inputs"
        inputs = "field features" if self.features else screening
        output = ["aligned"] * self.align + ["quiet points weighted"] * bool(self.emphasised)
        return ", ".join([self.regression.name, inputs, *self.regression._options(), *output])
