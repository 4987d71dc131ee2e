"""The errors and the warning that the package raises on purpose."""


class BispectralError(Exception):
    """A failure whose message names the cause and the remedy; the command line prints it as one line."""


class InputError(BispectralError, ValueError):
    """A setting, an array or a file that cannot be used as given."""


class SimulationError(BispectralError, RuntimeError):
    """A simulator gave no result, or too many runs of an ensemble gave none."""


class StorageError(BispectralError, OSError):
    """A result could not be written, or the tracking store could not be reached."""


class BispectralWarning(UserWarning):
    """The result stands, but there is a reason to doubt it."""
