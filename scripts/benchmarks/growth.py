"""Time and peak memory as a job grows, each case in a fresh process."""

import os
import resource
import shutil
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.timing import SCRIPTS, Rows, process
from bispectral import BispectralSurrogate
from bispectral.ensemble import Law, surrogate_for
from bispectral.harness._hydra import composed
from bispectral.harness.config import read_config
from bispectral.study._split import split_runs

TENFOLD = {
    "the default sizes": [],
    "10 times the runs": ["ensemble.size=5500", "ensemble.test=2000"],
    "10 times the cells": ["field.cells=2000"],
    "10 times the cells and inputs": ["field.cells=2000", "field.terms=1000"],
    "10 times the grid points": ["solver.output_intervals=4000"],
}


def _measured(*arguments: str) -> str:
    printed = process(sys.executable, "-m", "benchmarks.growth", *arguments, env=SCRIPTS)[1].strip()
    shutil.rmtree("growth", ignore_errors=True)
    return printed


def tenfold() -> Rows:
    for name, keys in TENFOLD.items():
        yield [f"ensemble and fit, {name}", _measured("study", *keys)]


def whole_studies() -> Rows:
    """`bispectral run` from an empty cache, with each surrogate, and with ten times the runs or the grid points."""
    for surrogate in ("l1_chaos", "auto"):
        seconds = []
        for name in ("the default sizes", "10 times the runs", "10 times the grid points"):
            keys = f"surrogate={surrogate}", "ensemble.cache_dir=growth", *TENFOLD[name]
            seconds.append(process(sys.executable, "-m", "bispectral", "run", *keys)[0])
            shutil.rmtree("growth")
            ratio = f"{seconds[-1] / seconds[0]:.1f} times as long"
            yield [f"the whole study with `{surrogate}`, {name}", f"{seconds[-1]:.0f} s", "", ratio]


def large() -> Rows:
    yield [
        "an ensemble of 100,000, `ensemble.keep=qoi`",
        _measured("ensemble", "ensemble.size=100000", "ensemble.keep=qoi"),
    ]
    for regression in ("l1_chaos", "auto"):
        yield [f"`{regression}` on 5,000 runs, 1,000 inputs, 10,000 points", _measured("wide", regression)]


def _study(keys: list[str], and_fit: bool) -> str:
    source, arguments, _ = read_config(composed(["ensemble.progress=false", "ensemble.cache_dir=growth", *keys]))
    start = time.perf_counter()
    ensemble = source.load()
    solved = time.perf_counter()
    if not and_fit:
        size = sum(path.stat().st_size for path in Path("growth").rglob("*.npz"))
        return f"{solved - start:.0f} s, {len(ensemble.failures)} failed, {size / 1e9:.2f} GB on disk"
    training, _ = split_runs(ensemble, arguments["test"], 0)
    surrogate_for(arguments["surrogate"], ensemble).fit(training.X, training.Y)
    return f"{solved - start:.1f} s + {time.perf_counter() - solved:.1f} s"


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
    result = _wide(*rest) if kind == "wide" else _study(rest, kind == "study")
    print(f"{result}; {_peak_bytes() / 1e9:.2f} GB")
