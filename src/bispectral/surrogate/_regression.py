"""What a regression is given, and what it gives back."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_choice
from bispectral.ensemble._laws import Law
from bispectral.surrogate._expansion import OutputExpansion
from bispectral.surrogate._format import Stored
from bispectral.surrogate._polynomials import standardize_columns, univariate

Row = dict[str, Any]


@dataclass(frozen=True)
class ModeData:
    """Training data: the kept inputs `X` (runs, inputs) and the `scores` (runs, modes) of the output's modes.

    `importance` is a first guess at each input's share of the variance. `sizes` and `left_over` are, for each
    run, the integral of its squared curve and of the square of what the kept modes miss.
    """

    X: Array
    laws: tuple[Law, ...]
    importance: Array
    scores: Array
    expansion: OutputExpansion
    sizes: Array
    left_over: Array
    seed: int

    def polynomials(self, degree: int) -> Array:
        """(degree + 1, inputs, runs), with zeros for degrees that an input has too few levels to determine.

        On k levels, a polynomial of degree k equals one of lower degree, and would be wild between them.
        """
        table = univariate(standardize_columns(self.X, self.laws), self.laws, degree)
        for j, column in enumerate(self.X.T):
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
class Regressed:
    """A predictor, a row for each candidate that was weighed, and the regression narrowed to its choice."""

    predictor: Predictor
    candidates: tuple[Row, ...]
    settled: "Regression"
    warnings: tuple[str, ...] = ()


class Method(Stored):
    """Settings of one step, as a dataclass that scikit-learn can clone and Hydra can compose.

    It does without `BaseEstimator`, whose import would add seconds to the report of a mistyped setting.
    """

    name: ClassVar[str]

    def check(self) -> None:
        """Raise an `InputError` for a setting that cannot work."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings by name."""
        return dict(vars(self))

    def set_params(self, **settings: Any) -> Self:
        """Change settings."""
        for name, value in settings.items():
            check_choice(f"A setting of {self.name}", name, vars(self))
            setattr(self, name, value)
        return self


class Regression(Method, abc.ABC):
    """A way to fit the scores. Unless told otherwise, it gets the modes that hold `variance`, up to `most_modes`."""

    variance: ClassVar[float] = 0.99999
    most_modes: ClassVar[int] = 60

    @abc.abstractmethod
    def regress(self, data: ModeData) -> Regressed:
        """Fit the scores."""


def row_groups(X: Array) -> Array:
    """A number for each row, shared by equal rows and rising in order of first appearance."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault((row + 0.0).tobytes(), len(first)) for row in X])


def shuffled_rows(X: Array, seed: int) -> Array:
    """The rows in random order, with equal rows next to each other."""
    groups = row_groups(X)
    return np.argsort(np.random.default_rng(seed).permutation(groups.max() + 1)[groups], kind="stable")


def split_folds(X: Array, folds: int, seed: int) -> list[tuple[Array, Array]]:
    """Shuffled (training, held-out) rows. Repeats of a run stay together, so that none predicts its twin."""
    from sklearn.model_selection import GroupKFold

    groups = row_groups(X)
    if groups.max() + 1 < folds:  # so few distinct rows that the twins cannot be kept apart
        groups = groups if groups.max() >= 2 else np.arange(len(X))
    return list(GroupKFold(min(folds, groups.max() + 1), shuffle=True, random_state=seed).split(X, groups=groups))
