"""Scrambled Sobol' points, for designs and for integration."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from bispectral._support.arrays import Array


def sobol_points(size: int, inputs: int, seed: int) -> Array:
    """The first points of a sequence in the unit cube."""
    return next(sobol_batches(size, inputs, seed, size, bits=52))


def sobol_batches(size: int, inputs: int, seed: Any, batch: int, bits: int = 32) -> Iterator[Array]:
    """The same, a batch at a time. Past the dimensions that the sequence has, the points are random."""
    generator = np.random.Generator(np.random.PCG64(seed))
    fits = 0 < inputs <= scipy.stats.qmc.Sobol.MAXDIM
    engine = scipy.stats.qmc.Sobol(inputs, bits=bits, rng=generator) if fits else None
    for start in range(0, size, batch):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # best at a power of two, and sound at any size
            count = min(batch, size - start)
            points = engine.random(count) if engine else generator.random((count, inputs))
        yield points
