"""The designs among which an optimum is sought, and a random search for the best of them.

A design is a row of all the inputs, of which only the chosen `columns` count. A *scenario* is a draw of the others.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bispectral._inputs import Law, design, rank_correlation
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.goals._goal import Situation
from bispectral.surrogate import unseen_mask

_NEGLECTED_TAIL = 1e-3  # of a law without a bound
# The search starts from so many random designs. Then each round tries so many about the best, at these distances.
_STARTS, _TRIALS = 150, 80
_RADII = (0.2, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001)
_KEPT = 6


class Designs:
    """The range of the inputs that are `chosen`, and the law of the others."""

    def __init__(self, situation: Situation, chosen: Sequence[str]) -> None:
        self._situation, self._space = situation, situation.space
        laws, is_chosen = self._space.laws, np.isin(situation.runs.input_names, chosen)
        self.columns, self._random = np.flatnonzero(is_chosen), np.flatnonzero(~is_chosen)
        self.has_random_inputs = len(self._random) > 0
        matrix, copula = self._space.constraints.matrix, self._space.copula
        is_tied = (matrix[:, self._random].any(axis=1) & matrix[:, is_chosen].any(axis=1)).any() or (
            copula is not None and copula[is_chosen][:, ~is_chosen].any()
        )
        if is_tied:
            raise InputError(
                "A constraint or a correlation ties an input in goal.over to one that stays random; drop it, or choose "
                "both."
            )
        self._ranges = {j: _range_of(laws[j], situation.runs.X[:, j]) for j in self.columns if not laws[j]._is_discrete}
        self._scenarios: dict[tuple[int, int], Array] = {}

    def in_scenarios(self, designs: Array, count: int, seed: int) -> Array:
        """Return the inputs (designs, count, inputs) of each design in the same `count` scenarios."""
        X = np.repeat(designs[:, None], count, axis=1)
        if self.has_random_inputs:
            if (count, seed) not in self._scenarios:
                ranks = rank_correlation(self._space.copula)
                drawn = design(self._space.laws, count, seed=seed + 1, method="sobol", correlation=ranks)
                self._scenarios[count, seed] = self._space.constrained(drawn, seed + 1)
            X[:, :, self._random] = self._scenarios[count, seed][:, self._random]
        return X

    def around(self, centres: Array, radius: float, count: int, generator: np.random.Generator) -> Array:
        """Return allowed designs near the `centres`, which come first. `radius` is a share of each input's range."""
        centres = np.atleast_2d(centres)
        X = centres[generator.integers(len(centres), size=count)]
        # Some steps follow the differences between the centres, which lie along any valley or limit.
        others = centres[generator.integers(len(centres), size=(2, count))]
        along = generator.normal(size=(count, 1)) * (generator.random((count, 1)) < 0.5)
        sizes = radius * np.where(along[:, 0] == 0, 1, 0.2)
        for j in self.columns:
            law = self._space.laws[j]
            if law._is_discrete:
                X[:, j] = np.where(generator.random(count) < 0.2, law.quantile(generator.random(count)), X[:, j])
                continue
            scale, back = (
                (np.log, np.exp)
                if law.name in ("loguniform", "lognorm") and self._ranges[j][0] > 0
                else (np.asarray,) * 2
            )
            step = along[:, 0] * (scale(others[0, :, j]) - scale(others[1, :, j]))
            step += sizes * np.ptp(scale(self._ranges[j])) * generator.normal(size=count)
            X[:, j] = np.clip(back(scale(X[:, j]) + step), *self._ranges[j])
        X = self._space.with_pivots(X)
        return np.vstack([centres, X[self._space.excess(X) == 0]])

    def best(
        self, merit: Callable[[Array], Array], leaders: Array, planned: Array, generator: np.random.Generator
    ) -> tuple[Array, float]:
        """Return the design of the greatest `merit`, and that merit. It shuns earlier runs, and likely failures."""
        situation = self._situation
        if "starts" not in situation.memory:
            situation.memory["starts"] = self._space.draw(4096, situation.seed)
        starts = generator.choice(situation.memory["starts"], _STARTS)
        X = np.vstack([starts, *(self.around(leaders, radius, _TRIALS // 2, generator) for radius in _RADII[::2])])
        for j, ends in self._ranges.items():
            X[:, j] = X[:, j].clip(*ends) if not self._space.constraints.matrix[:, j].any() else X[:, j]
        earlier = np.vstack([situation.tried, planned])
        for radius in (*_RADII, None):
            X = X[unseen_mask(X, X[:0])]
            merits = merit(X)
            is_shunned = situation.success(X) < 0.5
            for j, (low, high) in self._ranges.items():  # an input that an equality sets may be out of its range
                is_shunned |= (X[:, j] < low) | (X[:, j] > high)
            if not self.has_random_inputs:
                is_shunned |= ~unseen_mask(X, earlier)
            order = np.lexsort([-merits, is_shunned])
            if radius is not None:
                X = self.around(X[order[:_KEPT]], radius, _TRIALS, generator)
        return X[order[0]], float(merits[order[0]])


def _range_of(law: Law, of_runs: Array) -> Array:
    """Return the least and the greatest value that a design may have. A tail is cut, but not short of any run."""
    ends = np.array(law.support)
    is_open = np.isinf(ends) | (np.isinf(ends).any() and law.distribution.pdf(ends) == 0)
    low, high = law.quantile(np.array([_NEGLECTED_TAIL, 1 - _NEGLECTED_TAIL]))
    return np.where(is_open, [min(low, of_runs.min()), max(high, of_runs.max())], ends)
