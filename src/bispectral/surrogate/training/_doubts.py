"""Reasons to doubt a surrogate, each from its held-out runs and each with its remedy."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from bispectral._inputs import ONE_AT_A_TIME
from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral._support.threads import parallel_map
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate.training._trials import Trial
from bispectral.surrogate.validation import MIN_RELIABLE_Q2, MIN_USABLE_Q2, USELESS_Q2, HeldOut, squared_norms

# The kinds of finding that a study's summary treats apart, since its headline says the same.
CONSTANT_OUTPUT, NO_BETTER_THAN_THE_MEAN = "constant_output", "no_better_than_the_mean"
# Q2 is unsettled if its lower limit lies this far below it. It is also so if it rests on fewer than so many
# independent runs, unless that limit is at least the last value.
_MAX_Q2_DOUBT, _MIN_DRAWS, _Q2_SURE_FROM_FEW = 0.15, 10, 0.85
# The fit differs from the folds if it is further from the typical one than their error by the first share of the
# variance, and from their median prediction by the second.
_APART_MARGIN, _ALONE_SHARE = 0.03, 0.075
# They are compared on so many values at a time, which bounds the memory.
_BLOCK_VALUES = 60_000
# Poor points are reported if they make up this share of the grid, and vary in most runs (see `HeldOut.evenness`).
_POOR_SHARE, _MIN_EVENNESS = 1 / 6, 0.5
# The runs' mean and spread are compared with those of so many other tables of inputs.
_SHUFFLES = 40
# For each kind of table, the significance level of a difference in spread, and the least ratio that is worth a warning.
_SPREAD_TESTS = {"pairs": (0.02, 1.1), "laws": (0.001, 1.2)}


def of_accuracy(trial: Trial, noise: float, remedy: str) -> list[Finding]:
    """Return a finding if Q2 is low or unsettled. `noise` is the share of the variance that no surrogate explains."""
    held_out = trial.held_out
    facts = {"q2": held_out.q2, "q2_least": max(held_out.q2_least, 0), "q2_fit": trial.q2}
    if trial.falls_short:
        statement = (
            "The fit of all the runs explains less of them (Q2 {q2_fit:.3f}) than the folds did of runs they had "
            "not seen ({q2:.3f}), so the lower figure is reported."
        )
        return [Finding("fit_worse_than_folds", statement, remedy, facts)]
    if held_out.q2 <= USELESS_Q2:
        statement = (
            "The surrogate does no better than the mean curve: its cross-validated Q2 is {q2:.3f}, and Sobol' indices "
            "are withheld."
        )
        return [Finding(NO_BETTER_THAN_THE_MEAN, statement, remedy, facts)]
    if held_out.q2_least < max(MIN_RELIABLE_Q2 * (1 - np.nan_to_num(noise)), held_out.q2 - _MAX_Q2_DOUBT):
        statement = (
            "The cross-validated Q2 is {q2:.2f}, and may be as low as {q2_least:.2f}, so indices and densities are "
            "rough."
        )
        return [Finding("low_q2", statement, remedy, facts)]
    if (draws := len(np.unique(held_out.groups))) < _MIN_DRAWS and held_out.q2_least < _Q2_SURE_FROM_FEW:
        statement = "Q2 rests on only {draws} runs, or blocks of runs, that are independent of one another."
        return [Finding("few_independent_runs", statement, "Add more.", {"draws": draws})]
    return []


def of_agreement(trial: Trial, domain: Domain, remedy: str) -> list[Finding]:
    """Return a finding if the fit departs from the folds' fits at new inputs, as a polynomial may."""
    if domain.design == ONE_AT_A_TIME or domain.given_fields or not trial.q2 > 0:  # no new field can be drawn
        return []
    held_out, count = trial.held_out, max(50, min(2000, 1_000_000 // len(trial.held_out.weights)))
    X = domain.draw(np.random.default_rng(0).random((count, len(domain.names))))
    # The ends of an inferred range may each lie a few gaps further out.
    unsure = [
        not sure and not law._is_discrete and math.isfinite(np.ptp(law.support))
        for sure, law in zip(domain.declared, domain.laws, strict=True)
    ]
    X = X + (X - X.mean(axis=0)) * unsure * 3 / max(len(np.unique(held_out.groups)), 16) * (not domain.dependent)

    def squared_gaps(inputs: Array) -> Array:
        """Return the summed squared distances of the fit from each fold's, and last from their median."""
        own, *folds = (model.predict(inputs) for model in (trial.model, *trial.fold_models))
        return np.array(
            [squared_norms(own - one, held_out.weights).sum() for one in (*folds, np.median(folds, axis=0))]
        )

    blocks = np.array_split(X, min(count, math.ceil(count * len(held_out.weights) / _BLOCK_VALUES)))
    *from_folds, alone = np.sum(parallel_map(squared_gaps, blocks), axis=0) / count / held_out.squared_deviations.mean()
    apart = np.median(from_folds)
    if not (apart > 1 - trial.q2 + _APART_MARGIN and alone > _ALONE_SHARE):
        return []
    statement = (
        "At new inputs the fit differs from those of the folds by {apart:.0%} of the variance, so their Q2 of "
        "{q2:.2f} does not speak for it."
    )
    return [Finding("fit_differs_from_folds", statement, remedy, {"apart": apart, "q2": trial.q2})]


def of_the_grid(held_out: HeldOut, grid: Array) -> list[Finding]:
    """Return a finding if a good Q2 of the whole curve hides a poor one on part of the grid."""
    poor = (held_out.evenness > _MIN_EVENNESS) & (held_out.q2_along < MIN_USABLE_Q2)
    if poor.mean() < _POOR_SHARE or not held_out.q2 > MIN_RELIABLE_Q2:
        return []
    statement = (
        "The surrogate explains under half of the variance at {points}. Indices and correlations are masked there."
    )
    remedy = "If that part matters, study it on its own, or add runs."
    return [Finding("low_q2_on_part_of_the_grid", statement, remedy, {"points": describe_points(grid, poor)})]


def of_the_ends(held_out: HeldOut) -> list[Finding]:
    """Return a finding if the runs have their own ends, and the inputs explain less than half of their variance."""
    if held_out.ends is None or held_out.predicted_ends is None:
        return []
    q2 = held_out.of_values(held_out.ends, held_out.predicted_ends).q2
    if not q2 < MIN_USABLE_Q2:
        return []
    statement = "The runs end at different places, which the inputs hardly explain (Q2 {q2:.2f})."
    remedy = "If the short runs crashed or ran out of time, set source.ends=shared to leave them out; else add runs."
    return [Finding("unexplained_ends", statement, remedy, {"q2": q2})]


def describe_points(grid: Array, marked: Array) -> str:
    """Return the `marked` points of a grid in words.

    >>> describe_points(np.arange(6.0), np.array([True, True, False, False, True, False]))
    '3 of the 6 grid points (0 to 1, 4)'
    """
    words = f"{marked.sum():,} of the {len(marked):,} grid points"
    if grid.ndim > 1:
        return words
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
    spans = (f"{grid[first]:,.6g}" + f" to {grid[past - 1]:,.6g}" * (past > first + 1) for first, past in ends)
    return f"{words} ({listing(spans, 3)})"


def of_screening(trial: Trial, better: Trial, names: Sequence[str]) -> Finding:
    """Return the finding that inputs were dropped, though the `better` trial shows that they matter."""
    missed = [names[j] for j in np.flatnonzero(better.screening.kept & ~trial.screening.kept).tolist()]
    return Finding(
        "screening_dropped_inputs",
        "The {screening} screening model explains only {explained:.0%} of the variance, and inputs that matter are "
        "among those it dropped: {inputs}. Their indices of zero are wrong.",
        "Set screening={better}, which raises Q2 from {q2:.3f} to {better_q2:.3f}.",
        {
            "screening": trial.recipe.screening.name,
            "explained": max(trial.screening.q2, 0),
            "inputs": listing(missed),
            "better": better.recipe.screening.name if better.recipe.drops_inputs else "none",
            "q2": trial.q2,
            "better_q2": better.q2,
        },
    )


def of_dependence(domain: Domain) -> Finding:
    """Return the finding that the inputs depend on one another, which the user has not declared."""
    law = (
        "a Gaussian copula that fits the runs; declare it in source.correlation if you know it"
        if domain.sample is None
        else f"the inputs of {len(domain.sample):,} runs as they are, since no Gaussian copula fits them"
    )
    return Finding(
        "dependent_inputs",
        "{dependence} Shapley effects stand in for Sobol' indices. They, the moments and the densities follow {law}.",
        "If the inputs are independent by design, set analysis.assume_independent=true.",
        {"dependence": domain.dependence(), "law": law},
    )


def unexplained_runs_finding(labels: Iterable[object], q2_without: float) -> Finding:
    """Return the finding that no fit of the other runs explains those with these labels."""
    return Finding(
        "unexplained_runs",
        "No fit of the other runs explains run {runs}; without, Q2 is {q2_without:.3f}. Nothing was left out.",
        "Look for a failed solve, another unit or a swapped row, and remove such a run; if it is right, the simulator "
        "does there what the other runs do not show, so add runs near it.",
        {"runs": listing(labels, 20), "q2_without": q2_without},
    )


def of_the_spread(model: ReducedModel, domain: Domain, held_out: HeldOut, shuffle: bool) -> list[Finding]:
    """Return a finding if the output's mean or spread under the laws is not what the runs have.

    The surrogate stands for the simulator on both sides, so that its own error cancels. With `shuffle`, the runs
    are also compared with their own inputs paired anew, which is the sharper test of dependence.
    """
    X = held_out.take(np.unique(held_out.groups, return_index=True)[1]).thinned(200).X
    generator, weights = np.random.default_rng(0), held_out.weights
    if len(X) < 15:
        return []

    def summary(inputs: Array) -> tuple[Array, float]:
        curves = model.predict(inputs)
        return curves.mean(axis=0), float(curves.var(axis=0) @ weights / weights.sum())

    mean, variance = summary(X)
    tables = {"laws": lambda: domain.draw(generator.random(X.shape))}
    tables |= {"pairs": lambda: generator.permuted(X, axis=0)} if shuffle and not domain.dependent else {}
    for kind, table in reversed(tables.items()):
        means, variances = map(np.array, zip(*parallel_map(summary, [table() for _ in range(_SHUFFLES)]), strict=True))
        if not (variance > 0 and variances.min() > 0):
            return []
        logs, shifts = np.log(variances), squared_norms(means - means.mean(axis=0), weights)
        ratio = np.sqrt(variances.mean() / variance)
        level, least = _SPREAD_TESTS[kind]
        limit = scipy.stats.t.isf(level / 2, _SHUFFLES - 1) * logs.std(ddof=1)
        shift = float(squared_norms((mean - means.mean(axis=0))[None], weights)[0])
        off = np.sqrt(shift / weights.sum() / variance)
        spread_differs = abs(np.log(variance) - logs.mean()) > limit or ratio > 3
        if (spread_differs and max(ratio, 1 / ratio) > least) or (shift > 16 * shifts.mean() and off > 0.2):
            cause = (
                "Inputs may be correlated; declare that in source.correlation, or if they are independent by design "
                "set analysis.assume_independent=true"
                if kind == "pairs"
                else "A law may be wrong, or the surrogate wild in its tails; check source.laws"
            )
            statement = (
                "Under the inputs' laws the output's standard deviation is {under_laws:.3g}, but in the runs "
                "themselves it is {in_runs:.3g}, and the means are {shift:.1f} of that apart. So moments, densities "
                "and Sobol' indices may not describe these runs."
            )
            facts = {"under_laws": np.sqrt(variances.mean()), "in_runs": np.sqrt(variance), "shift": off}
            return [Finding("spread_unlike_the_runs", statement, f"{cause}.", facts)]
    return []
