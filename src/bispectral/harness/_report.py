"""The report: one page with its figures inside, and no script or outside link."""

import base64
from pathlib import Path

import jinja2
import numpy as np

from bispectral.harness import _summary
from bispectral.harness._figures import FIGURES
from bispectral.harness._study import Study

_MOST_ROWS = 20


def render(study: Study, title: str, captions: dict[str, str], folder: Path, cautions: list[str], config: str) -> str:
    """The page, from the figures in `folder`. Every text is escaped."""
    model, found = study.model, study.statistics
    shares = found.sobol.total if found else model.screening_.indices
    inputs = [
        {
            "name": model.input_names_[j],
            "law": f"{model.laws_[j]}, {'declared' if model._state.domain.declared[j] else 'inferred'}",
            "screening": model.screening_.indices[j],
            "kept": model.screening_.kept[j],
            "sobol": (found.sobol.first[j], found.sobol.total[j], found.sobol.total_error[j]) if found else None,
        }
        for j in np.argsort(-shares, kind="stable")[:_MOST_ROWS]
    ]
    images = [
        (name, base64.b64encode((folder / f"{name}.png").read_bytes()).decode(), captions[name])
        for name in sorted(captions, key=FIGURES.index)
    ]
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            title=title,
            study=study,
            accuracy=_summary.accuracy(study),
            influence=_summary.influence(study),
            outline=_summary.outline(study),
            advice=_summary.advice(study),
            cautions=cautions,
            inputs=inputs,
            n_inferred=int((~model._state.domain.declared).sum()),
            images=images,
            config=config,
        )
    )
