"""Activity scores from a sparse quadratic model, the paper's future work."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate.regression import Term, basis_size
from bispectral.surrogate.screening._screening import CheapModel, Screening, sparse_model

_PRODUCTS = 300  # offered in one round
_ROUNDS = 4


@dataclass
class QuadraticScreening(Screening):
    """Also finds inputs that act only through a square or a product.

    The products are never all built: each round offers those that correlate best with what is left unexplained.
    """

    name: ClassVar[str] = "quadratic"

    def _model(self, Z: Array, targets: Array) -> CheapModel:
        inputs = Z.shape[1]
        alone: list[Term] = [(), *((j,) * power for power in (1, 2) for j in range(inputs))]
        searched = basis_size(inputs, 2)
        model = sparse_model(alone, _design(Z, alone), targets, searched)
        used: list[Term] = []
        for _ in range(_ROUNDS):
            residual = targets - model.design.T @ model.coefficients
            terms = list(dict.fromkeys([*alone, *used, *_promising_products(Z, residual)]))
            model = sparse_model(terms, _design(Z, terms), targets, searched)
            previous, used = (used, [term for term, row in zip(terms, model.coefficients, strict=True) if row.any()])
            if set(used) == set(previous) or len(terms) == searched:
                break
        return model


def _design(Z: Array, terms: list[Term]) -> Array:
    # Over the root of two, a square adds to the mean squared derivative just what `activity` counts for it.
    return np.array([Z[:, term].prod(axis=1) / (math.sqrt(2) if len(set(term)) < len(term) else 1) for term in terms])


def _promising_products(Z: Array, residual: Array) -> list[Term]:
    largest = np.argsort(-(residual**2).sum(axis=0))[:5]
    gain = sum(((Z.T * residual[:, k]) @ Z) ** 2 for k in largest) / np.maximum((Z**2).T @ Z**2, 1e-300)
    first, second = np.triu_indices(Z.shape[1], 1)
    best = np.argsort(-gain[first, second], kind="stable")[:_PRODUCTS]
    return list(zip(first[best].tolist(), second[best].tolist(), strict=True))
