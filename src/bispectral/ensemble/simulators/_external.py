"""What the simulators that users bring have in common: a function, a program and a UM-Bridge server.

A run may give several *quantities*: named outputs, such as a flux and a pressure. The cache stores them all, and the
requested one is extracted on reading. The files that a simulator depends on are watched, so that an edit during a study
cannot mix two models in one cache.
"""

import abc
import contextlib
import functools
import os
import socket
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bispectral._files import Curve, Grid, ReadOptions, SeveralQuantitiesError, read_grid, read_weights
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.paths import files_under
from bispectral.ensemble.simulators._simulator import RunError, Simulator, as_float_arrays, file_digest

# The clocks of a cluster's machines may differ. A file whose time is this little before the study's start may still
# have been edited after it.
_CLOCK_SKEW_SECONDS = 60


@dataclass(kw_only=True)
class ExternalSimulator(Simulator):
    """The base class of the simulators that wrap a user's own model.

    Attributes
    ----------
    quantity
        Picks one of several quantities that each run gives. The cache keeps them all, and the choice is made when they
        are read.
    timeout
        The time limit of one run, in seconds.
    depends_on
        Further files or folders that affect the results. A change to one starts a new cache.
    grid
        A file with one row for each grid point. Runs that bring a grid of their own are interpolated to it.
    weights
        A file with a quadrature weight for each point of `grid`.
    """

    quantity: str | None = None
    timeout: float | None = None
    depends_on: list[str] = field(default_factory=list)
    grid: str | None = None
    weights: str | None = None

    def __post_init__(self) -> None:
        if self.timeout is not None:
            check_number("timeout", self.timeout, above=0)
        if self.weights and not self.grid:
            raise InputError("weights belong to the points of a grid; give its file too.")
        self._watched_since = time.time()
        self._watched: dict[str, str] = {}  # the digest of each file that keys the cache, by its path
        self._fields: dict[str, Any] = {}

    def _take_fields(self, fields: Mapping[str, Any]) -> None:
        self._fields = dict(fields)

    def output_grid(self) -> tuple[Array | None, Array | None]:
        """Read the files `grid` and `weights`, if they are given."""
        if self.grid is None:
            return None, None
        grid = read_grid(Path(self.grid), ReadOptions(), None)  # None: the number of points is not known yet
        weights = read_weights(Path(self.weights), ReadOptions(), len(grid.values)) if self.weights else grid.weights
        return grid.values, weights

    def _outputs_to_cache(self, inputs: Mapping[str, float], keep_all: bool) -> dict[str, Array]:
        """Make one run, and return the outputs to store. If its quantity is unusable, the `RunError` carries them."""
        outputs = as_float_arrays(self.run(inputs))
        try:
            self._checked_quantity(outputs)
        except SeveralQuantitiesError:  # there are several quantities, and the user has yet to request one
            return outputs
        except InputError as error:
            raise RunError(str(error), outputs=outputs) from error
        return outputs if keep_all else self._without_other_quantities(outputs)

    def _without_other_quantities(self, outputs: dict[str, Array]) -> dict[str, Array]:
        """Return the outputs that `ensemble.keep=qoi` keeps. By default that is all of them."""
        return outputs

    @abc.abstractmethod
    def _extract_quantity(self, outputs: Mapping[str, Array]) -> Curve | None:
        """Return the requested quantity in a run's stored outputs, or None if they were stored without it."""

    def _checked_quantity(self, outputs: Mapping[str, Array]) -> Curve | None:
        """Return what `_extract_quantity` does; raise `InputError` if the quantity is empty, infinite or all NaN.

        Some values may be NaN, since a point that is NaN in every run is later left out. The grid must be finite.
        """
        curve = self._extract_quantity(outputs)
        if curve is None:
            return None
        if not curve.values.size:
            raise InputError("the output is empty")
        grid_is_finite = curve.grid is None or np.isfinite(curve.grid.values).all()
        if np.isinf(curve.values).any() or np.isnan(curve.values).all() or not grid_is_finite:
            raise InputError("the output holds NaN, infinite or masked values")
        return curve

    def _reading_options(self) -> dict[str, Any]:
        """Return the options that bear on how stored outputs are read, or an empty dict if none is set."""
        return {"quantity": self.quantity} if self.quantity else {}

    def _quantity_name(self) -> str:
        return self.quantity or "output"

    def _version_1_identity(self) -> dict[str, Any] | None:
        """Return the identity under which a cache of format version 1 holds these runs; None if it is `identity()`."""
        return None

    def _watch_dependencies(self, programs: Iterable[str] = ()) -> list[str]:
        """Start to watch the files of `depends_on` and these `programs`; return the digests of the former only.

        From here on, `_files_unchanged` fails any run that finds one of the files changed.
        """
        data_files = [os.path.abspath(file) for path in map(Path, self.depends_on) for file in files_under(path)]
        self._watched_since = time.time()
        self._host = socket.gethostname()
        paths = (*programs, *data_files)
        self._stamps = {path: _stamp(path) for path in paths if os.path.exists(path)}
        self._watched = {path: file_digest(path) for path in paths}
        return [self._watched[path] for path in data_files]

    @contextlib.contextmanager
    def _files_unchanged(self) -> Iterator[None]:
        """Check the watched files before and after the block, to fail a run that may have used a changed file."""
        self._check_files()
        yield
        self._check_files()

    def _check_files(self) -> None:
        """Raise `RunError` if a watched file has other contents than those that key the cache."""
        for path, digest in self._watched.items():
            with contextlib.suppress(OSError):  # a cluster's worker may not see the file
                stamp = _stamp(path)
                # Another machine may have an old copy of its own. There, only an edit during the study counts.
                is_recent = max(stamp.mtime_ns, stamp.ctime_ns) > 1e9 * (self._watched_since - _CLOCK_SKEW_SECONDS)
                counts = self._host == socket.gethostname() or is_recent
                if counts and stamp != self._stamps[path] and _digest_at(path, stamp) != digest:
                    raise RunError(f"{Path(path).name} has changed since the study began; restore it, or start again")


def plain_curve(values: Array, grid: Array | None, title: str = "", unit: str = "") -> Curve:
    """Return a `Curve` of bare arrays. `title` names the values, and `unit` is that of the grid."""
    return Curve(values, None if grid is None else Grid(grid, "the runs", units=(unit,)), title)


class _Stamp(NamedTuple):
    """A file's metadata, of which an edit changes some on any system. On Windows, ctime is when the file was made."""

    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int


def _stamp(path: str) -> _Stamp:
    """Return a file's stamp, which is far cheaper to get than its digest."""
    status = os.stat(path)
    return _Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


@functools.lru_cache(maxsize=4096)
def _digest_at(path: str, stamp: _Stamp) -> str:
    """Return a file's digest. `stamp` only keys the memo, so that the file is read once for each edit."""
    return file_digest(path)
