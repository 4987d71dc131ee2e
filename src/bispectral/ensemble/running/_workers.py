"""Running a simulator on joblib's workers, and surviving their deaths."""

import contextlib
import os
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError, InputError, SimulationError
from bispectral._support.processes import follow_parent
from bispectral.ensemble.running._cache import Result, Writer
from bispectral.ensemble.running._settings import EnsembleSettings
from bispectral.ensemble.simulators import RunError, Simulator


@dataclass(frozen=True)
class Task:
    """What a worker needs besides the input values.

    Unless it keeps `everything`, only the quantity of interest is stored.
    `folder` is the cache's, if the workers share its disk.
    """

    simulator: Simulator
    names: tuple[str, ...]
    discrete: dict[int, Law]
    everything: bool
    folder: Path | None
    in_a_job: bool = False

    def run(self, indices: Sequence[int], rows: Array) -> list[Result]:
        """Save a batch here if possible: one parent that received every output would hold many workers back."""
        results = (self._run_one(index, row) for index, row in zip(indices, rows.tolist(), strict=True))
        if self.folder is None or len(indices) == 1:
            return list(results)
        reports = []
        with Writer(self.folder) as writer:
            for result, row in zip(results, rows, strict=True):
                if result.failure is None:
                    writer.add(result, row)
                reports.append(Result(result.index) if result.failure is None else result)
        return reports

    def _run_one(self, index: int, row: list[Any]) -> Result:
        for j, law in self.discrete.items():
            row[j] = law._as_written(row[j])
        start = time.perf_counter()
        try:
            outputs = self.simulator._to_store(dict(zip(self.names, row, strict=True)), self.everything)
        except Exception as error:
            if self.in_a_job:  # if the job's end stopped the run, it stops this worker too, and the run is made again
                time.sleep(3)
            reason = str(error) if isinstance(error, SimulationError) else f"{type(error).__name__}: {error}"
            values = ", ".join(f"{name} = {value!r}" for name, value in zip(self.names, row, strict=True))
            log = f"Inputs: {values}\n\n{getattr(error, 'log', None) or traceback.format_exc()}"
            stored = error.outputs if isinstance(error, RunError) else {}
            return Result(index, 0.0, stored, " ".join(reason.split()), log, isinstance(error.__cause__, ChoiceError))
        return Result(index, time.perf_counter() - start, outputs)


@dataclass(frozen=True)
class Pool:
    """A way to make a `joblib.Parallel`, and its number of workers."""

    parallel: Callable[[], joblib.Parallel]
    workers: int


_STREAMING: dict[str, Any] = {"return_as": "generator_unordered", "batch_size": 1}


@contextlib.contextmanager
def open_pool(settings: EnsembleSettings, folder: Path) -> Iterator[Pool]:
    """Processes on this machine, the workers of a Dask scheduler, or Slurm jobs that log to the cache's `folder`."""
    jobs = settings.jobs
    if settings.backend == "loky":
        # The backend is named: inside another joblib worker the default would be threads.
        options = _STREAMING | {"backend": "loky", "n_jobs": jobs, "max_nbytes": None}
        yield Pool(
            lambda: joblib.Parallel(initializer=follow_parent, initargs=(os.getpid(),), **options),
            joblib.effective_n_jobs(jobs),
        )
        return
    with contextlib.ExitStack() as stack:
        try:
            from bispectral.ensemble.running._dask import DaskBackend, connect

            if settings.backend == "slurm":
                from bispectral.ensemble.running._slurm import slurm_workers
        except ImportError as error:
            raise InputError(
                f"ensemble.backend={settings.backend} needs {error.name}; install the extra {settings.backend}."
            ) from None
        if settings.backend == "slurm":
            backend, workers = stack.enter_context(slurm_workers(settings.cluster, jobs, folder.absolute() / "slurm"))
        else:
            client = stack.enter_context(connect(settings.scheduler))
            backend, workers = DaskBackend(client), max(sum(client.nthreads().values()), 1)
        # Far more tasks than today's workers are queued, so that workers who join later have work too.
        options = _STREAMING | {"n_jobs": 2, "pre_dispatch": 2000}
        yield Pool(lambda: joblib.Parallel(backend=backend, **options), workers)


def _batches(indices: list[int], largest: int, workers: int) -> list[list[int]]:
    """Batches that shrink towards the end, so that the workers finish together.

    >>> [len(batch) for batch in _batches(list(range(100)), largest=24, workers=2)]
    [24, 19, 14, 10, 8, 6, 4, 4, 4, 4, 3]
    """
    smallest = max(1, min(largest // 6, len(indices) // workers))
    batches, start = [], 0
    while start < len(indices):
        size = min(largest, max(smallest, (len(indices) - start) // (2 * workers)))
        batches.append(indices[start : start + size])
        start += size
    return batches


def run_all(task: Task, X: Array, indices: list[int], pool: Pool) -> Generator[Result, None, None]:
    """One result for each index, as they come. Only a run that kills its worker when run alone fails for that."""
    pending = dict.fromkeys(indices)

    def attempt(batches: list[list[int]]) -> Generator[Result, None, bool]:
        stream = pool.parallel()(joblib.delayed(task.run)(batch, X[batch]) for batch in batches)
        try:
            for results in stream:
                for result in results:
                    del pending[result.index]
                    yield result
        except TerminatedWorkerError:
            return False
        finally:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"\d+ tasks ")  # joblib's note on the tasks we abandon
                stream.close()
        return not any(index in pending for batch in batches for index in batch)

    deaths, size = 0, task.simulator.batch_size
    while pending:
        if (yield from attempt(_batches(list(pending), size, pool.workers))):
            return
        deaths += 1
        if deaths == 1:
            size = max(1, size // 6)  # fewer suspects, should it happen again
            continue  # one death may be no run's fault
        # Tasks start in order, so the culprit is among the first that have not finished.
        for index in list(pending)[: pool.workers * size]:
            if not (yield from attempt([[index]])):
                del pending[index]
                yield Result(index, failure="the run killed its worker process")
                break
