"""The interface of a regression: a `Regression` takes `ModeData`, and returns a `Predictor` and its `Tuning`.

A regression fits the scores, which are each run's coefficients on the output's Karhunen-Loeve modes. It takes the kept
inputs, which are those that passed the screening, or else field features, which are spatial averages of a random field.
A law is a probability distribution.
"""

import abc
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral.surrogate._format import Stored
from bispectral.surrogate._step import Step
from bispectral.surrogate.output import OutputExpansion
from bispectral.surrogate.regression._polynomials import contrast_counts, standardize_columns, univariate
from bispectral.surrogate.regression._replicates import Replicates

Row = dict[str, Any]  # one row of a table, by column name
# Fits of fewer runs are not spread over threads: they spend their time in the interpreter, where threads only wait.
THREADED_RUNS = 100


@dataclass(frozen=True)
class ModeData:
    """The training data of a regression.

    Attributes
    ----------
    X, laws
        The kept inputs or the field features (runs, inputs), and the law of each.
    importance : (inputs,)
        A first guess at each input's share of the variance.
    scores : (runs, modes)
        The values to fit: each run's score in each mode of `expansion`, of unit variance.
    expansion
        The output's kept modes.
    energies : (runs,)
        The integral of each run's squared curve, for the denominator of the relative error.
    truncation_errors : (runs,)
        The integral of the square of the part of each curve that the kept modes cannot hold.
    groups : (runs,)
        Runs with the same number must stay together in folds.
    replicates
        How precise each run is, since it may be a mean of replicates.
    seed
        Seeds any folds or subsampling.
    features, kept
        The field features, if `X` holds such, and the numbers of its columns among them.
    cache
        Results that a regression leaves for another on the same data to start from.
    """

    X: Array
    laws: tuple[Law, ...]
    importance: Array
    scores: Array
    expansion: OutputExpansion
    energies: Array
    truncation_errors: Array
    groups: Array
    replicates: Replicates
    seed: int
    features: Any = None
    kept: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def polynomials(self, degree: int) -> Array:
        """Return each input's orthonormal polynomials at the runs, as (degrees from 0, inputs, runs).

        The table goes up to `degree`, or further if a categorical input has more contrasts (its levels less one). It
        has zeros for degrees that an input has too few levels to determine: on k levels, a polynomial of degree k
        equals one of lower degree, and would be wild between them.
        """
        contrasts = contrast_counts(self.laws)
        table = univariate(standardize_columns(self.X, self.laws), self.laws, max([degree, *contrasts.values()]))
        for j, column in enumerate(self.X.T):
            if j not in contrasts:
                table[len(np.unique(column)) :, j] = 0
        return table


class Predictor(Stored, abc.ABC):
    """A fitted map from the kept inputs to the scores. Each kind is a frozen dataclass of arrays, to be saved."""

    @property
    def n_terms(self) -> int:
        """The number of basis functions that a prediction evaluates; zero if that is not known."""
        return 0

    @abc.abstractmethod
    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the inputs `X` (runs, kept inputs)."""

    @abc.abstractmethod
    def first_modes(self, modes: int) -> Self:
        """Return the predictor of the first `modes` scores alone."""


@dataclass(frozen=True)
class Tuning:
    """How a regression selected its own settings.

    Attributes
    ----------
    selected
        The regression with its settings narrowed to the selected ones, so that a refit need not search again.
    candidates
        Rows for cross_validation.csv. Those with a "tau" are drawn as the paper's grid of degrees and bounds.
    findings
        Advice on the settings, such as a search that ended on the edge of its grid.
    expansion
        The output's modes, if the predictor gives the scores of more modes than the regression was given.
    """

    selected: "Regression"
    candidates: tuple[Row, ...] = ()
    findings: tuple[Finding, ...] = ()
    expansion: OutputExpansion | None = None


class Regression(Step, abc.ABC):
    """The settings of a way to fit the scores.

    Unless the user sets `modes` or `variance`, a regression gets the modes that hold `_default_variance` of the
    variance, and at most `_max_default_modes`. Each further mode lowers the truncation error, and costs time.
    """

    _default_variance: ClassVar[float] = 1 - 1e-7
    _max_default_modes: ClassVar[int] = 60

    @abc.abstractmethod
    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        """Fit the scores, and return the predictor with the record of its tuning."""

    def _quick(self) -> Self:
        """Return a regression of the same kind with cheaper settings, for a check that needs no great accuracy."""
        return self

    def _options(self) -> list[str]:
        """Return a phrase for each setting that the surrogate's description should name."""
        return []
