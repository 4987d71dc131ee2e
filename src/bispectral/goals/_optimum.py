"""The design with the least or greatest observable, under limits on others, by Bayesian optimisation.

A *design* is a value of each input in `over`. Its *outcomes* are its cost, which is the objective with the sign that
makes less better, and then its excess over each limit. If other inputs stay random, the outcomes are means or quantiles
over them. Each batch starts with the design that the emulator holds best, and goes on by expected improvement, as if
the earlier picks had come out as predicted.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from bispectral._files import is_number
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.text import format_with_interval, listing
from bispectral.analysis import observe
from bispectral.goals._designs import Designs
from bispectral.goals._emulator import Emulator
from bispectral.goals._figures import optimum_figures
from bispectral.goals._goal import Goal, Situation, Step, function_identity, named_observable
from bispectral.study import Answer
from bispectral.surrogate import unseen_mask

_DRAWS = 17  # of the emulator, for an expected improvement
_SCENARIOS = 48  # values of the random inputs, at which a design is judged in the search
_FINAL_SCENARIOS = 4096
# With random inputs, this share of the budget is run at the best design, and at least so many runs.
_CONFIRMING_SHARE, _LEAST_CONFIRMING = 0.2, 6
# A limit is kept by so many of the emulator's standard deviations at the design that it holds best.
_SAFETY = 0.5
_NOTABLE_NOISE = 0.05  # of the standard deviation of all the runs
_LIMIT = re.compile(r"\s*(.+?)\s*([<>])=?\s*(\S+)\s*")


@dataclass(frozen=True)
class Optimum(Goal):
    """The goal of the inputs that `minimize` or `maximize` an observable.

    Parameters
    ----------
    minimize, maximize
        "peak", "minimum", "average", "onset", "end", or a function of a curve and the grid. Give one of the two.
    over : optional
        The names of the inputs to choose, by default all. They range over their laws, less 0.1% of an endless tail.
    subject_to
        Limits, such as ["peak <= 3", "my_module:cost >= 1"], or tuples such as (function, "<=", 3).
    quantile : optional
        If other inputs stay random, the objective is this quantile over them, and a limit must hold with that chance
        or its complement, whichever is greater. By default both are of the mean.
    tolerance : optional
        Stop once no design is expected to improve the objective by this much, in two batches running.
    """

    _: KW_ONLY
    minimize: Any = None
    maximize: Any = None
    over: list[str] | None = None
    subject_to: Any = None
    quantile: float | None = None
    tolerance: float | None = None

    _name: ClassVar[str] = "optimum"

    def __post_init__(self) -> None:
        if (self.minimize is None) == (self.maximize is None):
            raise InputError("An optimum needs one observable; set minimize or maximize, and not both.")
        if self.quantile is not None:
            check_number("quantile", self.quantile, at_least=0.01, at_most=0.99)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, above=0)
        if isinstance(self.over, str) or self.over == []:
            raise InputError("over must list the inputs to choose, such as [width,height].")
        _ = self._terms  # raises for a wrong observable or limit

    @cached_property
    def _terms(self) -> list[tuple[str, Any, int, float]]:
        """The name, observable, sign and limit of each outcome, which is  sign * (value - limit)."""
        key, sign = ("maximize", -1) if self.minimize is None else ("minimize", 1)
        terms = [(*named_observable(key, getattr(self, key)), sign, 0.0)]
        for entry in [self.subject_to] if isinstance(self.subject_to, str | Mapping) else self.subject_to or ():
            match = _LIMIT.fullmatch(entry) if isinstance(entry, str) else None
            parts = match.groups() if match else entry if isinstance(entry, list | tuple) else ()
            if len(parts) != 3 or parts[1] not in ("<", "<=", ">", ">=") or not is_number(str(parts[2])):
                raise InputError(f'subject_to must list limits such as "peak <= 3"; got {entry!r}.')
            name, observable = named_observable("subject_to", parts[0])
            if any(name == term[0] and observable is not term[1] and callable(observable) for term in terms):
                name = f"{name}_{len(terms)}"
            terms.append((name, observable, 1 if "<" in parts[1] else -1, float(parts[2])))
        return terms

    @property
    def _observables(self) -> dict[str, Any]:
        """The different observables, by name."""
        return {name: observable for name, observable, _, _ in self._terms}

    def _outcomes(self, values: Array) -> Array:
        """Return the outcomes (..., outcomes) of values (..., observables)."""
        names = list(self._observables)
        return np.stack([sign * (values[..., names.index(name)] - limit) for name, _, sign, limit in self._terms], -1)

    def _over_scenarios(self, outcomes: Array) -> Array:
        """Return the mean or the quantiles of outcomes (designs, scenarios, outcomes) over the scenarios."""
        if self.quantile is None:
            return outcomes.mean(axis=1)
        found = np.quantile(outcomes, max(self.quantile, 1 - self.quantile), axis=1)
        found[:, 0] = np.quantile(
            outcomes[..., 0], 1 - self.quantile if self.minimize is None else self.quantile, axis=1
        )
        return found

    def _identity(self) -> dict[str, Any]:
        limits = [[name, sign, limit] for name, _, sign, limit in self._terms]
        return {"of": function_identity(self._observables), "is": [limits, self.over, self.quantile, self.tolerance]}

    def _check_inputs(self, names: tuple[str, ...]) -> None:
        if unknown := [name for name in self.over or () if name not in names]:
            raise InputError(f"over names {listing(unknown)}, but the inputs are {listing(names, 12)}; mend the name.")
        if self.quantile is not None and set(self.over or names) == set(names):
            raise InputError("quantile is over the inputs that stay random; name the others in over, or leave it out.")

    def _batch_size(self, n_before: int, budget: int) -> int:
        return max(4, n_before // 12)

    def _step(self, situation: Situation) -> Step:
        search, memory = _Search(self, situation), situation.memory
        made, budget = len(situation.tried), situation.budget
        is_close = self.tolerance is not None and search.expected_improvement() < self.tolerance
        is_settled = is_close and memory.get("was_close", False)
        memory["was_close"] = is_close
        if not search.designs.has_random_inputs:
            return Step(_answer_of_runs(search), is_settled and np.isfinite(search.best_cost), search.next_runs)

        n_confirming = 0 if budget is None else max(int(_CONFIRMING_SHARE * budget), _LEAST_CONFIRMING)
        last = np.inf if budget is None else budget - n_confirming
        if "searched" not in memory and (made >= last or (is_settled and budget)):
            search.favourite = search.refined_favourite()
            memory |= {"searched": made, "search": search, "is_settled": is_settled}
        if "searched" not in memory:
            answer = _answer_of_a_design(search, situation)
            return Step(answer, False, lambda count: search.next_runs(int(min(count, last - made))))
        search, confirmed = memory["search"], made - memory["searched"]
        X = search.designs.in_scenarios(search.favourite[None], n_confirming, situation.seed + 1)[0, confirmed:]
        is_met = confirmed >= n_confirming and memory["is_settled"]
        return Step(_answer_of_a_design(search, situation), is_met, lambda count: X[:count])


class _Search:
    """The emulator of one step, and the choice of designs by it. A design is a row of all the inputs."""

    def __init__(self, goal: Optimum, situation: Situation) -> None:
        self.goal, self.situation = goal, situation
        runs = situation.runs
        self.designs = Designs(situation, goal.over or runs.input_names)

        def best_half(values: Array) -> Array:
            """Return a mask of the better half of the runs."""
            return np.isin(np.arange(len(values)), _ranked(goal._outcomes(values))[: len(values) // 2])

        self.emulator = Emulator(runs, situation.space.laws, situation.features, goal._observables, best_half)
        self.of_runs = goal._outcomes(self.emulator.values)
        self._spreads = np.maximum(self.of_runs.std(axis=0), 1e-300)
        self._offsets = np.zeros(len(self._spreads))  # from the few scenarios of the search to very many
        known = self.outcomes(runs.X, runs.X[:0])[0] if self.designs.has_random_inputs else self.of_runs
        self._leaders = runs.X[_ranked(known)[:4]]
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
                self.goal._over_scenarios(self.in_scenarios(design[None], n))[0] for n in (_SCENARIOS, _FINAL_SCENARIOS)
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


def _ranked(outcomes: Array) -> Array:
    """Return the order of designs: those that keep the limits by their cost, and then the others by their excess."""
    excess = outcomes[:, 1:].clip(0) / np.maximum(outcomes[:, 1:].std(axis=0), 1e-300)
    return np.lexsort([outcomes[:, 0], excess.sum(axis=1)])


def _described(search: _Search, design: Array) -> str:
    """Return a design in words."""
    names, situation = search.situation.runs.input_names, search.situation
    return listing((f"{names[j]} = {situation.in_words(int(j), design[j])}" for j in search.designs.columns), 10)


_NO_FEASIBLE_DESIGN = Finding(
    "no_feasible_design",
    "No design was found that keeps the limits.",
    "Loosen a limit, widen the laws or raise ensemble.size. The runs are kept.",
)


def _answer_of_runs(search: _Search) -> Answer:
    """Return the best run as the answer, where no input is random."""
    goal, situation = search.goal, search.situation
    runs, values, order = situation.runs, search.emulator.values, _ranked(search.of_runs)
    keeps, best = np.asarray((search.of_runs[:, 1:] <= 0).all(axis=1)), order[0]
    names = list(goal._observables)
    others = listing(f"{name} is {value:.6g}" for name, value in zip(names[1:], values[best, 1:], strict=True))
    line = f"The {'greatest' if goal.minimize is None else 'least'} {names[0]} found is {values[best, 0]:.6g}"
    line = line if keeps[best] else f"No run keeps the limits. The nearest has a {names[0]} of {values[best, 0]:.6g}"
    line += f", in a run of the simulator at {_described(search, runs.X[best])}." + f" There the {others}." * bool(
        others
    )
    rows = [[*situation.as_written(runs.X[row]), *values[row], bool(keeps[row]), runs.run_ids[row]] for row in order]
    return Answer(
        (line,),
        {"optimum": float(values[best, 0]) if keeps[best] else np.nan},
        (*[_NO_FEASIBLE_DESIGN] * (not keeps[best]), *_near_failures(search, runs.X[best]), *_noise(search)),
        {"optimum": ([*runs.input_names, *names, "keeps_limits", "run"], rows)},
        lambda progress: optimum_figures(runs, [best], names[0], progress),
    )


def _answer_of_a_design(search: _Search, situation: Situation) -> Answer:
    """Return the search's favourite, corrected by the runs of `situation` at it, where some inputs are random."""
    goal, design, columns = search.goal, search.favourite, search.designs.columns
    runs, emulator, names = situation.runs, search.emulator, [term[0] for term in search.goal._terms]
    outcomes = goal._over_scenarios(search.in_scenarios(design[None], _FINAL_SCENARIOS))[0]
    is_new = unseen_mask(runs.X, search.situation.tried)
    rows = np.flatnonzero(is_new & (runs.X[:, columns] == design[columns]).all(axis=1))
    slack, findings = np.full(len(outcomes), np.nan), _near_failures(search, design)
    n_made = int((situation.tried[len(search.situation.tried) :, columns] == design[columns]).all(axis=1).sum())
    if n_made > len(rows):
        statement = "{lost} of the {made} runs at the best design failed. Its value takes them to be as predicted."
        facts = {"lost": n_made - len(rows), "made": n_made}
        findings += (Finding("confirming_runs_failed", statement, "Find out why they fail.", facts),)
    basis = "by the emulator alone"
    if len(rows) > 1:
        true = goal._outcomes(observe(goal._observables, runs.Y[rows], runs.grid, runs.weights))
        errors = true - goal._outcomes(emulator.mean(emulator.columns(runs.X[rows])))
        outcomes = outcomes + errors.mean(axis=0)
        # A quantile rests on the emulator in the tail, where one error counts in full.
        slack = errors.std(axis=0, ddof=1) * np.sqrt(1 / len(rows) + (goal.quantile is not None))
        slack = np.hypot(slack * scipy.stats.t.ppf(0.975, len(rows) - 1), true.std(axis=0) / np.sqrt(_FINAL_SCENARIOS))
        basis = f"as checked by {len(rows)} runs of the simulator there"
    else:
        findings += (Finding("design_unconfirmed", "No runs confirm this design.", "Run it before you rely on it."),)
    values = [limit + sign * outcome for (_, _, sign, limit), outcome in zip(goal._terms, outcomes, strict=True)]
    texts = [format_with_interval(one, one - half, one + half) for one, half in zip(values, slack, strict=True)]
    statistic = "mean" if goal.quantile is None else f"{goal.quantile:g} quantile of the"
    keeps = bool((outcomes[1:] <= slack[1:].clip(0) if len(rows) > 1 else outcomes[1:] <= 0).all())
    lines = [f"The best design is {_described(search, design)}. Its {statistic} {names[0]} is {texts[0]}, {basis}."]
    for (name, _, sign, _), text in zip(goal._terms[1:], texts[1:], strict=True):
        level = "mean" if goal.quantile is None else f"{0.5 + sign * abs(goal.quantile - 0.5):g} quantile of the"
        lines.append(f"There the {level} {name} is {text}.")
    header = [*(runs.input_names[j] for j in columns), *names, "keeps_limits"]
    row = [*(situation.as_written(design)[j] for j in columns), *values, keeps]
    return Answer(
        tuple(lines),
        {"optimum": values[0], "optimum_low": values[0] - slack[0], "optimum_high": values[0] + slack[0]},
        (*[_NO_FEASIBLE_DESIGN] * (not keeps), *findings),
        {"optimum": (header, [row])},
        lambda progress: optimum_figures(runs, rows.tolist(), names[0], progress),
    )


def _near_failures(search: _Search, design: Array) -> tuple[Finding, ...]:
    """Return a finding if runs at the design, or close beside it, are likely to fail."""
    around = search.designs.around(design, 0.03, 30, search.situation.generator())
    X = search.designs.in_scenarios(around, 32, search.situation.seed)
    if search.situation.success(X.reshape(-1, X.shape[2])).mean() > 0.8:
        return ()
    statement = "The best design lies beside runs that failed, so a better one may be among those, or it may fail too."
    return (Finding("optimum_beside_failures", statement, "Find out why they fail."),)


def _noise(search: _Search) -> tuple[Finding, ...]:
    """Return a finding if the best runs scatter as noise would, so that the very best may be merely the luckiest."""
    emulator = search.emulator
    process, values = emulator.own[0], emulator.values[:, 0]
    best = _ranked(search.of_runs)[: max(len(values) // 4, 3)]
    scatter = np.sqrt(np.mean((values - emulator.left_out[:, 0])[best] ** 2))
    noise = process.amplitudes[0] * np.sqrt(process.kernel.nugget) * (values[best].mean() if emulator.is_log[0] else 1)
    if min(noise, scatter) <= _NOTABLE_NOISE * values.std():
        return ()
    statement = (
        "The best runs scatter by {size:.2g} about the emulator. If that is noise, the very best is a lucky one."
    )
    remedy = "Then make the simulator's seed an input, and leave it out of goal.over."
    return (Finding("noisy_optimum", statement, remedy, {"size": scatter}),)
