"""Time and peak memory as a job grows, each case in a fresh process."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import psutil
from common import planned

from benchmarks.timing import Rows, process
from bispectral import BispectralSurrogate
from bispectral.ensemble import EnsembleSettings, FlowSimulator, Law, run_ensemble
from bispectral.harness._split import split_runs
from bispectral.harness._study import fit, gather

_ENV = {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
TENFOLD = {
    "the default sizes": [],
    "10 times the runs": ["ensemble.size=5500", "ensemble.test=2000"],
    "10 times the cells": ["field.cells=2000"],
    "10 times the cells and inputs": ["field.cells=2000", "field.terms=1000"],
    "10 times the grid points": ["solver.output_intervals=4000"],
}


def _measured(*arguments: str) -> str:
    printed = process(sys.executable, "-m", "benchmarks.growth", *arguments, env=_ENV)[1].strip()
    shutil.rmtree("growth", ignore_errors=True)
    return printed


def workers() -> Rows:
    """The two ensembles take turns of about a second, each stopped while the other runs.

    A shared machine's speed drifts by a fifth within a minute, which would swamp the ratio of two whole runs.
    Each is a fresh process, timed from the call to its exit, so starting the workers counts.
    """
    gather(planned("ensemble.size=210", "ensemble.jobs=1"))  # compiles the solver, if need be
    running: dict[int, subprocess.Popen[str]] = {}
    seconds = {1: 0.0, 2: 0.0}
    try:
        while len(running) < 2 or any(job.poll() is None for job in running.values()):
            for jobs in seconds:
                if jobs not in running:
                    words = [sys.executable, "-m", "benchmarks.growth", "scaling", str(jobs)]
                    running[jobs] = subprocess.Popen(
                        words, env=os.environ | _ENV, stdout=subprocess.PIPE, text=True, process_group=0
                    )
                    os.waitpid(running[jobs].pid, os.WUNTRACED)
                if running[jobs].poll() is None:
                    start = time.perf_counter()
                    os.killpg(running[jobs].pid, signal.SIGCONT)
                    try:
                        running[jobs].wait(1.5 / jobs)
                    except subprocess.TimeoutExpired:
                        os.killpg(running[jobs].pid, signal.SIGSTOP)
                    seconds[jobs] += time.perf_counter() - start
    finally:
        for job in running.values():
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
    (one_cpu, one), (two_cpu, two) = (json.loads(job.communicate()[0]) for job in running.values())
    accuracy = (
        f"results {'identical' if one == two else 'DIFFER'}; {two_cpu:.0f} s of processor time against {one_cpu:.0f} s"
    )
    ratio = f"{seconds[1] / seconds[2]:.2f}"
    yield ["20,000 runs on two workers", f"{seconds[2]:.1f} s", f"one worker: {seconds[1]:.1f} s", ratio, accuracy]


def tenfold() -> Rows:
    for name, keys in TENFOLD.items():
        yield [f"ensemble and fit, {name}", _measured("study", *keys)]


def large() -> Rows:
    yield [
        "an ensemble of 100,000, `ensemble.keep=qoi`",
        _measured("ensemble", "ensemble.size=100000", "ensemble.keep=qoi"),
    ]
    for regression in ("l1_chaos", "auto"):
        yield [f"`{regression}` on 5,000 runs, 1,000 inputs, 10,000 points", _measured("wide", regression)]


def _study(keys: list[str], and_fit: bool) -> str:
    plan, start = planned("ensemble.cache_dir=growth", *keys), time.perf_counter()
    ensemble = gather(plan)
    solved = time.perf_counter()
    if not and_fit:
        size = sum(path.stat().st_size for path in Path("growth").rglob("*.npz"))
        return f"{solved - start:.0f} s, {len(ensemble.failures)} failed, {size / 1e9:.2f} GB on disk"
    fit(plan, split_runs(ensemble, plan.test, plan.ensemble.size, 0)[0], ensemble)
    return f"{solved - start:.1f} s + {time.perf_counter() - solved:.1f} s"


def _scaling(jobs: str) -> str:
    os.kill(os.getpid(), signal.SIGSTOP)  # until its first turn
    used = time.process_time()
    curves = run_ensemble(
        FlowSimulator(), None, EnsembleSettings(20_000, jobs=int(jobs), cache_dir=jobs, progress=False)
    ).Y
    used = time.process_time() - used + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
    return json.dumps([used, zlib.crc32(curves)])


def _wide(regression: str) -> str:
    """Curves of ten of the inputs, with a moving bump so that they are of no exact rank."""
    X, t = np.random.default_rng(0).standard_normal((5200, 1000)), np.linspace(0, 1, 10_000)
    Y = X[:, :8] @ (np.sin(np.outer(np.arange(1, 9), np.pi * t)) / np.arange(1, 9)[:, None])
    for x, curve in zip(X, Y, strict=True):
        curve += (2 + x[8]) * np.exp(-((t - 0.5 - 0.05 * x[9]) ** 2) / 0.02)
    start = time.perf_counter()
    model = BispectralSurrogate(t, regression=regression, laws=Law("norm")).fit(X[:5000], Y[:5000])
    return f"{time.perf_counter() - start:.0f} s, Q2 {model.score(X[5000:], Y[5000:]):.4f}"


def _peak_bytes() -> int:
    """Linux's own high-water mark starts afresh with each program, where `getrusage` inherits the parent's."""
    if os.path.exists("/proc/self/status"):
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kind, *rest = sys.argv[1:]
    if kind == "scaling":
        print(_scaling(*rest))
    else:
        result = _wide(*rest) if kind == "wide" else _study(rest, kind == "study")
        print(f"{result}; {_peak_bytes() / 1e9:.2f} GB")
