"""The report of a study as an HTML page. This module prepares the texts, and page.html.jinja lays them out.

An input's law is its probability distribution, which the user declared or the fit inferred. Screening ranks the inputs
roughly, and keeps those that matter. An observable is a number read off each curve, and Q2 the share of its variance
that is explained. Intervals are at 95%.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._report import Image, draw, render_page
from bispectral._support.text import format_with_interval
from bispectral._support.threads import one_blas_thread
from bispectral.study import summary
from bispectral.study._result import StudyResult
from bispectral.study.report._figures import FIGURES, SECTIONS, figures
from bispectral.study.summary import influence_of, input_titles, screening_indices
from bispectral.surrogate import domain_of

# Inputs, and failed runs, that the page lists. More would push the rest out of sight, and the CSV files have all.
_MAX_ROWS = 20
GOAL_FIGURES = [f"goal_{number}" for number in range(1, 7)]


def images(study: StudyResult) -> list[Image]:
    """Draw the study's figures, and return them in the order of the page; none if figures are turned off."""
    if not study._analysis.figures:
        return []
    with one_blas_thread():
        drawn = draw(figures(study))
        of_goal = study.answer._figures(study.answer.progress) if study.answer else ()
        first = draw((name, *pair) for name, pair in zip(GOAL_FIGURES, of_goal, strict=False)) if study.answer else []
    return first + sorted(drawn, key=lambda image: FIGURES.index(image.name))


def page(study: StudyResult, title: str, images: list[Image], config: str, *, embedded: bool = False) -> str:
    """Return the HTML of the report, or with `embedded` only its content, for a notebook. Every text is escaped."""
    return render_page(
        Path(__file__).with_name("page.html.jinja"),
        images,
        title=title,
        config=config,
        embedded=embedded,
        sections=_sections(study, [image.name for image in images]),
        answer=summary.answer_lines(study),
        headline=summary.headline(study),
        reliability=summary.reliability(study, in_full=True),
        warnings=summary.warning_lines(study),
        results=[summary.ranking(study), *summary.results(study), *summary.conditions(study)],
        next_step=summary.next_step(study, "surrogate.npz"),
        advice=summary.advice(study),
        recipe=summary.recipe(study),
        inputs=_input_rows(study),
        n_inputs=len(study.ensemble._blocks),
        n_inferred=sum(not domain_of(study.model).declared[columns[0]] for columns in study.ensemble._blocks.values()),
        observables=_observable_rows(study),
        n_runs=len(study.ensemble),
        n_points=len(study.ensemble.grid),
        notes=study.training.notes,
        failures=list(study.ensemble.failures.items())[:_MAX_ROWS],
    )


def _sections(study: StudyResult, drawn: list[str]) -> dict[str, list[str]]:
    """Return the names of the `drawn` figures in each section of the page. The key figures follow what was asked."""
    key = list(SECTIONS["key"])
    if study._analysis.thresholds:
        key.insert(0, "observables")
    # The stand-ins are for one number as the output, and for a study with no test runs or no analysis.
    for wanted, stand_ins in ((["predictions"], ["parity", "realizations"]), (["sobol", "shapley"], ["screening"])):
        if not set(wanted) & set(drawn):
            key.insert(key.index(wanted[0]), next((name for name in stand_ins if name in drawn), ""))
    if "moments" not in drawn:
        key.append("densities")
    if study.answer:
        sections = SECTIONS | {"key": tuple(GOAL_FIGURES), "results": (*SECTIONS["key"], *SECTIONS["results"])}
    else:
        sections = {title: tuple(name for name in names if name not in key) for title, names in SECTIONS.items()}
        sections["key"] = tuple(key)
    return {title: [name for name in names if name in drawn] for title, names in sections.items()}


def _input_rows(study: StudyResult) -> list[dict[str, Any]]:
    """Return a row for each leading input, most influential first.

    A row's "shares" are the texts of its Sobol' indices or Shapley effect, by the title of their column.
    """
    screening, blocks = screening_indices(study), list(study.ensemble._blocks.values())
    influence = influence_of(study)
    share_columns = {}
    if not influence.is_from_screening:  # the screening index has a column anyway
        sobol = study._statistics.sensitivity.sobol if study._statistics else None
        if sobol:
            share_columns["first order"] = sobol.first, sobol.first_interval
        share_columns[influence.measure] = influence.values, influence.limits
    titles = input_titles(study)
    order = np.lexsort([-screening, -influence.values])  # by influence, and ties by screening index
    return [
        {
            "name": titles[j],
            "law": _law_text(study, blocks[j]),
            "screening": screening[j],
            "kept": study.model.screening_.kept[blocks[j]].any(),
            "shares": {title: _share_text(values[j], *limits[j]) for title, (values, limits) in share_columns.items()},
        }
        for j in order[:_MAX_ROWS]
    ]


def _law_text(study: StudyResult, columns: list[int]) -> str:
    """Return the law of the input that has these columns, and where it is from."""
    for field in study.ensemble.fields:
        if columns[0] in field.columns:
            source = "as in the runs" if field.is_given else f"declared, in {len(columns)} terms"
            return f"a field of {' x '.join(map(str, field.shape))} cells, {source}"
    is_declared = domain_of(study.model).declared[columns[0]]
    return f"{study.model.laws_[columns[0]]}, {'declared' if is_declared else 'inferred'}"


def _share_text(value: float, low: float, high: float) -> str:
    """Return a share with its interval, to three decimals at most.

    A share of zero, as of an input that was screened out, reads "at most" its upper limit if that is positive.
    """
    if value == 0 and high > 0:
        return f"at most {math.ceil(1000 * high) / 1000:g}"
    return format_with_interval(value, low, high, 0.001)


def _observable_rows(study: StudyResult) -> list[dict[str, Any]]:
    """Return a row of texts for each observable: its Q2, three quantiles, and its chance of passing its threshold."""
    if not study._statistics:
        return []
    rows = []
    for name, observable in study._statistics.observables.items():
        scalar = observable.surrogate
        q2 = "" if math.isnan(scalar.q2) else f"{scalar.q2:.3f}"
        if scalar.direct:
            q2 += ", regressed directly"
        quantiles = [format_with_interval(*observable.quantile(probability)) for probability in (0.05, 0.5, 0.95)]
        threshold = study._analysis.thresholds.get(name)
        if threshold is None:
            chance = "no threshold set"
        else:
            chance = f"{threshold:g}: {format_with_interval(*observable.exceedance(threshold))}"
        rows.append({"name": name, "q2": q2, "quantiles": quantiles, "chance": chance})
    return rows
