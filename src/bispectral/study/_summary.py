"""A study in plain sentences, for the terminal and the top of the report.

e_rel is the error over the size of the outputs, and Q2 the share of their variance that the surrogate explains.
`q2_least` is a one-sided 95% lower limit of Q2. The `Evidence` is what cross-validation showed, and a point is
undetermined if its Q2 there is under a half. An observable is a number read off each curve, such as its peak. A
surrogate has no Karhunen-Loeve modes (`n_modes_`) if the output is constant.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bispectral._files import dates_after
from bispectral._grids.ends import ends_of, to_coordinates
from bispectral._grids.points import has_default_weights
from bispectral._inputs import FACTORIAL, ONE_AT_A_TIME, SCATTERED
from bispectral._support.text import counted, format_with_interval, listing
from bispectral.study._fidelity import fidelity_lines
from bispectral.study._influence import (
    groups_and_interaction,
    influence_of,
    ranking,
    where_fields_matter,
    with_input_titles,
)
from bispectral.study._metrics import error_factor, selected_degree_and_tau
from bispectral.study._result import StudyResult
from bispectral.surrogate import (
    CONSTANT_OUTPUT,
    MIN_RELIABLE_Q2,
    MIN_USABLE_Q2,
    NO_BETTER_THAN_THE_MEAN,
    USELESS_Q2,
    Evidence,
    HeldOut,
    describe_points,
    domain_of,
    evidence_of,
)

# Noise between replicates is mentioned from this share of the variance on, where it shows in the four decimals of Q2.
_NOTABLE_NOISE = 1e-4
# An index whose interval spans more than this much of the range from 0 to 1 says too little to be relied on.
_MAX_USEFUL_INTERVAL = 0.6
# Fewer independent runs than this may all miss a tenth or more of the input space, and the summary then says so.
_FEW_DRAWS = 30
# A value that is off by more than this factor is of the wrong size, however small it is beside the largest.
_MAX_ERROR_FACTOR = 2


def summary_text(study: StudyResult, already_shown: Collection[str] = ()) -> str:
    """Return the whole summary, without the notes that are `already_shown`."""
    lines = [
        *answer_lines(study),
        headline(study),
        *reliability(study),
        *(f"Warning: {line}" for line in warning_lines(study)),
        *results(study),
        *outline(study),
        *(note for note in study.training.notes if note not in already_shown),
    ]
    if simulated := [level for level in (*study.ensemble.coarse, study.ensemble) if level.design]:
        solved = sum(level.n_runs_solved for level in simulated)
        lines.append(f"Solved {solved} runs, and took {max(sum(map(len, simulated)) - solved, 0)} from the cache.")
    return "\n".join(lines)


def abstract(study: StudyResult) -> str:
    """Return the summary in short: how good the surrogate is, and which inputs lead."""
    return study.answer.lines[0] if study.answer else f"{headline(study)} {ranking(study)}"


def answer_lines(study: StudyResult) -> list[str]:
    """Return the answer to any goal with its own warnings, and the sentence that leads on to the surrogate."""
    if not study.answer:
        return []
    return [
        *repr(study.answer).splitlines(),
        "The rest is about a surrogate of the same runs, over all of the inputs' laws.",
    ]


def headline(study: StudyResult) -> str:
    """Return the verdict on the surrogate's accuracy: from the test runs, or without any from cross-validation.

    For a constant output, or with neither kind of check, the sentence says that instead.
    """
    model, accuracy = study.model, study._accuracy
    if not model.n_modes_:
        return "The output is the same in every training run, up to rounding, so the surrogate is that one curve."
    if not len(study.test) and math.isnan(model.q2_cv_):
        return "The surrogate is untested: there are no test runs, and cross-validation is off."

    evidence = evidence_of(model)
    fine = "fine " if model.fidelities_ else ""
    if len(study.test):
        q2 = accuracy.q2
        scores = (
            f"e_rel = {accuracy.e_rel:.3g} (the mean curve alone scores {accuracy.e_rel_mean:.3g}) "
            f"and Q2 = {q2:.4f} on {len(study.test)} {fine}test runs"
        )
    else:
        q2 = model.q2_cv_
        # Runs that a sequential design chose are no random sample, so only the drawn ones are scored.
        count = f"{np.sum(~study.training.chosen)} drawn" if evidence.chosen_runs else len(study.training)
        runs = f"{count} {fine}runs"
        scores = f"e_rel = {model.e_rel_cv_:.3g} and Q2 = {q2:.4f} on {runs}, by cross-validation"
    design = domain_of(model).design
    if design != SCATTERED:  # a factorial or one-at-a-time design checks nothing between its runs
        scores += f", on the {'levels' if design == FACTORIAL else 'lines'} of the design alone"
    scores += "."
    factor = error_factor(study)
    if factor <= _MAX_ERROR_FACTOR:
        scores += f" Nine values in ten are right to within a factor of {math.ceil(1000 * factor) / 1000:g}."
    noise = evidence.noise_share
    if noise > _NOTABLE_NOISE:
        scores += f" The noise floor between replicates is {noise:.2%}, so Q2 can reach about {1 - noise:.4f}."
    if _is_useless(study):
        return f"The surrogate does no better than the mean curve: {scores} Do not rely on what follows."
    # Rounded down, so that a near fit never reads as 100%.
    return f"The surrogate explains {math.floor(1000 * q2) / 10:g}% of the variance: {scores}"


def _is_useless(study: StudyResult) -> bool:
    """True if the surrogate does no better than the mean curve: on the test runs, or else by cross-validation."""
    if len(study.test):
        return not study._accuracy.q2 > USELESS_Q2  # true for NaN too
    return study.model.q2_cv_ <= USELESS_Q2


def reliability(study: StudyResult) -> list[str]:
    """Return the lines that say which results the held-out runs bear out, and which they do not.

    There are none without cross-validation, or for a constant output. A last line warns if a good fit rests on few
    runs.
    """
    evidence = evidence_of(study.model)
    if not (evidence.held_out and study.model.n_modes_):
        return []
    covers_the_inputs = domain_of(study.model).design != ONE_AT_A_TIME
    lowest_q2 = min(evidence.held_out.q2_least, np.nan_to_num(study._accuracy.q2, nan=1))
    attainable_q2 = 1 - np.nan_to_num(evidence.noise_share)  # noise between replicates cannot be explained
    predicts_well = covers_the_inputs and lowest_q2 >= MIN_RELIABLE_Q2 * attainable_q2

    verdicts = _verdicts(study, evidence, predicts_well, covers_the_inputs)
    reliable = [result for result, is_reliable in verdicts.items() if is_reliable]
    unreliable = [result for result, is_reliable in verdicts.items() if not is_reliable]
    lines = []
    if reliable:
        lines.append(f"Rely on: {'; '.join(reliable)}.")
    if unreliable:
        lines.append(f"Do not rely on: {'; '.join(unreliable)}.")
    n_draws = _count_groups(evidence.held_out) + _count_groups(study._accuracy.held_out)
    if predicts_well and n_draws < _FEW_DRAWS:
        share = 1 - 0.05 ** (1 / n_draws)  # a part of this size gets none of the draws one time in twenty
        lines.append(
            f"{n_draws} separate runs may miss a part of the inputs as large as {share:.0%}, which no check sees."
        )
    return lines


def _verdicts(study: StudyResult, evidence: Evidence, predicts_well: bool, covers_the_inputs: bool) -> dict[str, bool]:
    """Return whether each result can be relied on, by the words that name the result.

    `predicts_well` is the verdict on the predictions. `covers_the_inputs` is False for a one-at-a-time design.
    """
    accuracy, grid = study._accuracy, study.ensemble.grid
    predictions = "the predicted curves" if len(evidence.undetermined) > 1 else "the predictions"
    verdicts = {predictions: predicts_well}
    if predicts_well and evidence.undetermined.any():
        points = describe_points(grid, evidence.undetermined)
        verdicts[f"{points}, where Q2 is under {MIN_USABLE_Q2:g} and indices are masked"] = False
    if predicts_well and error_factor(study) > _MAX_ERROR_FACTOR:
        verdicts["the small values, since over a tenth of all values are off by more than a factor of 2"] = False
    if accuracy.band:
        band = f"the {100 * study._analysis.band_level:g}% band, which holds {accuracy.band_coverage:.0%}"
        band += " of the test curves whole"
        if accuracy.band_is_too_tall:
            band += ", but is taller than their whole range"
        verdicts[band] = covers_the_inputs and not (accuracy.band_is_too_narrow or accuracy.band_is_too_tall)
    if study._statistics:
        has_vague_index = (np.ptp(influence_of(study).limits, axis=1) > _MAX_USEFUL_INTERVAL).any()
        verdicts["moments and indices"] = predicts_well and not evidence.caveats and not has_vague_index
        for name, observable in study._statistics.observables.items():
            scalar = observable.surrogate
            if math.isfinite(scalar.q2):
                rounded_down = max(math.floor(1000 * scalar.q2), 0) / 1000
                verdicts[f"{name} (Q2 {rounded_down:.3f})"] = evidence.follows_the_laws and not scalar.low_q2_finding
    return verdicts


def _count_groups(runs: HeldOut | None) -> int:
    """Return the number of groups of related runs, each of which counts as one independent draw."""
    return len(np.unique(runs.groups)) if runs else 0


def warning_lines(study: StudyResult) -> list[str]:
    """Return the study's findings as sentences, without repeating the headline.

    The finding of a constant output is dropped. That of a useless surrogate is shortened if the headline says the same.
    """
    lines, of_the_answer = [], set(map(str, study.answer.findings)) if study.answer else set()
    for finding in study._findings:
        if finding.kind == CONSTANT_OUTPUT or str(finding) in of_the_answer:
            continue
        if finding.kind == NO_BETTER_THAN_THE_MEAN and _is_useless(study):
            finding = replace(finding, statement="The cross-validated Q2 is {q2:.3f}, and Sobol' indices are withheld.")
        lines.append(with_input_titles(study, str(finding)))
    return lines


def results(study: StudyResult) -> list[str]:
    """Return the lines on the leading inputs, groups and pair, and on each requested chance of passing a threshold."""
    lines = [ranking(study), *groups_and_interaction(study), *where_fields_matter(study)]
    lines += fidelity_lines(study.model)
    observables = study._statistics.observables if study._statistics else {}
    for name, threshold in study._analysis.thresholds.items():
        if name in observables:
            chance = format_with_interval(*observables[name].exceedance(threshold))
            lines.append(f"The chance of {name} above {threshold:g} is {chance}.")
    return lines


def outline(study: StudyResult) -> list[str]:
    """Return the lines on what was fitted, on how the grid and own ends count, on failed runs, and on the protocol."""
    model, ensemble = study.model, study.ensemble
    description = model.description_
    if selected := selected_degree_and_tau(model):
        description += f", degree {selected['degree']}, tau {selected['tau']:g}"
    inputs, modes = counted(len(ensemble._blocks), "input"), counted(model.n_modes_, "mode")
    n_kept = sum(model.screening_.kept[columns].any() for columns in ensemble._blocks.values())
    runs = "fine runs" if model.fidelities_ else "runs"
    lines = [f"Fitted {description} to {len(study.training)} {runs}: {n_kept} of {inputs}, {modes}."]
    if ensemble.labels.log_grid and has_default_weights(model.full_grid_, ensemble.mask, model.weights_, "log"):
        lines.append(
            "Each decade of the grid counts alike in errors, indices and averages; "
            "source.grid_scale=linear weighs by length instead."
        )
    if (ends := ends_of(ensemble.Y)) is not None:
        first, last = to_coordinates(np.array([ends.min(), ends.max()]), ensemble.grid)
        span = " to ".join(
            dates_after(model.origin, np.array([first, last])) if model.origin else (f"{first:.4g}", f"{last:.4g}")
        )
        lines.append(
            f"The runs have their own ends, from {span}, and predictions are NaN past theirs. Errors count up to a "
            "run's end. In moments and indices, a run that has ended keeps its last value."
        )
    if ensemble.failures:
        lines.append(
            f"{len(ensemble.failures)} runs failed and were left out: {listing(ensemble.failures)}; see failures.csv."
        )
    if study._protocol == "paper":
        lines.append("Under the paper's protocol, screening and the output expansion have seen test runs.")
    return lines
