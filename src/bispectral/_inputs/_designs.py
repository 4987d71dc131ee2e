"""Designs: the input values at which a simulator is run."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from bispectral._arrays import Array
from bispectral._checks import check_choice, check_number, check_size
from bispectral._inputs._laws import Law

DESIGNS = ("random", "latin_hypercube", "sobol")


def design(laws: Sequence[Any], size: int, *, seed: int = 0, method: str = "random") -> Array:
    """(size, inputs) values of independent inputs with these laws.

    Row i of a `random` or `sobol` design depends on the seed and i alone, so a larger design extends a smaller
    one. A Latin hypercube is drawn as a whole.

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
    return from_probabilities([Law.of(law) for law in laws], probabilities)


def sobol_points(size: int, inputs: int, seed: int) -> Array:
    """The first points of a scrambled Sobol' sequence in the unit cube."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # matters to quadrature, not to regression
        return scipy.stats.qmc.Sobol(inputs, bits=52, rng=np.random.Generator(np.random.PCG64(seed))).random(size)


def from_probabilities(laws: Sequence[Law], probabilities: Array) -> Array:
    """Turn uniform numbers into inputs, in place."""
    np.clip(probabilities, 2.0**-54, 1 - 2.0**-53, out=probabilities)
    for j, law in enumerate(laws):
        probabilities[:, j] = law.quantile(probabilities[:, j])
    return probabilities
