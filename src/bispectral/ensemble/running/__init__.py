"""Filling an ensemble: the runner, its cache, and its workers here or under Dask."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
