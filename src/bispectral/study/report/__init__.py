"""The report of a study: its page, and its figures. Each figure is a matplotlib `Figure`, and opens no window.

`_figures.py` decides which figures a study gets, and captions them. `_curves.py`, `_fitting.py` and `_statistics.py`
draw them from plain results. `_flow.py` draws a single solve of the flow problem.
"""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use.
__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
