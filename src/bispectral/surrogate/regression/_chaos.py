"""A fitted polynomial chaos expansion, as `L1Chaos` and `AdaptiveChaos` return it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.surrogate.regression._polynomials import (
    Term,
    evaluate_terms,
    factors_of,
    standardize_columns,
    univariate,
)
from bispectral.surrogate.regression._regression import Predictor


@dataclass(frozen=True)
class ChaosExpansion(Predictor):
    """The modes' scores as sums of polynomials that are orthonormal under the inputs' laws.

    Attributes
    ----------
    laws
        The law of each kept input.
    inputs, degrees : (terms, most factors)
        A term is a product of univariate polynomials, of these degrees in these inputs. Unused places have degree 0.
    coefficients : (terms, modes)
        The first term is the constant, so its coefficients are the scores' means.
    """

    laws: tuple[Law, ...]
    inputs: Array
    degrees: Array
    coefficients: Array

    @classmethod
    def of(cls, laws: tuple[Law, ...], terms: Sequence[Term], coefficients: Array) -> Self:
        """Return the expansion of `terms`, of which the first is the constant, without those that no mode uses."""
        used = [0, *np.flatnonzero(coefficients[1:].any(axis=1)) + 1]
        return cls(laws, *factors_of([terms[k] for k in used]), coefficients[used])

    @property
    def terms(self) -> list[Term]:
        """The terms as tuples of inputs, each repeated as often as its degree: (0, 0, 3) is P2(x0) P1(x3)."""
        return [tuple(np.repeat(i, d).tolist()) for i, d in zip(self.inputs, self.degrees, strict=True)]

    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the inputs `X` (runs, kept inputs)."""
        table = univariate(standardize_columns(X, self.laws), self.laws, int(self.degrees.max()))
        return evaluate_terms(table, self.inputs, self.degrees).T @ self.coefficients

    def first_modes(self, modes: int) -> Self:
        """Return the expansion of the first `modes` scores alone."""
        return self.of(self.laws, self.terms, self.coefficients[:, :modes])
