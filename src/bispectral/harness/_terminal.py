"""What the command line and the Hydra jobs share: the command as typed, and how warnings are printed."""

import functools
import io
import sys
import warnings

from bispectral._support.errors import BispectralWarning

COMMAND_VARIABLE = "BISPECTRAL_COMMAND"  # the arguments as typed, for errors to build on; workers inherit it
VALUE_FLAGS = ("--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd")


@functools.cache
def prepare_output() -> None:
    """Print our warnings plainly, and a name that the terminal's encoding lacks with an escape."""
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest, **more: (
        f"Warning: {message}\n" if issubclass(category, BispectralWarning) else usual(message, category, *rest, **more)
    )
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
