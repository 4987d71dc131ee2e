"""What a regression is given, and what it gives back."""

import abc
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate._step import Step
from bispectral.surrogate.output import OutputExpansion
from bispectral.surrogate.regression._polynomials import categories, standardize_columns, univariate

Row = dict[str, Any]
THREADED_RUNS = 100  # a smaller fit spends its time in the interpreter, where threads only wait for one another


@dataclass(frozen=True)
class ModeData:
    """Training data: the kept inputs `X` (runs, inputs) and the `scores` (runs, modes) of the output's modes.

    `importance` is a first guess at each input's share of the variance. `sizes` and `left_over` are, for each
    run, the integral of its squared curve and of the square of what the kept modes miss. Runs of one of
    the `groups` must stay together in folds. A regression may leave in `found` what another can start from.
    """

    X: Array
    laws: tuple[Law, ...]
    importance: Array
    scores: Array
    expansion: OutputExpansion
    sizes: Array
    left_over: Array
    groups: Array
    seed: int
    found: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def polynomials(self, degree: int) -> Array:
        """(degree + 1, inputs, runs), with zeros for degrees that an input has too few levels to determine.

        On k levels, a polynomial of degree k equals one of lower degree, and would be wild between them.
        """
        contrasts = categories(self.laws)
        table = univariate(standardize_columns(self.X, self.laws), self.laws, max([degree, *contrasts.values()]))
        for j, column in enumerate(self.X.T):
            if j not in contrasts:
                table[len(np.unique(column)) :, j] = 0
        return table


class Predictor(Stored, abc.ABC):
    """A fitted map from the kept inputs to scores: a frozen dataclass of arrays."""

    @abc.abstractmethod
    def predict(self, X: Array) -> Array:
        """(runs, modes) from (runs, kept inputs)."""

    @abc.abstractmethod
    def first_modes(self, modes: int) -> Self:
        """The predictor of the first scores alone."""


@dataclass(frozen=True)
class Tuning:
    """How a regression chose its settings: itself narrowed to that choice, and a row for each candidate.

    The rows become cross_validation.csv. Those with a "tau" are drawn as the paper's grid of degrees and bounds.
    """

    settled: "Regression"
    candidates: tuple[Row, ...] = ()
    warnings: tuple[str, ...] = ()


class Regression(Step, abc.ABC):
    """A way to fit the scores. Unless told otherwise, it gets the modes that hold `_variance`, up to `_most_modes`."""

    _variance: ClassVar[float] = 1 - 1e-7
    _most_modes: ClassVar[int] = 60

    @abc.abstractmethod
    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        """Fit the scores."""

    def _quick(self) -> Self:
        """A cheaper one of its kind, for a check that needs no great accuracy."""
        return self

    def _options(self) -> list[str]:
        """The settings that a description should name."""
        return []
