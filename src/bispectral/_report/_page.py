"""Rendering a report as one HTML page, with its figures inside, and no script or outside link."""

import base64
from pathlib import Path
from typing import Any, NamedTuple

import jinja2


class Image(NamedTuple):
    """A drawn figure: the `name` of its file without the suffix, the content of that PNG file, and its caption."""

    name: str
    png: bytes
    caption: str


def render_page(template: Path, images: list[Image], **values: Any) -> str:
    """Return the HTML of a Jinja `template` that extends frame.html.jinja. Every text is escaped.

    `values` are the template's variables. The frame needs `title`, `config` and `embedded` among them: the page's
    title, the YAML text of its settings, and whether it is only a fragment for a notebook.
    """
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    encoded = [(name, base64.b64encode(content).decode(), caption) for name, content, caption in images]
    return templates.get_template(template.name).render(images=encoded, **values)
