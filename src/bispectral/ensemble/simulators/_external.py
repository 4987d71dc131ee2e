"""Settings shared by the simulators that users bring."""

import abc
import contextlib
import functools
import os
import socket
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import Curve, Grid, NoneChosenError, ReadOptions, read_grid, read_weights
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.paths import files_under
from bispectral.ensemble.simulators._simulator import RunError, Simulator, as_arrays, file_digest


@dataclass(kw_only=True)
class ExternalSimulator(Simulator):
    """`timeout` is in seconds a run. A change to a file of `depends_on` starts a new cache.

    `grid` is a file with one row a grid point, and `weights` one with a weight for each. Runs that bring a grid
    of their own are interpolated to it. `quantity` picks one of several that each run gives. The cache keeps them all,
    and the choice is made when they are read.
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
        self._since = time.time()
        self._watched: dict[str, str] = {}

    def output_grid(self) -> tuple[Array | None, Array | None]:
        if self.grid is None:
            return None, None
        grid = read_grid(Path(self.grid), ReadOptions(), None)
        weights = read_weights(Path(self.weights), ReadOptions(), len(grid.values)) if self.weights else grid.weights
        return grid.values, weights

    def _to_store(self, inputs: Mapping[str, float], everything: bool) -> dict[str, Array]:
        outputs = as_arrays(self.run(inputs))
        try:
            self._usable(outputs)
        except NoneChosenError:
            return outputs
        except InputError as error:
            raise RunError(str(error), outputs=outputs) from error
        return outputs if everything else self._trimmed(outputs)

    def _trimmed(self, outputs: dict[str, Array]) -> dict[str, Array]:
        """What `ensemble.keep=qoi` keeps."""
        return outputs

    @abc.abstractmethod
    def _pick(self, outputs: Mapping[str, Array]) -> Curve | None:
        """The chosen quantity in a run's stored outputs; None if they were stored without it."""

    def _usable(self, outputs: Mapping[str, Array]) -> Curve | None:
        """The same, or an `InputError`. Some values may be NaN: they are a mask, if they are so in every run."""
        curve = self._pick(outputs)
        if curve and not curve.values.size:
            raise InputError("the output is empty")
        if curve:
            on_a_grid = curve.grid is None or np.isfinite(curve.grid.values).all()
            if np.isinf(curve.values).any() or np.isnan(curve.values).all() or not on_a_grid:
                raise InputError("the output holds NaN, infinite or masked values")
        return curve

    def _reading(self) -> dict[str, Any]:
        """The options that bear on how stored outputs are read, as far as they are set."""
        return {"quantity": self.quantity} if self.quantity else {}

    def _quantity(self) -> str:
        return self.quantity or "output"

    def _earlier_identity(self) -> dict[str, Any] | None:
        """The identity under which a cache of version 1 holds these runs as they are now read, if it is another."""
        return None

    def _dependencies(self, programs: Iterable[str] = ()) -> list[str]:
        """The digests of `depends_on`. From now on they, and these programs, must stay as they are."""
        data = [os.path.abspath(file) for path in map(Path, self.depends_on) for file in files_under(path)]
        self._since, self._host, paths = time.time(), socket.gethostname(), (*programs, *data)
        self._stamps = {path: _stamp(path) for path in paths if os.path.exists(path)}
        self._watched = {path: file_digest(path) for path in paths}
        return [self._watched[path] for path in data]

    @contextlib.contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Fail a run that may have used other files than those that key the cache."""
        self._check_files()
        yield
        self._check_files()

    def _check_files(self) -> None:
        for path, digest in self._watched.items():
            with contextlib.suppress(OSError):  # a cluster's worker may not see the file
                stamp = _stamp(path)
                # Another machine may have an old copy of its own. The minute allows for clocks that differ.
                is_ours = self._host == socket.gethostname() or max(stamp[1:3]) > 1e9 * (self._since - 60)
                if is_ours and stamp != self._stamps[path] and _digest_at(path, stamp) != digest:
                    raise RunError(f"{Path(path).name} has changed since the study began; restore it, or start again")


def plain_curve(values: Array, grid: Array | None, title: str = "", unit: str = "") -> Curve:
    """Values and a grid that have no names of their own."""
    return Curve(values, None if grid is None else Grid(grid, "the runs", units=(unit,)), title)


def _stamp(path: str) -> tuple[int, ...]:
    """What an edit changes on any system. On Windows, ctime is when the file was made."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@functools.lru_cache(maxsize=4096)
def _digest_at(path: str, stamp: tuple[int, ...]) -> str:
    return file_digest(path)
