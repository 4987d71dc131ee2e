"""Reasons to doubt that a surrogate's runs are a sample of its inputs' laws.

Moments, densities and sensitivity indices integrate the surrogate over those laws, so each finding here bears on them.

A law is an input's probability distribution, which the user declared or which was inferred from the runs. A `Finding`
is a warning with its remedy. Q2 is the cross-validated share of the variance that the surrogate explains, and "the
band" is its prediction band.
"""

import numpy as np

from bispectral._inputs import (
    FACTORIAL,
    ONE_AT_A_TIME,
    SCATTERED,
    contradicted,
    nearest_level,
    pairs_unexplained_by,
    separating_inputs,
    uncovered_shares,
)
from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.surrogate._domain import Domain

# An input looks like a switch or a count if it has few levels, and each recurs. With more levels allowed, a continuous
# input that was rounded coarsely would pass for one.
MAX_FEW_LEVELS = 10
_MIN_RUNS_PER_LEVEL = 3


def has_few_levels(n_levels: int, n_runs: int) -> bool:
    """True if an input that takes `n_levels` different values in so many runs varies, and looks discrete."""
    return 1 < n_levels <= min(MAX_FEW_LEVELS, n_runs // _MIN_RUNS_PER_LEVEL)


def law_findings(domain: Domain, X: Array, failed: Array, sample: Array, n_draws: int) -> list[Finding]:
    """Return the ways in which the runs fail to bear out the marginal laws of `domain`.

    `X` and `failed` are the inputs of the fitted and the failed runs. The declared laws are tested on the inputs
    `sample`. The fitted runs should cover each law as well as `n_draws` random draws would.
    """
    n_levels = [len(np.unique(column)) for column in X.T]
    on_few_levels = [
        j for j, law in enumerate(domain.laws) if has_few_levels(n_levels[j], len(X)) and not law._is_discrete
    ]
    # A continuous law on few levels is reported by `_limits_of_design`, so it is not tested as well.
    tested = [j for j in range(len(domain.names)) if domain.declared[j] and j not in on_few_levels]
    tested_laws = tuple(domain.laws[j] for j in tested)
    rejected = [tested[k] for k in contradicted(sample[:, tested], tested_laws, drawn=domain.design == SCATTERED)]
    has_failed = np.arange(len(X) + len(failed)) >= len(X)
    failure_causes = separating_inputs(np.vstack([X, failed]), has_failed)
    return [
        *_unseen_levels(domain, X, n_levels),
        *_limits_of_design(domain, on_few_levels, n_levels),
        *_contradicted_laws(domain, rejected),
        *_failures_depend_on_inputs(domain, failed, failure_causes),
        *_laws_wider_than_runs(domain, n_draws, already_named=rejected + failure_causes),
    ]


def _unseen_levels(domain: Domain, X: Array, n_levels: list[int]) -> list[Finding]:
    """Return a finding for each categorical input that has a level which no fitted run has."""
    findings = []
    for j, law in enumerate(domain.laws):
        # `_atoms[0]` holds the values of all the law's levels.
        if law.name == "categorical" and n_levels[j] < len(law._atoms[0]):
            unseen = np.delete(law._atoms[0], nearest_level(law, X[:, j]))
            statement = "No fitted run has {input} = {levels}, so results for that are guesses."
            remedy = "Add runs, or declare the law of the levels that there are."
            facts = {"input": domain.names[j], "levels": listing(map(law._as_written, unseen), 3)}
            findings.append(Finding("unseen_levels", statement, remedy, facts))
    return findings


def _limits_of_design(domain: Domain, on_few_levels: list[int], n_levels: list[int]) -> list[Finding]:
    """Return a finding if the runs vary one input at a time, or leave gaps in the continuous inputs `on_few_levels`."""
    if domain.design == ONE_AT_A_TIME:
        statement = (
            "The runs vary one input at a time, so they cannot show interactions. Q2 and the band hold only along "
            "those lines, moments and densities are guesses, and Sobol' indices are withheld."
        )
        remedy = "Add runs that vary all inputs at once, as `bispectral design` gives."
        return [Finding("one_at_a_time_design", statement, remedy)]
    if not on_few_levels:
        return []
    facts = {
        "inputs": listing(domain.names[j] for j in on_few_levels),
        "levels": max(n_levels[j] for j in on_few_levels),
    }
    if domain.design == FACTORIAL:
        statement = (
            "The runs are a factorial design, on {levels} levels or fewer of {inputs}. They cannot show what happens "
            "between the levels, and Q2 and the band do not cover it; moments and Sobol' indices assume that it is "
            "smooth."
        )
        remedy = "Add runs between the levels, or declare the law discrete if there are no values between them."
        return [Finding("factorial_design", statement, remedy, facts)]
    statement = (
        "Inputs with only a few levels are treated as continuous: {inputs}. For a switch or a category, moments and "
        "Sobol' indices then count values between the levels, and do not apply."
    )
    remedy = "Declare its law as discrete, integer or categorical, or add runs between the levels."
    return [Finding("few_levels", statement, remedy, facts)]


def _contradicted_laws(domain: Domain, rejected: list[int]) -> list[Finding]:
    """Return a finding that names the inputs whose declared law a test has `rejected`, if there are any."""
    if not rejected:
        return []
    statement = "The data contradict the declared law of {laws}. Moments and Sobol' indices follow the declared laws;"
    facts = {"laws": listing(f"{domain.names[j]} ~ {domain.laws[j]}" for j in rejected)}
    return [Finding("contradicted_laws", statement, "mend them, or leave them to be inferred.", facts)]


def _failures_depend_on_inputs(domain: Domain, failed: Array, causes: list[int]) -> list[Finding]:
    """Return a finding that gives each of the inputs `causes` its range in the failed runs and in the fitted ones.

    `causes` are the columns whose values predict failure. If there are none, the list is empty.
    """
    if not causes:
        return []
    failed_ranges, phrases = {}, []
    for j in causes:
        low, high = float(failed[:, j].min()), float(failed[:, j].max())
        failed_ranges[domain.names[j]] = (low, high)
        phrases.append(
            f"{domain.names[j]} ({low:.4g} to {high:.4g} in the failed runs, "
            f"{domain.low[j]:.4g} to {domain.high[j]:.4g} in those fitted)"
        )
    statement = (
        "Whether a run fails depends on {inputs}. Results for that region are extrapolated, and no run checks them."
    )
    remedy = "Mend those runs, or declare laws that leave it out."
    facts = {"inputs": listing(phrases, 3), "failed_ranges": failed_ranges}
    return [Finding("failures_depend_on_inputs", statement, remedy, facts)]


def _laws_wider_than_runs(domain: Domain, n_draws: int, already_named: list[int]) -> list[Finding]:
    """Return a finding if more of some law lies outside the training range than `n_draws` random draws would leave.

    Categorical inputs are left out, and so are the columns `already_named` in another finding.
    """
    shares, phrases = {}, []
    for j, share in uncovered_shares(domain.low, domain.high, domain.laws, n_draws).items():
        name, law = domain.names[j], domain.laws[j]
        if j not in already_named and law.name != "categorical":
            shares[name] = share
            phrases.append(f"{share:.0%} of {name} ~ {law} lies outside {domain.low[j]:.3g} to {domain.high[j]:.3g}")
    if not phrases:
        return []
    statement = (
        "Laws are much wider than the runs that were fitted: {inputs}. Moments, densities and Sobol' indices follow "
        "the laws, and no run checks them there."
    )
    facts = {"inputs": listing(phrases, 3), "uncovered_shares": shares}
    return [Finding("laws_wider_than_runs", statement, "Declare narrower laws, or add runs.", facts)]


def correlation_findings(names: tuple[str, ...], copula: Array, draws: Array) -> list[Finding]:
    """Return a finding if the independent `draws` (runs, inputs) show dependence that the declared `copula` lacks."""
    pairs = pairs_unexplained_by(copula, draws)
    if not pairs:
        return []
    statement = (
        "The data contradict the declared correlation, between {pairs}. Moments, densities and Shapley effects follow "
        "what is declared;"
    )
    facts = {"pairs": listing((f"{names[i]} and {names[j]}" for i, j in pairs), 3)}
    return [Finding("contradicted_correlation", statement, "mend it, or leave it to be inferred.", facts)]
