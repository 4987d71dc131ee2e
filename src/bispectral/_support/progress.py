"""The progress line of a long computation. Any code may report a step; it is printed only in `showing_progress`."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

_CLEAR_LINE = "\r\x1b[K"
_MAX_LINE_LENGTH = 79  # a line that wrapped could not be overwritten
_TERMINAL_REFRESH_SECONDS = 0.5  # often enough for a count of whole seconds

_current_step = ""


def report_step(words: str) -> None:
    """Record the name of the step that begins, for the progress line."""
    global _current_step
    _current_step = words


@contextlib.contextmanager
def showing_progress(after: float = 3, every: float = 10) -> Iterator[None]:
    """Show the current step and the elapsed time on stderr, once the block has taken `after` seconds.

    A terminal gets one line that is overwritten, and erased at the end. A log gets a new line each `every` seconds.
    """
    start = time.monotonic()
    done = threading.Event()
    is_terminal = sys.stderr.isatty()

    def show_until_done() -> None:
        wait = after
        while not done.wait(wait):
            line = f"[{time.monotonic() - start:.0f} s] {_current_step}"
            if is_terminal:
                _write(_CLEAR_LINE + line[:_MAX_LINE_LENGTH])
                wait = _TERMINAL_REFRESH_SECONDS
            else:
                _write(f"{line}\n")
                wait = every
        has_shown = wait != after  # `wait` changes when the first line is shown
        if is_terminal and has_shown:
            _write(_CLEAR_LINE)

    report_step("Preparing the runs")
    thread = threading.Thread(target=show_until_done, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _write(text: str) -> None:
    """Print to stderr at once, and add no newline."""
    print(text, end="", file=sys.stderr, flush=True)
