"""The paper's screening, by a linear model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate.regression import Term
from bispectral.surrogate.screening._screening import CheapModel, Screening, sparse_model


@dataclass
class LinearScreening(Screening):
    """Algorithm 2: a linear model by QR. With few runs for the inputs, a sparse one if that predicts better."""

    name: ClassVar[str] = "linear"

    def _model(self, Z: Array, targets: Array) -> CheapModel:
        runs, inputs = Z.shape
        terms: list[Term] = [(), *((j,) for j in range(inputs))]
        design = np.vstack([np.ones(runs), Z.T])
        models = []
        if runs > len(terms):
            Q, R = scipy.linalg.qr(design.T, mode="economic")
            if np.abs(R.diagonal()).min() > 1e-8 * np.abs(R.diagonal()).max():
                solver = scipy.linalg.solve_triangular(R, Q.T)
                models.append(CheapModel(terms, design, solver @ targets, (Q**2).sum(axis=1), solver))
        if not models or runs < 2 * len(terms):
            models.append(sparse_model(terms, design, targets))
        return min(models, key=lambda model: (model.left_out(targets) ** 2).sum())


@dataclass
class NoScreening(LinearScreening):
    """Keeps every input. The linear indices are still reported."""

    tolerance: float = 0.0

    name: ClassVar[str] = "none"

    def _check(self) -> None:
        super()._check()
        check_number("tolerance, without screening,", self.tolerance, at_most=0)
