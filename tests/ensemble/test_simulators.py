"""Users' functions, programs and servers."""

import sys

import numpy as np
import psutil
import pytest
from support import MODELS, UNIT_LAWS, free_port, gone, program, umbridge_server, wait_for

from bispectral import InputError, SimulationError
from bispectral.ensemble import CommandSimulator, EnsembleSettings, FunctionSimulator, UMBridgeSimulator, run_ensemble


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
    assert not list((tmp_path / "scratch").iterdir())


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
