"""The chance that an observable passes a threshold, which is called a *failure* here. Its *margin* is by how much.

The first runs *search*: they are placed where the emulator is unsure of the margin's sign, in proportion to the
inputs' law. The last ones are an importance sample from that law times a *net*: a smooth indicator of a region that
holds the emulator's failures, and about as much again. The chance is the net's mass, which needs only the emulator,
times the mean of failure over net, which rests on the simulator. This is metamodel-based importance sampling
(Dubourg, Sudret and Deheeger, 2013).
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.analysis import observe
from bispectral.goals._figures import chance_figures
from bispectral.goals._goal import LEAST_INITIAL_RUNS, Goal, Situation, Step, function_identity, named_observable
from bispectral.goals._tail import (
    LEAST_CHANCE,
    NET_CAUTION,
    NET_EFFORT,
    SEARCH_CAUTION,
    SEARCH_EFFORT,
    Margin,
    Tail,
    next_of_the_search,
    remaining_scouts,
)
from bispectral.study import Answer
from bispectral.surrogate import unseen_mask

# The share of the budget for the importance sample.
_SAMPLED_SHARE = 0.3
# The search ends early, given a tolerance, once the emulator's own limits on the chance are within this factor.
_SETTLED = 1.3
_MOST_LISTED = 20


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
    _stays_within_runs: ClassVar[bool] = False  # a tail lies past them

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
            margin = Margin(self, situation)
            tail = margin.tail(SEARCH_CAUTION, 0, SEARCH_EFFORT, situation.generator())
            last = np.inf if budget is None else budget - int(_SAMPLED_SHARE * budget)
            is_settled = (
                self.tolerance and made >= 3 * LEAST_INITIAL_RUNS and tail.chance(2) < _SETTLED * tail.chance(-2)
            )
            is_spent = not (
                len(remaining_scouts(situation)) or unseen_mask(tail.X, situation.tried).any()
            )  # as discrete inputs are
            if made < last and not ((is_settled or is_spent) and budget):
                answer = self._answer_of_the_emulator(situation, tail)
                return Step(answer, False, lambda count: next_of_the_search(margin, tail, int(min(count, last - made))))
            # In an exponential tail, this share of the mean margin of the failures doubles the mass.
            fails = tail.margins > 0
            widening = np.log(2) * tail.margins[fails].mean() if fails.any() else 0
            net = margin.tail(NET_CAUTION, widening, NET_EFFORT, situation.generator(1))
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

    def _answer_of_the_emulator(self, situation: Situation, tail: Tail) -> Answer:
        """Return the chance by the emulator alone, with limits from its own uncertainty."""
        if not tail.is_complete:
            finding = Finding(
                "threshold_out_of_reach",
                "No inputs with a chance over {least:g} seem to pass the threshold, so no run could check the answer.",
                "Check the threshold and its unit. The runs are kept.",
                {"least": LEAST_CHANCE},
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

    def _answer_of_the_sample(self, situation: Situation, net: Tail, rows: Array) -> Answer:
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
        size = f"{chance:.2g} ({low:.2g} to {high:.2g})" if np.isfinite(high) else f"under {LEAST_CHANCE:g}"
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
