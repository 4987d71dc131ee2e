"""Child processes: marking them, ending them with all that they started, and tying their life to the parent's."""

import atexit
import contextlib
import gc
import os
import signal
import threading
import time
import uuid
from collections.abc import Mapping

import psutil

_RUN_MARKER = "BISPECTRAL_RUN"  # an environment variable, with a value of its own for each run
# The time from SIGTERM to SIGKILL. It lets a program tidy up, and is what a program that ignores SIGTERM costs.
_GRACE_SECONDS = 5


def kill_descendants(pid: int) -> None:
    """Kill every process that the process `pid` started, directly or not."""
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def marked_environment(folder: str | os.PathLike[str]) -> dict[str, str]:
    """Return the environment for a run's process that works in `folder`, with a unique marker.

    Every process that the run starts inherits the marker, so `end_run` also finds those that left its process tree.
    """
    return os.environ | {"PWD": os.path.abspath(folder), _RUN_MARKER: uuid.uuid4().hex}


def end_run(pid: int, environment: Mapping[str, str]) -> None:
    """Ask a run's processes to end, so that they can tidy up, and kill those that have not after a few seconds.

    `pid` is the run's first process, and `environment` is what `marked_environment` gave for it.
    """

    def run_processes() -> list[psutil.Process]:
        """Return the process `pid`, its descendants, and every process with the run's marker, oldest first."""
        processes = set()
        with contextlib.suppress(psutil.Error):
            processes = {psutil.Process(pid), *psutil.Process(pid).children(recursive=True)}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_RUN_MARKER) == environment[_RUN_MARKER]:
                    processes.add(process)
        # Parents first: a shell whose child ended first would finish without running its trap.
        return sorted(processes, key=_age_order)

    def send(signal_number: int, processes: list[psutil.Process]) -> None:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.send_signal(signal_number)

    asked = run_processes()
    deadline = time.monotonic() + _GRACE_SECONDS
    send(signal.SIGTERM, asked)
    while any(map(is_alive, asked)) and time.monotonic() < deadline:
        time.sleep(0.02)
    send(getattr(signal, "SIGKILL", signal.SIGTERM), asked + run_processes())  # Windows has no SIGKILL


def _age_order(process: psutil.Process) -> tuple[float, int]:
    """Return a sort key that puts older processes first."""
    with contextlib.suppress(psutil.Error):
        return process.create_time(), process.pid
    return 0.0, process.pid


def is_alive(process: psutil.Process) -> bool:
    """True if the process still runs. A zombie, which only waits for its parent to notice its end, does not."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def reduce_garbage_collection() -> None:
    """Make garbage collection rare in this process, and skip it at exit.

    A collection takes up to half a second once the libraries are loaded.
    """
    gc.set_threshold(100_000, 5, 10)  # new objects per young collection, then collections per one of the next age
    atexit.register(gc.freeze)


def follow_parent(parent: int) -> None:
    """Make this helper process leave Ctrl-C to its parent, and end when the parent does, even by SIGKILL."""

    def watch() -> None:
        """Wait for the parent to end, and then end this process and its descendants."""
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while is_alive(process):
                time.sleep(0.25)
        kill_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, programs started from here do not inherit it
    threading.Thread(target=watch, daemon=True).start()
    reduce_garbage_collection()


def describe_exit(code: int) -> str:
    """Return a subprocess's return code as the predicate of a sentence, such as "exited with status 1"."""
    if code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    return f"exited with status {code}"
