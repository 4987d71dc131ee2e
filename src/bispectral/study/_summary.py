"""A study in plain sentences, for the terminal and the top of the report."""

import json
import math
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import yaml

from bispectral._inputs import FACTORIAL, ONE_AT_A_TIME, SCATTERED
from bispectral._support.arrays import Array
from bispectral._support.text import listing, supported
from bispectral.study._result import StudyResult
from bispectral.surrogate import (
    CONSTANT_OUTPUT,
    DETERMINED,
    NO_BETTER,
    NO_BETTER_THAN_THE_MEAN,
    RELIABLE,
    domain_of,
    evidence_of,
    stretches,
)


def text(study: StudyResult, said: Collection[str] = ()) -> str:
    """The whole summary, less the notes that were `said` before."""
    lines = [headline(study), *backing(study), *(f"Warning: {line}" for line in doubts(study))]
    lines += [
        influence(study),
        *details(study),
        *outline(study),
        *(one for one in study.training.notes if one not in said),
    ]
    if study.ensemble.design:
        solved = study.ensemble.n_runs_solved
        lines.append(f"Solved {solved} runs, and took {max(len(study.ensemble) - solved, 0)} from the cache.")
    return "\n".join(lines)


def titles(study: StudyResult) -> tuple[str, ...]:
    """What the user calls the inputs."""
    return study.ensemble.labels.inputs or study.model.input_names_


def as_titled(study: StudyResult, line: str) -> str:
    """A line with those in place of x1, x2, ..."""
    known = dict(zip(study.model.input_names_, study.ensemble.labels.inputs, strict=False))
    return re.sub(r"\bx\d+\b", lambda found: known.get(found[0], found[0]), line)


def abstract(study: StudyResult) -> str:
    """The summary's first lines."""
    return f"{headline(study)} {influence(study)}"


def title(study: StudyResult) -> str:
    """What a study that has no name is called."""
    return f"A study of {study.ensemble.labels.output}"


def settings(study: StudyResult) -> str:
    """The arguments of `run_study` as YAML. It is a record, and no config for the command line."""
    model = study.model.get_params(deep=False)
    given = {key: repr(value) for key, value in model.items() if key not in ("grid", "weights", "mask", "input_names")}
    analysis = vars(study._analysis) | {"observables": list(study._analysis._observables)}
    values = {"protocol": study._protocol, "test": study.test.run_ids, "surrogate": given, "analysis": analysis}
    plain = json.loads(json.dumps(values, default=lambda value: value.tolist()))
    return f"# The settings of a call of run_study.\n{yaml.safe_dump(plain, sort_keys=False, default_flow_style=None)}"


def headline(study: StudyResult) -> str:
    """How good the surrogate is. If it is useless, that comes first."""
    model, accuracy = study.model, study._accuracy
    if not model.n_modes_:
        return "The output is the same in every training run, up to rounding, so the surrogate is that one curve."
    if len(study.test):
        q2, e_rel, basis = accuracy.q2, accuracy.e_rel, f"{len(study.test)} test runs"
        baseline = f" (the mean curve alone scores {accuracy.e_rel_mean:.3g})"
    elif math.isnan(model.q2_cv_):
        return "The surrogate is untested: there are no test runs, and cross-validation is off."
    else:
        q2, e_rel, basis, baseline = (
            model.q2_cv_,
            model.e_rel_cv_,
            f"{np.sum(~study.training.chosen)} drawn runs, by cross-validation"
            if evidence_of(model).chosen_runs
            else f"{len(study.training)} runs, by cross-validation",
            "",
        )
    numbers = f"e_rel = {e_rel:.3g}{baseline} and Q2 = {q2:.4f} on {basis}."
    design, noise = domain_of(model).design, evidence_of(model).noise_share
    if design != SCATTERED:
        numbers = f"{numbers[:-1]}, on the {'levels' if design == FACTORIAL else 'lines'} of the design alone."
    if noise > 1e-4:
        numbers += f" The noise floor between replicates is {noise:.2%}, so Q2 can reach about {1 - noise:.4f}."
    if _is_useless(study):
        return f"The surrogate does no better than the mean curve: {numbers} Do not rely on what follows."
    return f"The surrogate explains {math.floor(1000 * q2) / 10:g}% of the variance: {numbers}"


def backing(study: StudyResult) -> list[str]:
    """Which results the held-out runs bear out, and which they do not."""
    model, evidence, accuracy = study.model, evidence_of(study.model), study._accuracy
    if not (evidence.held_out and model.n_modes_):
        return []
    spans, poor = domain_of(model).design != ONE_AT_A_TIME, evidence.undetermined
    least = min(evidence.held_out.q2_least, np.nan_to_num(accuracy.q2, nan=1))
    sound = spans and least >= RELIABLE * (1 - np.nan_to_num(evidence.noise_share))
    items = {"the predicted curves" if len(poor) > 1 else "the predictions": sound}
    if sound and poor.any():
        items[f"{stretches(study.ensemble.grid, poor)}, where Q2 is under {DETERMINED:g} and indices are masked"] = (
            False
        )
    if accuracy.band:
        band = f"the {100 * study._analysis.band_level:g}% band, which holds {accuracy.band_coverage:.0%}"
        items[f"{band} of the test curves whole"] = spans and not accuracy.band_is_short
    if study._statistics:
        vague = (np.ptp(shares(study)[2], axis=1) > 0.6).any()
        items["moments and indices"] = sound and not evidence.caveats and not vague
        for name, one in study._statistics.observables.items():
            if math.isfinite(one.observer.q2):
                items[f"{name} (Q2 {_floor(one.observer.q2)})"] = evidence.follows_the_laws and not one.observer.doubt
    backed, others = ([words for words, holds in items.items() if holds == side] for side in (True, False))
    lines = [
        f"{lead}: {'; '.join(words)}." for lead, words in (("Rely on", backed), ("Do not rely on", others)) if words
    ]
    draws = len(np.unique(evidence.held_out.groups)) + len(
        np.unique(accuracy.held_out.groups if accuracy.held_out else [])
    )
    if sound and draws < 30:  # the share that so many draws all miss, one time in twenty
        share = 1 - 0.05 ** (1 / draws)
        lines.append(
            f"{draws} separate runs may miss a part of the inputs as large as {share:.0%}, which no check sees."
        )
    return lines


def _floor(q2: float) -> str:
    return f"{max(math.floor(1000 * q2), 0) / 1000:.3f}"


def doubts(study: StudyResult) -> list[str]:
    """The warnings, less what the headline has said."""
    lines = []
    for finding in study._findings:
        if finding.kind == CONSTANT_OUTPUT:
            continue
        if finding.kind == NO_BETTER_THAN_THE_MEAN and _is_useless(study):
            finding = replace(finding, statement="The cross-validated Q2 is {q2:.3f}, and Sobol' indices are withheld.")
        lines.append(as_titled(study, str(finding)))
    return lines


def _is_useless(study: StudyResult) -> bool:
    """True if the surrogate does no better than the mean curve: on the test runs, or else by cross-validation."""
    if len(study.test):
        return not study._accuracy.q2 > NO_BETTER
    return study.model.q2_cv_ <= NO_BETTER


def shares(study: StudyResult) -> tuple[str, Array, Array]:
    """The best measure of each input's influence that the study has, its values, and their limits (inputs, 2)."""
    found, screening = study._statistics, study.model.screening_
    if found and found.sobol and np.isfinite(found.sobol.total).all():
        return "total Sobol' index", found.sobol.total, found.sobol.total_interval
    if found and found.shapley and np.isfinite(found.shapley.effects).all():
        effects, errors = found.shapley.effects, found.shapley.errors
        return (
            "Shapley effect (of the surrogate)",
            effects,
            np.clip(np.column_stack([effects - errors, effects + errors]), 0, 1),
        )
    return "screening index", screening.indices, np.full((len(screening.indices), 2), np.nan)


def influence(study: StudyResult) -> str:
    """Which inputs matter, and how far their order is settled."""
    (measure, values, limits), names = shares(study), titles(study)
    order = np.argsort(-values, kind="stable").tolist()
    leading = [j for j in order[:5] if values[j] >= 0.005]
    if not leading:
        return "No input stands out."
    listed = ", ".join(f"{names[j]} {supported(values[j], limits[j, 0], limits[j, 1], 0.01)}" for j in leading)
    text = f"Leading inputs, by {measure}: {listed}."
    overlaps = [k for k, j in enumerate(leading) if (limits[order[k + 1 :], 1] > limits[j, 0]).any()]
    if overlaps:
        text += f" The ranking is unsettled from {names[leading[overlaps[0]]]} on."
    return text


def details(study: StudyResult) -> list[str]:
    """The groups, a pair that surely interacts, and the chances that were asked for."""
    found, lines = study._statistics, []
    if not found:
        return []
    if found.groups and np.isfinite(found.groups.total).all():
        rows = zip(found.groups.input_names, found.groups.total, found.groups.total_interval, strict=True)
        listed = ", ".join(f"{name} {supported(total, low, high, 0.01)}" for name, total, (low, high) in rows)
        lines.append(f"Groups, by total index: {listed}.")
    if (pairs := found.pairs) and pairs.pairs and pairs.intervals[0, 0] > 0.01:
        index = supported(pairs.indices[0], pairs.intervals[0, 0], pairs.intervals[0, 1], 0.01)
        lines.append(f"The largest interaction is of {as_titled(study, ' with '.join(pairs.pairs[0]))}: {index}.")
    for name, threshold in study._analysis.thresholds.items():
        if name in found.observables:
            chance = supported(*found.observables[name].exceedance(threshold))
            lines.append(f"The chance of {name} above {threshold:g} is {chance}.")
    return lines


def outline(study: StudyResult) -> list[str]:
    """What was run and what was fitted."""
    model, ensemble = study.model, study.ensemble
    chosen = next((row for row in model.cross_validation_ if row.get("chosen") and "tau" in row), None)
    lines = [
        f"Fitted {model.description_}{', degree {degree}, tau {tau:g}'.format(**chosen) if chosen else ''} to "
        f"{len(study.training)} runs: {len(model.kept_inputs_)} of {len(ensemble.input_names)} inputs, "
        f"{model.n_modes_} mode{'s' * (model.n_modes_ != 1)}."
    ]
    if ensemble.failures:
        lines.append(
            f"{len(ensemble.failures)} runs failed and were left out: {listing(ensemble.failures)}; see failures.csv."
        )
    if study._protocol == "paper":
        lines.append("Under the paper's protocol, screening and the output expansion have seen test runs.")
    return lines


def _gain(share: float) -> str:
    """By how much the error falls without this share of its square."""
    return f"{1 - math.sqrt(1 - share):.0%}"


def advice(study: StudyResult) -> list[str]:
    """What would lower the error, by the error budget and the learning curve."""
    budget, learning = study._accuracy.budget, study._accuracy.learning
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
        if budget.fit > 0.4 and getattr(study.model.regression, "name", study.model.regression) != "auto":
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
