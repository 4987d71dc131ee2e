"""The summary for the terminal, and the parts of it that the report repeats.

It has four paragraphs: the answer to any goal; how good the surrogate is, and what not to rely on; what matters; and
the next step. How the surrogate was made, its *recipe*, is only in the report.
"""

from collections.abc import Collection

import numpy as np

from bispectral._files import dates_after
from bispectral._grids.ends import ends_of, to_coordinates
from bispectral._grids.points import has_default_weights
from bispectral._support.text import counted, format_with_interval, listing
from bispectral.study._metrics import selected_degree_and_tau
from bispectral.study._result import StudyResult
from bispectral.study.summary._advice import next_step
from bispectral.study.summary._fidelity import fidelity_lines
from bispectral.study.summary._influence import groups_and_interaction, ranking, ranking_table, where_fields_matter
from bispectral.study.summary._verdicts import headline, is_useless, reliability, warning_lines


def summary_text(study: StudyResult, already_shown: Collection[str] = (), model_path: str | None = None) -> str:
    """Return the whole summary, without the notes that are `already_shown`. `model_path` is as for `next_step`."""
    verdict = [*headline(study), *reliability(study, in_full=False)]
    verdict += [f"Warning: {line}" for line in warning_lines(study)]
    notes = [*conditions(study), *(note for note in study.training.notes if note not in already_shown)]
    if simulated := [level for level in (*study.ensemble.coarse, study.ensemble) if level.design]:
        solved = sum(level.n_runs_solved for level in simulated)
        notes.append(f"Solved {solved} runs, and took {max(sum(map(len, simulated)) - solved, 0)} from the cache.")
    paragraphs = [
        answer_lines(study),
        verdict,
        [] if is_useless(study) else [*ranking_table(study), *results(study)],
        [*notes, f"Next: {next_step(study, model_path)}"],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def abstract(study: StudyResult) -> str:
    """Return the summary in short: how good the surrogate is, and which inputs lead."""
    return study.answer.lines[0] if study.answer else f"{headline(study)[0]} {ranking(study)}"


def answer_lines(study: StudyResult) -> list[str]:
    """Return the answer to any goal with its own warnings, and the sentence that leads on to the surrogate."""
    if not study.answer:
        return []
    return [
        *repr(study.answer).splitlines(),
        "The rest is about a surrogate of the same runs, over all of the inputs' laws.",
    ]


def results(study: StudyResult) -> list[str]:
    """Return the lines on groups, the leading pair, fields and levels, and on each chance of passing a threshold."""
    lines = [*groups_and_interaction(study), *where_fields_matter(study), *fidelity_lines(study.model)]
    observables = study._statistics.observables if study._statistics else {}
    for name, threshold in study._analysis.thresholds.items():
        if name in observables:
            chance = format_with_interval(*observables[name].exceedance(threshold))
            lines.append(f"The chance of {name} above {threshold:g} is {chance}.")
    return lines


def conditions(study: StudyResult) -> list[str]:
    """Return what changes the meaning of the numbers: how the grid and own ends count, failed runs, the protocol."""
    model, ensemble, lines = study.model, study.ensemble, []
    if ensemble.labels.log_grid and has_default_weights(model.full_grid_, ensemble.mask, model.weights_, "log"):
        lines.append("Each decade of the grid counts alike; source.grid_scale=linear weighs by length instead.")
    if (ends := ends_of(ensemble.Y)) is not None:
        first, last = to_coordinates(np.array([ends.min(), ends.max()]), ensemble.grid)
        span = " to ".join(
            dates_after(model.origin, np.array([first, last])) if model.origin else (f"{first:.4g}", f"{last:.4g}")
        )
        lines.append(f"The runs have their own ends, from {span}. In moments and indices, each keeps its last value.")
    if ensemble.failures:
        lines.append(
            f"{len(ensemble.failures)} runs failed and were left out: {listing(ensemble.failures)}; see failures.csv."
        )
    if study._protocol == "paper":
        lines.append("Under the paper's protocol, screening and the output expansion have seen test runs.")
    return lines


def recipe(study: StudyResult) -> str:
    """Return a sentence on what was fitted, to how many runs, and how many inputs and modes it has."""
    model, ensemble = study.model, study.ensemble
    description = model.description_
    if selected := selected_degree_and_tau(model):
        description += f", degree {selected['degree']}, tau {selected['tau']:g}"
    inputs, modes = counted(len(ensemble._blocks), "input"), counted(model.n_modes_, "mode")
    n_kept = sum(model.screening_.kept[columns].any() for columns in ensemble._blocks.values())
    runs = "fine runs" if model.fidelities_ else "runs"
    return f"Fitted {description} to {len(study.training)} {runs}: {n_kept} of {inputs}, {modes}."
