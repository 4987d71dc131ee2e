"""From what a user typed or wrote to checked settings and objects. Lazy, so that --help stays quick."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
