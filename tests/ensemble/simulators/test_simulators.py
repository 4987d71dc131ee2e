"""Users' functions, programs and servers."""

import logging
import sys

import numpy as np
import psutil
import pytest
from support import MODELS, UNIT_LAWS, free_port, gone, program, umbridge_server, wait_for

from bispectral import BispectralWarning, InputError, SimulationError
from bispectral.ensemble import (
    CommandSimulator,
    EnsembleSettings,
    FunctionSimulator,
    Simulator,
    UMBridgeSimulator,
    run_ensemble,
)


def run(simulator, folder, laws=UNIT_LAWS, **changes):
    settings = {"size": 8, "jobs": 1, "cache_dir": str(folder / "cache"), "progress": False} | changes
    return run_ensemble(simulator, laws, EnsembleSettings(**settings))


def assert_lines(ensemble, grid):
    np.testing.assert_allclose(ensemble.Y, ensemble.X @ [np.ones(len(grid)), grid], rtol=1e-14)


def test_runs_on_grids_of_their_own(tmp_path):
    ensemble = run(FunctionSimulator(f"{MODELS}:own_steps"), tmp_path)
    assert_lines(ensemble, ensemble.grid)
    (tmp_path / "grid.csv").write_text("t\n0.1\n0.25\n0.9\n")
    given = run(FunctionSimulator(f"{MODELS}:own_steps", grid=str(tmp_path / "grid.csv")), tmp_path)
    assert_lines(given, [0.1, 0.25, 0.9])
    assert given.n_runs_solved == 0


def test_a_field_gets_its_cells_as_coordinates(tmp_path):
    ensemble = run(FunctionSimulator(f"{MODELS}:field"), tmp_path)
    assert_lines(ensemble, ensemble.grid @ [4, 1])


def test_the_cache_follows_a_function_its_imports_and_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_model.py").write_text(
        "import helper\ndef f(x):\n    return 1 * helper.K * int(open('k').read()) * x[0]\n"
    )
    (tmp_path / "helper.py").write_text("K = 2\n")
    (tmp_path / "k").write_text("3")
    simulator = FunctionSimulator("own_model:f", depends_on=["k"])
    for name, old, new, factor in (
        ("k", "", "", 6),
        ("own_model.py", "1", "5", 30),
        ("helper.py", "2", "1", 15),
        ("k", "3", "2", 10),
    ):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        ensemble = run(simulator, tmp_path)
        np.testing.assert_allclose(ensemble.Y, factor * ensemble.X[:, :1])
    assert run(simulator, tmp_path).n_runs_solved == 0


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("nowhere:f", "Cannot find the module"),
        ("nowhere.py:f", "no file"),
        ("f", "module:function"),
        (f"{MODELS}:g", "no function g"),
    ],
)
def test_a_missing_function_is_found_before_any_run(tmp_path, target, message):
    with pytest.raises(InputError, match=message):
        run(FunctionSimulator(target), tmp_path)


def test_a_program_and_a_change_of_its_template(tmp_path):
    settings = program(tmp_path)
    ensemble = run(CommandSimulator(**settings), tmp_path, jobs=2)
    assert_lines(ensemble, [0, 0.5, 2])
    assert run(CommandSimulator(**settings), tmp_path).n_runs_solved == 0
    (tmp_path / "deck.txt.template").write_text("{{b}} {{a}}")
    np.testing.assert_array_equal(run(CommandSimulator(**settings), tmp_path).Y[:, 0], ensemble.X[:, 1])


def test_arguments_are_filled_and_meet_no_shell(tmp_path):
    code = "import sys; assert sys.argv[3] == '$(x); *'; print(sys.argv[1]); print(sys.argv[2])"
    ensemble = run(CommandSimulator([sys.executable, "-c", code, "{{a}}", "{{b}}", "$(x); *"]), tmp_path)
    np.testing.assert_array_equal(ensemble.Y, ensemble.X)


@pytest.mark.parametrize(
    ("body", "reason"),
    [("sys.exit('diverged')", "exited with status 1"), ("sys.exit(print('diverged'))", "wrote no out.csv")],
)
def test_the_logs_of_a_failed_program_are_kept(tmp_path, body, reason):
    with pytest.raises(SimulationError, match=reason):
        run(CommandSimulator(**program(tmp_path, body), scratch=str(tmp_path / "scratch")), tmp_path)
    assert "diverged" in next(tmp_path.glob("cache/*/failed/run-0.log")).read_text()
    assert len(list((tmp_path / "scratch").iterdir())) == ("wrote no" in reason)


def test_a_time_limit_ends_the_program_and_its_children(tmp_path):
    body = f"open({str(tmp_path / 'pid')!r}, 'w').write(str(subprocess.Popen(['sleep', '600']).pid)); time.sleep(600)"
    with pytest.raises(SimulationError, match="no result within 2 s"):
        run(CommandSimulator(**program(tmp_path, body), timeout=2), tmp_path)
    pid = int((tmp_path / "pid").read_text())
    assert wait_for(lambda: not psutil.pid_exists(pid) or gone(psutil.Process(pid)), 20)


def test_mistakes_in_a_command_are_found_before_any_run(tmp_path):
    settings = program(tmp_path)
    with pytest.raises(InputError, match="templates use b"):
        run(CommandSimulator(**settings), tmp_path, {"a": UNIT_LAWS["a"]})
    with pytest.raises(InputError, match="No template or argument uses c"):
        run(CommandSimulator(**settings), tmp_path, UNIT_LAWS | {"c": UNIT_LAWS["a"]})
    with pytest.raises(InputError, match="Cannot find the program"):
        CommandSimulator(["no-such-simulator"])
    with pytest.raises(InputError, match="inside the run's folder"):
        CommandSimulator(**settings | {"output": "../out.csv"})


def test_umbridge(tmp_path):
    with umbridge_server(tmp_path) as url:
        assert_lines(run(UMBridgeSimulator(url, config={"points": 4}), tmp_path, jobs=2), range(4))
        with pytest.raises(InputError, match="takes 2 inputs"):
            run(UMBridgeSimulator(url), tmp_path, {"a": UNIT_LAWS["a"]})
        with pytest.raises(InputError, match="No UM-Bridge model 'other'"):
            run(UMBridgeSimulator(url, "other"), tmp_path)
    with pytest.raises(InputError, match="No UM-Bridge model"):
        run(UMBridgeSimulator(f"http://127.0.0.1:{free_port()}"), tmp_path)


def test_the_cache_follows_an_import_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "pkg").mkdir()
    (tmp_path / "pkg/model.py").write_text("from pkg.physics import K\ndef f(x):\n    return K * x[0]\n")
    for factor in (1, 1000):
        (tmp_path / "pkg/physics.py").write_text(f"K = {factor}\n")
        ensemble = run(FunctionSimulator("pkg/model.py:f"), tmp_path)
        np.testing.assert_allclose(ensemble.Y, factor * ensemble.X[:, :1])


def test_a_run_that_ended_early_is_tried_again_but_a_wrong_grid_costs_no_run(tmp_path):
    flag = tmp_path / "disk is full"
    cut_short = "open('out.csv', 'w').write('t,y\\n0,1\\n0.5,2'); sys.exit()"
    simulator = CommandSimulator(**program(tmp_path, f"if a > 0.85 and os.path.exists({str(flag)!r}): {cut_short}"))
    flag.touch()
    assert list(run(simulator, tmp_path, max_failed_share=0.5).failures) == ["6"]
    flag.unlink()
    mended = run(simulator, tmp_path)
    assert (mended.n_runs_solved, len(mended)) == (1, 8)
    (tmp_path / "grid.txt").write_text("0.5\n7.5\n")
    simulator.grid = str(tmp_path / "grid.txt")
    with pytest.raises(SimulationError, match="8 of 8 runs failed"):
        run(simulator, tmp_path)
    simulator.grid = None
    assert run(simulator, tmp_path).n_runs_solved == 0


def test_a_simulator_takes_no_default_law(tmp_path):
    with pytest.raises(InputError, match="in place of _default_"):
        run(FunctionSimulator(f"{MODELS}:curve"), tmp_path, UNIT_LAWS | {"_default_": {"law": "norm"}})


def test_an_output_that_cannot_be_read_is_kept(tmp_path):
    simulator = CommandSimulator(**program(tmp_path), value_column="typo", scratch=str(tmp_path / "scratch"))
    with pytest.raises(SimulationError, match="no column 'typo'.*kept in"):
        run(simulator, tmp_path)
    assert next(tmp_path.glob("scratch/*/out.csv")).read_text().startswith("t;y")


def test_a_study_that_most_runs_cut_short_says_so(tmp_path):
    options = {"fault": "short", "above": 0.2}
    with pytest.warns(BispectralWarning, match="covers only 0 to 0.4 ") as caught:
        long = (run(FunctionSimulator(f"{MODELS}:curve", options), tmp_path).X[:, 0] <= 0.2).sum()
    assert f"{long} of the 8 reach further, from 0 to 1" in str(caught[0].message)
    (tmp_path / "grid.csv").write_text("t\n0.1\n1\n")
    whole = run(
        FunctionSimulator(f"{MODELS}:curve", options, grid=str(tmp_path / "grid.csv")), tmp_path, max_failed_share=0.9
    )
    assert len(whole) == long and (whole.X[:, 0] <= 0.2).all()


@pytest.mark.parametrize("stack", ["list", "np.column_stack"])
def test_a_grid_returned_as_values_is_noticed(tmp_path, stack):
    (tmp_path / "m.py").write_text(f"import numpy as np\nt = np.arange(5.0)\nf = lambda x: {stack}((t, x[0] * t))")
    with pytest.warns(BispectralWarning, match="looks like a grid"):
        run(FunctionSimulator(f"{tmp_path / 'm.py'}:f"), tmp_path)


@pytest.mark.parametrize("kind", ["program", "data"])
def test_an_edit_during_a_study_never_reaches_the_cache(tmp_path, kind):
    """The third run doubles the gain, as a colleague at an editor might."""
    script, gain, count = tmp_path / "m.py", tmp_path / ("m.py" if kind == "program" else "gain.py"), tmp_path / "count"
    gain.write_text("G = 1\n")
    with script.open("a") as file:
        file.write(
            "import pathlib, sys\n"
            "def f(x):\n"
            f"    gain, count = pathlib.Path({str(gain)!r}), pathlib.Path({str(count)!r})\n"
            "    count.write_text(count.read_text() + '.')\n"
            "    if count.read_text() == '...':\n"
            "        gain.write_text('G = 2' + gain.read_text()[5:])\n"
            "    return int(gain.read_text()[4]) * float(x[0])\n"
            "if __name__ == '__main__':\n"
            "    print(f(sys.argv[1:]))\n"
        )
    count.touch()
    simulator = (
        CommandSimulator([sys.executable, "-S", str(script), "{{a}}", "{{b}}"], scratch=str(tmp_path / "scratch"))
        if kind == "program"
        else FunctionSimulator(f"{script}:f", depends_on=[str(gain)])
    )
    with pytest.raises(SimulationError, match="has changed since the study began"):
        run(simulator, tmp_path, max_failed_share=0.3)
    assert count.read_text() == "..."
    gain.write_text("G = 1" + gain.read_text()[5:])
    ensemble = run(simulator, tmp_path)
    assert ensemble.n_runs_solved == 6
    np.testing.assert_array_equal(ensemble.Y[:, 0], ensemble.X[:, 0])


def test_an_import_that_cannot_be_followed_must_be_listed(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/phys.py").write_text("K = 1\n")
    (tmp_path / "m.py").write_text("import sys\nsys.path.append('lib')\nimport phys\nf = lambda x: phys.K * x[0]\n")
    with pytest.raises(InputError, match="phys.py.*source.depends_on"):
        run(FunctionSimulator("m.py:f"), tmp_path)
    caplog.set_level(logging.INFO)
    for factor in (1, 20):
        (tmp_path / "lib/phys.py").write_text(f"K = {factor}\n")
        ensemble = run(FunctionSimulator("m.py:f", depends_on=["lib"]), tmp_path)
        np.testing.assert_allclose(ensemble.Y, factor * ensemble.X[:, :1])
    assert caplog.text.count("Starting a new cache") == 1 and "differs in depends_on." in caplog.text


class InPlace(Simulator):
    """Fills one array in every run, as a wrapped Fortran code would."""

    gain, key, buffer = 1, "output", np.empty(2)

    def identity(self):
        return {"cells": np.int64(2)}

    def run(self, inputs):
        self.buffer[:] = self.gain * inputs["a"], self.gain * inputs["b"]
        return {self.key: self.buffer}


def test_classes_that_reuse_an_array_and_share_an_identity(tmp_path):
    for gain in (1, 100):
        ensemble = run(type(f"Gain{gain}", (InPlace,), {"gain": gain})(), tmp_path)
        np.testing.assert_array_equal(ensemble.Y, gain * ensemble.X)


@pytest.mark.parametrize(
    ("returned", "reason"),
    [
        ({"u": [1.0]}, "key 'output'"),
        ([1.0], "key 'output'"),
        ({"output": np.array([1j])}, "complex"),
        ({"output": np.ma.masked_greater([1.0, 1e20], 2)}, "masked"),
    ],
)
def test_what_a_class_must_return(tmp_path, returned, reason):
    with pytest.raises(SimulationError, match=reason):
        run(type("Wrong", (InPlace,), {"run": lambda self, inputs: returned})(), tmp_path)


def test_a_bare_function_is_told_the_way(tmp_path):
    with pytest.raises(InputError, match="use FunctionSimulator"):
        run(np.sum, tmp_path)
    with pytest.raises(InputError, match="file.py:function"):
        FunctionSimulator(np.sum)
