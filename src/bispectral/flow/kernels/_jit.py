"""How the flow solver's kernels are compiled by numba. The decorator `kernel` inlines a function into its callers."""

import contextlib
import logging
from typing import Any

import numba
from numba.core import event

# Fused multiply-adds only: the other fast-math flags would let a NaN pass the convergence checks.
# Kernels allocate nothing, so they go without reference counting, which costs more than their arithmetic.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "forceinline": True}
kernel: Any = numba.njit(**_OPTIONS)


class _Announcer(event.Listener):
    """Logs one line when numba first starts to compile."""

    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            logging.getLogger("bispectral").info("Compiling the flow solver. This takes 20 to 40 s, once.")
        self.announced = True

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation() -> contextlib.AbstractContextManager[object]:
    """Return a context that logs one line if anything in its block is compiled, and not loaded from numba's cache."""
    return event.install_listener("numba:compile", _Announcer())
