"""Ending the processes that we started, and theirs."""

import atexit
import contextlib
import gc
import os
import signal
import threading
import time

import psutil


def kill_descendants(pid: int) -> None:
    """Kill all that the process `pid` started, directly or not."""
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def skip_last_collection() -> None:
    """Spare this process the search for garbage at its exit, which takes half a second once numba is loaded."""
    atexit.register(gc.freeze)


def follow_parent(parent: int) -> None:
    """Make this helper process leave Ctrl-C to its parent, and end when the parent does, even by SIGKILL."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        kill_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, programs started from here do not inherit it
    threading.Thread(target=watch, daemon=True).start()
    skip_last_collection()


def describe_exit(code: int) -> str:
    """An exit status in words."""
    return f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
