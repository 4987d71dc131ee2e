"""Screening by the activity scores of a sparse quadratic model, which the paper names as future work.

An input's activity is the model's mean squared derivative by that input. `Z` (runs, inputs) holds the standardized
inputs, and `targets` the curves' coordinates in their principal modes.

A term is a tuple of input numbers: () is the constant, (3,) is linear, (3, 3) is a square and (1, 3) a product.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate.regression import Term, basis_size
from bispectral.surrogate.screening._screening import CheapModel, Screening, sparse_model

# These bound the time of the search. Larger values could find weaker products among very many inputs.
_PRODUCTS_PER_ROUND = 300
_MAX_ROUNDS = 4
_RANKING_TARGETS = 5  # products are ranked on the targets that have the largest residuals


@dataclass
class QuadraticScreening(Screening):
    """Drops the inputs that hardly matter in a sparse quadratic model of the curves.

    Unlike `LinearScreening`, it also finds inputs that act only through a square or a product. The products are never
    all built: each round offers those that correlate best with what is left unexplained.

    Parameters
    ----------
    tolerance : float, default 0.002
        Keep the inputs whose share of the model's mean squared gradient is above this. Zero keeps all.
    bootstrap : int, default 100
        The number of resamples behind the indices' intervals, which do not affect what is kept. Zero skips them.
    """

    name: ClassVar[str] = "quadratic"

    def _model(self, Z: Array, targets: Array) -> CheapModel:
        """Return a sparse model of linear terms and squares, with products added in up to `_MAX_ROUNDS` rounds.

        The rounds end early if the selected terms stop changing, or if every possible term has been offered.
        """
        inputs = Z.shape[1]
        without_products: list[Term] = [(), *((j,) * power for power in (1, 2) for j in range(inputs))]
        n_possible = basis_size(inputs, 2)  # all terms up to degree two, which sets the penalty for searching
        model = sparse_model(without_products, _design(Z, without_products), targets, n_possible)
        selected: list[Term] = []
        for _ in range(_MAX_ROUNDS):
            residual = targets - model.design.T @ model.coefficients
            terms = list(dict.fromkeys([*without_products, *selected, *_promising_products(Z, residual)]))
            model = sparse_model(terms, _design(Z, terms), targets, n_possible)
            previous = selected
            selected = [term for term, row in zip(terms, model.coefficients, strict=True) if row.any()]
            if set(selected) == set(previous) or len(terms) == n_possible:
                break
        return model


def _design(Z: Array, terms: list[Term]) -> Array:
    """Return the values (terms, runs) of the terms at the standardized inputs `Z`.

    A square is divided by sqrt(2). Its mean squared derivative is then two, which is what `CheapModel.activity` counts.
    """
    rows = []
    for term in terms:
        is_square = len(set(term)) < len(term)
        rows.append(Z[:, term].prod(axis=1) / (math.sqrt(2) if is_square else 1))
    return np.array(rows)


def _promising_products(Z: Array, residual: Array) -> list[Term]:
    """Return the products of two inputs that, each on its own, would explain most of the `residual` (runs, targets)."""
    worst_targets = np.argsort(-(residual**2).sum(axis=0))[:_RANKING_TARGETS]
    # For each pair, (residual . z_i z_j)^2 / |z_i z_j|^2. The floor of 1e-300 only prevents 0 / 0.
    gain = sum(((Z.T * residual[:, k]) @ Z) ** 2 for k in worst_targets) / np.maximum((Z**2).T @ Z**2, 1e-300)
    first, second = np.triu_indices(Z.shape[1], 1)
    best = np.argsort(-gain[first, second], kind="stable")[:_PRODUCTS_PER_ROUND]
    return list(zip(first[best].tolist(), second[best].tolist(), strict=True))
