"""Running a simulator on joblib's workers, and surviving their deaths.

The *design* is the table of inputs, and a run's *index* is its row. A *batch* is the runs that a worker gets at once.
"""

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
from bispectral.ensemble.running._results import RunResult, RunWriter
from bispectral.ensemble.running._settings import EnsembleSettings
from bispectral.ensemble.simulators import RunError, Simulator
from bispectral.fields import FieldInputs

# When a Slurm job ends, a run's processes may be stopped before its worker is. A failed run waits this long to be
# reported: if the job's end was the cause, the worker is gone by then, and the run is made again.
_JOB_END_SECONDS = 3
# The tasks queued on a cluster. It is far more than the workers at the start, so that any who join later have work too.
_QUEUED_TASKS = 2000
# The last batches, and all after a worker's death, are this many times smaller than the simulator's `batch_size`.
# Smaller batches let the workers finish closer together and leave fewer suspects, but each costs a dispatch and a file.
_SMALL_BATCH_DIVISOR = 6


@dataclass(frozen=True)
class Task:
    """What a worker needs to make runs, besides their input values.

    Attributes
    ----------
    simulator
        The simulator to run.
    input_names
        The name of each column of the design.
    discrete_laws
        The distributions of the discrete inputs, by column. Each turns a number of the design into the integer, or the
        category such as "clay", that the simulator gets.
    keep_all_outputs
        False if only the quantity of interest is to be stored.
    cache_folder
        The cache's folder if the workers share its disk, and else None.
    in_slurm_job
        True if the worker runs in a Slurm job, which may end at any time.
    fields
        The random fields, if any, whose arrays the simulator gets in place of their coefficients.
    """

    simulator: Simulator
    input_names: tuple[str, ...]
    discrete_laws: dict[int, Law]
    keep_all_outputs: bool
    cache_folder: Path | None
    in_slurm_job: bool = False
    fields: FieldInputs | None = None

    def run(self, indices: Sequence[int], rows: Array) -> list[RunResult]:
        """Make the runs with these indices and inputs (runs, inputs), and return a result for each.

        With a `cache_folder` and more than one run, the successful runs are saved here, and return no outputs: one
        parent that received every output would hold many workers back.
        """
        results = (self._run_one(index, row) for index, row in zip(indices, rows.tolist(), strict=True))
        if self.cache_folder is None or len(indices) == 1:
            return list(results)
        reports = []
        with RunWriter(self.cache_folder) as writer:
            for result, row in zip(results, rows, strict=True):
                if result.failure is None:
                    writer.add(result, row)
                    reports.append(RunResult(result.index))
                else:
                    reports.append(result)
        return reports

    def _run_one(self, index: int, row: list[Any]) -> RunResult:
        """Make one run. Any exception becomes a failed result."""
        for column, law in self.discrete_laws.items():
            row[column] = law._as_written(row[column])
        start = time.perf_counter()
        try:
            inputs = dict(zip(self.input_names, row, strict=True))
            inputs = self.fields.realized(inputs) if self.fields else inputs
            outputs = self.simulator._outputs_to_cache(inputs, self.keep_all_outputs)
        except Exception as error:
            if self.in_slurm_job:
                time.sleep(_JOB_END_SECONDS)
            return _failed_result(index, self.input_names, row, error)
        return RunResult(index, time.perf_counter() - start, outputs)


def _failed_result(index: int, names: tuple[str, ...], row: list[Any], error: Exception) -> RunResult:
    """Return the result of a run that raised `error`. Call it while the error is handled, for the traceback."""
    reason = str(error) if isinstance(error, SimulationError) else f"{type(error).__name__}: {error}"
    values = ", ".join(f"{name} = {value!r}" for name, value in zip(names, row, strict=True))
    return RunResult(
        index,
        outputs=error.outputs if isinstance(error, RunError) else {},
        failure=" ".join(reason.split()),
        log=f"Inputs: {values}\n\n{getattr(error, 'log', None) or traceback.format_exc()}",
        lacks_quantity=isinstance(error.__cause__, ChoiceError),
    )


@dataclass(frozen=True)
class Pool:
    """Some workers: `parallel` makes a fresh `joblib.Parallel` on them, and `workers` is their number."""

    parallel: Callable[[], joblib.Parallel]
    workers: int


# Results come back as they finish. joblib must not batch the tasks, which are batches already.
_STREAMING: dict[str, Any] = {"return_as": "generator_unordered", "batch_size": 1}


@contextlib.contextmanager
def open_pool(settings: EnsembleSettings, folder: Path) -> Iterator[Pool]:
    """Yield the workers of the settings' backend: local processes, a Dask scheduler's, or Slurm jobs.

    `folder` is the cache's, under which Slurm jobs keep their logs.
    """
    jobs = settings.jobs
    if settings.backend == "loky":
        # The backend is named: inside another joblib worker the default would be threads. With `max_nbytes` None,
        # large arguments are not turned into memory maps.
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
            backend = DaskBackend(client)
            workers = max(sum(client.nthreads().values()), 1)
        options = _STREAMING | {"n_jobs": 2, "pre_dispatch": _QUEUED_TASKS}  # see `DaskBackend.effective_n_jobs`
        yield Pool(lambda: joblib.Parallel(backend=backend, **options), workers)


def _batches(indices: list[int], largest: int, workers: int) -> list[list[int]]:
    """Split the indices into batches that shrink towards the end, so that the workers finish together.

    >>> [len(batch) for batch in _batches(list(range(100)), largest=24, workers=2)]
    [24, 19, 14, 10, 8, 6, 4, 4, 4, 4, 3]
    """
    smallest = max(1, min(largest // _SMALL_BATCH_DIVISOR, len(indices) // workers))
    batches = []
    start = 0
    while start < len(indices):
        # Half of one worker's share of the remaining runs, within the limits.
        size = min(largest, max(smallest, (len(indices) - start) // (2 * workers)))
        batches.append(indices[start : start + size])
        start += size
    return batches


def run_all(task: Task, X: Array, indices: list[int], pool: Pool) -> Generator[RunResult, None, None]:
    """Run these rows of the design `X`, and yield one result for each, in the order in which they finish.

    If a worker dies, the unfinished runs are tried again. A run is blamed only if it kills a worker when run alone.
    """
    pending = dict.fromkeys(indices)  # an ordered set

    def attempt(batches: list[list[int]]) -> Generator[RunResult, None, bool]:
        """Yield the results of the batches. Return True if all came, and False if a worker died."""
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

    deaths = 0
    batch_size = task.simulator.batch_size
    while pending:
        all_came = yield from attempt(_batches(list(pending), batch_size, pool.workers))
        if all_came:
            return
        deaths += 1
        if deaths == 1:
            batch_size = max(1, batch_size // _SMALL_BATCH_DIVISOR)  # fewer suspects, should it happen again
            continue  # one death may be no run's fault
        # Tasks start in order, so the culprit is among the first that have not finished.
        for index in list(pending)[: pool.workers * batch_size]:
            survived = yield from attempt([[index]])
            if not survived:
                del pending[index]
                yield RunResult(index, failure="the run killed its worker process")
                break
