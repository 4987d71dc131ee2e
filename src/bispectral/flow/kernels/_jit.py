"""How the flow solver's kernels are compiled by numba. The decorator `kernel` inlines a function into its callers."""

import contextlib
import logging
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Fused multiply-adds only: the other fast-math flags would let a NaN pass the convergence checks.
# Kernels allocate nothing, so they go without reference counting, which costs more than their arithmetic.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "forceinline": True}
kernel: Any = numba.njit(**_OPTIONS)


class _Announcer(event.Listener):
    """Logs one line when numba first starts to compile. It says whether the result `is_kept` on disk."""

    def __init__(self, is_kept: bool) -> None:
        self._is_kept, self._announced = is_kept, False

    def on_start(self, _: event.Event) -> None:
        if not self._announced:
            when = "once" if self._is_kept else "in every process; set NUMBA_CACHE_DIR to a writable folder to keep it"
            logging.getLogger("bispectral").info("Compiling the flow solver. This takes 20 to 40 s, %s.", when)
        self._announced = True

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(is_kept: bool = True) -> contextlib.AbstractContextManager[object]:
    """Return a context that logs one line if anything in its block is compiled, and not loaded from numba's cache."""
    return event.install_listener("numba:compile", _Announcer(is_kept))


def entry_point(function: Callable[..., Any]) -> Any:
    """Return `function` for Python to call: compiled on first use and, if any folder allows it, cached on disk.

    numba tries NUMBA_CACHE_DIR, the folder of the source, and the user's cache. A read-only installation with no home
    folder, as in many containers, has none of them, and gets a folder among the temporary files.
    """
    with contextlib.suppress(RuntimeError):  # how numba says that it has no writable folder
        return numba.njit(function, cache=True, nogil=True)
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_temporary_folder())
        return numba.njit(function, cache=True, nogil=True)
    except (OSError, RuntimeError):
        return numba.njit(function, nogil=True)
    finally:
        config.CACHE_DIR = configured


def _private_temporary_folder() -> Path:
    """Return this user's folder among the temporary files; raise `OSError` if anyone else could write to it.

    What is cached there is run as code.
    """
    folder = Path(tempfile.gettempdir(), f"bispectral-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private.")
    return folder
