"""The progress bar of a long computation. Any code may report its progress, which only `showing_progress` prints.

The work is a line from zero to one. A *part* takes a share of the part that encloses it, from where that has got to.
The shares are typical ones, so the time left is a rough guess.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

_CLEAR_LINE = "\r\x1b[K"
_MAX_LINE_LENGTH = 79  # a line that wrapped could not be overwritten
_TERMINAL_REFRESH_SECONDS = 0.5  # often enough for a count of whole seconds
_BAR_FORMAT = "{percentage:3.0f}%|{bar:16}| {elapsed}, about {remaining} left: {desc}"


@dataclass
class _Progress:
    """The name of the current step, the share of all the work that is done, and where the current part lies."""

    step: str = ""
    done: float = 0.0
    part: tuple[float, float] = (0.0, 1.0)


_progress = _Progress()


def report_step(words: str) -> None:
    """Record the name of the step that begins."""
    _progress.step = words


def report_done(share: float) -> None:
    """Record that this share of the current part is done."""
    start, end = _progress.part
    _progress.done = max(_progress.done, start + min(share, 1) * (end - start))


@contextlib.contextmanager
def part_of_progress(share: float, step: str | None = None) -> Iterator[None]:
    """Count the block as this share of the current part, and perhaps a new `step`. Only the main thread opens parts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    if step:
        report_step(step)
    start, end = enclosing = _progress.part
    _progress.part = _progress.done, min(_progress.done + share * (end - start), end)
    try:
        yield
        report_done(1)
    finally:
        _progress.part = enclosing


def counting_progress(function: Callable[[Item], Value], calls: int) -> Callable[[Item], Value]:
    """Return `function`, such that so many `calls` of it, from any threads, take up the rest of the current part."""
    each = (_progress.part[1] - _progress.done) / max(calls, 1)

    def counted(item: Item) -> Value:
        value = function(item)
        _progress.done = min(_progress.done + each, _progress.part[1])
        return value

    return counted


@contextlib.contextmanager
def showing_progress(after: float = 3, every: float = 10) -> Iterator[None]:
    """Show a bar with the time left and the current step on stderr, once the block has taken `after` seconds.

    A terminal gets one line that is overwritten, and erased at the end. A log gets a line at most each `every` seconds,
    and only if there is news. Work that reports no share of it as done shows the time so far.
    """
    start = time.monotonic()
    finished = threading.Event()
    is_terminal = sys.stderr.isatty()

    def show_until_finished() -> None:
        wait, shown = after, None
        while not finished.wait(wait):
            wait = _TERMINAL_REFRESH_SECONDS if is_terminal else every
            news = _progress.step, round(100 * _progress.done)
            if is_terminal:
                _write(_CLEAR_LINE + _line(time.monotonic() - start)[:_MAX_LINE_LENGTH])
            elif news != shown:
                _write(f"{_line(time.monotonic() - start)}\n")
            shown = news
        if is_terminal and shown:
            _write(_CLEAR_LINE)

    _progress.step, _progress.done, _progress.part = "Preparing the runs", 0.0, (0.0, 1.0)
    thread = threading.Thread(target=show_until_finished, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _line(seconds: float) -> str:
    """Return the progress after so many seconds as a line of text."""
    from tqdm import tqdm

    if not _progress.done:
        return f"[{seconds:.0f} s] {_progress.step}"
    return tqdm.format_meter(_progress.done, 1, seconds, prefix=_progress.step, ascii=True, bar_format=_BAR_FORMAT)


def _write(text: str) -> None:
    """Print to stderr at once, and add no newline."""
    print(text, end="", file=sys.stderr, flush=True)
