"""One-dimensional flow of water and hydrogen through rock (section 2 of the paper)."""

from bispectral.flow._model import FlowModel
from bispectral.flow._solve import ConvergenceError, Solution, solve

__all__ = ["ConvergenceError", "FlowModel", "Solution", "solve"]
