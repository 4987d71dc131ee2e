"""Sharing the cores between pieces of work that spend their time in NumPy."""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")

# The most threads, unless OMP_NUM_THREADS asks for more. Each holds its own arrays, and all share Python's lock.
_DEFAULT_MAX_THREADS = 16

_lock = threading.Lock()  # guards the two below
_n_helpers = 0  # threads at work besides the first
# An entry for each open `one_blas_thread`. The first can restore BLAS's original limits, and the later ones are None.
_blas_limits: list[Any] = []


@functools.cache
def cores() -> int:
    """Return how many cores to use: those available, up to OMP_NUM_THREADS or else `_DEFAULT_MAX_THREADS`.

    joblib sets that variable for its workers, and a batch job may set it too.
    """
    import joblib

    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    if requested.isdigit() and int(requested) > 0:
        return min(joblib.cpu_count(), int(requested))
    return min(joblib.cpu_count(), _DEFAULT_MAX_THREADS)


@functools.cache
def _thread_pools() -> Any:
    """Return the controller of the loaded libraries' thread pools. The first call also primes the memory allocator."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    # Once glibc has freed a block this large, it reuses smaller ones, and no longer asks the system for fresh pages.
    np.empty(30_000_000, dtype=np.uint8)
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block. Blocks may nest, and may overlap between threads.

    On small matrices one thread is faster, and the rounding is then the same on any number of cores. Between
    calls of `parallel_map`, it also keeps the idle threads of BLAS from spinning on the cores that those need.
    """
    with _lock:
        _blas_limits.append(None if _blas_limits else _thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()


def _reserve_core() -> bool:
    """Count one more helper and return True, or return False if every core is busy."""
    global _n_helpers
    max_helpers = cores() - 1
    with _lock:
        if _n_helpers >= max_helpers:
            return False
        _n_helpers += 1
        return True


def _add_to_helpers(change: int) -> None:
    """Add `change` to the count of busy helpers. Unlike `_reserve_core`, this does not check for an idle core."""
    global _n_helpers
    with _lock:
        _n_helpers += change


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item], in_parallel: bool = True) -> list[Value]:
    """Return `function` of each item, in order, computed on several threads unless `in_parallel` is False.

    The calling thread works through the items, and starts a helper thread whenever a core is idle. So calls may nest:
    an inner call gets the cores that the outer one no longer fills.

    >>> parallel_map(lambda k: sum(parallel_map(abs, range(-k, 0))), range(5))
    [0, 1, 3, 6, 10]
    """
    if not in_parallel:
        return [function(item) for item in items]
    with one_blas_thread():
        return _map_with_helpers(function, deque(enumerate(items)))


def _map_with_helpers(function: Callable[[Item], Value], waiting: deque[tuple[int, Item]]) -> list[Value]:
    """Return `function` of each numbered item in `waiting`. If any fail, raise the error of the earliest item."""
    values: list[Any] = [None] * len(waiting)
    errors: dict[int, BaseException] = {}
    helpers: list[threading.Thread] = []

    def work() -> None:
        """Take items until none waits. A failure drops those that wait, so that all threads stop."""
        while waiting:
            try:
                k, item = waiting.popleft()
            except IndexError:  # another thread took the last item
                return
            if waiting and _reserve_core():
                helper = threading.Thread(target=help_out, daemon=True)
                helper.start()
                helpers.append(helper)
            try:
                values[k] = function(item)
            except BaseException as error:
                errors[k] = error
                waiting.clear()

    def help_out() -> None:
        """Work, and then give back the core that was reserved for this helper."""
        try:
            work()
        finally:
            _add_to_helpers(-1)

    work()
    interrupts = [error for error in errors.values() if not isinstance(error, Exception)]
    if interrupts:
        raise interrupts[0]  # without waiting for the helpers
    if helpers:
        _add_to_helpers(-1)  # this thread only waits, so its core is free for others
        try:
            for helper in helpers:
                helper.join()
        finally:
            _add_to_helpers(1)
    if errors:
        raise errors[min(errors)]
    return values
