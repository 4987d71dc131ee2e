"""The ensemble cache: one folder for each simulator, set of laws, design and seed.

Together those are the cache's *identity*, whose digest names the folder. Runs are added as new files and never
rewritten, so readers need no lock and a crash can spoil nothing. A stored run that turns out to be useless is not
deleted either: an empty `.rejected` file marks it. docs/reference/formats.md lists the files.

*Laws* are the inputs' probability distributions, and the *quantity* is the one output of a run that is studied. An
`ExternalSimulator` wraps a user's function, program or server. A *sequential* design chooses its runs batch by batch.
"""

import contextlib
import hashlib
import json
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from bispectral._files import Curve
from bispectral._support.archive import DamagedFileError, read_archive, write_archive
from bispectral._support.arrays import Array
from bispectral._support.atomic import cannot_write, remove_partial_files, write_text
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.ensemble.running._results import FORMAT, VERSION, Block, RunResult, RunWriter
from bispectral.ensemble.running._settings import SEQUENTIAL
from bispectral.ensemble.simulators import ExternalSimulator, Simulator

_BATCH_FORMAT, _BATCH_VERSION = "bispectral batch", 1
# The hex digits of a digest in the name of a folder, and within the name of a file. Both are part of the format.
_FOLDER_DIGITS, _FILE_DIGITS = 20, 8
# A stored run counts only if its inputs match the design's to this share of each input's range. That allows for the
# rounding of another SciPy's quantiles, and for nothing else.
_INPUT_TOLERANCE = 1e-10
# So many of the newest caches are searched for one with a new cache's inputs and design. That only serves a message.
_CACHES_TO_COMPARE = 50
_log = logging.getLogger("bispectral")


class Cache:
    """The cached runs of the design `X` (runs, inputs), as far as they hold the simulator's quantity of interest.

    A run is known by its index, which is its row of `X`. `refresh` fills the last four attributes.

    Attributes
    ----------
    folder
        Where the runs are stored. It may not exist yet.
    is_loaded : (runs,)
        True for the runs whose quantity has been read.
    blocks
        The quantity of those runs.
    unusable
        The error of each run that is stored, but whose quantity cannot be read.
    example
        One run's quantity with its title and units, if the simulator is an `ExternalSimulator`.
    """

    def __init__(self, root: Path, identity: dict[str, Any], X: Array, simulator: Simulator) -> None:
        self._identity_json = _as_json(identity)
        self.folder = root / _digest(identity, _FOLDER_DIGITS)
        self.is_loaded = np.zeros(len(X), dtype=bool)
        self.blocks: list[Block] = []
        self.unusable: dict[int, InputError] = {}
        self.example: Curve | None = None

        self._X = X
        self._input_ranges = np.nanmax(X, axis=0) - np.nanmin(X, axis=0)
        self._simulator = simulator
        self._is_sequential = identity["design"][0] == SEQUENTIAL
        self._files_read: set[Path] = set()
        self._file_of_run = np.empty(len(X), dtype=object)

        # An external simulator stores all that a run gave, and its quantity is extracted on reading. So a rejection
        # holds for one set of reading options only, and their digest ends the name of its marker.
        self._rejection_suffix = ""
        # A cache of version 1 stored the extracted quantity, under an identity that included those options.
        self._version_1_folder: Path | None = None
        if isinstance(simulator, ExternalSimulator):
            if options := simulator._reading_options():
                self._rejection_suffix = f"-for-{_digest(options, _FILE_DIGITS)}"
            if old_identity := simulator._version_1_identity():
                self._version_1_folder = root / _digest(identity | {"simulator": old_identity}, _FOLDER_DIGITS)

    def refresh(self) -> None:
        """Read the files that are new since the last call. A damaged one is set aside, so its runs go missing."""
        folders = [folder for folder in (self.folder, self._version_1_folder) if folder is not None]
        markers = {path.name for folder in folders for path in folder.glob("failed/*.rejected")}
        files = {path for folder in folders for path in folder.glob("runs-*.npz")}
        for path in sorted(files - self._files_read):
            self._files_read.add(path)
            try:
                self._load(path, markers)
            except DamagedFileError:
                statement = "The cache file {path} is damaged; its runs are solved again."
                warn(Finding("damaged_cache_file", statement, facts={"path": path}), stacklevel=2)
                with contextlib.suppress(OSError):
                    path.rename(path.with_suffix(".damaged"))

    def _load(self, path: Path, markers: set[str]) -> None:
        """Add one file's runs to `blocks` or to `unusable`. `markers` are the names of all `.rejected` files.

        A run is skipped if it lies beyond the design, is loaded already, is rejected, has other inputs than its row of
        the design, or was stored without the quantity.
        """
        simulator = self._simulator
        output = simulator.output_name()
        is_external = isinstance(simulator, ExternalSimulator)
        with read_archive(path, FORMAT, VERSION) as (header, arrays):
            if not is_external and output not in header["outputs"]:
                return
            indices = arrays["indices"]
            rows = np.flatnonzero(indices < len(self._X))
            rows = rows[~self.is_loaded[indices[rows]]]
            if markers:
                version = header["version"]
                rows = rows[[not self._is_rejected(index, path.stem, version, markers) for index in indices[rows]]]
            differences = np.abs(arrays["inputs"][rows] - self._X[indices[rows]])
            rows = rows[(differences <= _INPUT_TOLERANCE * self._input_ranges).all(axis=1)]
            if not len(rows):
                return
            names = [name for name in header["outputs"] if is_external or name in (output, "grid")]
            stored = {name: arrays[f"output.{name}"][rows] for name in names}

        if isinstance(simulator, ExternalSimulator) and path.parent != self._version_1_folder:
            blocks = self._extract_quantity(simulator, indices[rows], stored, path.stem)
        else:
            blocks = [Block(indices[rows], stored[output], stored.get("grid"))]
        for block in blocks:
            self.is_loaded[block.indices] = True
            self._file_of_run[block.indices] = path.stem
        self.blocks += blocks
        self.unusable = {index: error for index, error in self.unusable.items() if not self.is_loaded[index]}

    def _is_rejected(self, index: int, file: str, version: int, markers: set[str]) -> bool:
        """True if one of the `markers` rejects this run of a file of this format `version`."""
        if _marker_name(index, file, self._rejection_suffix) in markers:
            return True
        return version == 1 and _marker_name(index, file, "") in markers  # markers of version 1 have no suffix

    def _extract_quantity(
        self, simulator: ExternalSimulator, indices: Array, stored: dict[str, Array], file: str
    ) -> list[Block]:
        """Return the quantity in the `stored` outputs of some runs, in one block for each shape.

        A run whose quantity cannot be read goes to `unusable`. A run that was stored without it is left out.
        """
        by_shape = defaultdict(list)
        for row, index in enumerate(indices.tolist()):
            try:
                curve = simulator._checked_quantity({name: values[row] for name, values in stored.items()})
            except InputError as error:
                self.unusable[index] = error.with_traceback(None)  # a traceback would keep the arrays alive
                self._file_of_run[index] = file
                continue
            if curve is None:
                continue
            if self.example is None:
                self.example = curve
            grid = None if curve.grid is None else curve.grid.values
            grid_shape = None if grid is None else grid.shape
            by_shape[curve.values.shape, grid_shape].append((index, curve.values, grid))

        blocks = []
        for runs in by_shape.values():
            run_indices, values, grids = zip(*runs, strict=True)
            blocks.append(Block(np.array(run_indices), np.array(values), None if grids[0] is None else np.array(grids)))
        return blocks

    def missing(self, failed: Container[int]) -> list[int]:
        """Return the runs that are yet to be solved, except those that have just `failed`. A row of NaN is no run."""
        not_loaded = np.flatnonzero(~self.is_loaded & ~np.isnan(self._X[:, 0])).tolist()
        return [index for index in not_loaded if index not in self.unusable and index not in failed]

    def batch(self, plan: dict[str, Any], n_before: int, choose: Callable[[], Array]) -> Array:
        """Return the inputs of the batch that follows the first `n_before` runs of a sequential design.

        `plan` holds the settings that affect the choice. The first call for a plan stores what `choose` returns, and
        later calls read that, so a study that is started again makes the same runs. A damaged file is set aside with a
        warning, and the batch is chosen again.
        """
        plan_digest = _digest(plan, _FILE_DIGITS)
        path = self.folder / f"batch-{plan_digest}-{n_before:08d}.npz"
        if not path.exists():
            with self.writing():
                if not path.exists():  # another study may have stored it while this one waited for the lock
                    if not any(self.folder.glob(f"batch-{plan_digest}-*.npz")):
                        self._log_other_plans(plan["plan"], n_before)  # the quantity for which runs are chosen
                    write_archive(path, _BATCH_FORMAT, _BATCH_VERSION, plan, {"inputs": choose()})
        try:
            with read_archive(path, _BATCH_FORMAT, _BATCH_VERSION) as (_, arrays):
                return arrays["inputs"]
        except DamagedFileError:
            statement = "The cache file {path} is damaged; its runs are chosen again."
            warn(Finding("damaged_cache_file", statement, facts={"path": path}), stacklevel=2)
            path.rename(path.with_suffix(".damaged"))
            return self.batch(plan, n_before, choose)

    def _log_other_plans(self, quantity: str, n_before: int) -> None:
        """Tell the user of each other quantity for which this batch was chosen, since those runs could be reused."""
        for path in sorted(self.folder.glob(f"batch-*-{n_before:08d}.npz")):
            with contextlib.suppress(DamagedFileError), read_archive(path, _BATCH_FORMAT, _BATCH_VERSION) as archive:
                header, _ = archive
                other = header["plan"]
                if other != quantity:
                    _log.info(
                        "Choosing runs for %s. To use those for %s, set ensemble.plan=%s.", quantity, other, other
                    )

    def log_what_changed(self) -> None:
        """If this cache is new, log how its simulator differs from that of the last cache of the same inputs.

        The runs of that cache may have cost hours, so the user should learn why they are not used.
        """
        if self.folder.exists():
            return
        new = json.loads(self._identity_json)
        with contextlib.suppress(OSError, ValueError, KeyError):
            newest_first = sorted(self.folder.parent.glob("*/identity.json"), key=os.path.getmtime, reverse=True)
            for path in newest_first[:_CACHES_TO_COMPARE]:
                old = json.loads(path.read_bytes())
                if (old["inputs"], old["design"]) == (new["inputs"], new["design"]):
                    changed = listing(_differing_keys(old["simulator"], new["simulator"]) or ["its class"])
                    _log.info("Starting a new cache: the simulator of %s differs in %s.", path.parent, changed)
                    return

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Create the folder with its identity.json, and hold its lock, so that no run is solved twice.

        This waits for any other holder; the system frees the lock of one that dies. On leaving, half-written files are
        deleted.
        """
        lock = filelock.FileLock(self.folder / "lock")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)  # first without waiting, so that a wait can be announced
        except filelock.Timeout:
            _log.info("Another study is solving this ensemble; waiting for it.")
            lock.acquire()
        except OSError as error:
            raise cannot_write(self.folder, error) from error
        try:
            write_text(self.folder / "identity.json", self._identity_json)  # finds a full disk before any solve
            yield
        finally:
            remove_partial_files(self.folder)
            lock.release()

    def add_failure(self, result: RunResult) -> None:
        """Store a failed run's log, whose first line is the reason, and any outputs that the run left."""
        write_text(self._log_path(result.index), f"{result.failure}\n\n{result.log}")
        if result.outputs:  # they may yet serve another quantity, or other reading options
            with RunWriter(self.folder) as writer:
                writer.add(result, self._X[result.index])
            if not result.lacks_quantity:  # else unmarked, so that reading the run shows that the request is at fault
                self._mark_rejected(result.index, writer.last_file)

    def reject(self, reasons: dict[int, str]) -> None:
        """Turn stored runs into failures, so that the next study tries them again like any other failure."""
        for index, reason in reasons.items():
            self.add_failure(RunResult(index, failure=reason))
            self._mark_rejected(index, self._file_of_run[index])

    def _mark_rejected(self, index: int, file: str) -> None:
        """Write the marker that makes `refresh` skip this run of this file."""
        write_text(self.folder / "failed" / _marker_name(index, file, self._rejection_suffix), "")

    def known_failure(self, index: int) -> str | None:
        """Return the reason in this run's failure log, or None if it has no such log."""
        path = self._log_path(index)
        if not path.exists():
            return None
        return path.read_text(encoding="utf-8", errors="replace").partition("\n")[0]

    def _log_path(self, index: int) -> Path:
        """Return the path of a run's failure log."""
        name = f"run-{index}"
        if self._is_sequential:  # different plans give one index to different inputs
            name += "-" + hashlib.sha256(self._X[index].tobytes()).hexdigest()[:_FILE_DIGITS]
        return self.folder / "failed" / f"{name}.log"


def _marker_name(index: int, file: str, suffix: str) -> str:
    """Return the name of the empty file that rejects one run of one file of runs."""
    return f"run-{index}-in-{file}{suffix}.rejected"


def _as_json(identity: dict[str, Any]) -> str:
    """Return an identity as JSON. Its exact form names the stored files, and so must never change."""
    return json.dumps(identity, sort_keys=True, indent=1, default=_numpy_to_json)


def _numpy_to_json(value: Any) -> Any:
    """Return a NumPy array or number as Python lists and numbers; raise `InputError` for any other type."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(
        f"A simulator's identity cannot hold a {type(value).__name__}; use numbers, text, lists and dicts."
    )


def _digest(identity: dict[str, Any], digits: int) -> str:
    """Return the first hex digits of the SHA-256 of an identity's JSON."""
    return hashlib.sha256(_as_json(identity).encode()).hexdigest()[:digits]


def _differing_keys(old: Any, new: Any, prefix: str = "") -> list[str]:
    """Return the dotted keys, such as "solver.length", at which two nested dicts differ."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [prefix.removeprefix(".")]
    keys = []
    for name in sorted(old | new):
        keys += _differing_keys(old.get(name), new.get(name), f"{prefix}.{name}")
    return keys
