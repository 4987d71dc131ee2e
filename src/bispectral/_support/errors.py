"""The errors and the warning that the package raises on purpose."""

from typing import Any

OUT_OF_MEMORY = "The memory has run out. Use fewer runs or grid points, or a machine with more memory."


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
