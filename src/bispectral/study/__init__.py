"""A whole study of an ensemble as one call. `_study.py` has the pipeline on one screen.

An ensemble is a set of runs of a simulator. A study fits a surrogate to it, tests that, and computes statistics from
it.
"""

import lazy_loader

# Public. The other names of __init__.pyi are for the other packages. Each is imported on first use.
__all__ = ["AnalysisSettings", "Answer", "Study", "run_study"]
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
