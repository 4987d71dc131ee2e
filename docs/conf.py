"""Sphinx's settings. `scripts/site.sh` builds the site.

The pages are plain Markdown, so that they read well in the repository. What only Sphinx needs is added here, as it
reads them: the tree of contents, the names of the examples' files, and the API from the docstrings.
"""

import importlib
import re
from typing import Any

project = html_title = "bispectral"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_static_path = html_css_files = ["site.css"]
smartquotes_action = "D"  # only dashes: values such as "auto" are to be typed as they stand
myst_heading_anchors = 3
default_role = "literal"  # docstrings put names in single backticks
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names on one line
napoleon_use_rtype = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False

_PACKAGES = ["", ".study", ".ensemble", ".surrogate", ".analysis", ".calibration", ".goals", ".fields", ".flow"]


def _trees_of_contents(index: str) -> str:
    """Return a hidden tree for each heading of the index, with the pages that are listed under it."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE)
        entries = "\n".join(f"{title} <{page}>" for title, page in pages)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{entries}\n```\n")
    return "".join(trees)


def _api() -> str:
    """Return a section for each public package, with the docstring of each of its public names."""
    sections = []
    for suffix in _PACKAGES:
        package = importlib.import_module(f"bispectral{suffix}")
        lines = [f".. currentmodule:: {package.__name__}"]
        for name in package.__all__:
            if isinstance(getattr(package, name), type):
                lines.append(f".. autoclass:: {name}\n   :members:")
            elif callable(getattr(package, name)):  # and not a package
                lines.append(f".. autofunction:: {name}")
        directives = "\n\n".join(lines)
        sections.append(f"\n## `{package.__name__}`\n\n```{{eval-rst}}\n{directives}\n```\n")
    return "".join(sections)


def _complete(app: Any, page: str, source: list[str]) -> None:
    """Add Sphinx's directives to the text of a page."""
    source[0] = re.sub(r'^```(\w+) title="(.+?)"', r"```{code-block} \1\n:caption: \2\n", source[0], flags=re.MULTILINE)
    if page == "index":
        source[0] += _trees_of_contents(source[0])
    if page == "reference/api":
        source[0] += _api()


def _is_scikit_learns(app: Any, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """True for a member to leave out. scikit-learn adds `set_fit_request` and its like to each estimator."""
    return skip or name.endswith("_request") or name == "set_output"


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _is_scikit_learns)
