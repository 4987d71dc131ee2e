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

_lock, _helping = threading.Lock(), [0]  # threads at work besides the first
_limits: list[Any] = []


@functools.cache
def cores() -> int:
    """Those that this process may use. A worker of joblib, or a job of a batch queue, is told in OMP_NUM_THREADS."""
    import joblib

    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return min(joblib.cpu_count(), int(allowed) if allowed.isdigit() and int(allowed) else 16)


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    # Once glibc has freed a block this large, it reuses smaller ones, and no longer asks the system for fresh pages.
    np.empty(30_000_000, dtype=np.uint8)
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices that is faster, and the rounding is then the same on any number of cores."""
    with _lock:
        _limits.append(None if _limits else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def _count(change: int, most: float = float("inf")) -> bool:
    with _lock:
        if allowed := _helping[0] + change <= most:
            _helping[0] += change
        return allowed


def spread(function: Callable[[Item], Value], items: Iterable[Item], worth_it: bool = True) -> list[Value]:
    """`function` of each item, in order. The caller works through them, and takes a helper whenever a core is idle.

    So calls may nest: an inner one gets the cores that the outer one no longer fills.

    >>> spread(lambda k: sum(spread(abs, range(-k, 0))), range(5))
    [0, 1, 3, 6, 10]
    """
    if not worth_it:
        return [function(item) for item in items]
    with one_blas_thread():
        return _spread(function, deque(enumerate(items)))


def _spread(function: Callable[[Item], Value], waiting: deque[tuple[int, Item]]) -> list[Value]:
    values: list[Any] = [None] * len(waiting)
    errors: dict[int, BaseException] = {}
    helpers: list[threading.Thread] = []

    def work() -> None:
        while waiting:
            try:
                k, item = waiting.popleft()
            except IndexError:
                return
            if waiting and _count(1, cores() - 1):
                helper = threading.Thread(target=help_out, daemon=True)
                helper.start()
                helpers.append(helper)
            try:
                values[k] = function(item)
            except BaseException as error:
                errors[k] = error
                waiting.clear()

    def help_out() -> None:
        try:
            work()
        finally:
            _count(-1)

    work()
    if stops := [error for error in errors.values() if not isinstance(error, Exception)]:
        raise stops[0]  # an interrupt waits for nobody
    if helpers:
        _count(-1)
        try:
            for helper in helpers:
                helper.join()
        finally:
            _count(1)
    if errors:
        raise errors[min(errors)]
    return values
