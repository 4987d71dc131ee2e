"""Scrambled Sobol' points in the unit cube, for designs and for integration."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from bispectral._support.arrays import Array


def sobol_points(size: int, inputs: int, seed: int) -> Array:
    """Return the first points (size, inputs) of the scrambled sequence of this seed, with 52 bits each."""
    # 52 bits fill a float's fraction. One batch holds all the points.
    return sobol_stream(inputs, seed, bits=52)(size)


def sobol_stream(inputs: int, seed: Any, bits: int = 32) -> Callable[[int], Array]:
    """Return a function that gives the next so many points (count, inputs) of a scrambled sequence.

    With no inputs, or more than SciPy's sequence has dimensions, the points are plain random ones.
    """
    generator = np.random.Generator(np.random.PCG64(seed))
    if not 0 < inputs <= scipy.stats.qmc.Sobol.MAXDIM:
        return lambda count: generator.random((count, inputs))
    engine = scipy.stats.qmc.Sobol(inputs, bits=bits, rng=generator)

    def next_points(count: int) -> Array:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # best at a power of two, and sound at any size
            return engine.random(count)

    return next_points
