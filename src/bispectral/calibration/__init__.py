"""Bayesian calibration: from measurements to a posterior of the inputs. `_calibration.py` has the steps."""

import lazy_loader

# Public. The other names of __init__.pyi are for the other packages. Each is imported on first use.
__all__ = ["Observations", "Posterior", "calibrate", "read_observations"]
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
