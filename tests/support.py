"""Helpers shared by the tests."""

import contextlib
import itertools
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from bispectral._files._header import settle_header
from bispectral._files._options import DETECT
from bispectral._files._table import to_table
from bispectral._files.formats._loading import load, load_sheet
from bispectral._files.runs import Request, read_run

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "bispectral"]
# A flow study of a few seconds.
SMALL = ["ensemble.size=60", "ensemble.test=15", "field.terms=8", "field.cells=30", "solver.output_intervals=30"]
QUICK = ["analysis=none", "tracking=none"]
# With this, the default of one worker a core starts none. A number, as in ensemble.jobs=2, still starts that many.
ONE_CORE = {"LOKY_MAX_CPU_COUNT": "1"}
WARM_SOCKET = "BISPECTRAL_TESTS_SOCKET"
_WARM_PYTHON = str(Path(__file__).with_name("warm_python.py"))


def shared(name):
    """A file of the reference material beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference material ../shared/{name} is absent")
    return path


def distance(values, reference, weights=1.0):
    """The relative L2 distance along the last axis."""
    return np.sqrt((weights * (values - reference) ** 2).sum(-1) / (weights * reference**2).sum(-1))


def read_table(path, options=DETECT, *, array=None):
    """One table on its own, by the steps that all the readers share."""
    return to_table(settle_header(load_sheet(path, options, array)), options)


def read_curve(path, **columns):
    """One run's grid, or None, and its values."""
    curve = read_run(load(path, DETECT, "Y"), DETECT, Request(**columns))
    return curve.grid and curve.grid.values, curve.values


@contextlib.contextmanager
def warm_server():
    """The server behind `warm_python`, for this process and all that it starts."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen()
        words = [sys.executable, _WARM_PYTHON, "--serve", str(listener.fileno())]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        server = subprocess.Popen(words, cwd=folder, pass_fds=[listener.fileno()], start_new_session=True, **pipes)
        listener.close()
        os.environ[WARM_SOCKET] = f"{folder}/socket"
        try:
            yield
        finally:
            del os.environ[WARM_SOCKET]
            server.communicate()


def warm_python():
    """The words that stand for `python`, but with the libraries loaded already. See warm_python.py."""
    return [sys.executable, "-S", _WARM_PYTHON, os.environ[WARM_SOCKET]]


def warm_command():
    """The same for `COMMAND`."""
    return [*warm_python(), *COMMAND[1:]]


def cli(folder, *arguments, fails=False, cold=False, env=None):
    """Run the command in `folder`, in a process of its own that has the libraries loaded and sees one core.

    A `cold` one starts as a user's does, with all cores, and takes seconds more. So does one with variables in `env`.
    """
    words, env = (COMMAND, env or {}) if cold or env else (warm_command(), ONE_CORE)
    words, env = [*words, *map(str, arguments)], os.environ | env
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, env=env, timeout=900)
    assert (done.returncode != 0) == fails, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
    return done


def metrics_of(folder):
    return json.loads((Path(folder) / "metrics.json").read_text())


def client_of(folder):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{folder}/mlruns/mlflow.db")


def runs_of(folder):
    """The runs in the store of `folder`, the oldest first."""
    client = client_of(folder)
    return client.search_runs([e.experiment_id for e in client.search_experiments()], order_by=["start_time ASC"])


_FIRST_PORT = 20_000 + 200 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 200))


def free_port():
    """One of this worker's own, below those that the system hands out: another test's server could take such a one."""
    for port in itertools.islice(_PORTS, 200):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no port is free")


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, seconds=180):
    """Poll until the condition holds. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def background(words, folder, **options):
    """A process that is ended afterwards, with all that it started. Its output is in `process.log`."""
    log = Path(folder) / f"process-{time.monotonic_ns()}.log"
    with log.open("w") as output:
        process = subprocess.Popen(list(map(str, words)), cwd=folder, stdout=output, stderr=output, **options)
    process.log = log
    try:
        yield process
    finally:
        if process.poll() is None:
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    child.kill()
            process.kill()
        process.wait()


def toy(runs, inputs=6, seed=0, points=40):
    """Standard normal inputs, and smooth curves of the first three that no polynomial matches exactly."""
    X, t = np.random.default_rng(seed).standard_normal((runs, inputs)), np.linspace(0, 1, points)
    Y = 2 + np.exp(0.3 * X[:, :1]) * np.sin(np.pi * t) + np.outer(X[:, 1], t) / 2 + np.sin(X[:, 2:3] * t) / 3
    return X, Y, t


MODELS = ROOT / "tests" / "simulators" / "models.py"
# A PYTHONPATH on which a worker finds `simulators.models`, and the same package as the tests.
IMPORTS_MODELS = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
UNIT_LAWS = {"a": {"law": "uniform"}, "b": {"law": "uniform"}}
UNIT_SOURCE = [
    "source=python",
    f"source.function='{MODELS}:curve'",
    "source.laws={a: {law: uniform}, b: {law: uniform}}",
]


def program(folder, body=""):
    """The settings of a `CommandSimulator` that writes a + b t, after running `body`."""
    (folder / "deck.txt.template").write_bytes(b"{{a}}\r\n{{ b:.17e }}\r\n")
    (folder / "solver.py").write_text(
        "import os, subprocess, sys, time\n"
        "a, b = map(float, open('deck.txt').read().split())\n"
        f"{body}\n"
        "print('t;y', *(f'{t};{a + b * t!r}' for t in (0.0, 0.5, 2.0)), sep='\\n', file=open('out.csv', 'w'))\n"
    )
    files = {"templates": [str(folder / "deck.txt.template")], "files": [str(folder / "solver.py")]}
    return {"command": [sys.executable, "-S", "solver.py"], "output": "out.csv", **files}


@contextlib.contextmanager
def umbridge_server(folder):
    port = free_port()
    with background([sys.executable, MODELS.with_name("umbridge_server.py"), port], folder):
        wait_for(lambda: listens(port))
        yield f"http://127.0.0.1:{port}"


@contextlib.contextmanager
def serving(model, folder):
    """The address of `bispectral serve` with this surrogate, which is saved in `folder` as served.npz."""
    model.save(Path(folder) / "served.npz")
    with background([*COMMAND, "serve", "served.npz", "--port", 0], folder) as server:
        yield wait_for(lambda: re.search(r"Open (\S+)/\n", server.log.read_text()))[1]
        server.terminate()
        assert server.wait(60) == 0 and "Traceback" not in server.log.read_text()
