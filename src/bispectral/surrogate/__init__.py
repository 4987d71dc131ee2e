"""The surrogate: the estimator `BispectralSurrogate`, the steps that it takes, and the choice of further runs.

`_estimator.py` is the scikit-learn interface, and `_method.py` has the paper's method in three steps.
"""

import lazy_loader

# Public. The other names of __init__.pyi are for the other packages. Each is imported on first use.
__all__ = [
    "AdaptiveChaos", "Auto", "FidelityLevel", "FieldFeatures", "FieldProcess",
    "GaussianProcess", "L1Chaos", "LinearScreening", "NoScreening",
    "QuadraticScreening", "ScreeningResult", "Suggestion", "suggest",
]  # fmt: skip
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
