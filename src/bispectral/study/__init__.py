"""A whole study of an ensemble as one call. `_study.py` has the pipeline on one screen."""

import lazy_loader

# Public. The other names of __init__.pyi are for the other packages. Each is imported on first use.
__all__ = ["AnalysisSettings", "Study", "run_study"]
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
