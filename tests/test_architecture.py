"""Imports run downwards, never in a circle, and enter a package through its door."""

import ast
import graphlib
import importlib
import re

import pytest
from sklearn.base import BaseEstimator
from support import ROOT, toy

from bispectral import BispectralSurrogate

PACKAGE = ROOT / "src" / "bispectral"
# In each list, a part may import those after it, and none before.
LAYERS = {
    "": [
        "harness",
        "goals",
        "study",
        "calibration",
        "analysis",
        "ensemble",
        "surrogate",
        "flow",
        "fields",
        "_files",
        "_report",
        "_inputs",
        "_grids",
        "_support",
    ],
    "surrogate": ["planning", "fidelity", "training", "screening", "regression", "validation", "output"],
    "calibration": ["report", "checks", "errors"],
    "ensemble": ["running", "simulators"],
    "_files": ["observations", "runs", "formats"],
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
        ("import bispectral._files._names", False),
        ("from bispectral.surrogate import expand", True),
        ("from bispectral.analysis._moments import Moments", True),
        ("from bispectral._support.errors import InputError", True),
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


def test_the_top_level_has_no_loose_modules():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return parts[:-1] if parts[-1] == "__init__" else parts


def import_circle(changed=None):
    """A circle of modules that import one another, or None. `changed` adds lines to the sources, by their path.

    Imports in a function or under TYPE_CHECKING count, and so do the names that a lazy door lists.
    """
    graph = {module_name(path): set() for path in SOURCES}
    for path in SOURCES:
        for name in imports(path, path.read_text() + (changed or {}).get(path, "")):
            module = name if name in graph else name[:-1]
            if module in graph and module != module_name(path):
                graph[module_name(path)].add(module)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [".".join(module) for module in error.args[1]]
    return None


def test_no_imports_form_a_circle():
    assert import_circle() is None


@pytest.mark.parametrize(
    ("path", "lines"),
    [
        ("harness/_hydra.py", "from bispectral.harness._cli import main"),
        ("study/summary/_text.py", "if TYPE_CHECKING:\n    from bispectral.study._views import Study"),
        ("_files/_names.py", "def late():\n    from . import _sheet"),
        ("_support/checks.py", "import bispectral.flow"),
        ("calibration/_prior.py", "from bispectral.calibration import Posterior"),
    ],
)
def test_a_circle_is_found(path, lines):
    assert ".".join(module_name(PACKAGE / path)) in import_circle({PACKAGE / path: lines})


def test_no_module_is_loaded_by_its_name_from_below():
    """A name in a string would get round the rules above. The harness is on top, so it may name any module."""
    for path in SOURCES:
        if module_name(path)[1:2] != ("harness",):
            texts = [node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)]
            assert not [text for text in texts if re.fullmatch(r"bispectral(\.\w+)+(:\w+)?", str(text))], path


@pytest.fixture(scope="module")
def estimator_privates():
    X, Y, _ = toy(20)
    names = set(dir(BispectralSurrogate().fit(X, Y))) - set(dir(BaseEstimator))
    return {name for name in names if re.match("_[a-z]", name)}


def reaches(text, names):
    """Those of the names that the text uses as an attribute, or quotes as getattr and vars would need."""
    return names & set(re.findall(r"""(?<!\bself)[."'](_\w+)""", text))


def test_the_estimators_state_is_read_only_inside_its_package(estimator_privates):
    for path in [*SOURCES, *PACKAGE.rglob("*.jinja")]:
        if not path.is_relative_to(PACKAGE / "surrogate"):
            code = re.sub(r"(?m)^\s*from \S+ import", "", path.read_text())
            assert not reaches(code, estimator_privates), f"{path}: use, or add to, surrogate/_interface.py"


@pytest.mark.parametrize(
    "line",
    ["model._state.domain", "one.model._trained = None", "getattr(model, '_state')", "{{ study.model._projection }}"],
)
def test_a_reach_into_the_state_is_found(line, estimator_privates):
    assert reaches(line, estimator_privates)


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


def test_the_scripts_import_only_names_that_exist():
    """Most scripts take too long to run here, so a rename would break them unseen."""
    for path in (ROOT / "scripts").rglob("*.py"):
        for *module, name in imports(path):
            if module[:1] == ["bispectral"]:
                home = importlib.import_module(".".join(module))
                assert hasattr(home, name) or importlib.import_module(f"{home.__name__}.{name}"), path


def test_every_warning_is_issued_as_a_finding():
    assert [path.name for path in SOURCES if "warnings.warn(" in path.read_text()] == ["findings.py"]
