"""Regressions from the inputs to the score of each output mode: polynomial chaos, or a Gaussian process.

The modes are the output's Karhunen-Loeve modes, and a score is a run's coefficient on one of them.
"""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
