"""Designs: the input values at which a simulator is run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from bispectral._inputs._copula import correlate, declared_copula
from bispectral._inputs._laws import Law
from bispectral._inputs._sobol_points import sobol_points
from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, check_number, check_size

DESIGNS = ("random", "latin_hypercube", "sobol")


def design(laws: Sequence[Any], size: int, *, seed: int = 0, method: str = "random", correlation: Any = None) -> Array:
    """(size, inputs) values of inputs with these laws; independent, or with a matrix of rank `correlation`.

    Row i of a `random` or `sobol` design depends on the seed and i alone, so a larger design extends a smaller
    one. A Latin hypercube is drawn as a whole. Under a correlation it is even only before the inputs are tied.

    >>> laws = [Law("uniform", low=1, high=2)] * 3
    >>> bool((design(laws, 10)[:4] == design(laws, 4)).all())
    True
    """
    check_choice("design", method, DESIGNS)
    check_number("size", size, at_least=1, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    check_size(size, len(laws), 0)
    generator = np.random.Generator(np.random.PCG64(seed))
    if method == "random":
        probabilities = generator.random((size, len(laws)))
    elif method == "latin_hypercube":
        probabilities = scipy.stats.qmc.LatinHypercube(len(laws), rng=generator).random(size)
    else:
        probabilities = sobol_points(size, len(laws), seed)
    copula = declared_copula(correlation, [f"x{j + 1}" for j in range(len(laws))])
    tied = probabilities if copula is None else correlate(probabilities, copula)
    return from_probabilities([Law.of(law) for law in laws], tied)


def from_probabilities(laws: Sequence[Law], probabilities: Array) -> Array:
    """Turn uniform numbers into inputs, in place."""
    np.clip(probabilities, 2.0**-54, 1 - 2.0**-53, out=probabilities)
    for j, law in enumerate(laws):
        probabilities[:, j] = law.quantile(probabilities[:, j])
    return probabilities
