"""Ending the processes that we started, and theirs."""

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

_MARK = "BISPECTRAL_RUN"
_GRACE = 5  # seconds


def kill_descendants(pid: int) -> None:
    """Kill all that the process `pid` started, directly or not."""
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def marked_environment(folder: str | os.PathLike[str]) -> dict[str, str]:
    """For a run's process in `folder`. All that it starts inherits the mark, also what leaves its tree."""
    return os.environ | {"PWD": os.path.abspath(folder), _MARK: uuid.uuid4().hex}


def end_run(pid: int, environment: Mapping[str, str]) -> None:
    """Ask a run's processes to end, so that they can tidy up, and kill those that have not after a few seconds."""

    def members() -> list[psutil.Process]:
        found = set()
        with contextlib.suppress(psutil.Error):
            found = {psutil.Process(pid), *psutil.Process(pid).children(recursive=True)}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_MARK) == environment[_MARK]:
                    found.add(process)
        # Parents first: a shell whose child ended first would finish without running its trap.
        return sorted(found, key=_age_order)

    def send(number: int, processes: list[psutil.Process]) -> None:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.send_signal(number)

    asked, deadline = members(), time.monotonic() + _GRACE
    send(signal.SIGTERM, asked)
    while any(map(is_alive, asked)) and time.monotonic() < deadline:
        time.sleep(0.02)
    send(getattr(signal, "SIGKILL", signal.SIGTERM), asked + members())


def _age_order(process: psutil.Process) -> tuple[float, int]:
    with contextlib.suppress(psutil.Error):
        return process.create_time(), process.pid
    return 0.0, process.pid


def is_alive(process: psutil.Process) -> bool:
    """A process that has ended, and only waits for its parent to notice, is not."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def collect_seldom() -> None:
    """Spare this process most searches for garbage. Each takes up to half a second once the libraries are loaded."""
    gc.set_threshold(100_000, 5, 10)
    atexit.register(gc.freeze)


def follow_parent(parent: int) -> None:
    """Make this helper process leave Ctrl-C to its parent, and end when the parent does, even by SIGKILL."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while is_alive(process):
                time.sleep(0.25)
        kill_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, programs started from here do not inherit it
    threading.Thread(target=watch, daemon=True).start()
    collect_seldom()


def describe_exit(code: int) -> str:
    """An exit status in words."""
    return f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
