"""The two servers, which only this machine can reach.

`bispectral ui` starts MLflow's interface (`_ui.py`). `bispectral serve` offers a saved surrogate (`_app.py`): as a page
with sliders, whose routes are in `_page.py` and whose scripts are in `static/`, and as a UM-Bridge model
(`_umbridge.py`). Both of those predict by `BispectralSurrogate.predict`.
"""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use.
__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
