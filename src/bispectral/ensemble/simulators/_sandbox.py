"""Calling a Python function in a child process, so that a hang or a crash costs one run and nothing more.

Each thread keeps one child for all its runs. The two exchange lines of JSON, and the child is this module, run as a
script. A request is [inputs, options]. The child's first answer is {"files": [...]}, once it has imported the function;
each later one holds the outputs by name. In place of either it may answer {"#error": reason}.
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

from bispectral._files import from_datetime64
from bispectral._support.arrays import Array
from bispectral._support.processes import describe_exit, end_run, follow_parent, kill_descendants, marked_environment
from bispectral.ensemble.simulators._importing import import_function, user_files
from bispectral.ensemble.simulators._simulator import MAX_LOG_BYTES, RunError, as_float_arrays

# A quantity is one named output of the function. A stored name that starts with # is none: "#grid flux" is the grid of
# the quantity "flux", and "#dates grid" is a mark that the array "grid" holds dates.
GRID_PREFIX = "#grid "
DATES_PREFIX = "#dates "
_thread_state = threading.local()
_ERROR = "#error"  # no quantity's name starts with #


class Sandbox:
    """A child process that works in `folder`, and has imported the function `target`.

    Whatever the child prints goes to the log of a failed run. `user_files` are the user's files that the import loaded.
    """

    def __init__(self, target: str, folder: str) -> None:
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        cwd = folder if os.path.isdir(folder) else "."
        self._environment = marked_environment(cwd)
        # The flags: write no bytecode, keep the working directory off the search path, and do not buffer output.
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
            # No request and no time limit: this only waits for the child's import.
            self.user_files: list[str] = self._exchange(None, None)["files"]
        except BaseException:
            self.close()
            raise

    @property
    def alive(self) -> bool:
        """True while the child process runs."""
        return self._process.poll() is None

    def call(self, request: Any, timeout: float | None) -> dict[str, Array]:
        """Call the function with the request [inputs, options], and return its outputs; or raise `RunError`."""
        return {name: np.array(values, dtype=float) for name, values in self._exchange(request, timeout).items()}

    def _exchange(self, request: Any, timeout: float | None) -> dict[str, Any]:
        """Send the request, unless it is None, and return the child's next answer.

        Raise `RunError`, with the log, if the function raises, or the child dies, or `timeout` seconds pass. In the
        last case the child is ended.
        """
        process = self._process
        late = threading.Event()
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
            ending = describe_exit(process.wait())  # an unfinished line means that the child has ended
            answer = {_ERROR: f"no result within {timeout:g} s" if late.is_set() else f"its process {ending}"}
        if _ERROR in answer:
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - MAX_LOG_BYTES))
            raise RunError(answer[_ERROR], self._log.read().decode(errors="replace"))
        return answer

    def close(self) -> None:
        """Kill the child and all that it started, and close its pipes and its log."""
        if self.alive:
            kill_descendants(self._process.pid)
            self._process.kill()
        with contextlib.suppress(OSError), self._process, self._log:  # leaving these closes them, and reaps the child
            atexit.unregister(self.close)


def reuse_sandbox(key: object, start: Callable[[], Sandbox]) -> Sandbox:
    """Return this thread's child. `start` makes a new one if there is none alive, or it was made for another `key`."""
    old_key, child = getattr(_thread_state, "child", (None, None))
    if child is None or not child.alive or old_key != key:
        if child is not None:
            child.close()
        child = start()
        _thread_state.child = key, child
    return child


def _returned_as_json(returned: Any) -> dict[str, Any]:
    """Return what the user's function returned as lists of floats, by the names under which the cache stores them.

    A dict holds several quantities, and anything else is the one quantity "output". Each may be a pair (grid, values).
    In a dict, text, None and nested dicts are dropped, and arrays of dates become numbers with a mark.
    """
    if returned is None:
        raise TypeError("the function returned None; return the output")
    is_dict = isinstance(returned, Mapping)
    quantities = returned if is_dict else {"output": returned}
    outputs = {}
    for key, values in quantities.items():
        name = str(key).lstrip("#")  # a leading # is reserved for the prefixes above
        is_pair = isinstance(values, tuple) and len(values) == 2 and np.ndim(values[0]) > 0
        if is_pair and name != "grid":
            grid, curve = values
            if len(grid) != np.size(curve):
                raise ValueError("the function returned a pair (grid, values) of unequal lengths")
            outputs[GRID_PREFIX + name if is_dict else "grid"] = grid
            outputs[name] = curve
        elif is_dict and isinstance(values, str | Mapping | None):
            continue  # a status or a message, say, and no quantity
        else:
            outputs[name] = values
    for name, values in list(outputs.items()):
        if np.asarray(values).dtype.kind == "M" and is_dict:  # NumPy's datetime64
            outputs[name] = from_datetime64(np.asarray(values))
            outputs[DATES_PREFIX + name] = 1
    return {name: np.atleast_1d(values).tolist() for name, values in as_float_arrays(outputs).items()}


def _serve(target: str, folder: str, parent: str) -> None:
    """Be the child: import the function, and answer requests until the pipe closes or the process `parent` ends."""
    follow_parent(int(parent))
    # The function must not touch the two pipes. So they are moved to new descriptors; stdin (0) then reads nothing, and
    # stdout (1) goes with stderr (2) to the log.
    requests = os.fdopen(os.dup(0))
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def failure(error: Exception) -> dict[str, Any]:
        """Print the traceback to the log, and return the answer that reports the error."""
        traceback.print_exc()
        return {_ERROR: f"{type(error).__name__}: {error}"}

    try:
        function = import_function(target, Path(folder))
    except Exception as error:
        print(json.dumps(failure(error)), file=answers)
        return
    modules = [module for module in sys.modules.copy().values() if isinstance(module, types.ModuleType)]
    print(json.dumps({"files": user_files(modules, target, Path(folder))}), file=answers)
    for line in requests:
        x, options = json.loads(line)
        try:
            is_mixed = any(isinstance(value, str | list) for value in x)  # a category such as "clay", or a field
            values = (np.array(value) if isinstance(value, list) else value for value in x)
            inputs = np.fromiter(values, object if is_mixed else float, len(x))
            answer = _returned_as_json(function(inputs, **options))
        except Exception as error:
            answer = failure(error)
        print(json.dumps(answer), file=answers)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
