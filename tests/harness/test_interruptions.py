"""Nothing is lost when a study is killed, shares its cache, or loses its tracking server."""

import os
import signal
import sys

import psutil
import pytest
from support import (
    COMMAND,
    QUICK,
    UNIT_SOURCE,
    background,
    cli,
    free_port,
    gone,
    listens,
    metrics_of,
    runs_of,
    wait_for,
    warm_command,
)


def slow_study(seconds):
    options = f"+source.options={{seconds: {seconds}, calls: calls}}"
    return ["run", *UNIT_SOURCE, options, "ensemble.size=24", "ensemble.jobs=2", "surrogate=adaptive_chaos"]


def calls(folder):
    return (folder / "calls").read_text().split() if (folder / "calls").exists() else []


def test_after_sigkill_only_the_missing_runs_are_solved(tmp_path):
    study = [*slow_study(0.5), *QUICK]
    with background([*COMMAND, *study], tmp_path) as process:
        wait_for(lambda: len(list(tmp_path.glob("ensembles/*/runs-*.npz"))) >= 6)
        helpers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_for(lambda: all(map(gone, helpers)), 30)
    kept = len(list(tmp_path.glob("ensembles/*/runs-*.npz")))
    cli(tmp_path, *study, "hydra.run.dir=resumed")
    cli(tmp_path, *slow_study(0), *QUICK, "hydra.run.dir=unbroken", cold=True)  # with a hash seed of its own
    assert 0 < metrics_of(tmp_path / "resumed")["n_runs_solved"] == 24 - kept
    assert (tmp_path / "resumed/surrogate.npz").read_bytes() == (tmp_path / "unbroken/surrogate.npz").read_bytes()


@pytest.mark.parametrize(
    "stop",
    [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGTERM)],
    ids=["ctrl-c", "term"],
)
def test_an_interrupt_leaves_no_worker_and_marks_the_run(tmp_path, stop):
    """Each run would take ten minutes, so a study that waited for them would not end here."""
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with background([*COMMAND, *slow_study(600)], tmp_path, **options) as process:
        wait_for(lambda: len(calls(tmp_path)) == 2)
        helpers = psutil.Process(process.pid).children(recursive=True)
        stop(process.pid)
        assert process.wait(60) == 130
        wait_for(lambda: all(map(gone, helpers)), 30)
    assert len(helpers) >= 4 and "Traceback" not in process.log.read_text()
    assert [run.info.status for run in runs_of(tmp_path)] == ["KILLED"]


def test_two_studies_share_one_cache(tmp_path):
    study = [*warm_command(), *slow_study(0.3), *QUICK]
    with background([*study, "hydra.run.dir=a"], tmp_path) as a, background([*study, "hydra.run.dir=b"], tmp_path) as b:
        assert (a.wait(300), b.wait(300)) == (0, 0)
    assert len(calls(tmp_path)) == 24
    assert (tmp_path / "a/surrogate.npz").read_bytes() == (tmp_path / "b/surrogate.npz").read_bytes()


def test_an_unreachable_server_is_reported_before_any_solve(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://someone:secret@127.0.0.1:{free_port()}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    done = cli(tmp_path, *slow_study(0), fails=True)
    assert "Cannot log to MLflow" in done.stderr and "tracking=none" in done.stderr and "secret" not in done.stderr
    assert not calls(tmp_path)


def test_results_outlive_the_server(tmp_path):
    port = free_port()
    server = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1]
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"}
    study = [
        *warm_command(),
        *slow_study(0.3),
        "analysis=none",
        f"tracking.uri='http://127.0.0.1:{port}'",
        "hydra.run.dir=out",
    ]
    with background(server, tmp_path, env=env) as tracker:
        wait_for(lambda: listens(port))
        with background(study, tmp_path, env=env) as process:
            wait_for(lambda: calls(tmp_path) or process.poll())
            for victim in (*psutil.Process(tracker.pid).children(recursive=True), tracker):
                victim.kill()
            assert process.wait(300) == 1
    assert "results are safe in" in process.log.read_text()
    assert metrics_of(tmp_path / "out")["q2_cv"] > 0.99 and (tmp_path / "out/report.html").exists()


def test_an_unwritable_output_folder(tmp_path):
    (tmp_path / "file").touch()
    done = cli(tmp_path, *slow_study(0), *QUICK, "hydra.run.dir=file/out", fails=True)
    assert "file/out" in done.stderr and not calls(tmp_path)
