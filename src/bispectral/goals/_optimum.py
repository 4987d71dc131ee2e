"""The design with the least or greatest observable, under limits on others, by Bayesian optimisation.

A *design* is a value of each input in `over`. Its *outcomes* are its cost, which is the objective with the sign that
makes less better, and then its excess over each limit. If other inputs stay random, the outcomes are means or quantiles
over them. Each batch starts with the design that the emulator holds best, and goes on by expected improvement, as if
the earlier picks had come out as predicted.
"""

import re
from collections.abc import Mapping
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
from bispectral.goals._figures import optimum_figures
from bispectral.goals._goal import Goal, Situation, Step, function_identity, named_observable
from bispectral.goals._search import FINAL_SCENARIOS, Search, ranked
from bispectral.study import Answer
from bispectral.surrogate import unseen_mask

# With random inputs, this share of the budget is run at the best design, and at least so many runs.
_CONFIRMING_SHARE, _LEAST_CONFIRMING = 0.2, 6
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
        search, memory = Search(self, situation), situation.memory
        made, budget = len(situation.tried), situation.budget
        is_close = self.tolerance is not None and search.expected_improvement() < self.tolerance
        is_settled = is_close and memory.get("was_close", False)
        memory["was_close"] = is_close
        if not search.designs.has_random_inputs:
            return Step(_answer_of_runs(self, search), is_settled and np.isfinite(search.best_cost), search.next_runs)

        n_confirming = 0 if budget is None else max(int(_CONFIRMING_SHARE * budget), _LEAST_CONFIRMING)
        last = np.inf if budget is None else budget - n_confirming
        if "searched" not in memory and (made >= last or (is_settled and budget)):
            search.favourite = search.refined_favourite()
            memory |= {"searched": made, "search": search, "is_settled": is_settled}
        if "searched" not in memory:
            answer = _answer_of_a_design(self, search, situation)
            return Step(answer, False, lambda count: search.next_runs(int(min(count, last - made))))
        search, confirmed = memory["search"], made - memory["searched"]
        X = search.designs.in_scenarios(search.favourite[None], n_confirming, situation.seed + 1)[0, confirmed:]
        is_met = confirmed >= n_confirming and memory["is_settled"]
        return Step(_answer_of_a_design(self, search, situation), is_met, lambda count: X[:count])


def _described(search: Search, design: Array) -> str:
    """Return a design in words."""
    names, situation = search.situation.runs.input_names, search.situation
    return listing((f"{names[j]} = {situation.in_words(int(j), design[j])}" for j in search.designs.columns), 10)


_NO_FEASIBLE_DESIGN = Finding(
    "no_feasible_design",
    "No design was found that keeps the limits.",
    "Loosen a limit, widen the laws or raise ensemble.size. The runs are kept.",
)


def _answer_of_runs(goal: Optimum, search: Search) -> Answer:
    """Return the best run as the answer, where no input is random."""
    situation = search.situation
    runs, values, order = situation.runs, search.emulator.values, ranked(search.of_runs)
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


def _answer_of_a_design(goal: Optimum, search: Search, situation: Situation) -> Answer:
    """Return the search's favourite, corrected by the runs of `situation` at it, where some inputs are random."""
    design, columns = search.favourite, search.designs.columns
    runs, emulator, names = situation.runs, search.emulator, [term[0] for term in goal._terms]
    outcomes = goal._over_scenarios(search.in_scenarios(design[None], FINAL_SCENARIOS))[0]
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
        slack = np.hypot(slack * scipy.stats.t.ppf(0.975, len(rows) - 1), true.std(axis=0) / np.sqrt(FINAL_SCENARIOS))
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


def _near_failures(search: Search, design: Array) -> tuple[Finding, ...]:
    """Return a finding if runs at the design, or close beside it, are likely to fail."""
    around = search.designs.around(design, 0.03, 30, search.situation.generator())
    X = search.designs.in_scenarios(around, 32, search.situation.seed)
    if search.situation.success(X.reshape(-1, X.shape[2])).mean() > 0.8:
        return ()
    statement = "The best design lies beside runs that failed, so a better one may be among those, or it may fail too."
    return (Finding("optimum_beside_failures", statement, "Find out why they fail."),)


def _noise(search: Search) -> tuple[Finding, ...]:
    """Return a finding if the best runs scatter as noise would, so that the very best may be merely the luckiest."""
    emulator = search.emulator
    process, values = emulator.own[0], emulator.values[:, 0]
    best = ranked(search.of_runs)[: max(len(values) // 4, 3)]
    scatter = np.sqrt(np.mean((values - emulator.left_out[:, 0])[best] ** 2))
    noise = process.amplitudes[0] * np.sqrt(process.kernel.nugget) * (values[best].mean() if emulator.is_log[0] else 1)
    if min(noise, scatter) <= _NOTABLE_NOISE * values.std():
        return ()
    statement = (
        "The best runs scatter by {size:.2g} about the emulator. If that is noise, the very best is a lucky one."
    )
    remedy = "Then make the simulator's seed an input, and leave it out of goal.over."
    return (Finding("noisy_optimum", statement, remedy, {"size": scatter}),)
