"""The chance that an observable passes a threshold, which is called a *failure* here. Its *margin* is by how much.

The first runs *search*: they are placed where the emulator is unsure of the margin's sign, in proportion to the
inputs' law. The last ones are an importance sample from that law times a *net*: a smooth indicator of a region that
holds the emulator's failures, and about as much again. The chance is the net's mass, which needs only the emulator,
times the mean of failure over net, which rests on the simulator. This is metamodel-based importance sampling
(Dubourg, Sudret and Deheeger, 2013).
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from bispectral._inputs import reweighted, tempered
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.analysis import observe
from bispectral.ensemble import Ensemble
from bispectral.goals._emulator import Emulator
from bispectral.goals._figures import chance_figures
from bispectral.goals._goal import LEAST_INITIAL_RUNS, Goal, Situation, Step, function_identity, named_observable
from bispectral.study import Answer
from bispectral.surrogate import greedy_picks, unseen_mask

# The share of the budget for the importance sample.
_SAMPLED_SHARE = 0.3
# The search ends early, given a tolerance, once the emulator's own limits on the chance are within this factor.
_SETTLED = 1.3
# The emulator's standard deviation counts so many times in the search, and in the net.
_SEARCH_CAUTION, _NET_CAUTION = 2.0, 1.5
# The particles and the moves of the tempering, and the draws that then weigh its result: in the search, and for the
# net.
_SEARCH_EFFORT, _NET_EFFORT = (600, 4, 4000), (2000, 6, 60_000)
# The tail is followed no further than this.
_LEAST_CHANCE = 1e-12
# The first chosen runs lie so many standard deviations out in all directions, so that no side is judged from afar.
_SCOUTING_RADIUS = 4.5
_LEAST_SCOUTS, _MOST_SCOUTS_SHARE = 8, 0.2  # the latter is of the budget
_MOST_LISTED = 20


class _Tail(NamedTuple):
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


class _Margin:
    """The emulator of the margin, from the runs of a `situation`."""

    def __init__(self, goal: "Chance", situation: Situation) -> None:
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
    ) -> _Tail:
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
        floor = log_whole + np.log(_LEAST_CHANCE)
        found = tempered(evaluate, len(space.laws), count, generator, path=path, moves=moves, least_log_mass=floor)
        if found.is_complete:
            found = reweighted(lambda u: path(evaluate(u), 1), found.u, draws, generator)
        X = space.inputs(found.u)
        X = X[space.excess(X) == 0]
        margins, deviations = self.at(X)
        log_net = scipy.special.log_ndtr((margins + widening) / (caution * deviations))
        error = float(np.hypot(found.error, whole_error))
        return _Tail(X, margins, deviations, log_net, found.log_mass - log_whole, error, found.is_complete)


def _without_ties(goal: "Chance", runs: Ensemble) -> tuple[Ensemble, dict[str, Any]]:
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
    u = space.normal_draws(_NET_EFFORT[0], situation.seed)
    found = reweighted(lambda u: space.log_factor(space.inputs(u)), u, 200_000, np.random.default_rng(situation.seed))
    return found.log_mass, found.error


@dataclass(frozen=True)
class Chance(Goal):
    """The goal of the chance that an observable lies `above` a threshold, or `below` one.

    Parameters
    ----------
    observable
        "peak", "minimum", "average", "onset", "end", or a function of a curve and the grid.
    above, below
        The threshold. Give one of the two.
    tolerance : optional
        Stop once the upper end of the 95% interval is at most so many times the lower one.
    """

    observable: Any = "peak"
    _: KW_ONLY
    above: float | None = None
    below: float | None = None
    tolerance: float | None = None

    _name: ClassVar[str] = "chance"

    def __post_init__(self) -> None:
        if (self.above is None) == (self.below is None):
            raise InputError("A chance needs one threshold; set above or below, and not both.")
        check_number("below" if self.above is None else "above", self._threshold)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, above=1)
        _ = self._observables  # raises for an unknown one

    @cached_property
    def _observables(self) -> dict[str, Any]:
        """The one observable, by its name."""
        return dict([named_observable("observable", self.observable)])

    @property
    def _threshold(self) -> Any:
        """The one of `above` and `below` that is set."""
        return self.below if self.above is None else self.above

    def _margins(self, values: Array) -> Array:
        """Return by how much these values of the observable pass the threshold."""
        return self._threshold - values if self.above is None else values - self._threshold

    def _identity(self) -> dict[str, Any]:
        return {"of": function_identity(self._observables), "limits": [self.above, self.below, self.tolerance]}

    def _step(self, situation: Situation) -> Step:
        memory, made, budget = situation.memory, len(situation.tried), situation.budget
        if "net" not in memory:
            margin = _Margin(self, situation)
            tail = margin.tail(_SEARCH_CAUTION, 0, _SEARCH_EFFORT, situation.generator())
            last = np.inf if budget is None else budget - int(_SAMPLED_SHARE * budget)
            is_settled = (
                self.tolerance and made >= 3 * LEAST_INITIAL_RUNS and tail.chance(2) < _SETTLED * tail.chance(-2)
            )
            is_spent = not (
                len(_scouts(situation)) or unseen_mask(tail.X, situation.tried).any()
            )  # as discrete inputs are
            if made < last and not ((is_settled or is_spent) and budget):
                answer = self._answer_of_the_emulator(situation, tail)
                return Step(
                    answer, False, lambda count: _next_of_the_search(margin, tail, int(min(count, last - made)))
                )
            # In an exponential tail, this share of the mean margin of the failures doubles the mass.
            fails = tail.margins > 0
            widening = np.log(2) * tail.margins[fails].mean() if fails.any() else 0
            net = margin.tail(_NET_CAUTION, widening, _NET_EFFORT, situation.generator(1))
            memory |= {"net": net, "searched": made, "tail": tail}
        net, sampled = memory["net"], made - memory["searched"]
        if not net.is_complete:  # the net is too small for its mass to be known, so no sample can measure the chance
            return Step(self._answer_of_the_emulator(situation, net), False, lambda count: net.X[:0])
        rows = np.arange(sampled + len(net.X)) % len(net.X)
        if not sampled:
            return Step(self._answer_of_the_emulator(situation, memory["tail"]), False, lambda count: net.X[:count])
        answer = self._answer_of_the_sample(situation, net, rows[:sampled])
        is_met = bool(self.tolerance and answer.metrics["chance_high"] <= self.tolerance * answer.metrics["chance_low"])
        return Step(answer, is_met, lambda count: net.X[rows[sampled : sampled + count]])

    def _answer_of_the_emulator(self, situation: Situation, tail: _Tail) -> Answer:
        """Return the chance by the emulator alone, with limits from its own uncertainty."""
        if not tail.is_complete:
            finding = Finding(
                "threshold_out_of_reach",
                "No inputs with a chance over {least:g} seem to pass the threshold, so no run could check the answer.",
                "Check the threshold and its unit. The runs are kept.",
                {"least": _LEAST_CHANCE},
            )
            return self._answer(situation, (0, 0, np.nan), "by the emulator alone", [finding])
        slack = np.exp(1.96 * tail.error)
        limits = tail.chance(), tail.chance(-2) / slack, min(tail.chance(2) * slack, 1)
        finding = Finding(
            "chance_unchecked",
            "The interval rests on the emulator, and may be too narrow.",
            "Only `run` and `pursue` check it by an importance sample.",
        )
        guessed = Finding(
            "tails_guessed", "The tails of the inputs' laws are guessed from the runs.", "Declare the laws."
        )
        findings = [finding, guessed] if None in (situation.runs.laws or ()) else [finding]
        return self._answer(situation, limits, "by the emulator alone", findings)

    def _answer_of_the_sample(self, situation: Situation, net: _Tail, rows: Array) -> Answer:
        """Return the chance by the runs at these `rows` of the net's draws, which are the last that were tried."""
        runs, findings = situation.runs, []
        margins = self._margins(observe(self._observables, runs.Y, runs.grid, runs.weights)[:, 0])
        known = {row.tobytes(): margin for row, margin in zip(runs.X, margins, strict=True)}
        sample = np.array([known.get(row.tobytes(), np.nan) for row in situation.tried[-len(rows) :]])
        weights, is_lost = np.exp(-net.log_net[rows]), np.isnan(sample)
        share, low, _ = _mean_with_limits(weights * (sample > 0))
        high = _mean_with_limits(weights * ((sample > 0) | is_lost))[2]
        if is_lost.any():
            statement = (
                "{count} runs of the importance sample did not finish. The estimate takes them not to pass the "
                "threshold, and its upper limit takes them to pass."
            )
            findings.append(Finding("sample_runs_lost", statement, facts={"count": is_lost.sum()}))
        if not share:
            statement = "No run of the importance sample passed the threshold, so there is only an upper limit."
            findings.append(Finding("no_failure_sampled", statement, "If some inputs do pass it, raise ensemble.size."))
        else:  # the error of the net's mass adds to the sample's, in the logarithm
            low, high = share * np.exp([-1, 1] * np.hypot(np.log([share / low, high / share]), 1.96 * net.error))
        chance, low, high = np.minimum(np.exp(net.log_mass) * np.array([share, low, high]), 1)
        basis = f"by an importance sample of {len(rows)} runs, of which {np.sum(sample > 0)} passed it"
        return self._answer(situation, (chance, low, high), basis, findings)

    def _answer(self, situation: Situation, limits: Any, basis: str, findings: list[Finding]) -> Answer:
        """Return the answer with this chance and its limits, and with the likeliest runs that pass the threshold."""
        runs, (name,) = situation.runs, self._observables
        values = observe(self._observables, runs.Y, runs.grid, runs.weights)[:, 0]
        scores = _normal_scores(situation, runs.X)
        whitened = scores if situation.space.copula is None else np.linalg.solve(situation.space.copula, scores.T).T
        distances = np.sqrt((scores * whitened).sum(axis=1))
        order = [row for row in np.argsort(distances) if self._margins(values[row]) > 0]
        chance, low, high = map(float, limits)
        size = f"{chance:.2g} ({low:.2g} to {high:.2g})" if np.isfinite(high) else f"under {_LEAST_CHANCE:g}"
        side = "below" if self.above is None else "above"
        lines = [f"The chance that the {name} is {side} {self._threshold:g} is {size}, {basis}."]
        if order:
            leading = np.argsort(-np.abs(scores[order[0]]))[:5]
            cells = (f"{runs.input_names[j]} = {situation.in_words(j, runs.X[order[0], j])}" for j in leading)
            lines.append(f"The likeliest run that passes it has {listing(cells)}.")
        table = [[runs.run_ids[row], *situation.as_written(runs.X[row]), values[row], distances[row]] for row in order]
        return Answer(
            tuple(lines),
            {"chance": chance, "chance_low": low, "chance_high": high},
            tuple(findings),
            {"exceedances": (["run", *runs.input_names, name, "standard_distance"], table)},
            lambda progress: chance_figures(runs, order[:_MOST_LISTED], scores, progress),
        )


def _normal_scores(situation: Situation, X: Array) -> Array:
    """Return how many standard deviations each input lies from its median, as if its law were normal."""
    chances = []
    for law, column in zip(situation.space.laws, X.T, strict=True):
        if law.name == "categorical":  # its levels have no order, so only their rarity counts
            levels, shares = law._atoms
            chances.append(1 - np.interp(column, levels, shares) / shares.max() / 2)
        else:  # a discrete value stands at the middle of its step
            step = law.distribution.pmf(column) if law._is_discrete else 0
            chances.append(law.distribution.cdf(column) - step / 2)
    return scipy.special.ndtri(np.clip(chances, 1e-15, 1 - 1e-15)).T


def _mean_with_limits(weights: Array) -> tuple[float, float, float]:
    """Return the mean of weights that are zero or at least one, and its 95% limits.

    They are Clopper and Pearson's for the count of equal weights that would have the same sum and sum of squares.
    """
    n = len(weights)
    unit = weights @ weights / weights.sum() if weights.any() else 1.0
    count = weights.sum() / unit
    low = scipy.stats.beta.ppf(0.025, count, n - count + 1) if count else 0.0
    return float(weights.mean()), unit * low, unit * scipy.stats.beta.ppf(0.975, count + 1, max(n - count, 1e-9))


def _scouts(situation: Situation) -> Array:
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


def _next_of_the_search(margin: _Margin, tail: _Tail, count: int) -> Array:
    """Return any scouts that are left, and then the search's own picks."""
    scouts = _scouts(margin.situation)[:count]
    return np.vstack([scouts, _search(margin, tail, count - len(scouts))])


def _search(margin: _Margin, tail: _Tail, count: int) -> Array:
    """Return the draws of the tail at which runs would most lower the mass whose side of the threshold is in doubt."""
    situation = margin.situation
    rows = np.flatnonzero(unseen_mask(tail.X, situation.tried))
    X, margins, deviations = tail.X[rows], tail.margins[rows], _SEARCH_CAUTION * tail.deviations[rows]
    if not min(count, len(X)):
        return X[:0]
    log_doubts = scipy.special.log_ndtr(-np.abs(margins) / deviations) - tail.log_net[rows]
    Z = margin.emulator.columns(X)
    covariance = margin.process.covariance(Z, Z)
    weights = (np.exp(log_doubts - log_doubts.max()) + 1e-3) / covariance.diagonal().clip(1e-12)
    nugget = margin.process.kernel.nugget + 1e-8
    return X[greedy_picks(covariance, weights, nugget, situation.success(X) ** 4, min(count, len(X)))]
