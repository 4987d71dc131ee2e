"""A fitted polynomial chaos expansion, as `L1Chaos` and `AdaptiveChaos` return it.

It predicts a run's *scores*: the coefficients of its output on the leading Karhunen-Loève *modes*. It takes only the
*kept* inputs, which are those that passed the screening. An input's *law* is its probability distribution.
"""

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
    """The modes' scores as sums of polynomials that are orthonormal under the inputs' laws, taken as independent.

    Attributes
    ----------
    laws
        The law of each kept input.
    inputs, degrees : integers, (terms, the most factors in any term)
        A term is a product of univariate polynomials, of these degrees in the kept inputs at these positions. A term
        with fewer factors is padded with ones of degree 0.
    coefficients : (terms, modes)
        The first term is the constant, so its coefficients are the predicted scores' means under the laws.
    """

    laws: tuple[Law, ...]
    inputs: Array
    degrees: Array
    coefficients: Array

    @classmethod
    def of(cls, laws: tuple[Law, ...], terms: Sequence[Term], coefficients: Array) -> Self:
        """Return the expansion with a row of `coefficients` for each of the `terms`, the first being the constant.

        Any other term is dropped if its coefficient is zero for every mode.
        """
        is_used = np.count_nonzero(coefficients, axis=1) > 0
        is_used[0] = True
        used = np.flatnonzero(is_used).tolist()
        return cls(laws, *factors_of([terms[k] for k in used]), coefficients[used])

    @property
    def terms(self) -> list[Term]:
        """The terms as tuples of inputs' positions, each repeated as often as its degree.

        So () is the constant, and (0, 0, 3) is the quadratic of input 0 times the linear polynomial of input 3.
        """
        return [tuple(np.repeat(i, d).tolist()) for i, d in zip(self.inputs, self.degrees, strict=True)]

    @property
    def n_terms(self) -> int:
        """The number of polynomials."""
        return len(self.coefficients)

    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the inputs `X` (runs, kept inputs)."""
        standardized = standardize_columns(X, self.laws)  # to the variable of each law's family of polynomials
        polynomials = univariate(standardized, self.laws, int(self.degrees.max()))  # (degree + 1, inputs, runs)
        basis = evaluate_terms(polynomials, self.inputs, self.degrees)  # (terms, runs)
        return basis.T @ self.coefficients

    def first_modes(self, modes: int) -> Self:
        """Return the expansion of the scores of only the first so many `modes`, without the terms that none uses."""
        return self.of(self.laws, self.terms, self.coefficients[:, :modes])
