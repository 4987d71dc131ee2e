"""The report of a study."""

import math
from pathlib import Path

import numpy as np

from bispectral._report import Image, png, rendered
from bispectral.study import _summary
from bispectral.study._result import StudyResult
from bispectral.study.report._figures import FIGURES, figures
from bispectral.surrogate import (
    domain_of,
)

_MOST_ROWS = 20


def images(study: StudyResult) -> list[Image]:
    """The study's figures, in the order of the page."""
    wanted = figures(study) if study._analysis.figures else ()
    drawn = [Image(name, png(figure), caption) for name, figure, caption in wanted]
    return sorted(drawn, key=lambda image: FIGURES.index(image.name))


def page(study: StudyResult, title: str, images: list[Image], config: str, *, embedded: bool = False) -> str:
    """The page, or with `embedded` its content for a notebook. Every text is escaped."""
    model, found = study.model, study._statistics
    (measure, shares, limits), screening = _summary.shares(study), model.screening_
    columns = {measure: (shares, limits)} if measure != "screening index" else {}
    if columns and found and found.sobol:
        columns = {"first order": (found.sobol.first, found.sobol.first_interval)} | columns
    inputs = [
        {
            "name": _summary.titles(study)[j],
            "law": f"{model.laws_[j]}, {'declared' if domain_of(model).declared[j] else 'inferred'}",
            "screening": screening.indices[j],
            "kept": screening.kept[j],
            "shares": {title: _share(x[j], *ends[j]) for title, (x, ends) in columns.items()},
        }
        for j in np.lexsort([-screening.indices, -shares])[:_MOST_ROWS]
    ]
    values = {"title": title, "study": study, "summary": _summary, "inputs": inputs}
    values["n_inferred"] = int(np.sum(~domain_of(model).declared))
    return rendered(Path(__file__).with_name("page.html.jinja"), images, config=config, embedded=embedded, **values)


def _share(value: float, low: float, high: float) -> str:
    """An input that was screened out has only its upper limit."""
    return (
        f"at most {math.ceil(1000 * high) / 1000:g}"
        if value == 0 < high
        else _summary.supported(value, low, high, 0.001)
    )
