"""All reading of users' files. A file is read rightly, or refused with the option that settles it."""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use.
__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
