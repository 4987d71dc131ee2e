"""A time limit for a request to a server that may have it waiting behind others of ours.

Each request has a ticket, a file that all of this machine's workers see. Its clock stands still while an older one is
open. One that is past its limit fails, but keeps its ticket, since the server is still at work on it.
"""

import contextlib
import getpass
import hashlib
import math
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

import filelock

Answer = TypeVar("Answer")

_BEAT, _STALE = 0.1, 10  # seconds; a ticket that its holder has not touched for that long is void
_APART = 3e8  # nanoseconds between the starts of two open requests


def _open_tickets(folder: Path, before: float) -> set[int]:
    found = set()
    for path in folder.glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _STALE:
                path.unlink()
            elif int(path.name) < before:
                found.add(int(path.name))
    return found


def in_turn(server: str, request: Callable[[], Answer], timeout: float) -> Answer:
    """The answer, or a `TimeoutError` once the request has had the server for `timeout` seconds."""
    key = hashlib.sha256(f"{getpass.getuser()} {server}".encode()).hexdigest()[:16]
    folder = Path(tempfile.gettempdir(), f"bispectral-{key}")
    folder.mkdir(mode=0o700, exist_ok=True)
    with filelock.FileLock(folder / "lock"):  # so that requests reach the server in the order of their tickets
        while 0 <= time.time_ns() - max(_open_tickets(folder, math.inf), default=0) < _APART:
            time.sleep(0.005)
        (ticket := folder / str(number := time.time_ns())).touch()
    answer, late = Future[Answer](), Future[None]()

    def ask() -> None:
        try:
            answer.set_result(request())
        except Exception as error:
            answer.set_exception(error)

    def keep_time() -> None:
        start = time.monotonic()
        while not answer.done() and time.monotonic() - start < max(10 * timeout, 60):
            ticket.touch()
            if not late.done() and _open_tickets(folder, number):
                start = time.monotonic()
            if not late.done() and time.monotonic() - start > timeout:
                late.set_result(None)
            asking.join(_BEAT)
        ticket.unlink(missing_ok=True)

    asking, timing = (threading.Thread(target=job, daemon=True) for job in (ask, keep_time))
    asking.start()
    timing.start()
    while timing.is_alive() and not late.done():
        timing.join(_BEAT)
    if late.done() or not answer.done():
        raise TimeoutError(f"no result within {timeout:g} s")
    return answer.result()
