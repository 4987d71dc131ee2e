"""Timing calls and processes."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Rows = Iterator[list[str]]
SCRIPTS = {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def best(call: Callable[[], Any], repeats: int = 3) -> float:
    """The least of a few timings, in seconds: other work on the machine can only add to one."""
    return min(timeit.repeat(call, number=1, repeat=repeats))


def process(*words: object, env: dict[str, str] | None = None, fails: bool = False) -> tuple[float, str]:
    """The seconds that a command takes, and what it prints."""
    start = time.perf_counter()
    done = subprocess.run(
        list(map(str, words)), env=os.environ | (env or {}), capture_output=True, text=True, check=False
    )
    if bool(done.returncode) != fails:
        sys.exit(f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start, done.stdout
