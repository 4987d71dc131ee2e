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
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, TypeVar

from bispectral._support.threads import cores

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass
class _Reply:
    """What a call returned or raised, once that `has_come`."""

    has_come: bool = False
    value: Any = None
    error: Exception | None = None


class _SideProcess:
    """A fork of this process, which makes one call at a time. It ends when this process does, however that ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._unanswered: deque[_Reply] = deque()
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

    def request(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Reply:
        """Send a call, and return the place for its reply."""
        reply = _Reply()
        with self._exchanging():
            self.connection.send((function, arguments))
            self._unanswered.append(reply)
        return reply

    def wait_for(self, reply: _Reply) -> None:
        """Receive replies, which come in order, up to this one. It stays empty if the process has died."""
        with self._exchanging():
            while not reply.has_come:
                value, error = self.connection.recv()
                earliest = self._unanswered.popleft()
                earliest.value, earliest.error = value, error
                earliest.has_come = True

    @contextlib.contextmanager
    def _exchanging(self) -> Iterator[None]:
        """Hold the connection for the block. A failure may leave half a message, and so ends the process."""
        with self._lock:
            try:
                yield
            except Exception:
                self.stop()
            except BaseException:  # such as Ctrl-C, after which no call is to be made again
                self.stop()
                for reply in self._unanswered:
                    reply.has_come, reply.error = True, InterruptedError("The side process was stopped.")
                raise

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
            function, arguments = connection.recv()
            reply: tuple[Any, Exception | None]
            try:
                reply = function(*arguments), None
            except Exception as error:
                reply = None, error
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


def begin_aside(function: Callable[..., Value], *arguments: Any) -> Callable[[], Value]:
    """Begin `function(*arguments)` in the side process, and return a function that waits for its value or its error.

    All must be fit to send: a module's function or an object's method, with plain arguments. With no side process the
    call is made at once, and if that process dies it is made by the function that waits.
    """
    side = _running()
    if side is None:
        value = function(*arguments)
        return lambda: value
    reply = side.request(function, arguments)

    def result() -> Value:
        side.wait_for(reply)
        if not reply.has_come:
            reply.value, reply.has_come = function(*arguments), True
        if reply.error:
            raise reply.error
        return reply.value

    return result


def call_aside(function: Callable[..., Value], *arguments: Any) -> Value:
    """Return `function(*arguments)`, from the side process if there is one; see `begin_aside`."""
    return begin_aside(function, *arguments)()


def prepare_aside(module: str, function: str = "") -> None:
    """Have any side process import a module, and perhaps call a function of it, so that later calls are quick."""
    if side := _running():
        side.request(_prepare, (module, function))


def _prepare(module: str, function: str) -> None:
    """Import the module, and call the function if one is named."""
    imported = importlib.import_module(module)
    if function:
        getattr(imported, function)()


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
