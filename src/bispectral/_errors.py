"""The errors and the warning that the package raises on purpose."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any


class BispectralError(Exception):
    """A failure whose message names the cause and the remedy; the command line prints it as one line."""


class InputError(BispectralError, ValueError):
    """A setting, an array or a file that cannot be used as given."""


class ChoiceError(InputError):
    """The data can be read in several ways. Each of `settings`, such as {"quantity": "flux"}, would choose one."""

    def __init__(self, message: str, *settings: dict[str, Any]) -> None:
        super().__init__(message)
        self.settings = settings


class SimulationError(BispectralError, RuntimeError):
    """A simulator gave no result, or too many runs of an ensemble gave none."""


class NotConvergedError(BispectralError, RuntimeError):
    """A sampler's draws cannot be trusted, and so are not summarised."""


class StorageError(BispectralError, OSError):
    """A result could not be written, or the tracking store could not be reached."""


class BispectralWarning(UserWarning):
    """The result stands, but there is a reason to doubt it."""


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """List our warnings, each once, so that a result can carry them. They are issued when the block ends."""
    found: list[str] = []
    show = warnings.showwarning

    def record(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if not issubclass(category, BispectralWarning):
            show(message, category, *details, **more)
        elif str(message) not in found:
            found.append(str(message))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BispectralWarning)
            warnings.showwarning = record
            yield found
    finally:
        for line in found:
            warnings.warn(line, BispectralWarning, stacklevel=4)
