"""Running a simulator on joblib's workers, and surviving their deaths."""

import contextlib
import os
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from joblib.externals.loky.process_executor import TerminatedWorkerError

from bispectral._arrays import Array
from bispectral._errors import InputError, SimulationError
from bispectral.ensemble._processes import follow_parent
from bispectral.ensemble._simulator import Simulator
from bispectral.ensemble._store import Result


@dataclass(frozen=True)
class Task:
    """What a worker needs besides the input values. `keep` lists the outputs to send back; None is all."""

    simulator: Simulator
    names: tuple[str, ...]
    keep: tuple[str, ...] | None

    def run(self, indices: Sequence[int], rows: Array) -> list[Result]:
        return [self._run_one(index, row) for index, row in zip(indices, rows.tolist(), strict=True)]

    def _run_one(self, index: int, row: list[float]) -> Result:
        start = time.perf_counter()
        try:
            outputs = self.simulator.run(dict(zip(self.names, row, strict=True)))
            outputs = {
                name: np.asarray(values, float)
                for name, values in outputs.items()
                if not self.keep or name in self.keep
            }
            if not outputs[self.simulator.output_name()].size:
                raise SimulationError("the output is empty")
            if not all(np.isfinite(values).all() for values in outputs.values()):
                raise SimulationError("the output holds NaN or infinite values")
        except Exception as error:
            reason = str(error) if isinstance(error, SimulationError) else f"{type(error).__name__}: {error}"
            values = ", ".join(f"{name} = {value!r}" for name, value in zip(self.names, row, strict=True))
            log = f"Inputs: {values}\n\n{getattr(error, 'log', None) or traceback.format_exc()}"
            return Result(index, failure=" ".join(reason.split()), log=log)
        return Result(index, time.perf_counter() - start, outputs)


@dataclass(frozen=True)
class Pool:
    """A way to make a `joblib.Parallel`, and its number of workers."""

    parallel: Callable[[], joblib.Parallel]
    workers: int


_STREAMING: dict[str, Any] = {"return_as": "generator_unordered", "batch_size": 1}


@contextlib.contextmanager
def open_pool(backend: str, jobs: int, scheduler: str | None) -> Iterator[Pool]:
    """Processes on this machine, or the workers of a Dask scheduler."""
    if backend == "loky":
        # The backend is named: inside another joblib worker the default would be threads.
        options = _STREAMING | {"backend": "loky", "n_jobs": jobs, "max_nbytes": None}
        yield Pool(
            lambda: joblib.Parallel(initializer=follow_parent, initargs=(os.getpid(),), **options),
            joblib.effective_n_jobs(jobs),
        )
        return
    try:
        from bispectral.ensemble._dask import DaskBackend, connect
    except ImportError:
        raise InputError("ensemble.backend=dask needs Dask; install the extra with: pip install '.[dask]'") from None
    with connect(scheduler) as client:
        # Far more tasks than today's workers are queued, so that workers who join later have work too.
        options = _STREAMING | {"n_jobs": 2, "pre_dispatch": 2000}
        yield Pool(
            lambda: joblib.Parallel(backend=DaskBackend(client), **options), max(sum(client.nthreads().values()), 1)
        )


def run_all(task: Task, X: Array, indices: list[int], pool: Pool) -> Generator[Result, None, None]:
    """One result for each index, as they come. Only a run that kills its worker when run alone fails for that."""
    pending = dict.fromkeys(indices)
    size = max(1, min(task.simulator.batch_size, len(indices) // pool.workers))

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

    deaths = 0
    while pending:
        waiting = list(pending)
        if (yield from attempt([waiting[i : i + size] for i in range(0, len(waiting), size)])):
            return
        deaths += 1
        if deaths == 1:
            continue  # one death may be no run's fault
        # Tasks start in order, so the culprit is among the first that have not finished.
        for index in list(pending)[: pool.workers * size]:
            if not (yield from attempt([[index]])):
                del pending[index]
                yield Result(index, failure="the run killed its worker process")
                break
