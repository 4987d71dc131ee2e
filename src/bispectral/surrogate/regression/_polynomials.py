"""Polynomials that are orthonormal under the inputs' laws (their probability distributions).

A term is a sorted tuple of inputs, each repeated as often as its degree: (0, 0, 3) is P2(x0) P1(x3), and ()
is the constant. A normal input gets Hermite polynomials and a uniform one Legendre's. Another bounded law gets
its own, by Stieltjes' procedure. Any other input is first mapped to a normal one, and a log-uniform one to
a uniform one, since polynomials converge poorly under long tails.

A discrete input of k values gets its own polynomials too, which are zero from degree k on. A category of k levels has
no order and so no degree: its "degrees" 1 to k - 1 are orthonormal contrasts, which each count as linear. A discrete
law's `_atoms` are two arrays: its values, and their probabilities.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import scipy

from bispectral._inputs import Law, nearest_level
from bispectral._support.arrays import Array

Term = tuple[int, ...]

# A log-uniform input counts as at least this share of its lower end, so that any value has a logarithm.
_LOG_FLOOR = 1e-3
# Tail probabilities are floored at this, which is 8.5 standard deviations, so that a normal score is finite.
_MIN_TAIL_PROBABILITY = 1e-17


def basis_size(inputs: int, degree: int, contrasts: Collection[int] = ()) -> int:
    """Return the number of terms up to this total degree.

    `contrasts` has the number of contrasts of each of the `inputs` that is categorical.
    """
    ways = [1]  # ways[k] counts the products of one contrast from each of k categorical inputs
    for count in contrasts:
        ways = [without + count * with_it for without, with_it in zip([*ways, 0], [0, *ways], strict=True)]
    numeric = inputs - len(contrasts)
    return sum(count * math.comb(numeric + degree - k, numeric) for k, count in enumerate(ways[: degree + 1]))


def contrast_counts(laws: Sequence[Law]) -> dict[int, int]:
    """Return the number of contrasts of each categorical input, by the input's column."""
    return {j: len(law._atoms[0]) - 1 for j, law in enumerate(laws) if law.name == "categorical"}


def with_contrasts(terms: Sequence[Term], contrasts: Mapping[int, int]) -> list[Term]:
    """Return the terms, each repeated for every combination of the contrasts of its categorical inputs.

    Contrast k of input j is written as j repeated k times. A term that has a power of a categorical input is dropped.

    >>> with_contrasts([(0,), (0, 1), (1, 1)], {1: 2})
    [(0,), (0, 1), (0, 1, 1)]
    """
    if not contrasts:
        return list(terms)
    expanded: list[Term] = []
    for term in terms:
        if term == without_contrasts(term, contrasts):
            choices = [[(j,) * k for k in range(1, contrasts.get(j, 1) + 1)] for j in term]
            expanded += [sum(factors, ()) for factors in itertools.product(*choices)]
    return expanded


def without_contrasts(term: Term, contrasts: Collection[int]) -> Term:
    """Return the term with each categorical input only once, so that its length is its total degree."""
    return tuple(j for k, j in enumerate(term) if j not in contrasts or j not in term[:k])


@functools.lru_cache(maxsize=256)
def _contrast_values(law: Law) -> Array:
    """Return a category's orthonormal contrasts (contrasts, levels). Each sets a level against those before it."""
    roots = np.sqrt(law._atoms[1])
    # Gram-Schmidt under the levels' probabilities: the constant, then each level's indicator from the last down.
    Q, R = np.linalg.qr(roots[:, None] * np.column_stack([np.ones(len(roots)), np.eye(len(roots))[:, :0:-1]]))
    return (Q * np.sign(R.diagonal()) / roots[:, None]).T[1:]


def linear_columns(X: Array, laws: Sequence[Law]) -> tuple[Array, Array]:
    """Return the values (runs, columns) of the terms of degree one, and the input that each column comes from.

    A numeric input gives one column, and a categorical input one for each contrast.
    """
    Z = standardize_columns(X, laws)
    contrasts = contrast_counts(laws)
    if not contrasts:
        return Z, np.arange(len(laws))
    blocks = [_contrast_values(laws[j])[:, z.astype(int)] if j in contrasts else z[None] for j, z in enumerate(Z.T)]
    return np.vstack(blocks).T, np.repeat(np.arange(len(laws)), list(map(len, blocks)))


def total_degree(inputs: int, degree: int) -> list[Term]:
    """Return all terms up to this total degree, the lower degrees first."""
    return [term for d in range(degree + 1) for term in itertools.combinations_with_replacement(range(inputs), d)]


def standardize(x: Array, law: Law) -> Array:
    """Return an input's values `x` as the variable of its polynomials, which has zero mean and unit variance.

    A log-uniform input is mapped to a uniform one, and a continuous input with a tail to its normal score. For a
    categorical input, the result is the index of its level.
    """
    if law.name == "categorical":
        return nearest_level(law, x)
    given = dict(law.parameters)
    low, high = law.support
    if law.name == "norm":
        return (x - given["loc"]) / given["scale"]
    if law.name == "uniform":
        return (x - (low + high) / 2) * (math.sqrt(12) / (high - low))
    if law.name == "loguniform":
        log_x = np.log(np.maximum((x - given["loc"]) / given["scale"], _LOG_FLOOR * given["a"]) / given["a"])
        return (log_x / math.log(given["b"] / given["a"]) - 0.5) * math.sqrt(12)
    if math.isfinite(high - low) or law._is_discrete:
        _, _, mean, std = _quadrature(law)
        return (x - mean) / std
    below, above = law.distribution.cdf(x), law.distribution.sf(x)  # the smaller of the two has the accurate digits
    return np.sign(below - above) * -scipy.special.ndtri(np.maximum(np.minimum(below, above), _MIN_TAIL_PROBABILITY))


def standardize_columns(X: Array, laws: Sequence[Law]) -> Array:
    """Return the inputs `X` (runs, inputs) with `standardize` applied to each column."""
    Z = np.empty(X.shape, order="F")
    for j, law in enumerate(laws):
        Z[:, j] = standardize(X[:, j], law)
    return Z


@functools.lru_cache(maxsize=256)
def _quadrature(law: Law) -> tuple[Array, Array, float, float]:
    """Return a quadrature rule for a law: standardized nodes, their weights, and the law's mean and deviation."""
    nodes, weights = law._atoms if law._is_discrete else _gauss_panels(law)
    mean = float(weights @ nodes)
    std = math.sqrt(weights @ (nodes - mean) ** 2)
    return (nodes - mean) / std, weights, mean, std


def _gauss_panels(law: Law) -> tuple[Array, Array]:
    """Return the nodes and weights of a continuous law, from Gauss-Legendre panels in its cumulative probability.

    The panels are graded towards the tails. In the middle they are the pieces of an empirical law, or else 64 equal
    panels. Each has 24 nodes.
    """
    tail = np.geomspace(1e-15, 1 / 64, 40)  # edges that grade the outermost 64th of the probability
    given = dict(law.parameters)
    n_edges = len(given["quantiles"]) if "quantiles" in given else 65
    pieces = given.get("probabilities", np.linspace(0, 1, n_edges))
    edges = np.unique(np.concatenate([tail, np.clip(pieces, 0, 1), 1 - tail]))
    points, weights = np.polynomial.legendre.leggauss(24)
    widths = np.diff(edges)[:, None]
    return law.quantile((edges[:-1, None] + widths * (points + 1) / 2).ravel()), (widths * weights / 2).ravel()


@functools.lru_cache(maxsize=1024)
def _recurrence(law: Law, degree: int) -> Array:
    """Return the coefficients of the three-term recurrence of a law's polynomials, as two rows a and b of `degree`.

    The recurrence is  b[k] P[k+1] = (z - a[k]) P[k] - b[k-1] P[k-1].  b is zero for degrees that a discrete law lacks.
    """
    k = np.arange(1, degree + 1)
    if law.name in ("uniform", "loguniform"):  # Legendre
        return np.array([np.zeros(degree), math.sqrt(3) * k / np.sqrt(4 * k**2 - 1)])
    if not (math.isfinite(law.support[1] - law.support[0]) or law._is_discrete):  # Hermite
        return np.array([np.zeros(degree), np.sqrt(k)])
    # Stieltjes' procedure.
    nodes, weights, _, _ = _quadrature(law)
    a, b = np.zeros(degree), np.zeros(degree)
    previous, current = np.zeros_like(nodes), np.ones_like(nodes)
    for i in range(min(degree, len(nodes) - 1)):
        a[i] = weights @ (nodes * current**2)
        following = (nodes - a[i]) * current - b[i - 1] * previous  # at i = 0, `previous` is zero
        b[i] = math.sqrt(weights @ following**2)
        previous, current = current, following / b[i]
    return np.array([a, b])


def univariate(Z: Array, laws: Sequence[Law], degree: int) -> Array:
    """Return the table (degree + 1, inputs, runs) of each input's polynomials, at the standardized inputs `Z`."""
    table = np.empty((degree + 1, Z.shape[1], len(Z)))
    table[0] = 1
    coefficients = np.array([_recurrence(law, degree) for law in laws]).reshape(len(laws), 2, degree)
    a, b = coefficients.transpose(1, 2, 0)[..., None]
    for k in range(degree):
        following = np.subtract(Z.T, a[k], out=table[k + 1])
        if k:
            following *= table[k]
            following -= b[k - 1] * table[k - 1]
        following /= np.where(b[k] > 0, b[k], np.inf)  # zero for a degree that a discrete law lacks
    for j, count in contrast_counts(laws).items():
        table[1 : count + 1, j] = _contrast_values(laws[j])[:degree, Z[:, j].astype(int)]
    return table


def factors_of(terms: Sequence[Term]) -> tuple[Array, Array]:
    """Return the inputs and the degrees of each term's factors: two arrays (terms, most factors), padded with zeros."""
    all_factors = [list(Counter(term).items()) for term in terms]
    width = max(1, *map(len, all_factors))
    padded = np.array([factors + [(0, 0)] * (width - len(factors)) for factors in all_factors])
    return padded[..., 0], padded[..., 1]


def evaluate_terms(table: Array, inputs: Array, degrees: Array) -> Array:
    """Return the values (terms, runs) of the terms that `factors_of` described, from the `table` of `univariate`."""
    if not table.shape[1]:  # no inputs, so the only term is the constant
        return np.ones((len(inputs), table.shape[2]))
    values = table[degrees[:, 0], inputs[:, 0]]
    for k in range(1, inputs.shape[1]):
        values *= table[degrees[:, k], inputs[:, k]]
    return values
