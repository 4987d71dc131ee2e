"""Runs that are aimed at a question: a small chance, the best design, or a sharp posterior. Start at `_goal.py`."""

import lazy_loader

# Public. The other names of __init__.pyi are for the other packages. Each is imported on first use.
__all__ = ["Calibration", "Chance", "Optimum", "pursue"]
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
