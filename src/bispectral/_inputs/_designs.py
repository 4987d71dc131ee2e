"""Designs: the input values at which a simulator is run.

A law is an input's probability distribution. A design starts as uniform numbers in the unit cube, which a Gaussian
copula may make dependent, and which each law's quantile function then turns into values.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from bispectral._inputs._copula import PROBABILITY_LIMITS, apply_copula, declared_copula
from bispectral._inputs._laws import Law
from bispectral._inputs._sobol_points import sobol_points
from bispectral._inputs.region import Constraints, InputSpace, checked_constraints
from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, check_number, check_size
from bispectral._support.errors import InputError

DESIGNS = ("random", "latin_hypercube", "sobol")


def design(
    laws: Sequence[Any] | Mapping[str, Any],
    size: int,
    *,
    seed: int = 0,
    method: str = "random",
    correlation: Any = None,
    constraints: Sequence[str] | None = None,
) -> Array:
    """Return input values (size, inputs) at which to run a simulator.

    Row i of a `random` or `sobol` design depends on the seed and i alone, so a larger design extends a smaller
    one. A Latin hypercube is drawn as a whole; under a correlation, it is stratified only before the copula is applied.

    Parameters
    ----------
    laws : sequence, or mapping by name
        The law of each input: a `Law`, a frozen `scipy.stats` distribution, or a mapping such as {"law": "norm"}.
    size : int
        The number of runs.
    seed : int
        Seeds the draws, or the scrambling of the Sobol' sequence.
    method : "random", "latin_hypercube" or "sobol"
    correlation : (inputs, inputs), optional
        Spearman's rank correlations, which a Gaussian copula imposes. By default the inputs are independent.
    constraints : sequence of str, optional
        Linear constraints such as "a + b <= 1", on which the law is conditioned. Inputs without names are x1, x2, ...
        A row that breaks one is replaced by a random draw, so the design keeps only some of its evenness.

    Examples
    --------
    >>> laws = [Law("uniform", low=1, high=2)] * 3
    >>> bool((design(laws, 10)[:4] == design(laws, 4)).all())
    True
    """
    check_choice("design", method, DESIGNS)
    check_number("size", size, at_least=1, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    check_size(size, len(laws), 0)  # 0 grid points, since there are no outputs yet
    generator = np.random.Generator(np.random.PCG64(seed))
    if method == "random":
        probabilities = generator.random((size, len(laws)))
    elif method == "latin_hypercube":
        probabilities = scipy.stats.qmc.LatinHypercube(len(laws), rng=generator).random(size)
    else:
        probabilities = sobol_points(size, len(laws), seed)
    names = list(laws) if isinstance(laws, Mapping) else [f"x{j + 1}" for j in range(len(laws))]
    marginals = tuple(map(Law.of, laws.values() if isinstance(laws, Mapping) else laws))
    copula = declared_copula(correlation, names)
    if copula is not None:
        probabilities = apply_copula(probabilities, copula)
    for text in checked_constraints(constraints, names):
        columns = Constraints.parse(text, names).columns
        if re.search("[<>](?!=)", re.sub("`.*?`", "", text)) and all(marginals[j]._is_discrete for j in columns):
            raise InputError(f"{text} has only discrete inputs, so its limit itself matters; write it with <= or >=.")
    X = from_probabilities(marginals, probabilities)
    return (
        InputSpace(marginals, copula, Constraints.parse(constraints, names)).constrained(X, seed) if constraints else X
    )


def from_probabilities(laws: Sequence[Law], probabilities: Array) -> Array:
    """Turn uniform numbers (runs, inputs) into inputs by each law's quantile function, in place, and return them."""
    np.clip(probabilities, *PROBABILITY_LIMITS, out=probabilities)
    for j, law in enumerate(laws):
        probabilities[:, j] = law.quantile(probabilities[:, j])
    return probabilities
