"""A time limit for a request to a server that may have it waiting behind other requests of ours.

Each request has a *ticket*: a file, named by its time of issue, that all of this machine's workers see. A request's
clock stands still while an older ticket is open. A request that is past its limit fails, but keeps its ticket for a
while, since the server is still at work on it.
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

# A holder touches its ticket this often, which is also the resolution of the time limit.
_HEARTBEAT_SECONDS = 0.1
# A ticket that has not been touched for this long is void, since its holder has died. A shorter time could void the
# ticket of a worker that is merely starved of processor time.
_STALE_SECONDS = 10
# The least time between the starts of two open requests, so that they reach the server in the order of their tickets.
_SPACING_NANOSECONDS = 3e8
# A late request keeps its ticket for up to this many times its limit, or for this many seconds if that is longer. After
# that the server is taken to have dropped it, so that one lost request cannot stop the others' clocks for ever.
_PATIENCE_FACTOR = 10
_MIN_PATIENCE_SECONDS = 60


def call_in_turn(server: str, request: Callable[[], Answer], timeout: float) -> Answer:
    """Return what `request` returns; raise `TimeoutError` after `timeout` seconds with no older request open.

    The request is sent without waiting for the older ones to end. `server` is the address, which names the queue.
    """
    ticket = _take_ticket(server)
    answer = Future[Answer]()
    is_late = threading.Event()

    def send() -> None:
        """Make the request, and put its result or its error in `answer`."""
        try:
            answer.set_result(request())
        except Exception as error:
            answer.set_exception(error)

    def keep_time() -> None:
        """Keep the ticket alive while the request is open, and set `is_late` when its time is up."""
        patience = max(_PATIENCE_FACTOR * timeout, _MIN_PATIENCE_SECONDS)
        start = time.monotonic()
        while not answer.done() and time.monotonic() - start < patience:
            ticket.touch()
            if not is_late.is_set():
                if _open_tickets(ticket.parent, before=int(ticket.name)):  # not yet this request's turn
                    start = time.monotonic()
                if time.monotonic() - start > timeout:
                    is_late.set()
            sender.join(_HEARTBEAT_SECONDS)
        ticket.unlink(missing_ok=True)

    sender = threading.Thread(target=send, daemon=True)
    timekeeper = threading.Thread(target=keep_time, daemon=True)
    sender.start()
    timekeeper.start()
    while timekeeper.is_alive() and not is_late.is_set():
        timekeeper.join(_HEARTBEAT_SECONDS)
    if is_late.is_set() or not answer.done():
        raise TimeoutError(f"no result within {timeout:g} s")
    return answer.result()


def _take_ticket(server: str) -> Path:
    """Wait until the newest open ticket for this user and server is old enough, and then create and return another."""
    key = hashlib.sha256(f"{getpass.getuser()} {server}".encode()).hexdigest()[:16]
    folder = Path(tempfile.gettempdir(), f"bispectral-{key}")
    folder.mkdir(mode=0o700, exist_ok=True)
    with filelock.FileLock(folder / "lock"):
        # A negative age means that the system's clock was set back, which is no reason to wait.
        while 0 <= time.time_ns() - max(_open_tickets(folder, math.inf), default=0) < _SPACING_NANOSECONDS:
            time.sleep(0.005)
        ticket = folder / str(time.time_ns())
        ticket.touch()
    return ticket


def _open_tickets(folder: Path, before: float) -> set[int]:
    """Return the open tickets' times of issue that are earlier than `before`, in nanoseconds. Delete stale tickets."""
    issued = set()
    for path in folder.glob("[0-9]*"):
        with contextlib.suppress(OSError):  # its holder may just have removed it
            if time.time() - path.stat().st_mtime > _STALE_SECONDS:
                path.unlink()
            elif int(path.name) < before:
                issued.add(int(path.name))
    return issued
