"""The inputs' joint law under their constraints, as a map from independent standard normal numbers `u`.

It is the product of the marginal laws, joined by any Gaussian copula, and then conditioned on the constraints. So
uniform shares that add up to one are uniform on their simplex. Each equality is solved for one input, its *pivot*,
whose own column of `u` then has no effect. The rest is a factor on the normal law of `u`: the pivots' densities, and
next to nothing where an inequality is broken.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bispectral._inputs._copula import PROBABILITY_LIMITS
from bispectral._inputs._laws import Law
from bispectral._inputs.region._constraints import Constraints
from bispectral._inputs.region._tempering import tempered
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

# The logarithm of the factor falls by this much for each spread of excess. A slope shows a sampler the way back.
_PENALTY = 1e9
# Draws come in blocks with seeds of their own, so that more draws extend fewer.
_BLOCK = 4096
# Constraints that leave less of the law than this are taken for a mistake.
_LEAST_LOG_MASS = -150
# Enough for draws from one ancestor to be next to independent.
_MOVES = 25


@dataclass(frozen=True, eq=False)
class InputSpace:
    """The marginal `laws`, the correlation matrix of any Gaussian `copula`, and the `constraints`."""

    laws: tuple[Law, ...]
    copula: Array | None
    constraints: Constraints

    def __post_init__(self) -> None:
        if any(self.laws[j].name == "categorical" for j in self.constraints.columns):
            raise InputError("A constraint names a categorical input, whose levels are no numbers; leave it out.")
        pivots = self._pivots[0]
        if self.copula is not None and np.count_nonzero(self.copula[pivots]) > len(pivots):
            raise InputError("An input is both correlated and in an equality constraint; drop one of the two.")

    @cached_property
    def _spreads(self) -> Array:
        """The span of the middle 80% of each constrained input's law, and one for the others."""
        spreads = np.ones(len(self.laws))
        for j in self.constraints.columns:
            spreads[j] = np.ptp(self.laws[j].quantile(np.array([0.1, 0.9]))) or 1
        return spreads

    @cached_property
    def _pivots(self) -> tuple[Array, Array, Array]:
        """The pivots, which are the widest continuous inputs; and the matrix and values that give them from all."""
        equalities = self.constraints.take(self.constraints.is_equality)
        if not len(equalities):
            return np.empty(0, dtype=int), equalities.matrix, equalities.limits
        scaled = equalities.matrix * self._spreads * [not law._is_discrete for law in self.laws]
        if np.linalg.matrix_rank(scaled / np.abs(equalities.matrix * self._spreads).max(axis=1)[:, None]) < len(scaled):
            raise InputError(
                "Each equality constraint needs a continuous input of its own to be solved for; drop any that repeats "
                "or contradicts the others, or that has only discrete inputs."
            )
        pivots = scipy.linalg.qr(scaled, pivoting=True)[2][: len(scaled)]
        inverse = np.linalg.inv(equalities.matrix[:, pivots])
        return pivots, inverse @ equalities.matrix, inverse @ equalities.limits

    def inputs(self, u: Array) -> Array:
        """Return the inputs (rows, inputs) at `u`. They keep the equalities, and `log_factor` judges the rest."""
        scores = u if self.copula is None else u @ np.linalg.cholesky(self.copula).T
        chances = np.clip(scipy.special.ndtr(scores.T), *PROBABILITY_LIMITS)
        return self.with_pivots(np.array([law.quantile(row) for law, row in zip(self.laws, chances, strict=True)]).T)

    def with_pivots(self, X: Array) -> Array:
        """Set the pivots of `X` so that it keeps the equalities, in place; and return it."""
        pivots, matrix, values = self._pivots
        X[:, pivots] = 0
        X[:, pivots] = values - X @ matrix.T
        return X

    def excess(self, X: Array) -> Array:
        """Return how far each row lies past the inequalities and the pivots' bounds, in spreads. Zero is within."""
        inequalities = self.constraints.take(~self.constraints.is_equality)
        excess = inequalities.excess(X) @ (1 / np.linalg.norm(inequalities.matrix * self._spreads, axis=1))
        for j in self._pivots[0]:
            excess += np.abs(X[:, j] - X[:, j].clip(*self.laws[j].support)) / self._spreads[j]
        return excess

    def log_factor(self, X: Array) -> Array:
        """Return the logarithm of the factor that turns the law of `inputs` into the constrained one."""
        total = -_PENALTY * self.excess(X)
        for j in self._pivots[0]:
            low, high = self.laws[j].support
            inside = X[:, j].clip(low + 1e-9 * self._spreads[j], high - 1e-9 * self._spreads[j])
            total += np.maximum(self.laws[j].distribution.logpdf(inside), -_PENALTY)
        return total

    def normal_draws(self, count: int, seed: int) -> Array:
        """Return draws of `u` under the constraints. Row i depends on the seed and i alone."""
        if not len(self.constraints):
            return np.random.default_rng([seed, 3]).standard_normal((count, len(self.laws)))
        # The other inputs are drawn afresh, since the moves of the constrained ones may be small.
        is_tied = self.constraints.matrix.any(axis=0)
        if self.copula is not None:
            is_tied |= np.count_nonzero(self.copula, axis=0) > 1
        laws, given = tuple(np.array(self.laws)[is_tied]), self.constraints
        copula = None if self.copula is None else self.copula[np.ix_(is_tied, is_tied)]
        tied = InputSpace(laws, copula, Constraints(given.matrix[:, is_tied], given.limits, given.is_equality))
        blocks = []
        for number in range(-(-count // _BLOCK)):
            generator = np.random.default_rng([seed, 3, number])
            found = tempered(
                lambda u: tied.log_factor(tied.inputs(u)),
                len(laws),
                _BLOCK,
                generator,
                moves=_MOVES,
                least_log_mass=_LEAST_LOG_MASS - np.log(tied._spreads[tied._pivots[0]]).clip(0).sum(),
            )
            if not found.is_complete or tied.excess(tied.inputs(found.u)).max() > 1e-7:
                raise InputError(
                    "The constraints leave no room within the inputs' laws. Check their signs, and write two that "
                    "pinch a sum to one value as an equality."
                )
            blocks.append(generator.standard_normal((_BLOCK, len(self.laws))))
            blocks[-1][:, is_tied] = found.u
        return np.vstack(blocks)[:count]

    def draw(self, count: int, seed: int) -> Array:
        """Return draws (count, inputs) of the constrained law. Row i depends on the seed and i alone."""
        return self.inputs(self.normal_draws(count, seed))

    def constrained(self, X: Array, seed: int) -> Array:
        """Return draws `X` of the unconstrained law, with a fresh draw for each row that breaks a constraint."""
        is_broken = self.constraints.excess(X).any(axis=1) | self.constraints.is_equality.any()
        if is_broken.any():
            X[is_broken] = self.draw(int(is_broken.sum()), seed)
        return X
