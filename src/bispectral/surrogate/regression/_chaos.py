"""A fitted polynomial chaos expansion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.surrogate.regression._polynomials import Term, factor, products, standardize_columns, univariate
from bispectral.surrogate.regression._regression import Predictor


@dataclass(frozen=True)
class ChaosExpansion(Predictor):
    """Scores as sums of orthonormal polynomials. `coefficients` is (terms, modes); the first term is the constant.

    `inputs` and `degrees` (terms, most factors) list each term's factors.
    """

    laws: tuple[Law, ...]
    inputs: Array
    degrees: Array
    coefficients: Array

    @classmethod
    def of(cls, laws: tuple[Law, ...], terms: Sequence[Term], coefficients: Array) -> Self:
        """The expansion without the terms that no mode uses."""
        used = [0, *np.flatnonzero(coefficients[1:].any(axis=1)) + 1]
        return cls(laws, *factor([terms[k] for k in used]), coefficients[used])

    @property
    def terms(self) -> list[Term]:
        """The terms, as tuples of inputs."""
        return [tuple(np.repeat(i, d).tolist()) for i, d in zip(self.inputs, self.degrees, strict=True)]

    def predict(self, X: Array) -> Array:
        table = univariate(standardize_columns(X, self.laws), self.laws, int(self.degrees.max()))
        return products(table, self.inputs, self.degrees).T @ self.coefficients

    def first_modes(self, modes: int) -> Self:
        return self.of(self.laws, self.terms, self.coefficients[:, :modes])
