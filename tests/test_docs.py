"""The docs' examples run, in the order of their page, and their links and names are real."""

import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ONE_CORE, ROOT, free_port, warm_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
LANGUAGES = ("bash", "python")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A PATH on which `bispectral` is the installed script, run with the libraries loaded already."""
    installed, command = Path(sys.executable).parent, tmp_path_factory.mktemp("bin") / "bispectral"
    command.write_text(f'#!/bin/sh\nexec {shlex.join([*warm_python(), str(installed / "bispectral")])} "$@"\n')
    command.chmod(0o755)
    return os.pathsep.join([str(command.parent), str(installed), os.environ["PATH"]])


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(language in LANGUAGES for language, _, _ in BLOCK.findall(page.read_text()))],
    ids=lambda page: page.name,
)
def test_examples(page, path, tmp_path):
    """A block with a title is a file, to be written. `console` and `pycon` blocks are too long or need a cluster."""
    env = os.environ | ONE_CORE | {"PATH": path, "PORT": str(free_port())}
    runners = {"bash": ["bash", "-euc"], "python": [*warm_python(), "-c"]}
    for language, name, text in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        elif language in LANGUAGES:
            done = subprocess.run([*runners[language], text], cwd=tmp_path, env=env, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stdout + done.stderr
            assert "no better than the mean" not in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "module", ["", ".surrogate", ".analysis", ".calibration", ".ensemble", ".flow", ".fields", ".study", ".goals"]
)
def test_every_export_is_documented(module):
    package, text = importlib.import_module(f"bispectral{module}"), (ROOT / "docs/api.md").read_text()
    for name in package.__all__:
        assert re.search(rf"`(bispectral\.)?{name}`", text) and getattr(package, name).__doc__, name
