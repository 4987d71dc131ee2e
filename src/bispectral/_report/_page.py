"""One page with its figures inside, and no script or outside link."""

import base64
from pathlib import Path
from typing import Any, NamedTuple

import jinja2


class Image(NamedTuple):
    """A figure as a file, with its name and caption."""

    name: str
    png: bytes
    caption: str


def rendered(template: Path, images: list[Image], **values: Any) -> str:
    """A template that extends frame.html.jinja, which needs `title`, `config` and `embedded`. Every text is escaped."""
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    shown = [(name, base64.b64encode(content).decode(), caption) for name, content, caption in images]
    return templates.get_template(template.name).render(images=shown, **values)
