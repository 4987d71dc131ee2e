"""Imports run downwards, and enter a package through its door."""

import ast
import importlib

import pytest
from support import ROOT

PACKAGE = ROOT / "src" / "bispectral"
# In each list, a part may import those after it, and none before.
LAYERS = {
    "": [
        "harness",
        "study",
        "calibration",
        "_drawing",
        "analysis",
        "surrogate",
        "ensemble",
        "flow",
        "fields",
        "_inputs",
        "_tables",
    ],
    "surrogate": ["planning", "training", "screening", "regression", "validation", "output"],
    "ensemble": ["running", "simulators", "files"],
}
SOURCES = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]


def imports(path, text=None):
    """Each imported name in full, as a tuple."""
    for node in ast.walk(ast.parse(text or path.read_text())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1].relative_to(PACKAGE.parent).parts if node.level else ()
            yield from ((*base, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names)


def trespasses(path, text=None):
    """The imports that go further into another package than a name at its door."""
    home = path.parent.relative_to(PACKAGE.parent).parts
    for name in imports(path, text):
        shared = next((k for k, part in enumerate(home) if name[k : k + 1] != (part,)), len(home))
        entered = PACKAGE.parent.joinpath(*name[: shared + 1])
        if shared and entered.is_dir() and len(name) > shared + 1:
            behind = entered / name[shared + 1]
            if name[shared + 1].startswith("_") or behind.is_dir():
                yield ".".join(name)


def test_no_import_passes_a_door():
    assert [(path.name, name) for path in SOURCES for name in trespasses(path)] == []


@pytest.mark.parametrize(
    ("line", "allowed"),
    [
        ("from bispectral.surrogate._estimator import load", False),
        ("from bispectral.surrogate import _estimator", False),
        ("from bispectral.surrogate.output import expand", False),
        ("from ..ensemble._ensemble import Labels", False),
        ("import bispectral._tables._names", False),
        ("from bispectral.surrogate import expand", True),
        ("from bispectral.analysis._sobol import SobolIndices", True),
        ("from bispectral._errors import InputError", True),
    ],
)
def test_that_rule_on_examples(line, allowed):
    assert (not list(trespasses(PACKAGE / "analysis" / "_new.py", line))) == allowed


@pytest.mark.parametrize("parent", LAYERS)
def test_imports_run_downwards(parent):
    prefix, order = ("bispectral", *filter(None, [parent])), LAYERS[parent]
    folders = {path.parent.name for path in (PACKAGE / parent).glob("*/__init__.py")}
    assert folders == set(order)
    for place, layer in enumerate(order):
        for path in (PACKAGE / parent / layer).rglob("*.py"):
            above = {(*prefix, higher) for higher in order[:place]}
            assert not above & {name[: len(prefix) + 1] for name in imports(path)}, path


def test_the_surrogate_and_its_analysis_know_no_simulator():
    for path in [*(PACKAGE / "surrogate").rglob("*.py"), *(PACKAGE / "analysis").rglob("*.py")]:
        assert not {name[1:2] for name in imports(path)} & {("ensemble",), ("flow",), ("fields",)}, path


def test_every_name_at_a_lazy_door_is_there():
    for stub in PACKAGE.rglob("__init__.pyi"):
        package = importlib.import_module(".".join(stub.parent.relative_to(PACKAGE.parent).parts))
        relative = [node for node in ast.parse(stub.read_text()).body if isinstance(node, ast.ImportFrom)]
        assert all(hasattr(package, alias.name) for node in relative for alias in node.names), stub


def test_no_folder_is_a_crowd():
    for door in PACKAGE.rglob("__init__.py"):
        assert len(list(door.parent.glob("[!_]*.py")) + list(door.parent.glob("_[!_]*.py"))) <= 13, door.parent


def test_only_the_harness_imports_hydra_or_mlflow_and_nothing_imports_pickle():
    for path in SOURCES:
        barred = {"pickle", "cloudpickle"} | (
            set() if "harness" in path.parts[-3:] else {"hydra", "omegaconf", "mlflow"}
        )
        assert not barred & {name[0] for name in imports(path)}, path
