"""Scrambled Sobol' points in the unit cube, for designs and for integration."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from bispectral._support.arrays import Array


def sobol_points(size: int, inputs: int, seed: int) -> Array:
    """Return the first points (size, inputs) of the scrambled sequence of this seed, with 52 bits each."""
    # 52 bits fill a float's fraction. One batch holds all the points.
    return next(sobol_batches(size, inputs, seed, batch=size, bits=52))


def sobol_batches(size: int, inputs: int, seed: Any, batch: int, bits: int = 32) -> Iterator[Array]:
    """Yield the first `size` points of a scrambled sequence, as arrays (at most `batch`, inputs).

    With no inputs, or more than SciPy's sequence has dimensions, the points are plain random ones.
    """
    generator = np.random.Generator(np.random.PCG64(seed))
    engine = None
    if 0 < inputs <= scipy.stats.qmc.Sobol.MAXDIM:
        engine = scipy.stats.qmc.Sobol(inputs, bits=bits, rng=generator)
    for start in range(0, size, batch):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # best at a power of two, and sound at any size
            count = min(batch, size - start)
            points = engine.random(count) if engine else generator.random((count, inputs))
        yield points
