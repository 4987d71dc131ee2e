"""A second process for work that holds Python's lock, such as slow imports and drawing, which threads cannot share.

A command may start one, as a fork of itself. Calls are then sent to it, and otherwise are made in this process.
"""

import atexit
import contextlib
import importlib
import os
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, TypeVar

from bispectral._support.threads import cores

Item = TypeVar("Item")
Value = TypeVar("Value")


class _SideProcess:
    """A fork of this process, which makes one call at a time. It ends when this process does, however that ends."""

    def __init__(self) -> None:
        self.lock = threading.Lock()  # held from a request until its reply
        self.connection, theirs = Pipe()
        sys.stdout.flush()
        sys.stderr.flush()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the only threads are those of BLAS
            self._pid = os.fork()
        if not self._pid:
            self.connection.close()
            _serve(theirs)
        theirs.close()
        atexit.register(self.stop)

    def stop(self) -> None:
        """End the process, if that is still to do."""
        if not self.connection.closed:
            self.connection.close()
            with contextlib.suppress(OSError):
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)


def _serve(connection: Connection) -> NoReturn:
    """Make the calls that arrive, until the connection closes. A reply is a value, and an error or None."""
    try:
        for stop in (signal.SIGINT, signal.SIGTERM):  # after these, the command still has to log that it was stopped
            signal.signal(stop, signal.SIG_IGN)
        while True:
            function, arguments, wants_reply = connection.recv()
            reply: tuple[Any, Exception | None]
            try:
                reply = function(*arguments), None
            except Exception as error:
                reply = None, error
            if wants_reply:
                connection.send(reply)
    finally:
        os._exit(0)


_side: _SideProcess | None = None


def start_side_process() -> None:
    """Start the side process, unless it runs already, there is no second core, or a fork would not be safe."""
    global _side
    if _side is None and sys.platform == "linux" and threading.active_count() == 1 and cores() > 1:
        with contextlib.suppress(OSError):  # the system may allow no more processes
            _side = _SideProcess()


def _running() -> _SideProcess | None:
    """Return the side process, if there is one that still runs."""
    return _side if _side and not _side.connection.closed else None


def import_aside(*modules: str) -> None:
    """Have any side process import these modules, and do not wait for it."""
    if side := _running():
        with side.lock, contextlib.suppress(OSError):
            for module in modules:
                side.connection.send((importlib.import_module, (module,), False))


def call_aside(function: Callable[..., Value], *arguments: Any) -> Value:
    """Return `function(*arguments)`, from the side process if there is one. Its errors are raised here.

    All must be fit to send: a module's function or an object's method, with plain arguments. If the side process has
    died, the call is made here.
    """
    if side := _running():
        with side.lock:
            try:
                side.connection.send((function, arguments, True))
                value, error = side.connection.recv()
            except BaseException as interruption:  # half a message may be under way, so no other can follow
                side.stop()
                if not isinstance(interruption, Exception):
                    raise
                return function(*arguments)
        if error:
            raise error
        return value
    return function(*arguments)


def map_with_side_process(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Return `function` of each item, in order. Any side process takes as many as it can, and this one the rest.

    The items are taken one at a time, so that memory holds only few.
    """
    if not _running():
        return [function(item) for item in items]
    values: dict[int, Value] = {}
    errors: list[Exception] = []
    waiting: queue.Queue[tuple[int, Item] | None] = queue.Queue(maxsize=1)

    def pass_on() -> None:
        while task := waiting.get():
            try:
                values[task[0]] = call_aside(function, task[1])
            except Exception as error:
                errors.append(error)

    thread = threading.Thread(target=pass_on, daemon=True)
    thread.start()
    try:
        for k, item in enumerate(items):
            try:
                waiting.put_nowait((k, item))
            except queue.Full:
                values[k] = function(item)
    finally:
        waiting.put(None)
    thread.join()
    if errors:
        raise errors[0]
    return [values[k] for k in range(len(values))]
