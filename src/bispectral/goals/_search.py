"""The search for the design of an `Optimum`, by an emulator. `_optimum.py` defines a design and its outcomes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.goals._designs import Designs
from bispectral.goals._emulator import Emulator
from bispectral.goals._goal import Situation
from bispectral.surrogate import unseen_mask

_DRAWS = 17  # of the emulator, for an expected improvement
_SCENARIOS = 48  # values of the random inputs, at which a design is judged in the search
FINAL_SCENARIOS = 4096
# A limit is kept by so many of the emulator's standard deviations at the design that it holds best.
_SAFETY = 0.5


class _Question(Protocol):
    """What this module needs of an `Optimum`."""

    @property
    def over(self) -> list[str] | None: ...

    @property
    def _observables(self) -> dict[str, Any]: ...

    def _outcomes(self, values: Array) -> Array: ...

    def _over_scenarios(self, outcomes: Array) -> Array: ...


class Search:
    """The emulator of one step, and the choice of designs by it. A design is a row of all the inputs."""

    def __init__(self, goal: _Question, situation: Situation) -> None:
        self.goal, self.situation = goal, situation
        runs = situation.runs
        self.designs = Designs(situation, goal.over or runs.input_names)

        def best_half(values: Array) -> Array:
            """Return a mask of the better half of the runs."""
            return np.isin(np.arange(len(values)), ranked(goal._outcomes(values))[: len(values) // 2])

        self.emulator = Emulator(runs, situation.space.laws, situation.features, goal._observables, best_half)
        self.of_runs = goal._outcomes(self.emulator.values)
        self._spreads = np.maximum(self.of_runs.std(axis=0), 1e-300)
        self._offsets = np.zeros(len(self._spreads))  # from the few scenarios of the search to very many
        known = self.outcomes(runs.X, runs.X[:0])[0] if self.designs.has_random_inputs else self.of_runs
        self._leaders = runs.X[ranked(known)[:4]]
        self.best_cost = float(known[(known[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf))

    def in_scenarios(self, designs: Array, count: int) -> Array:
        """Return the emulator's outcomes (designs, scenarios, outcomes) in so many scenarios."""
        X = self.designs.in_scenarios(designs, count, self.situation.seed)
        values = self.emulator.mean(self.emulator.columns(X.reshape(-1, X.shape[2])))
        return self.goal._outcomes(values).reshape(len(designs), count, -1)

    def outcomes(self, designs: Array, planned: Array) -> Array:
        """Return draws (draws, designs, outcomes), given further runs at `planned`. The first is the prediction."""
        emulator, later = self.emulator, self.emulator.columns(planned)
        if not self.designs.has_random_inputs:
            return self.goal._outcomes(emulator.draws(emulator.columns(designs), _DRAWS, later))
        # The emulator's errors in a few scenarios stand for its error in the mean or quantile over all.
        X = self.designs.in_scenarios(designs, 2, self.situation.seed)
        draws = self.goal._outcomes(emulator.draws(emulator.columns(X.reshape(-1, X.shape[2])), _DRAWS, later))
        errors = (draws - draws[0]).reshape(_DRAWS, len(designs), 2, -1).mean(axis=2)
        return self.goal._over_scenarios(self.in_scenarios(designs, _SCENARIOS)) + self._offsets + errors

    def _best_by(self, merit: Callable[[Array], Array], planned: Array) -> tuple[Array, float]:
        """Return the design whose draws of the outcomes have the greatest `merit`, and that merit."""
        generator = self.situation.generator(len(planned))
        return self.designs.best(lambda X: merit(self.outcomes(X, planned)), self._leaders, planned, generator)

    def _merit_of_prediction(self, draws: Array) -> Array:
        """Return minus the predicted cost, less a steep penalty for a limit that is not safely kept."""
        excess = (draws[0, :, 1:] + _SAFETY * draws[:, :, 1:].std(axis=0)).clip(0) / self._spreads[1:]
        return -draws[0, :, 0] / self._spreads[0] - 100 * excess.sum(axis=1)

    @cached_property
    def favourite(self) -> Array:
        """The design that the emulator holds best."""
        return self._best_by(self._merit_of_prediction, self._leaders[:0])[0]

    def refined_favourite(self) -> Array:
        """Return the favourite as very many scenarios would have it. They are tried only at the last one found."""
        design = self.favourite
        for _ in range(3):
            few, many = (
                self.goal._over_scenarios(self.in_scenarios(design[None], n))[0] for n in (_SCENARIOS, FINAL_SCENARIOS)
            )
            self._offsets = many - few
            design = self._best_by(self._merit_of_prediction, self._leaders[:0])[0]
        return design

    def _most_promising(self, planned: Array, best_cost: float) -> tuple[Array, float]:
        """Return the design of the greatest expected improvement on `best_cost`, and that improvement."""

        def merit(draws: Array) -> Array:
            """Return the logarithm of the expected improvement, or while no design keeps the limits, of that chance."""
            mean, spread = draws[1:].mean(axis=0), draws[1:].std(axis=0) + 1e-12 * self._spreads
            log_keeps = scipy.special.log_ndtr(-mean[:, 1:] / spread[:, 1:]).sum(axis=1)
            if np.isinf(best_cost):
                return log_keeps
            # The draws show a skew, as of a distance that may vanish. The normal law ranks designs where none improves.
            z = (best_cost - mean[:, 0]) / spread[:, 0]
            normal = np.log(spread[:, 0]) + scipy.special.log_ndtr(z) - np.log1p(z.clip(max=0) ** 2) / 2 - 3
            with np.errstate(divide="ignore"):
                return log_keeps + np.logaddexp(np.log((best_cost - draws[1:, :, 0]).clip(0).mean(axis=0)), normal)

        design, log_gain = self._best_by(merit, planned)
        return design, float(np.exp(log_gain))

    def expected_improvement(self) -> float:
        """Return the greatest expected improvement of any design."""
        return self._most_promising(self._leaders[:0], self.best_cost)[1] if np.isfinite(self.best_cost) else np.inf

    def next_runs(self, count: int) -> Array:
        """Return at most so many runs, none of which repeats an earlier one."""
        planned, best_cost = self._leaders[:0], self.best_cost
        for number in range(count):
            design = self._most_promising(planned, best_cost)[0] if number else self.favourite
            believed = self.outcomes(design[None], planned)[0, 0]
            best_cost = min(best_cost, believed[0]) if (believed[1:] <= 0).all() else best_cost
            planned = np.vstack([planned, self._in_the_least_known_scenario(design, planned)])
        return planned[unseen_mask(planned, self.situation.tried)]

    def _in_the_least_known_scenario(self, design: Array, planned: Array) -> Array:
        """Return the design with the values of any random inputs at which the emulator is least sure."""
        if not self.designs.has_random_inputs:
            return design
        seed = int(self.situation.generator(len(planned)).integers(2**31))
        X, emulator = self.designs.in_scenarios(design[None], _SCENARIOS, seed)[0], self.emulator
        draws = self.goal._outcomes(emulator.draws(emulator.columns(X), _DRAWS, emulator.columns(planned)))
        return X[((draws.std(axis=0) / self._spreads).sum(axis=1) * self.situation.success(X) ** 4).argmax()]


def ranked(outcomes: Array) -> Array:
    """Return the order of designs: those that keep the limits by their cost, and then the others by their excess."""
    excess = outcomes[:, 1:].clip(0) / np.maximum(outcomes[:, 1:].std(axis=0), 1e-300)
    return np.lexsort([outcomes[:, 0], excess.sum(axis=1)])
