"""The side process, in a Python of its own, since only one without threads may fork."""

import os
import subprocess
import sys

import psutil
import pytest
from support import wait_for

from bispectral._support.processes import is_alive

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="a side process needs a second core")
START = """
import os, signal, time
from bispectral._support.side_process import *
def slow_pid(_):
    time.sleep(0.05)
    return os.getpid()
start_side_process()
side = call_aside(os.getpid)
assert side != os.getpid()
"""


def python(code):
    command, environment = [sys.executable, "-c", START + code], os.environ | {"OMP_NUM_THREADS": "2"}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60, check=False)


def test_replies_errors_and_shared_work_come_back_in_order():
    done = python("""
first, second = begin_aside(int, "x"), begin_aside(abs, -2)
print(second(), map_with_side_process(abs, range(-4, 0)), len(set(map_with_side_process(slow_pid, range(9)))))
first()
""")
    assert done.stdout == "2 [4, 3, 2, 1] 2\n" and "ValueError: invalid literal" in done.stderr


def test_the_work_goes_on_here_if_it_dies():
    done = python("os.kill(side, signal.SIGKILL)\nprint(call_aside(os.getpid) == os.getpid(), call_aside(abs, -1))")
    assert done.stdout == "True 1\n"


def test_an_interrupted_call_is_not_made_again():
    done = python("""
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.2)
result = begin_aside(time.sleep, 600)
try:
    result()
except KeyboardInterrupt:
    result()
""")
    assert "InterruptedError" in done.stderr


@pytest.mark.parametrize("ending", ["pass", "os.kill(os.getpid(), signal.SIGKILL)"])
def test_it_outlives_a_stop_signal_but_not_its_parent(ending):
    pid = int(python(f"os.kill(side, signal.SIGTERM)\nprint(call_aside(os.getpid), flush=True)\n{ending}").stdout)
    wait_for(lambda: not (psutil.pid_exists(pid) and is_alive(psutil.Process(pid))))


def test_a_whole_study_is_logged_and_drawn_without_loading_mlflow_or_losing_the_side_process(tmp_path):
    code = (
        "import sys; from bispectral.harness import main; from bispectral._support import side_process; main(); "
        "print('mlflow' in sys.modules, bool(side_process._running()))"
    )
    keys = ["run", "ensemble.size=40", "ensemble.test=10", "field.terms=4", "hydra.run.dir=out"]
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", code, *keys], cwd=tmp_path, env=environment, text=True)
    assert printed.endswith("False True\n")
    logged = {path.name for path in tmp_path.glob("mlruns/artifacts/*/artifacts/**/*.*")}
    assert {path.name for path in tmp_path.glob("out/figures/*")} | {"config.yaml", "surrogate.npz"} <= logged
