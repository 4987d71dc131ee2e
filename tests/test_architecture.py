"""Imports run one way."""

import ast

import pytest
from support import ROOT

PACKAGE = ROOT / "src" / "bispectral"
MAY_IMPORT = {
    "fields": set(),
    "flow": {"fields"},
    "ensemble": {"fields", "flow"},
    "surrogate": {"ensemble._laws", "ensemble._inference"},
    "analysis": {"surrogate", "ensemble._laws", "ensemble._designs"},
    "plots": {"analysis", "surrogate", "ensemble", "fields", "flow"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_layers(layer):
    allowed = tuple(f"bispectral.{name}" for name in (layer, "_", *MAY_IMPORT[layer]))
    found = {
        name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path) if name.startswith("bispectral")
    }
    assert found and not {name for name in found if not name.startswith(allowed)}


def test_only_the_harness_imports_hydra_or_mlflow_and_nothing_imports_pickle():
    for path in PACKAGE.rglob("*.py"):
        barred = {"pickle", "cloudpickle"} | (
            set() if "harness" in path.parts[-2:] else {"hydra", "omegaconf", "mlflow"}
        )
        assert not barred & {name.partition(".")[0] for name in imports(path)}, path
