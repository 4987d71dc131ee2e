"""The compiled scheme. Importing it loads numba, which takes a while."""

from bispectral.flow.kernels._outputs import Outputs
from bispectral.flow.kernels._time_stepping import FINISHED, TOO_MANY_STEPS, march, workspace

__all__ = ["FINISHED", "TOO_MANY_STEPS", "Outputs", "march", "workspace"]
