"""What a long computation is doing. Steps are noted always, and shown only within `shown`."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

_current = [""]


def step(words: str) -> None:
    """Note the step that begins."""
    _current[0] = words


@contextlib.contextmanager
def shown(after: float = 3, every: float = 10) -> Iterator[None]:
    """Once the block has taken some seconds, keep its step on one line of a terminal, or print it now and then."""
    start, done, live = time.monotonic(), threading.Event(), sys.stderr.isatty()

    def show() -> None:
        wait = after
        while not done.wait(wait):
            line = f"[{time.monotonic() - start:.0f} s] {_current[0]}"
            print(f"\r\x1b[K{line[:79]}" if live else f"{line}\n", end="", file=sys.stderr, flush=True)
            wait = 0.5 if live else every
        if live and wait != after:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    step("Preparing the runs")
    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
