"""What the command line and the Hydra jobs share: the command as typed, and how warnings are printed."""

import functools
import io
import sys
import warnings
from typing import Any

from bispectral._support.errors import BispectralWarning

COMMAND_VARIABLE = "BISPECTRAL_COMMAND"  # the arguments as typed, for errors to build on; workers inherit it
# Hydra's flags that take the next word as their value.
VALUE_FLAGS = ("--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd")


@functools.cache
def prepare_output() -> None:
    """Make this process print our warnings without a source line, and escape what the terminal cannot encode."""
    original = warnings.formatwarning

    def format_warning(message: Warning | str, category: type[Warning], *details: Any, **named: Any) -> str:
        if issubclass(category, BispectralWarning):
            return f"Warning: {message}\n"
        return original(message, category, *details, **named)

    warnings.formatwarning = format_warning
    # The commands put the columns in order themselves, and then give arrays to a surrogate that was fitted to a table.
    warnings.filterwarnings("ignore", "X does not have valid feature names")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
