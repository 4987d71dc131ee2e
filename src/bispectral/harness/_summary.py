"""A study in plain sentences, for the terminal and the top of the report."""

import math

import numpy as np

from bispectral._checks import listing
from bispectral.harness._study import Study
from bispectral.surrogate._training import NO_BETTER


def accuracy(study: Study) -> str:
    """How good the surrogate is. If it is useless, that comes first."""
    model, verdict = study.model, study.verdict
    if not model.n_modes_:
        return "The output is the same in every training run, so the surrogate is that one curve."
    if len(study.test):
        q2, e_rel, basis = verdict.q2, verdict.e_rel, f"{len(study.test)} test runs"
        baseline = f" (the mean curve alone scores {verdict.e_rel_mean:.3g})"
    elif math.isnan(model.q2_cv_):
        return "The surrogate is untested: there are no test runs, and cross-validation is off."
    else:
        q2, e_rel, basis, baseline = (
            model.q2_cv_,
            model.e_rel_cv_,
            f"{len(study.training)} runs, by cross-validation",
            "",
        )
    numbers = f"e_rel = {e_rel:.3g}{baseline} and Q2 = {q2:.4f} on {basis}."
    if not q2 > 0.01:
        return f"{NO_BETTER}: {numbers} Do not rely on what follows."
    return f"The surrogate explains {math.floor(1000 * q2) / 10:g}% of the variance: {numbers}"


def influence(study: Study) -> str:
    """Which inputs matter."""
    model = study.model
    if study.statistics and np.isfinite(study.statistics.sobol.total).all():
        shares, measure = study.statistics.sobol.total, "total Sobol' index"
    else:
        shares, measure = model.screening_.indices, "screening index"
    leading = [
        f"{model.input_names_[j]} {shares[j]:.2f}" for j in np.argsort(-shares, kind="stable")[:5] if shares[j] >= 0.005
    ]
    return f"Leading inputs, by {measure}: {', '.join(leading)}." if leading else "No input stands out."


def outline(study: Study) -> list[str]:
    """What was run and what was fitted."""
    model, ensemble, verdict = study.model, study.ensemble, study.verdict
    chosen = next((row for row in model.cross_validation_ if row.get("chosen") and "tau" in row), None)
    lines = [
        f"Fitted {model.description_}{', degree {degree}, tau {tau:g}'.format(**chosen) if chosen else ''} to "
        f"{len(study.training)} runs: {len(model.kept_inputs_)} of {len(ensemble.input_names)} inputs, "
        f"{model.n_modes_} mode{'s' * (model.n_modes_ != 1)}."
    ]
    if verdict.band:
        level = study.plan.analysis.band_level
        lines.append(f"The {100 * level:g}% band holds {verdict.band_coverage:.0%} of the test curves whole.")
    if ensemble.failures:
        lines.append(
            f"{len(ensemble.failures)} runs failed and were left out: {listing(ensemble.failures)}; see failures.csv."
        )
    if study.plan.paper_protocol:
        lines.append("Under the paper's protocol, screening and the output expansion have seen test runs.")
    return lines


def _gain(share: float) -> str:
    """By how much the error falls without this share of its square."""
    return f"{1 - math.sqrt(1 - share):.0%}"


def advice(study: Study) -> list[str]:
    """What would lower the error, by the error budget and the learning curve."""
    budget, learning = study.verdict.budget, study.verdict.learning
    lines: list[str] = []
    if not study.model.n_modes_ or (budget and budget.e_rel < 1e-9):
        return lines
    if budget:
        dropped = len(study.model.kept_inputs_) < len(study.model.input_names_)
        lines.append(
            f"Of the squared test error, {budget.truncation:.0%} is in modes that were left out (measured). "
            f"{budget.screening:.0%} ± {budget.screening_error:.0%} is linear in inputs that were screened out "
            f"(estimated, and a lower bound on their effect). The other {budget.fit:.0%} is the fit of the modes"
            + (", and any effect of those inputs that is not linear." if dropped else ".")
        )
        if budget.truncation > 0.2:
            lines.append(f"More modes (surrogate.modes) could lower the error by at most {_gain(budget.truncation)}.")
        if budget.screening > max(0.1, 2 * budget.screening_error):
            lines.append(
                f"More inputs (a lower screening.tolerance) could lower it by about {_gain(budget.screening)}."
            )
        if budget.fit > 0.4 and study.plan.surrogate.regression.name != "auto":
            lines.append(
                "A better regression may help"
                + (", or keeping inputs that act only together with others (screening=quadratic or none)" * dropped)
                + "; surrogate=auto compares the choices on the same runs."
            )
    if learning and not math.isnan(learning.doubling):
        more = len(study.training)
        lines.append(
            f"{more} more runs would lower the error by about {1 - learning.doubling:.0%} (from the learning curve)."
            if learning.doubling < 0.95
            else "The learning curve is flat: more runs alone are unlikely to pay (estimated)."
        )
    return lines
