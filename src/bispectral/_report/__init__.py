"""What every report is made of: a folder, CSV tables, figures in one style, and a page. It knows no study."""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use.
__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
