"""What gives one run: a function, a program, a UM-Bridge server, or the paper's flow problem."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
