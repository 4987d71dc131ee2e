"""Clear errors from the libraries that read binary formats."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from bispectral._support.errors import InputError


@contextlib.contextmanager
def library_errors(path: Path, format_name: str, extra: str = "formats") -> Iterator[None]:
    """Raise `InputError` if the block fails: with how to install a missing library, or else that the file is damaged.

    An `InputError` or a `MemoryError` of the block passes unchanged. The libraries' own warnings are silenced.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"{path} is {format_name}, whose reader is missing ({str(error).splitlines()[0]}). Install the extra "
            f"{extra}: pip install '.[{extra}]' in bispectral's folder."
        ) from None
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]  # one line, short enough to read
        raise InputError(
            f"{path} is damaged, or is {format_name} of a kind that cannot be read ({reason}). Copy or save it again."
        ) from None
