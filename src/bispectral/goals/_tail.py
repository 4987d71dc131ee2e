"""The tail of the inputs' law in which a `Chance` fails: its emulator, draws from it, and the runs that search it.

`_chance.py` defines a failure, its margin and the net.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from bispectral._inputs import reweighted, tempered
from bispectral._support.arrays import Array
from bispectral.analysis import observe
from bispectral.ensemble import Ensemble
from bispectral.goals._emulator import Emulator
from bispectral.goals._goal import Situation
from bispectral.surrogate import greedy_picks, unseen_mask

# The emulator's standard deviation counts so many times in the search, and in the net.
SEARCH_CAUTION, NET_CAUTION = 2.0, 1.5
# The particles and the moves of the tempering, and the draws that then weigh its result: in the search, and for the
# net.
SEARCH_EFFORT, NET_EFFORT = (600, 4, 4000), (2000, 6, 60_000)
# The tail is followed no further than this.
LEAST_CHANCE = 1e-12
# The first chosen runs lie so many standard deviations out in all directions, so that no side is judged from afar.
_SCOUTING_RADIUS = 4.5
_LEAST_SCOUTS, _MOST_SCOUTS_SHARE = 8, 0.2  # the latter is of the budget


class _Question(Protocol):
    """What this module needs of a `Chance`."""

    @property
    def above(self) -> float | None: ...

    @property
    def _threshold(self) -> Any: ...

    @property
    def _observables(self) -> dict[str, Any]: ...

    def _margins(self, values: Array) -> Array: ...


class Tail(NamedTuple):
    """Draws `X` of the law times a net; at each, the emulator's margin and its deviation, and the net's logarithm."""

    X: Array
    margins: Array
    deviations: Array
    log_net: Array
    log_mass: float
    error: float  # of `log_mass`
    is_complete: bool

    def chance(self, shift: float = 0) -> float:
        """Return the emulator's chance, with its margin raised by so many standard deviations."""
        fails = self.margins + shift * self.deviations > 0
        return min(float(np.exp(self.log_mass - self.log_net[fails]).sum() / len(fails)) * self.is_complete, 1)


class Margin:
    """The emulator of the margin, from the runs of a `situation`."""

    def __init__(self, goal: _Question, situation: Situation) -> None:
        self.goal, self.situation = goal, situation

        def nearest(values: Array) -> Array:
            """Return a mask of the half of the runs that are nearest to the threshold."""
            distances = np.abs(goal._margins(values[:, 0]))
            return distances <= np.median(distances)

        runs, observables = _without_ties(goal, situation.runs)
        self.emulator = Emulator(runs, situation.space.laws, situation.features, observables, nearest, 2)
        values, self.process = self.emulator.values[:, 0], self.emulator.own[0]
        self._floor = min(values.min(), goal._threshold) / 1000 if self.emulator.is_log[0] else 0
        # The process gives the pattern of the uncertainty, and the left-out runs give its size.
        margins = self._of_values(values)
        scores = (margins - self._of_values(self.emulator.left_out[:, 0])) / self.process.left_out_spreads
        self.blur = 1e-6 * (np.ptp(margins) or abs(goal._threshold) or 1)  # sets the unit of the path in `tail`
        self.scale = np.sqrt(max(np.mean(scores[nearest(values[:, None])] ** 2), np.mean(scores**2) / 4, self.blur**2))

    def _of_values(self, values: Array) -> Array:
        """Return the margins of these values: as logarithms of ratios, if the emulator works on that scale."""
        if self._floor <= 0:
            return self.goal._margins(values)
        return np.log(values.clip(self._floor) / self.goal._threshold) * (-1 if self.goal.above is None else 1)

    def at(self, X: Array) -> tuple[Array, Array]:
        """Return the predicted margins, and their standard deviations."""
        Z = self.emulator.columns(X)
        return self._of_values(self.emulator.mean(Z)[:, 0]), self.scale * self.process.predict(Z)[1]

    def tail(
        self, caution: float, widening: float, effort: tuple[int, int, int], generator: np.random.Generator
    ) -> Tail:
        """Return draws under the net  Phi((margin + widening) / (caution * deviation))."""
        space = self.situation.space

        def evaluate(u: Array) -> Array:
            """Return the widened margin, its cautious deviation, and the logarithm of the constraints' factor."""
            X = space.inputs(u)
            margins, deviations = self.at(X)
            return np.column_stack([margins + widening, caution * deviations, space.log_factor(X)])

        def path(states: Array, power: float) -> Array:
            """Return the logarithm of the net, blurred evenly. Its mere power would lead to the least known inputs."""
            blur = self.blur * (1 / power - 1)
            return scipy.special.log_ndtr(states[:, 0] / np.hypot(states[:, 1], blur)) + power * states[:, 2]

        memory, (count, moves, draws) = self.situation.memory, effort
        if "whole" not in memory:
            memory["whole"] = _mass_of_constraints(self.situation)
        log_whole, whole_error = memory["whole"]
        floor = log_whole + np.log(LEAST_CHANCE)
        found = tempered(evaluate, len(space.laws), count, generator, path=path, moves=moves, least_log_mass=floor)
        if found.is_complete:
            found = reweighted(lambda u: path(evaluate(u), 1), found.u, draws, generator)
        X = space.inputs(found.u)
        X = X[space.excess(X) == 0]
        margins, deviations = self.at(X)
        log_net = scipy.special.log_ndtr((margins + widening) / (caution * deviations))
        error = float(np.hypot(found.error, whole_error))
        return Tail(X, margins, deviations, log_net, found.log_mass - log_whole, error, found.is_complete)


def _without_ties(goal: _Question, runs: Ensemble) -> tuple[Ensemble, dict[str, Any]]:
    """Return the runs and the observable to emulate. If some runs equal the threshold, they are moved off it.

    An output that is clipped there, such as an overflow, would else be half failure everywhere. A tied run is put as
    far below the threshold as a run that passes is above, at that distance from the edge between them.
    """
    values = observe(goal._observables, runs.Y, runs.grid, runs.weights)[:, 0]
    margins = goal._margins(values)
    is_tied, passes = margins == 0, margins > 0
    if not is_tied.any():
        return runs, goal._observables
    if passes.any():
        Z = runs.X / np.maximum(runs.X.std(axis=0), 1e-300)
        distances = scipy.spatial.distance.cdist(Z[is_tied], Z[passes]).clip(1e-9)
        margins[is_tied] = -distances.min(axis=1) * np.median(margins[passes] / distances.min(axis=0))
    else:
        margins[is_tied] = -0.01 * (np.ptp(values) or 1)
    values = goal._threshold + margins * (-1 if goal.above is None else 1)
    return replace(runs, Y=values[:, None], grid=np.zeros(1), weights=np.ones(1)), {"value": "peak"}


def _mass_of_constraints(situation: Situation) -> tuple[float, float]:
    """Return the logarithm of the mean of the constraints' factor, and its standard error."""
    space = situation.space
    if not len(space.constraints):
        return 0.0, 0.0
    u = space.normal_draws(NET_EFFORT[0], situation.seed)
    found = reweighted(lambda u: space.log_factor(space.inputs(u)), u, 200_000, np.random.default_rng(situation.seed))
    return found.log_mass, found.error


def remaining_scouts(situation: Situation) -> Array:
    """Return the runs far out in the law that are yet to be made: along each axis, and then in the gaps between.

    A region of failure that no run hints at would be missed. With many inputs the scouts would cost too much.
    """
    space, n_inputs = situation.space, len(situation.space.laws)
    count = max(2 * n_inputs, _LEAST_SCOUTS) if n_inputs > 1 else 2
    if count > _MOST_SCOUTS_SHARE * (situation.budget or 5 * len(situation.tried)):
        return situation.tried[:0]
    directions = np.vstack([np.eye(n_inputs), -np.eye(n_inputs)])
    others = np.random.default_rng(situation.seed).standard_normal((200, n_inputs))
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    while len(directions) < count:
        directions = np.vstack([directions, others[(others @ directions.T).max(axis=1).argmin()]])
    X = space.inputs(_SCOUTING_RADIUS * directions)
    return X[(space.excess(X) == 0) & unseen_mask(X, situation.tried)]


def next_of_the_search(margin: Margin, tail: Tail, count: int) -> Array:
    """Return any scouts that are left, and then the search's own picks."""
    scouts = remaining_scouts(margin.situation)[:count]
    return np.vstack([scouts, _search(margin, tail, count - len(scouts))])


def _search(margin: Margin, tail: Tail, count: int) -> Array:
    """Return the draws of the tail at which runs would most lower the mass whose side of the threshold is in doubt."""
    situation = margin.situation
    rows = np.flatnonzero(unseen_mask(tail.X, situation.tried))
    X, margins, deviations = tail.X[rows], tail.margins[rows], SEARCH_CAUTION * tail.deviations[rows]
    if not min(count, len(X)):
        return X[:0]
    log_doubts = scipy.special.log_ndtr(-np.abs(margins) / deviations) - tail.log_net[rows]
    Z = margin.emulator.columns(X)
    covariance = margin.process.covariance(Z, Z)
    weights = (np.exp(log_doubts - log_doubts.max()) + 1e-3) / covariance.diagonal().clip(1e-12)
    nugget = margin.process.kernel.nugget + 1e-8
    return X[greedy_picks(covariance, weights, nugget, situation.success(X) ** 4, min(count, len(X)))]
