"""A run gives several quantities, and is solved once for all of them."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import UNIT_LAWS, umbridge_server

from bispectral import BispectralWarning, InputError, SimulationError
from bispectral.ensemble import (
    CommandSimulator,
    EnsembleSettings,
    FunctionSimulator,
    ReadOptions,
    UMBridgeSimulator,
    run_ensemble,
)

FUNCTION = """
import numpy as np
def f(x):
    open("calls", "a").write(".")
    t, land = np.array([0, 1, 3.0]), np.ma.masked_array([[1, 2], [3, 4.0]], [[0, 1], [0, 0]])
    days = np.array(["2020-01-01", "2020-03-01"], "datetime64[D]")
    return {"grid": t, "u": x[0] * t, "v": x[1] + t * (np.nan if x[0] > 0.85 else 1), "cost": x.sum(), "status": "ok",
            "map": x[0] * land, "own": (days, x)}
"""
PROGRAM = """
import sys
a, b = map(float, sys.argv[2:])
open(sys.argv[1], "a").write(".")
print("time;u (m);v")
for t in (0, 1, 3):
    print(t, a * t, b + t, sep=";")
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text(FUNCTION)
    (tmp_path / "p.py").write_text(PROGRAM)


def run(simulator, laws=UNIT_LAWS, **changes):
    settings = {"size": 8, "jobs": 1, "progress": False, "max_failed_share": 0.2} | changes
    return run_ensemble(simulator, laws, EnsembleSettings(**settings))


def program(folder, **options):
    words = [sys.executable, "-S", str(folder / "p.py"), "../../calls", "{{a}}", "{{b}}"]
    return CommandSimulator(words, scratch="scratch", **options)


def test_each_quantity_of_a_function_comes_from_the_same_runs(tmp_path):
    with pytest.raises(InputError, match="5 quantities: cost, map, own, u, v.*not solved again"):
        run(FunctionSimulator("m.py:f"))
    names = ("u", "v", "cost", "map", "own")
    u, v, cost, field, own = (run(FunctionSimulator("m.py:f", quantity=name)) for name in names)
    assert_array_equal(u.Y, u.X[:, :1] * [0, 1, 3])
    assert_array_equal(v.Y, v.X[:, 1:] + v.grid)
    assert list(v.failures) == ["6"] and not u.failures and u.labels.output == "u"
    assert_array_equal(cost.Y[:, 0], cost.X.sum(axis=1))
    assert_array_equal(field.Y, field.X[:, :1] * [1, 3, 4])
    assert field.mask.tolist() == [False, True, False, False]
    assert (own.grid.tolist(), own.labels.origin) == ([0, 60], "2020-01-01")
    with pytest.raises(InputError, match="no one quantity 'w'"):
        run(FunctionSimulator("m.py:f", quantity="w"), size=20)
    assert run(FunctionSimulator("m.py:f", quantity="u")).n_runs_solved == 0
    assert len((tmp_path / "calls").read_text()) == 8


def test_a_cache_of_one_quantity_is_not_taken_for_the_others():
    assert run(FunctionSimulator("m.py:f", quantity="u"), keep="qoi").grid[-1] == 3
    assert run(FunctionSimulator("m.py:f", quantity="cost"), keep="qoi").n_runs_solved == 8
    assert run(FunctionSimulator("m.py:f", quantity="u")).n_runs_solved == 0


def test_a_program_is_read_again_and_not_run_again(tmp_path):
    with pytest.raises(SimulationError, match="no one quantity 'w'"):
        run(program(tmp_path, quantity="w"))
    with pytest.raises(InputError, match=r"2 quantities: u \(m\), v"):
        run(program(tmp_path))
    u = run(program(tmp_path, quantity="u"))
    assert_array_equal(u.Y, u.X[:, :1] * u.grid)
    assert (u.labels.output, u.labels.grid, u.n_runs_solved) == ("u [m]", "time", 6)
    with pytest.raises(SimulationError, match="8 of 8 runs failed"):
        run(program(tmp_path, quantity="v", read=ReadOptions(delimiter="pipe")))
    for options in (
        {"quantity": "v"},
        {"grid_column": "1", "value_column": "v"},
        {"read": ReadOptions(ignore_columns="2")},
    ):
        v = run(program(tmp_path, **options))
        assert_array_equal(v.Y, v.X[:, 1:] + np.array([0, 1, 3]))
    assert len((tmp_path / "calls").read_text()) == 8


def test_the_output_vectors_of_a_server(tmp_path):
    with umbridge_server(tmp_path) as url, pytest.warns(BispectralWarning, match="output_1, output_2"):
        joined = run(UMBridgeSimulator(url, config={"more": 1}))
    second = run(UMBridgeSimulator(url, config={"more": 1}, quantity="output_2"))  # with the server gone
    assert_array_equal(second.Y, second.X)
    assert_array_equal(joined.Y[:, 3:], second.Y)


def test_words_and_whole_numbers_reach_a_simulator_as_such(tmp_path):
    laws = {"a": {"law": "categorical", "levels": ["sand", "clay"]}, "b": {"law": "integer", "low": 1, "high": 3}}
    (tmp_path / "m.py").write_text("f = lambda x: {'clay': 10, 'sand': 20}[x[0]] + [0, 1, 2, 3][x[1]]")
    code = "print({'clay': 10, 'sand': 20}['{{a}}'] + int('{{b:03d}}'))"
    for simulator in (FunctionSimulator("m.py:f"), CommandSimulator([sys.executable, "-Sc", code])):
        runs = run(simulator, laws, design="latin_hypercube", size=6)
        assert runs.levels == {"a": ("clay", "sand")} and sorted(runs.X[:, 1]) == [1, 1, 2, 2, 3, 3]
        assert_array_equal(runs.Y[:, 0], 10 + runs.X @ [10, 1])


def test_a_quantity_may_be_called_error(tmp_path):
    (tmp_path / "e.py").write_text("def f(x):\n    return {'error': x}")
    runs = run(FunctionSimulator("e.py:f"))
    assert_array_equal(runs.Y, runs.X)
