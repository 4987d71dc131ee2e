"""The same ensembles on a real Dask scheduler and two workers, all on loopback."""

import contextlib
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from simulators.models import Assassin
from support import (
    IMPORTS_MODELS,
    MODELS,
    UNIT_LAWS,
    background,
    free_port,
    listens,
    program,
    umbridge_server,
    wait_for,
)

from bispectral import SimulationError
from bispectral.ensemble import (
    CommandSimulator,
    EnsembleSettings,
    FlowSimulator,
    FunctionSimulator,
    UMBridgeSimulator,
    design,
    run_ensemble,
)
from bispectral.fields import PorosityField

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the folder in which the workers run."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    env = os.environ | {"PYTHONPATH": IMPORTS_MODELS, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    env["DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"] = "forkserver"  # a killed worker is back sooner
    with contextlib.ExitStack() as stack:
        (folder / "bare").mkdir()  # the scheduler goes without the package
        (folder / "bare/bispectral.py").write_text("raise ImportError('not installed')")
        bare = env | {"PYTHONPATH": str(folder / "bare")}
        stack.enter_context(background([DASK, "scheduler", "--port", port, *LOOPBACK], folder, env=bare))
        wait_for(lambda: listens(port))
        workers = [
            stack.enter_context(background([DASK, "worker", address, "--nthreads", 1, *LOOPBACK], folder, env=env))
            for _ in range(2)
        ]
        wait_for(lambda: all("Registered to" in worker.log.read_text() for worker in workers))
        yield address, folder


def run(simulator, laws, address=None, size=12):
    """With a relative cache, so that a worker that wrote to it would do so in its own folder."""
    backend = {"backend": "dask", "scheduler": address} if address else {"jobs": 1}
    settings = EnsembleSettings(
        size, cache_dir=f"cache-{bool(address)}", progress=False, max_failed_share=0.5, **backend
    )
    return run_ensemble(simulator, laws, settings)


def test_every_kind_of_simulator_gives_the_same_runs(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address, folder = cluster
    with umbridge_server(tmp_path) as url:
        for simulator, laws in (
            (FlowSimulator(field=PorosityField(terms=5, cells=20)), None),
            (FunctionSimulator(f"{MODELS}:curve", {"fault": "crash", "above": 0.85}), UNIT_LAWS),
            (CommandSimulator(**program(tmp_path)), UNIT_LAWS),
            (UMBridgeSimulator(url), UNIT_LAWS),
        ):
            there, here = run(simulator, laws, address), run(simulator, laws)
            assert there.n_runs_solved == len(there) > 6
            assert there.failures == here.failures
            np.testing.assert_array_equal(there.Y, here.Y)
    assert not list(folder.glob("cache*"))


@pytest.mark.parametrize("once", [True, False])
def test_a_worker_dies(cluster, tmp_path, monkeypatch, once):
    monkeypatch.chdir(tmp_path)
    ensemble = run(Assassin(str(tmp_path / "marker") if once else None), UNIT_LAWS, cluster[0], size=24)
    at_fault = np.flatnonzero(design(list(UNIT_LAWS.values()), 24)[:, 0] > 0.9)
    assert list(ensemble.failures) == ([] if once else [str(run) for run in at_fault])
    assert (tmp_path / "marker").exists() == once
    np.testing.assert_array_equal(ensemble.Y, ensemble.X)


def test_no_scheduler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SimulationError, match="No Dask scheduler answers"):
        run(Assassin(), UNIT_LAWS, f"tcp://127.0.0.1:{free_port()}")


def test_a_worker_with_no_nanny_still_ends_on_sigterm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with (
        background([DASK, "scheduler", "--port", port, *LOOPBACK], tmp_path),
        background([DASK, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK], tmp_path) as worker,
    ):
        assert len(run(FunctionSimulator(f"{MODELS}:curve"), UNIT_LAWS, address, size=3)) == 3
        worker.terminate()
        worker.wait(30)
