"""The docs' examples run and print what their pages quote, and their links and names are real."""

import importlib
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from examples import BLOCK, blocks, run_examples
from support import ONE_CORE, ROOT, free_port, warm_python

from bispectral.harness._cli import _parser
from bispectral.harness._hydra import composed

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
GUIDES = sorted(DOCS.glob("guides/*.md"))
# The tutorial is run by a fixture, and the gallery by scripts/gallery.py.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if {"bash", "python"} & {block.language for block in blocks(page)}
    and not {"tutorial.md", "gallery"} & {*page.parts}
]


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a page's examples. `bispectral` is the installed script, with the libraries loaded already."""
    installed, command = Path(sys.executable).parent, tmp_path_factory.mktemp("bin") / "bispectral"
    command.write_text(f'#!/bin/sh\nexec {shlex.join([*warm_python(), str(installed / "bispectral")])} "$@"\n')
    command.chmod(0o755)
    path = os.pathsep.join([str(command.parent), str(installed), os.environ["PATH"]])
    env = os.environ | ONE_CORE | {"PATH": path, "PORT": str(free_port())}
    return lambda page, folder: "".join(run_examples(page, folder, warm_python(), env))


@pytest.fixture(scope="module")
def tutorial(run, tmp_path_factory):
    """The folder that the tutorial leaves, and what it prints."""
    folder = tmp_path_factory.mktemp("tutorial")
    return folder, run(DOCS / "tutorial.md", folder)


def test_the_tutorial_finds_the_inputs_that_its_readings_were_made_with(tutorial):
    for name, truth in {"cooling": 6.5, "capacity": 9000, "air": 22}.items():
        limits = re.search(rf"Learned.* {name} \S+ \((\S+) to (\S+)\)", tutorial[1].replace(",", "")).groups()
        assert 0.9 * truth < float(limits[0]) < truth < float(limits[1]) < 1.1 * truth


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_examples(page, run, tmp_path, request):
    if page in GUIDES:  # they go on from the tutorial
        shutil.copytree(request.getfixturevalue("tutorial")[0], tmp_path, dirs_exist_ok=True)
    assert "no better than the mean" not in run(page, tmp_path)


def test_a_page_that_quotes_other_output_fails(run, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```bash\necho took 3.5 s\n```\n```text output\ntook 12 s\nand more\n```\n")
    with pytest.raises(AssertionError, match=r"not printed: \{'and more'\}"):
        run(page, tmp_path)


def test_the_readme_quotes_the_summary_that_the_guide_is_tested_on():
    (quoted,) = (block.text for block in blocks(ROOT / "README.md") if block.language == "text")
    assert quoted in (DOCS / "guides/results.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_that_cannot_be_run_here_are_well_formed(page):
    """`console` blocks take long, never end, or need a cluster or files from elsewhere."""
    text = "".join(block.text for block in blocks(page) if block.language == "console").replace("\\\n", "")
    for script in re.findall(r"scripts/[\w.]+", text):
        assert (ROOT / script).is_file()
    for command, *words in map(shlex.split, re.findall(r"^\$ bispectral (.+)", text, re.MULTILINE)):
        if command == "run":
            assert composed(words, None)
        else:
            assert not [word for word in _parser().parse_known_args([command, *words])[1] if word.startswith("-")]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_tutorial_and_the_guides_stay_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in [DOCS / "tutorial.md", *GUIDES]) < 6000


@pytest.mark.parametrize(
    "module", ["", ".surrogate", ".analysis", ".calibration", ".ensemble", ".flow", ".fields", ".study", ".goals"]
)
def test_every_export_is_documented(module):
    package, text = importlib.import_module(f"bispectral{module}"), (DOCS / "reference/api.md").read_text()
    for name in package.__all__:
        assert re.search(rf"`(bispectral\.)?{name}`", text) and getattr(package, name).__doc__, name
