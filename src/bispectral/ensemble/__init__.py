"""The runs of a simulator: solved and cached, or read from a user's files."""

import lazy_loader

from bispectral._files import ReadOptions
from bispectral._inputs import Law, design
from bispectral._support.labels import Labels

# Public. The other names of __init__.pyi are for the other packages. Each is imported on first use.
__all__ = [
    "CommandSimulator", "Ensemble", "EnsembleSettings", "FileSource", "FlowQoI", "FlowSimulator", "FunctionSimulator",
    "Labels", "Law", "ReadOptions", "Simulator", "UMBridgeSimulator", "design", "join_levels", "read_ensemble",
    "run_ensemble", "write_ensemble",
]  # fmt: skip
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
