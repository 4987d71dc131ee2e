"""The result of one run, and the files in which the cache stores results (`runs-*.npz` in the docs of formats).

The *design* is the table of all runs' inputs. A run may give several named outputs; the *quantity* is the one studied.
"""

import uuid
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bispectral._support.archive import write_archive
from bispectral._support.arrays import Array

FORMAT, VERSION = "bispectral ensemble", 2
# Results wait in memory until they are worth a file of their own, so a crash loses no more finished work than this.
_UNSAVED_SECONDS = 0.5
_UNSAVED_BYTES = 32e6


@dataclass(frozen=True)
class RunResult:
    """What became of one run.

    Attributes
    ----------
    index
        The run's row in the design.
    seconds
        The time that a successful run took.
    outputs
        The arrays to store, by name. Empty if the worker has saved them already, or if a failed run left none.
    failure
        Why the run failed, in one line, or None if it succeeded.
    log
        A failed run's inputs, and what it printed or its traceback.
    lacks_quantity
        True if the run failed only because it lacks the column or the quantity that was requested.
    """

    index: int
    seconds: float = 0.0
    outputs: dict[str, Array] = field(default_factory=dict)
    failure: str | None = None
    log: str = ""
    lacks_quantity: bool = False


@dataclass(frozen=True)
class Block:
    """The quantity of interest of some runs whose outputs have one shape."""

    indices: Array  # (runs,): their rows in the design
    values: Array  # (runs, ...)
    grids: Array | None  # (runs, points, ...), if the runs brought grids of their own


class RunWriter:
    """Gathers the outputs of runs, and adds them to a cache's folder. Leaving its `with` block writes the rest.

    `last_file` is the name, without its suffix, of the file that was written last.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._waiting: list[tuple[RunResult, Array]] = []
        self._waiting_seconds = 0.0
        self._waiting_bytes = 0
        self.last_file = ""

    def __enter__(self) -> "RunWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self._flush()

    def add(self, result: RunResult, inputs: Array) -> None:
        """Queue one run with its row of `inputs`, and write the queue once it holds enough solving time or bytes."""
        self._waiting.append((result, inputs))
        self._waiting_seconds += result.seconds
        self._waiting_bytes += sum(values.nbytes for values in result.outputs.values())
        if self._waiting_seconds >= _UNSAVED_SECONDS or self._waiting_bytes >= _UNSAVED_BYTES:
            self._flush()

    def _flush(self) -> None:
        """Write the waiting runs, in one file for each set of output names and shapes."""
        by_shapes = defaultdict(list)
        for result, inputs in self._waiting:
            shapes = frozenset((name, values.shape) for name, values in result.outputs.items())
            by_shapes[shapes].append((result, inputs))
        self._waiting = []
        self._waiting_seconds = 0.0
        self._waiting_bytes = 0
        for runs in by_shapes.values():
            results, rows = zip(*runs, strict=True)
            indices = np.array([result.index for result in results])
            names = sorted(results[0].outputs)
            arrays = {f"output.{name}": np.array([result.outputs[name] for result in results]) for name in names}
            arrays |= {"indices": indices, "inputs": np.array(rows)}
            # The random part keeps apart the files of several writers, and of a run that is solved again.
            path = self._folder / f"runs-{indices.min():08d}-{uuid.uuid4().hex[:12]}.npz"
            write_archive(path, FORMAT, VERSION, {"outputs": names}, arrays)
            self.last_file = path.stem
