"""Linked folders, a program's surroundings, time limits, and a server's queue."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support import UNIT_LAWS, gone, umbridge_server

from bispectral import InputError, SimulationError
from bispectral.ensemble import CommandSimulator, EnsembleSettings, UMBridgeSimulator, read_ensemble, run_ensemble
from bispectral.ensemble.simulators import _external


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    """A folder with a linked folder, a link to itself, and an empty folder."""
    monkeypatch.chdir(tmp_path)
    for folder in ("case/empty", "mesh"):
        os.makedirs(folder)
    (tmp_path / "mesh/size").write_text("1\n")
    os.symlink("../mesh", "case/mesh")
    os.symlink(".", "case/again")


def run(simulator, **changes):
    return run_ensemble(simulator, UNIT_LAWS, EnsembleSettings(**{"size": 2, "jobs": 1, "progress": False} | changes))


def shell(text, **options):
    return CommandSimulator(["sh", "-euc", text, "{{a}}", "{{b}}"], **options)


def test_linked_and_empty_folders_count(tmp_path):
    for size in (1, 2):
        (tmp_path / "mesh/size").write_text(f"{size}\n")
        assert run(shell(f"cat '{tmp_path}/case/mesh/size'", depends_on=["case"])).Y[0] == size
        assert run(shell("test -d case/empty; cat case/mesh/size", files=["case"])).Y[0] == size
    for number in range(3):
        (tmp_path / f"mesh/{number}.csv").write_text(f"{number}.5\n")
    assert read_ensemble(np.array([[3.0], [1.5], [2]]), "case", pattern="**/*.csv").Y.tolist() == [[0.5], [1.5], [2.5]]


def test_pwd_is_the_runs_folder():
    code = "import os; print(int(os.path.samefile(os.environ['PWD'], '.')))"
    assert run(CommandSimulator([sys.executable, "-Sc", code, "{{a}}", "{{b}}"])).Y.all()


def test_templates_of_one_name(tmp_path):
    for folder, name in ("Aa", "Bb"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "in.template").write_text(f"{{{{{name}}}}}\n")
    with pytest.raises(InputError, match="would both be in .* list their folders"):
        CommandSimulator(["cat", "in"], templates=["A/in.template", "B/in.template"])
    runs = run(CommandSimulator(["cat", "A/in", "B/in"], templates=["A", "B"], scratch="scratch"))
    np.testing.assert_array_equal(runs.Y, runs.X)


def test_at_a_time_limit_a_trap_runs_and_a_detached_child_ends(tmp_path):
    text = f"(setsid sleep 600 & echo $! >'{tmp_path}/pid'); trap \"touch '{tmp_path}/tidy'\" TERM; sleep 600 & wait"
    with pytest.raises(SimulationError, match="no result within 1 s"):
        run(shell(text, timeout=1))
    pid = int((tmp_path / "pid").read_text())
    assert (tmp_path / "tidy").exists() and (not psutil.pid_exists(pid) or gone(psutil.Process(pid)))


def test_an_edit_is_seen_where_ctime_is_the_time_of_creation(tmp_path, monkeypatch):
    def stat(path):
        status = os.stat(path)
        return SimpleNamespace(st_size=status.st_size, st_mtime_ns=status.st_mtime_ns, st_ctime_ns=0, st_ino=0)

    monkeypatch.setattr(_external, "os", SimpleNamespace(stat=stat, path=os.path))
    simulator = shell("echo 1", depends_on=["mesh/size"])
    assert simulator.run({"a": 0, "b": 0})["output"] == 1
    (tmp_path / "mesh/size").write_text("2\n")
    os.utime("mesh/size", (1, 1))  # as when an older copy is put back
    with pytest.raises(SimulationError, match="size has changed"):
        simulator.run({"a": 0, "b": 0})


def test_a_servers_queue_is_no_runs_fault(tmp_path):
    """One run takes four times its limit, while the others wait; and one raises. The server has one worker."""
    config = {"seconds": 0.05, "stall_above": 0.85, "stall": 6, "raise_below": 0.05}
    with umbridge_server(tmp_path) as url:
        runs = run(UMBridgeSimulator(url, config=config, timeout=1.5), size=12, jobs=3, max_failed_share=0.9)
    assert runs.failed_inputs[:, 0].round(2).tolist() == [0.04, 0.86, 0.86, 0.03]
    assert "failed on the server" in runs.failures["1"] and "no result within 1.5 s" in runs.failures["6"]
