"""Polynomials that are orthonormal under the inputs' laws.

A term is a sorted tuple of inputs, each repeated as often as its degree: (0, 0, 3) is P2(x0) P1(x3), and ()
is the constant. A normal input gets Hermite polynomials and a uniform one Legendre's. Another bounded law gets
its own, by Stieltjes' procedure. Any other input is first mapped to a normal one, and a log-uniform one to
a uniform one, since polynomials converge poorly under long tails.

A discrete input gets its own too, of which only one fewer than its values are not zero. A category of k levels has no
order and so no degree: its "degrees" 1 to k - 1 are orthonormal contrasts, which each count as linear.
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


def basis_size(inputs: int, degree: int, contrasts: Collection[int] = ()) -> int:
    """The number of terms up to this total degree, if some of the inputs are categories with so many `contrasts`."""
    products = [1]  # of one contrast from each of k categories
    for count in contrasts:
        products = [same + count * fewer for same, fewer in zip([*products, 0], [0, *products], strict=True)]
    others = inputs - len(contrasts)
    return sum(count * math.comb(others + degree - k, others) for k, count in enumerate(products[: degree + 1]))


def categories(laws: Sequence[Law]) -> dict[int, int]:
    """The inputs that are categories, each with its number of contrasts."""
    return {j: len(law._atoms[0]) - 1 for j, law in enumerate(laws) if law.name == "categorical"}


def with_contrasts(terms: Sequence[Term], contrasts: Mapping[int, int]) -> list[Term]:
    """Each term for each contrast of its categories. Powers of a category are no terms.

    >>> with_contrasts([(0,), (0, 1), (1, 1)], {1: 2})
    [(0,), (0, 1), (0, 1, 1)]
    """
    if not contrasts:
        return list(terms)
    return [
        sum(factors, ())
        for term in terms
        if term == without_contrasts(term, contrasts)
        for factors in itertools.product(*([(j,) * k for k in range(1, contrasts.get(j, 1) + 1)] for j in term))
    ]


def without_contrasts(term: Term, contrasts: Collection[int]) -> Term:
    """The term that this is one contrast of."""
    return tuple(j for k, j in enumerate(term) if j not in contrasts or j not in term[:k])


@functools.lru_cache(maxsize=256)
def _contrasts(law: Law) -> Array:
    """(contrasts, levels): each level against those before it, orthonormal under the law."""
    roots = np.sqrt(law._atoms[1])
    Q, R = np.linalg.qr(roots[:, None] * np.column_stack([np.ones(len(roots)), np.eye(len(roots))[:, :0:-1]]))
    return (Q * np.sign(R.diagonal()) / roots[:, None]).T[1:]


def linear_columns(X: Array, laws: Sequence[Law]) -> tuple[Array, Array]:
    """The terms of degree one (runs, terms), and the input of each."""
    Z = standardize_columns(X, laws)
    if not (contrasts := categories(laws)):
        return Z, np.arange(len(laws))
    parts = [_contrasts(laws[j])[:, z.astype(int)] if j in contrasts else z[None] for j, z in enumerate(Z.T)]
    return np.vstack(parts).T, np.repeat(np.arange(len(laws)), list(map(len, parts)))


def total_degree(inputs: int, degree: int) -> list[Term]:
    """All terms up to this total degree, the lower degrees first."""
    return [term for d in range(degree + 1) for term in itertools.combinations_with_replacement(range(inputs), d)]


def standardize(x: Array, law: Law) -> Array:
    """The variable of the polynomials, which has zero mean and unit variance; for a category, its level's number."""
    if law.name == "categorical":
        return nearest_level(law, x)
    given, (low, high) = dict(law.parameters), law.support
    if law.name == "norm":
        return (x - given["loc"]) / given["scale"]
    if law.name == "uniform":
        return (x - (low + high) / 2) * (math.sqrt(12) / (high - low))
    if law.name == "loguniform":
        log_x = np.log(np.maximum((x - given["loc"]) / given["scale"], 1e-3 * given["a"]) / given["a"])
        return (log_x / math.log(given["b"] / given["a"]) - 0.5) * math.sqrt(12)
    if math.isfinite(high - low) or law._is_discrete:
        _, _, mean, spread = _quadrature(law)
        return (x - mean) / spread
    below, above = law.distribution.cdf(x), law.distribution.sf(x)
    return np.sign(below - above) * -scipy.special.ndtri(np.maximum(np.minimum(below, above), 1e-17))


def standardize_columns(X: Array, laws: Sequence[Law]) -> Array:
    """`standardize` each column: (runs, inputs)."""
    Z = np.empty(X.shape, order="F")
    for j, law in enumerate(laws):
        Z[:, j] = standardize(X[:, j], law)
    return Z


@functools.lru_cache(maxsize=256)
def _quadrature(law: Law) -> tuple[Array, Array, float, float]:
    """Standardized nodes and their weights, with the mean and the spread."""
    nodes, weights = law._atoms if law._is_discrete else _panels(law)
    mean = float(weights @ nodes)
    spread = math.sqrt(weights @ (nodes - mean) ** 2)
    return (nodes - mean) / spread, weights, mean, spread


def _panels(law: Law) -> tuple[Array, Array]:
    """Gauss-Legendre panels in probability, graded towards the tails."""
    tail = np.geomspace(1e-15, 1 / 64, 40)
    given = dict(law.parameters)
    pieces = given.get("probabilities", np.linspace(0, 1, len(given.get("quantiles", range(65)))))
    edges = np.unique(np.concatenate([tail, np.clip(pieces, 0, 1), 1 - tail]))
    points, weights = np.polynomial.legendre.leggauss(24)
    widths = np.diff(edges)[:, None]
    return law.quantile((edges[:-1, None] + widths * (points + 1) / 2).ravel()), (widths * weights / 2).ravel()


@functools.lru_cache(maxsize=1024)
def _recurrence(law: Law, degree: int) -> Array:
    """(2, degree): a and b of  b[k] P[k+1] = (z - a[k]) P[k] - b[k-1] P[k-1]."""
    k = np.arange(1, degree + 1)
    if law.name in ("uniform", "loguniform"):
        return np.array([0 * k, math.sqrt(3) * k / np.sqrt(4 * k**2 - 1)])
    if not (math.isfinite(law.support[1] - law.support[0]) or law._is_discrete):
        return np.array([0 * k, np.sqrt(k)])
    nodes, weights, _, _ = _quadrature(law)
    a, b = np.zeros(degree), np.zeros(degree)
    previous, current = np.zeros_like(nodes), np.ones_like(nodes)
    for i in range(min(degree, len(nodes) - 1)):
        a[i] = weights @ (nodes * current**2)
        following = (nodes - a[i]) * current - b[i - 1] * previous
        b[i] = math.sqrt(weights @ following**2)
        previous, current = current, following / b[i]
    return np.array([a, b])


def univariate(Z: Array, laws: Sequence[Law], degree: int) -> Array:
    """(degree + 1, inputs, runs): the polynomials of each standardized input."""
    table = np.empty((degree + 1, Z.shape[1], len(Z)))
    table[0] = 1
    coefficients = np.array([_recurrence(law, degree) for law in laws]).reshape(len(laws), 2, degree)
    a, b = coefficients.transpose(1, 2, 0)[..., None]
    for k in range(degree):
        following = np.subtract(Z.T, a[k], out=table[k + 1])
        if k:
            following *= table[k]
            following -= b[k - 1] * table[k - 1]
        following /= np.where(b[k] > 0, b[k], np.inf)
    for j, count in categories(laws).items():
        table[1 : count + 1, j] = _contrasts(laws[j])[:degree, Z[:, j].astype(int)]
    return table


def factor(terms: Sequence[Term]) -> tuple[Array, Array]:
    """The inputs and degrees of each term's factors: two (terms, most factors) arrays, padded with degree 0."""
    counted = [list(Counter(term).items()) for term in terms]
    width = max(1, *map(len, counted))
    padded = np.array([factors + [(0, 0)] * (width - len(factors)) for factors in counted])
    return padded[..., 0], padded[..., 1]


def products(table: Array, inputs: Array, degrees: Array) -> Array:
    """(terms, runs): the multivariate polynomials, from `univariate` and `factor`."""
    if not table.shape[1]:
        return np.ones((len(inputs), table.shape[2]))
    values = table[degrees[:, 0], inputs[:, 0]]
    for k in range(1, inputs.shape[1]):
        values *= table[degrees[:, k], inputs[:, k]]
    return values
