"""Calling a Python function in a child process, so that a hang or a crash costs one run and nothing more.

Each thread keeps one child for all its runs. The two exchange lines of JSON, and the child is this module.
"""

import atexit
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import traceback
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import from_stamps
from bispectral._support.arrays import Array
from bispectral._support.processes import describe_exit, end_run, follow_parent, kill_descendants, marked_environment
from bispectral.ensemble.simulators._importing import import_function, own_files
from bispectral.ensemble.simulators._simulator import RunError, as_arrays

_LOG_BYTES = 200_000
_local = threading.local()


class Sandbox:
    """A child that has imported `target`. Whatever it prints goes to the log of a failed run.

    `own_files` are the user's files that the import loaded.
    """

    def __init__(self, target: str, folder: str) -> None:
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        cwd = folder if os.path.isdir(folder) else "."
        self._environment = marked_environment(cwd)
        self._process = subprocess.Popen(
            [sys.executable, "-B", "-P", "-u", "-m", __name__, target, folder, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            cwd=cwd,
            env=self._environment
            | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONIOENCODING": "utf-8"},
        )
        atexit.register(self.close)
        try:
            # The import, which no run's time limit covers.
            self.own_files: list[str] = self._exchange(None, None)["files"]
        except BaseException:
            self.close()
            raise

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: Any, timeout: float | None) -> dict[str, Array]:
        """Send a request and wait for the outputs."""
        return {name: np.array(values, dtype=float) for name, values in self._exchange(request, timeout).items()}

    def _exchange(self, request: Any, timeout: float | None) -> dict[str, Any]:
        process, late = self._process, threading.Event()
        assert process.stdin is not None and process.stdout is not None

        def give_up() -> None:
            late.set()
            end_run(process.pid, self._environment)

        timer = threading.Timer(timeout or 0, give_up)
        if timeout:
            timer.start()
        try:
            if request is not None:
                self._log.truncate(0)
                with contextlib.suppress(BrokenPipeError):
                    process.stdin.write(json.dumps(request).encode() + b"\n")
                    process.stdin.flush()
            line = process.stdout.readline()
        except BaseException:  # interrupted: its answer must not be taken for the next run's
            self.close()
            raise
        finally:
            timer.cancel()
            if late.is_set():
                timer.join()
        if line.endswith(b"\n"):
            answer = json.loads(line)
        else:
            ending = describe_exit(process.wait())
            answer = {"error": f"no result within {timeout:g} s" if late.is_set() else f"its process {ending}"}
        if "error" in answer:
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - _LOG_BYTES))
            raise RunError(answer["error"], self._log.read().decode(errors="replace"))
        return answer

    def _kill(self) -> None:
        if self.alive:
            kill_descendants(self._process.pid)
            self._process.kill()

    def close(self) -> None:
        """End the child."""
        self._kill()
        with contextlib.suppress(OSError), self._process, self._log:
            atexit.unregister(self.close)


def reuse(key: object, start: Callable[[], Sandbox]) -> Sandbox:
    """This thread's child, started afresh if it died or was started for another `key`."""
    old_key, child = getattr(_local, "child", (None, None))
    if child is None or not child.alive or old_key != key:
        if child is not None:
            child.close()
        child = start()
        _local.child = key, child
    return child


def _outputs(returned: Any) -> dict[str, Any]:
    """Each quantity by its name. Names that start with # are ours: a quantity's own grid, and a mark for dates."""
    if returned is None:
        raise TypeError("the function returned None; return the output")
    is_dict, outputs = isinstance(returned, Mapping), {}
    for key, values in returned.items() if is_dict else [("output", returned)]:
        name = str(key).lstrip("#")
        if isinstance(values, tuple) and len(values) == 2 and np.ndim(values[0]) > 0 and name != "grid":
            if len(values[0]) != np.size(values[1]):
                raise ValueError("the function returned a pair (grid, values) of unequal lengths")
            outputs[f"#grid {name}" if is_dict else "grid"], outputs[name] = values
        elif not (is_dict and isinstance(values, str | Mapping | None)):  # such as a status or a message
            outputs[name] = values
    for name, values in list(outputs.items()):
        if np.asarray(values).dtype.kind == "M" and is_dict:
            outputs |= {name: from_stamps(np.asarray(values)), f"#dates {name}": 1}
    return {name: np.atleast_1d(values).tolist() for name, values in as_arrays(outputs).items()}


def _serve(target: str, folder: str, parent: str) -> None:
    follow_parent(int(parent))
    # The function keeps neither pipe: what it prints goes to the log, and it reads nothing.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def failure(error: Exception) -> dict[str, Any]:
        traceback.print_exc()
        return {"error": f"{type(error).__name__}: {error}"}

    try:
        function = import_function(target, Path(folder))
    except Exception as error:
        print(json.dumps(failure(error)), file=answers)
        return
    modules = [module for module in sys.modules.copy().values() if isinstance(module, types.ModuleType)]
    print(json.dumps({"files": own_files(modules, target, Path(folder))}), file=answers)
    for line in requests:
        x, options = json.loads(line)
        try:
            answer = _outputs(function(np.array(x, dtype=object if str in map(type, x) else float), **options))
        except Exception as error:
            answer = failure(error)
        print(json.dumps(answer), file=answers)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
