"""The paper's screening (Algorithm 2), which ranks the inputs by their slopes in a linear model of the curves.

An input's index is its share of the model's squared slopes. `Z` holds the standardized inputs, and `targets` the
curves' coordinates in their principal modes. A term is a tuple of columns of `Z`: () is the constant, and (3,) is
linear in column 3.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate.regression import Term
from bispectral.surrogate.screening._screening import CheapModel, Screening, sparse_model

# If a diagonal entry of R is below this share of the largest, the inputs are collinear and their slopes are noise.
_RANK_TOLERANCE = 1e-8
# With fewer runs than this for each term, the full model overfits enough for a sparse one to be worth trying.
_AMPLE_RUNS_PER_TERM = 2


@dataclass
class LinearScreening(Screening):
    """Drops the inputs that have small slopes in a linear model of the curves: Algorithm 2 of the paper.

    The model is fitted by QR. With few runs for the inputs, a sparse one is used if that predicts better. An input that
    acts only through a square or a product has no slope; `QuadraticScreening` finds those.

    Parameters
    ----------
    tolerance : float, default 0.002
        Keep the inputs whose share of the model's squared gradient is above this. Zero keeps all.
    bootstrap : int, default 100
        The number of resamples behind the indices' intervals, which do not affect what is kept. Zero skips them.
    """

    name: ClassVar[str] = "linear"

    def _model(self, Z: Array, targets: Array) -> CheapModel:
        """Return the full linear model, or a sparse one if the runs are too few for it or the inputs are collinear.

        If the full model can be fitted but has few runs to spare, the smaller leave-one-out error decides.
        """
        runs, inputs = Z.shape
        terms: list[Term] = [(), *((j,) for j in range(inputs))]
        design = np.vstack([np.ones(runs), Z.T])
        models = []
        if runs > len(terms):
            Q, R = scipy.linalg.qr(design.T, mode="economic")
            if np.abs(R.diagonal()).min() > _RANK_TOLERANCE * np.abs(R.diagonal()).max():
                solver = scipy.linalg.solve_triangular(R, Q.T)
                # The squared rows of Q add up to the runs' leverages.
                models.append(CheapModel(terms, design, solver @ targets, (Q**2).sum(axis=1), solver))
        if not models or runs < _AMPLE_RUNS_PER_TERM * len(terms):
            models.append(sparse_model(terms, design, targets))
        return min(models, key=lambda model: (model.loo_residuals(targets) ** 2).sum())


@dataclass
class NoScreening(LinearScreening):
    """Keeps every input that varies. The indices of `LinearScreening` are still reported.

    Parameters
    ----------
    tolerance : float
        Must stay zero.
    bootstrap : int, default 100
        The number of resamples behind the indices' intervals. Zero skips them.
    """

    tolerance: float = 0.0

    name: ClassVar[str] = "none"

    def _check(self) -> None:
        super()._check()
        check_number("tolerance, without screening,", self.tolerance, at_most=0)
