"""Which inputs matter, for a study's summary and report: the best measure that it has, and the sentences on it.

The measures are total Sobol' indices for independent inputs, and Shapley effects for dependent ones. A screening index
is a rougher measure, from the cheap model by which the fit drops weak inputs. An input's title is what the user's file
calls it, where the study had to rename it x1, x2, ...
"""

import re
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.text import format_with_interval, listing
from bispectral.study._result import StudyResult
from bispectral.study._statistics import Sensitivity

# The summary names at most this many inputs, to be read at a glance. The report and the CSV files list more.
_MAX_LEADING_INPUTS = 5
# The summary prints shares to two decimals. A share under 0.005 would read as zero, and is left out.
_RESOLUTION = 0.01
_NO_LEADER = "No input stands out."


@dataclass(frozen=True)
class Influence:
    """Each input's influence on the output.

    Attributes
    ----------
    measure
        What the measure is called in a sentence or a table's header.
    values : (inputs,)
        The measure of each input.
    limits : (inputs, 2)
        The lower and upper 95% limits, or NaN where there are none.
    is_from_screening
        True if the study has no shares of the variance, so that the screening indices stand in.
    """

    measure: str
    values: Array
    limits: Array
    is_from_screening: bool = False


def influence_of(study: StudyResult) -> Influence:
    """Return the study's best measure: total Sobol' indices, else Shapley effects, else screening indices."""
    sensitivity = study._statistics.sensitivity if study._statistics else Sensitivity()
    sobol, shapley = sensitivity.sobol, sensitivity.shapley
    if sobol and np.isfinite(sobol.total).all():
        return Influence("total Sobol' index", sobol.total, sobol.total_interval)
    if shapley and np.isfinite(shapley.effects).all():
        limits = np.clip(np.column_stack([shapley.effects - shapley.errors, shapley.effects + shapley.errors]), 0, 1)
        return Influence("Shapley effect of the surrogate", shapley.effects, limits)
    indices = screening_indices(study)
    return Influence("screening index", indices, np.full((len(indices), 2), np.nan), is_from_screening=True)


def screening_indices(study: StudyResult) -> Array:
    """Return each input's screening index. That of a field is the sum over its columns."""
    return np.array([study.model.screening_.indices[columns].sum() for columns in study.ensemble._blocks.values()])


def input_titles(study: StudyResult) -> tuple[str, ...]:
    """Return what the user calls the inputs: their names, or their titles in the file if they became x1, x2, ..."""
    return study.ensemble.labels.inputs or tuple(study.ensemble._blocks)


def with_input_titles(study: StudyResult, line: str) -> str:
    """Return the line with the inputs' titles in the user's file in place of x1, x2, ..."""
    # `labels.inputs` is empty unless the inputs were renamed.
    titles = dict(zip(study.model.input_names_, study.ensemble.labels.inputs, strict=False))
    return re.sub(r"\bx\d+\b", lambda match: titles.get(match[0], match[0]), line)


def _leading(study: StudyResult, influence: Influence) -> tuple[list[tuple[str, str]], list[str]]:
    """Return the title and the share of each leading input, as texts; and a sentence if their order is unsettled.

    That names the first of them whose interval overlaps the interval of an input ranked lower.
    """
    values, (lower, upper), titles = influence.values, influence.limits.T, input_titles(study)
    order = np.argsort(-values, kind="stable").tolist()
    count = (
        len(order) if len(order) == _MAX_LEADING_INPUTS + 1 else _MAX_LEADING_INPUTS
    )  # hiding one would gain nothing
    leading = [j for j in order[:count] if values[j] >= _RESOLUTION / 2]
    rows = [(titles[j], format_with_interval(values[j], lower[j], upper[j], _RESOLUTION)) for j in leading]
    unsettled = [titles[j] for rank, j in enumerate(leading) if (upper[order[rank + 1 :]] > lower[j]).any()]
    return rows, [
        f"The ranking is unsettled from {title} down, where the intervals overlap." for title in unsettled[:1]
    ]


def ranking(study: StudyResult) -> str:
    """Return a sentence that names the leading inputs, or says that none stands out; and any doubt of their order."""
    influence = influence_of(study)
    rows, doubts = _leading(study, influence)
    if not rows:
        return _NO_LEADER
    return " ".join([f"Leading inputs, by {influence.measure}: {', '.join(map(' '.join, rows))}.", *doubts])


def ranking_table(study: StudyResult) -> list[str]:
    """Return what `ranking` says as the lines of a small table."""
    influence = influence_of(study)
    rows, doubts = _leading(study, influence)
    if not rows:
        return [_NO_LEADER]
    title = "Leading inputs"
    if len(rows) < len(influence.values):
        title += f", {len(rows)} of {len(influence.values)}"
    if influence.is_from_screening:
        title += ", by a rough measure (screening index):"
    else:
        title += f", by share of the variance ({influence.measure}, and 95% interval):"
    width = max(len(name) for name, _ in rows)
    return [title, *(f"  {name:{width}}  {share.replace(' (', '  (')}" for name, share in rows), *doubts]


def groups_and_interaction(study: StudyResult) -> list[str]:
    """Return a sentence on the requested groups of inputs, and one on the pair of inputs that interacts most.

    Each is left out if the study lacks those indices. The pair also needs a lower 95% limit above `_RESOLUTION`.
    """
    if not study._statistics:
        return []
    groups, pairs = study._statistics.sensitivity.groups, study._statistics.sensitivity.pairs
    lines = []
    if groups and np.isfinite(groups.total).all():
        rows = zip(groups.input_names, groups.total, groups.total_interval, strict=True)
        listed = ", ".join(
            f"{name} {format_with_interval(total, low, high, _RESOLUTION)}" for name, total, (low, high) in rows
        )
        lines.append(f"Groups, by total index: {listed}.")
    if pairs and pairs.pairs:
        low, high = pairs.intervals[0]
        if low > _RESOLUTION:
            pair = with_input_titles(study, " with ".join(pairs.pairs[0]))
            index = format_with_interval(pairs.indices[0], low, high, _RESOLUTION)
            lines.append(f"The largest interaction is of {pair}: {index}.")
    return lines


def _stands_out(greatest: float, mean: float, n_cells: int, n_runs: int) -> bool:
    """True if the greatest of the cells' shares is further above their mean than chance would put any, at 95%.

    The root of a share from n runs has a standard error of about 1 / sqrt(n).
    """
    return bool(np.sqrt(greatest) - np.sqrt(max(mean, 0)) > scipy.stats.norm.isf(0.05 / n_cells) / np.sqrt(n_runs))


def where_fields_matter(study: StudyResult) -> list[str]:
    """Return a sentence on where each field matters most, and one on what cannot be known of fields without a law."""
    lines = []
    for field in study.ensemble.fields:
        influence = study._statistics.influence.get(field.name) if study._statistics else None
        if influence and np.nanmax(influence.output, initial=0) >= _RESOLUTION:
            cell = np.nanargmax(influence.output)
            place = ", ".join(f"{x:.4g}" for x in influence.places[cell])
            axes = ", ".join(field.axes)
            if influence.places.shape[1] > 1:
                place, axes = f"({place})", axes and f"({axes})"
            place = f"cell {place}" if field.places is None else f"{axes or 'place'} = {place}"
            share, typical = influence.output.flat[cell], float(np.nanmean(influence.output))
            if influence.runs and not _stands_out(share, typical, influence.output.size, influence.runs):
                lines.append(
                    f"{influence.runs} runs do not show any one place of {field.name} to matter more than the rest."
                )
            else:
                lines.append(f"{field.name} matters most at {place}, where its value alone explains {share:.0%}.")
    if given := [field.name for field in study.ensemble.fields if field.is_given]:
        lines.append(
            f"The law of {listing(given)} is known only from the runs. Moments and indices reuse their fields, so they "
            "say nothing of rarer ones; no new run can be suggested, and no field calibrated."
        )
    return lines
