"""The compiled scheme. Importing it loads numba, which takes a while."""

from bispectral.flow.kernels._jit import announcing_compilation
from bispectral.flow.kernels._outputs import Outputs
from bispectral.flow.kernels._time_stepping import FINISHED, TOO_MANY_STEPS, compiled_march, workspace

__all__ = ["FINISHED", "TOO_MANY_STEPS", "Outputs", "announcing_compilation", "compiled_march", "workspace"]
