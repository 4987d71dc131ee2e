"""Flow of water and hydrogen through a column or a section of rock (section 2 of the paper)."""

from bispectral.flow._model import FlowModel
from bispectral.flow._solve import (
    NUMERICS_VERSION,
    PAPER_PROFILE_TIMES,
    ConvergenceError,
    Solution,
    check_memory,
    check_rock,
    compile_once,
    solve,
)

# Public. The other names are for the other packages.
__all__ = ["ConvergenceError", "FlowModel", "Solution", "solve"]
