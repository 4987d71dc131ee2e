"""The ensemble cache: one folder for each simulator, set of laws, design and seed.

Runs are added as new files and never rewritten, so readers need no lock and a crash can spoil nothing.
"""

import contextlib
import hashlib
import json
import logging
import os
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from bispectral._files import Curve
from bispectral._support.archive import DamagedFileError, read_archive, write_archive
from bispectral._support.arrays import Array
from bispectral._support.atomic import cannot_write, remove_partial_files, write_text
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.text import listing
from bispectral.ensemble.running._settings import SEQUENTIAL
from bispectral.ensemble.simulators import ExternalSimulator, Simulator

FORMAT, VERSION = "bispectral ensemble", 2
BATCH_FORMAT = "bispectral batch"
# Results wait in memory until they are worth a file of their own, so a crash loses no more finished work than this.
_UNSAVED_SECONDS = 0.5
_UNSAVED_BYTES = 32e6
_log = logging.getLogger("bispectral")


@dataclass(frozen=True)
class Result:
    """What became of one run: its outputs, none if they are saved already, and the reason and log of any failure.

    A failure is `by_choice` if the run only lacks the column or the quantity that was asked for.
    """

    index: int
    seconds: float = 0.0
    outputs: dict[str, Array] = field(default_factory=dict)
    failure: str | None = None
    log: str = ""
    by_choice: bool = False


@dataclass(frozen=True)
class Block:
    """One output of some runs: `values` (runs, ...) and, if they brought their own, `grids` (runs, points, ...)."""

    indices: Array
    values: Array
    grids: Array | None


class Writer:
    """Gathers successful runs, and adds them to a cache's folder. Leaving its `with` block writes the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._waiting: list[tuple[Result, Array]] = []
        self._seconds, self._bytes = 0.0, 0
        self.last_file = ""

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, *_: object) -> None:
        self._flush()

    def add(self, result: Result, inputs: Array) -> None:
        """Take one run, and write those that wait if they are worth it."""
        self._waiting.append((result, inputs))
        self._seconds += result.seconds
        self._bytes += sum(values.nbytes for values in result.outputs.values())
        if self._seconds >= _UNSAVED_SECONDS or self._bytes >= _UNSAVED_BYTES:
            self._flush()

    def _flush(self) -> None:
        """One file for each set of output shapes."""
        groups = defaultdict(list)
        for result, inputs in self._waiting:
            groups[frozenset((name, values.shape) for name, values in result.outputs.items())].append((result, inputs))
        self._waiting, self._seconds, self._bytes = [], 0.0, 0
        for group in groups.values():
            results, rows = zip(*group, strict=True)
            indices, names = np.array([result.index for result in results]), sorted(results[0].outputs)
            arrays = {f"output.{name}": np.array([result.outputs[name] for result in results]) for name in names}
            arrays |= {"indices": indices, "inputs": np.array(rows)}
            path = self._folder / f"runs-{indices.min():08d}-{uuid.uuid4().hex[:12]}.npz"
            write_archive(path, FORMAT, VERSION, {"outputs": names}, arrays)
            self.last_file = path.stem


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(
        f"A simulator's identity cannot hold a {type(value).__name__}; use numbers, text, lists and dicts."
    )


def _differences(old: Any, new: Any, key: str = "") -> list[str]:
    """The dotted keys at which two identities differ."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [key[1:]]
    return [
        found for name in sorted(old | new) for found in _differences(old.get(name), new.get(name), f"{key}.{name}")
    ]


def _folder(root: Path, identity: dict[str, Any]) -> tuple[Path, str]:
    description = json.dumps(identity, sort_keys=True, indent=1, default=_plain)
    return root / hashlib.sha256(description.encode()).hexdigest()[:20], description


class Cache:
    """The cached runs of the design `X`, as far as they hold the simulator's quantity.

    `unusable` are the runs that are stored, but whose quantity cannot be read. `example` is that of one of the others.
    """

    def __init__(self, root: Path, identity: dict[str, Any], X: Array, simulator: Simulator) -> None:
        self.folder, self._description = _folder(root, identity)
        self._X, self._spread, self._simulator = X, np.nanmax(X, axis=0) - np.nanmin(X, axis=0), simulator
        self._has_plans = identity["design"][0] == SEQUENTIAL
        self._external = simulator if isinstance(simulator, ExternalSimulator) else None
        reading = self._external and self._external._reading()
        earlier = self._external and self._external._earlier_identity()
        self._earlier = _folder(root, identity | {"simulator": earlier})[0] if earlier else None
        self._for = f"-for-{_folder(root, reading)[0].name[:8]}" if reading else ""
        self._seen: set[Path] = set()
        self.found = np.zeros(len(X), dtype=bool)
        self.blocks: list[Block] = []
        self.unusable: dict[int, InputError] = {}
        self.example: Curve | None = None
        self._file_of = np.empty(len(X), dtype=object)

    def refresh(self) -> None:
        """Read the files that are new since the last call. A damaged one is set aside, so its runs go missing."""
        folders = [*filter(None, (self.folder, self._earlier))]
        rejected = {path.name for folder in folders for path in folder.glob("failed/*.rejected")}
        for path in sorted({path for folder in folders for path in folder.glob("runs-*.npz")} - self._seen):
            self._seen.add(path)
            try:
                self._read(path, rejected)
            except DamagedFileError:
                warnings.warn(f"The cache file {path} is damaged; its runs are solved again.", BispectralWarning, 2)
                with contextlib.suppress(OSError):
                    path.rename(path.with_suffix(".damaged"))

    def _read(self, path: Path, rejected: set[str]) -> None:
        output, as_read = self._simulator.output_name(), path.parent == self._earlier
        with read_archive(path, FORMAT, VERSION) as (header, arrays):
            if not self._external and output not in header["outputs"]:
                return
            indices = arrays["indices"]
            rows = np.flatnonzero(indices < len(self._X))
            rows = rows[~self.found[indices[rows]]]
            if rejected:
                ends = {self._for, "" if header["version"] == 1 else self._for}
                marks = [{f"run-{index}-in-{path.stem}{end}.rejected" for end in ends} for index in indices[rows]]
                rows = rows[[rejected.isdisjoint(names) for names in marks]]
            # A run counts only if it had today's inputs, up to the rounding of another SciPy's quantiles.
            wanted = self._X[indices[rows]]
            rows = rows[(np.abs(arrays["inputs"][rows] - wanted) <= 1e-10 * self._spread).all(axis=1)]
            if not len(rows):
                return
            names = [name for name in header["outputs"] if self._external or name in (output, "grid")]
            stored = {name: arrays[f"output.{name}"][rows] for name in names}
        if self._external and not as_read:
            blocks = self._picked(self._external, indices[rows], stored, path.stem)
        else:
            blocks = [Block(indices[rows], stored[output], stored.get("grid"))]
        for block in blocks:
            self.found[block.indices], self._file_of[block.indices] = True, path.stem
        self.blocks += blocks
        self.unusable = {index: error for index, error in self.unusable.items() if not self.found[index]}

    def _picked(self, simulator: ExternalSimulator, indices: Array, stored: dict[str, Array], file: str) -> list[Block]:
        alike = defaultdict(list)
        for row, index in enumerate(indices.tolist()):
            try:
                curve = simulator._usable({name: values[row] for name, values in stored.items()})
            except InputError as error:
                self.unusable[index], self._file_of[index] = error.with_traceback(None), file
                continue
            if curve:
                self.example = self.example or curve
                grid = curve.grid.values if curve.grid else None
                alike[curve.values.shape, grid is None or grid.shape].append((index, curve.values, grid))
        columns = (list(zip(*runs, strict=True)) for runs in alike.values())
        return [Block(np.array(i), np.array(y), None if t[0] is None else np.array(t)) for i, y, t in columns]

    def missing(self, failed: Container[int]) -> list[int]:
        """The runs that are yet to be solved, other than those that have just `failed`."""
        wanted = np.flatnonzero(~self.found & ~np.isnan(self._X[:, 0])).tolist()
        return [index for index in wanted if index not in self.unusable and index not in failed]

    def batch(self, plan: dict[str, Any], first: int, choose: Callable[[], Array]) -> Array:
        """The inputs of a sequential design after its `first` runs. They are chosen once for a plan, and stay."""
        path = self.folder / f"batch-{_folder(self.folder, plan)[0].name[:8]}-{first:08d}.npz"
        with contextlib.nullcontext() if path.exists() else self.writing():
            if not path.exists():
                self._name_other_plans(plan["plan"], path)
                write_archive(path, BATCH_FORMAT, 1, plan, {"inputs": choose()})
        try:
            with read_archive(path, BATCH_FORMAT, 1) as (_, arrays):
                return arrays["inputs"]
        except DamagedFileError:
            warnings.warn(f"The cache file {path} is damaged; its runs are chosen again.", BispectralWarning, 2)
            path.rename(path.with_suffix(".damaged"))
            return self.batch(plan, first, choose)

    def _name_other_plans(self, own: str, new: Path) -> None:
        if any(self.folder.glob(f"{new.name.rpartition('-')[0]}-*.npz")):
            return
        for path in sorted(self.folder.glob(f"batch-*-{new.name.rpartition('-')[2]}")):
            with contextlib.suppress(DamagedFileError), read_archive(path, BATCH_FORMAT, 1) as (header, _):
                if (other := header["plan"]) != own:
                    _log.info("Choosing runs for %s. To use those for %s, set ensemble.plan=%s.", own, other, other)

    def say_what_changed(self) -> None:
        """Before a new cache is filled, name the last one of the same inputs, since its runs may have cost hours."""
        if self.folder.exists():
            return
        new = json.loads(self._description)
        with contextlib.suppress(OSError, ValueError, KeyError):
            for path in sorted(self.folder.parent.glob("*/identity.json"), key=os.path.getmtime, reverse=True)[:50]:
                old = json.loads(path.read_bytes())
                if (old["inputs"], old["design"]) == (new["inputs"], new["design"]):
                    changed = listing(_differences(old["simulator"], new["simulator"]) or ["its class"])
                    _log.info("Starting a new cache: the simulator of %s differs in %s.", path.parent, changed)
                    return

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder's lock, so that no run is solved twice. The system frees it if the holder dies."""
        lock = filelock.FileLock(self.folder / "lock")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except filelock.Timeout:
            _log.info("Another study is solving this ensemble; waiting for it.")
            lock.acquire()
        except OSError as error:
            raise cannot_write(self.folder, error) from error
        try:
            write_text(self.folder / "identity.json", self._description)  # finds a full disk before any solve
            yield
        finally:
            remove_partial_files(self.folder)
            lock.release()

    def add_failure(self, result: Result) -> None:
        """Keep a failed run's log, whose first line is the reason."""
        write_text(self._log_path(result.index), f"{result.failure}\n\n{result.log}")
        if result.outputs:  # another quantity, or other options, may yet find it whole
            with Writer(self.folder) as writer:
                writer.add(result, self._X[result.index])
            if not result.by_choice:
                self._mark(result.index, writer.last_file)

    def reject(self, reasons: dict[int, str]) -> None:
        """Turn stored runs into failures, so that they are tried again like any other."""
        for index, reason in reasons.items():
            self.add_failure(Result(index, failure=reason))
            self._mark(index, self._file_of[index])

    def _mark(self, index: int, file: str) -> None:
        write_text(self.folder / "failed" / f"run-{index}-in-{file}{self._for}.rejected", "")

    def known_failure(self, index: int) -> str | None:
        """Why this run failed last time, if it did."""
        path = self._log_path(index)
        return path.read_text(encoding="utf-8", errors="replace").partition("\n")[0] if path.exists() else None

    def _log_path(self, index: int) -> Path:
        # The plans of a sequential design give one number to different inputs.
        mark = f"-{hashlib.sha256(self._X[index].tobytes()).hexdigest()[:8]}" if self._has_plans else ""
        return self.folder / "failed" / f"run-{index}{mark}.log"
