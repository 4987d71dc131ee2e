"""How good a study's surrogate is, and which of its results can be relied on.

e_rel is the error over the size of the outputs, and Q2 the share of their variance that the surrogate explains.
`q2_least` is a one-sided 95% lower limit of Q2. The `Evidence` is what cross-validation showed, and a point is
undetermined if its Q2 there is under a half. An observable is a number read off each curve, such as its peak. A
surrogate has no Karhunen-Loeve modes (`n_modes_`) if the output is constant.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bispectral._grids.ends import held
from bispectral._inputs import FACTORIAL, ONE_AT_A_TIME, SCATTERED
from bispectral._support.arrays import Array
from bispectral._support.text import listing
from bispectral.study._metrics import error_factor
from bispectral.study._result import StudyResult
from bispectral.study.summary._influence import influence_of, with_input_titles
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
    mean_curve,
    relative_error,
)

# Noise between replicates is mentioned from this share of the variance on, where it shows in the four decimals of Q2.
_NOTABLE_NOISE = 1e-4
# An index whose interval spans more than this much of the range from 0 to 1 says too little to be relied on.
_MAX_USEFUL_INTERVAL = 0.6
# Fewer independent runs than this may all miss a tenth or more of the input space, and the summary then says so.
_FEW_DRAWS = 30
# A value that is off by more than this factor is of the wrong size, however small it is beside the largest.
_MAX_ERROR_FACTOR = 2
# Undetermined points are notable from this share of the grid on. Fewer are commonly where a curve just leaves zero.
_NOTABLE_GRID = 0.05
# They are also notable if they hold this share of the variance, which could move an index in its second decimal.
_NOTABLE_VARIANCE = 0.01


def headline(study: StudyResult) -> list[str]:
    """Return the verdict on the surrogate's accuracy, and then its error: on the test runs, or by cross-validation.

    For a constant output, or with neither kind of check, one sentence says that instead.
    """
    model, accuracy = study.model, study._accuracy
    if not model.n_modes_:
        return ["The output is the same in every training run, up to rounding, so the surrogate is that one curve."]
    q2 = measured_q2(study)
    if not len(study.test) and math.isnan(q2):
        return ["The surrogate is untested: there are no test runs, and cross-validation is off."]

    basis = f"on {_scored_runs(study)} (Q2 = {q2:.4f})"
    if is_useless(study):
        return [f"The surrogate does no better than the mean curve {basis}. Do not rely on what follows."]
    e_rel = accuracy.e_rel if len(study.test) else model.e_rel_cv_
    baseline = accuracy.e_rel_mean
    if not len(study.test):  # cross-validation scores only the drawn runs
        drawn = study.training.Y[~study.training.chosen]
        baseline = relative_error(drawn, mean_curve(drawn), study.training.weights)
    error = f"Its error is {_percentage(e_rel)} of the output's size (e_rel = {e_rel:.3g})"
    error += f", against {_percentage(baseline)} for just taking the mean"
    # Rounded down, so that a near fit never reads as 100%.
    explained = f"{math.floor(1000 * q2) / 10:g}%" if q2 < 0.9995 else "over 99.9%"
    lines = [f"The surrogate explains {explained} of the variance {basis}.", f"{error}."]
    if (factor := error_factor(study)) <= _MAX_ERROR_FACTOR:
        lines.append(f"Nine values in ten are right to within a factor of {math.ceil(1000 * factor) / 1000:g}.")
    if (noise := evidence_of(model).noise_share) > _NOTABLE_NOISE:
        lines.append(f"The noise floor between replicates is {noise:.2%}, so Q2 can reach about {1 - noise:.4f}.")
    return lines


def _percentage(share: float) -> str:
    """Return a share in per cent, with two digits."""
    two_digits = float(f"{100 * share:.2g}")
    return f"{two_digits:g}%" if two_digits >= 1e-4 else "under 0.0001%"


def _scored_runs(study: StudyResult) -> str:
    """Return the runs that the headline's scores are from, in words."""
    model = study.model
    runs = "fine runs" if model.fidelities_ else "runs"
    if len(study.test):
        words = f"{len(study.test)} {runs.replace('runs', 'test runs')}"
    elif evidence_of(model).chosen_runs:  # they are no random sample, so only the drawn ones are scored
        words = f"{np.sum(~study.training.chosen)} drawn {runs}, by cross-validation"
    else:
        words = f"{len(study.training)} {runs}, by cross-validation"
    design = domain_of(model).design
    if design != SCATTERED:  # a factorial or one-at-a-time design checks nothing between its runs
        words += f", on the {'levels' if design == FACTORIAL else 'lines'} of the design alone"
    return words


def measured_q2(study: StudyResult) -> float:
    """Return Q2 on the test runs, or without any by cross-validation."""
    return study._accuracy.q2 if len(study.test) else study.model.q2_cv_


def is_useless(study: StudyResult) -> bool:
    """True if the surrogate does no better than the mean curve: on the test runs, or else by cross-validation."""
    if len(study.test):
        return not study._accuracy.q2 > USELESS_Q2  # true for NaN too
    return study.model.q2_cv_ <= USELESS_Q2


def attainable_q2(study: StudyResult) -> float:
    """Return the most that Q2 could be, since no surrogate explains the noise between replicates."""
    return 1 - float(np.nan_to_num(evidence_of(study.model).noise_share))


def reliability(study: StudyResult, *, in_full: bool) -> list[str]:
    """Return a line on the results that the held-out runs bear out, and one on those that they do not.

    `in_full` adds the scores of the sound results, and doubts that change nothing. There are no lines without
    cross-validation, or where the headline has said all: for a constant output or a useless surrogate. A last line
    warns if a good fit rests on few runs.
    """
    evidence = evidence_of(study.model)
    if not (evidence.held_out and study.model.n_modes_) or is_useless(study):
        return []
    covers_the_inputs = domain_of(study.model).design != ONE_AT_A_TIME
    lowest_q2 = min(evidence.held_out.q2_least, np.nan_to_num(study._accuracy.q2, nan=1))
    predicts_well = covers_the_inputs and lowest_q2 >= MIN_RELIABLE_Q2 * attainable_q2(study)

    verdicts = list(_verdicts(study, evidence, predicts_well, covers_the_inputs, in_full))
    lines = []
    if sound := [one.result + one.grounds if in_full else one.result for one in verdicts if one.is_reliable]:
        lines.append(f"Rely on: {'; '.join(sound)}.")
    if unsound := [one.result + one.grounds for one in verdicts if not one.is_reliable]:
        lines.append(f"Do not rely on: {'; '.join(unsound)}.")
    n_draws = _count_groups(evidence.held_out) + _count_groups(study._accuracy.held_out)
    if predicts_well and n_draws < _FEW_DRAWS:
        share = 1 - 0.05 ** (1 / n_draws)  # a part of this size gets none of the draws one time in twenty
        lines.append(
            f"{n_draws} separate runs may miss a part of the inputs as large as {share:.0%}, which no check sees."
        )
    return lines


class _Verdict(NamedTuple):
    """A `result` in words, the `grounds` that go on from those words, and whether it can be relied on."""

    result: str
    grounds: str
    is_reliable: bool


def _verdicts(
    study: StudyResult, evidence: Evidence, predicts_well: bool, covers_the_inputs: bool, in_full: bool
) -> Iterator[_Verdict]:
    """Yield the verdict on each result.

    `predicts_well` is that on the predictions. `covers_the_inputs` is False for a one-at-a-time design.
    """
    accuracy = study._accuracy
    has_curves = len(evidence.undetermined) > 1 and not study.ensemble.labels.points
    yield _Verdict("the predicted curves" if has_curves else "the predictions", "", predicts_well)
    undetermined, grounds = evidence.undetermined, f", where Q2 is under {MIN_USABLE_Q2:g}"
    if study.ensemble.labels.points and undetermined.any():  # each named output is a result of its own
        names = np.array(study.ensemble.labels.points)[~study.model.mask_]
        yield _Verdict(listing(names[undetermined]), grounds, False)
    elif predicts_well and undetermined.any() and (in_full or _are_notable(study, undetermined)):
        yield _Verdict(describe_points(study.ensemble.grid, undetermined), grounds, False)
    if predicts_well and error_factor(study) > _MAX_ERROR_FACTOR:
        yield _Verdict(
            "the small values", ", since over a tenth of all values are off by more than a factor of 2", False
        )
    if accuracy.band:
        grounds = f", which holds {accuracy.band_coverage:.0%} of the test curves whole"
        if accuracy.band_is_too_tall:
            grounds += ", but is taller than their whole range"
        is_sound = covers_the_inputs and not (accuracy.band_is_too_narrow or accuracy.band_is_too_tall)
        yield _Verdict(f"the {100 * study._analysis.band_level:g}% band", grounds, is_sound)
    if study._statistics:
        has_vague_index = (np.ptp(influence_of(study).limits, axis=1) > _MAX_USEFUL_INTERVAL).any()
        yield _Verdict("moments and indices", "", predicts_well and not evidence.caveats and not has_vague_index)
        for name, observable in study._statistics.observables.items():
            scalar = observable.surrogate
            if math.isfinite(scalar.q2):
                rounded_down = max(math.floor(1000 * scalar.q2), 0) / 1000
                is_sound = evidence.follows_the_laws and not scalar.low_q2_finding
                yield _Verdict(name, f" (Q2 {rounded_down:.3f})", is_sound)


def _are_notable(study: StudyResult, points: Array) -> bool:
    """True if the grid points of this mask could change a conclusion."""
    runs = study.training
    variances = held(runs.Y).var(axis=0) * runs.weights
    share_of_grid, share_of_variance = (part[points].sum() / part.sum() for part in (runs.weights, variances))
    return share_of_grid >= _NOTABLE_GRID or share_of_variance >= _NOTABLE_VARIANCE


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
        if finding.kind == NO_BETTER_THAN_THE_MEAN and is_useless(study):
            finding = replace(finding, statement="The cross-validated Q2 is {q2:.3f}, and Sobol' indices are withheld.")
        lines.append(with_input_titles(study, str(finding)))
    return lines
