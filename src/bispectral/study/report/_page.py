"""The report: one page with its figures inside, and no script or outside link."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jinja2
import numpy as np

from bispectral.study import _summary
from bispectral.study.report._figures import FIGURES, figures
from bispectral.study.report._style import png

if TYPE_CHECKING:
    from bispectral.study._result import Study

_MOST_ROWS = 20


class Image(NamedTuple):
    """A figure as a file, with its name and caption."""

    name: str
    png: bytes
    caption: str


def images(study: Study) -> list[Image]:
    """The study's figures, in the order of the page."""
    wanted = figures(study) if study._analysis.figures else ()
    drawn = [Image(name, png(figure), caption) for name, figure, caption in wanted]
    return sorted(drawn, key=lambda image: FIGURES.index(image.name))


def page(study: Study, title: str, images: list[Image], config: str, *, embedded: bool = False) -> str:
    """The page, or with `embedded` its content for a notebook. Every text is escaped."""
    model, found = study.model, study._statistics
    sobol = found.sobol if found and np.isfinite(found.sobol.total).all() else None
    inputs = [
        {
            "name": model.input_names_[j],
            "law": f"{model.laws_[j]}, {'declared' if model._state.domain.declared[j] else 'inferred'}",
            "screening": model.screening_.indices[j],
            "kept": model.screening_.kept[j],
            "sobol": (sobol.first[j], sobol.total[j], sobol.total_error[j]) if sobol else None,
        }
        for j in np.lexsort([-model.screening_.indices, *([-sobol.total] if sobol else [])])[:_MOST_ROWS]
    ]
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = templates.from_string(Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8"))
    shown = [(name, base64.b64encode(content).decode(), caption) for name, content, caption in images]
    return template.render(
        title=title, study=study, summary=_summary, inputs=inputs, images=shown, config=config, embedded=embedded
    )
