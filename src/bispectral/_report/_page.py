"""Rendering a report as one HTML page, with its figures inside, and no script or outside link."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from bispectral._report._style import panels, png
from bispectral._support.side_process import map_with_side_process

# A figure of more pixels than this has several panels, and could not be read at half the width of the page.
_HALF_PAGE = 800


class Image(NamedTuple):
    """A drawn figure: the `name` of its file without the suffix, the content of that PNG file, and its caption."""

    name: str
    png: bytes
    caption: str

    @property
    def width(self) -> int:
        """The width in pixels, from the PNG's header."""
        return int.from_bytes(self.png[16:20])


def draw(figures: Iterable[tuple[str, Figure, str]]) -> list[Image]:
    """Return the image of each figure, given as (name, figure, caption). Any side process shares the work."""
    # As plain tuples, so that the side process need not import the modules that made them.
    return map_with_side_process(_image_of, ((name, figure, caption) for name, figure, caption in figures))


def _image_of(captioned: tuple[str, Figure, str]) -> Image:
    """Return the image of one figure."""
    name, figure, caption = captioned
    return Image(name, png(figure), caption)


def warm_up() -> None:
    """Draw a small figure, so that fonts and the typesetting of powers are loaded before the first real one."""
    figure, (ax,) = panels()
    ax.set_yscale("log")
    png(figure)


def render_page(template: Path, images: list[Image], **values: Any) -> str:
    """Return the HTML of a Jinja `template` that extends frame.html.jinja. Every text is escaped.

    `values` are the template's variables. The frame needs `title`, `config` and `embedded` among them: the page's
    title, the YAML text of its settings, and whether it is only a fragment for a notebook.
    """
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    templates.filters["headings"] = re.compile(r'<h2 id="([\w-]+)">([^<&]+)</h2>').findall
    encoded = {one.name: (base64.b64encode(one.png).decode(), one.caption, one.width > _HALF_PAGE) for one in images}
    return templates.get_template(template.name).render(images=encoded, **values)
