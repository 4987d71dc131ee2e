"""A joblib backend for the workers of a Dask scheduler.

joblib's own has three habits that an ensemble cannot live with: it runs the tasks in the calling process when the
cluster has one thread, it scatters arguments so that they die with a worker, and it waits for ever on a task
that kills its workers.
"""

import concurrent.futures
import contextlib
import logging
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import distributed
from distributed.protocol.pickle import dumps, loads
from joblib.parallel import ParallelBackendBase

from bispectral._support.errors import SimulationError

# A scheduler that runs answers at once. A longer wait would only delay the error for a wrong address.
_CONNECT_SECONDS = 10


class DaskBackend(ParallelBackendBase):
    """Sends each task to the scheduler with its arguments. `finished` counts the tasks that have returned a result.

    A task that Dask gives up on, for killing its workers, returns no results.
    """

    supports_retrieve_callback = True

    def __init__(self, client: distributed.Client) -> None:
        super().__init__(nesting_level=0)
        self._client = client
        self.finished = 0
        self._running: set[distributed.Future] = set()

    def effective_n_jobs(self, n_jobs: int) -> int:
        """Return 2, since at 1 joblib would run the tasks itself. The scheduler sets the real number of workers."""
        return 2

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> distributed.Future:
        """Send one task to the scheduler, and have `callback` called with its future when it is done."""
        # As plain bytes: the scheduler unpacks what it is sent, and need not have this package.
        future = self._client.submit(lambda task: loads(task)(), dumps(func), key=f"run-{uuid.uuid4().hex}")
        self._running.add(future)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: distributed.Future) -> Any:
        """Return a finished task's results, and turn Dask's failures into errors that name the remedy."""
        self._running.discard(future)
        try:
            if future.status == "finished":
                self.finished += 1
            return future.result()
        except distributed.KilledWorker:
            return [[]]  # joblib's batch of one call, which returned no runs
        except ImportError as error:
            raise SimulationError(
                f"A Dask worker cannot load the simulator ({error}); install this package and your own modules there."
            ) from error
        except (concurrent.futures.CancelledError, OSError) as error:
            raise SimulationError("The Dask scheduler was lost. Finished runs are in the cache; run again.") from error
        finally:
            future.release()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        """Cancel the tasks that have not finished."""
        if self._client.status == "running":
            self._client.cancel(list(self._running))


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[distributed.Client]:
    """Yield a client of the scheduler at this address, once it has a worker. A batch queue may be slow to start one."""
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulationError(
            f"No Dask scheduler answers at {scheduler} ({error}); check ensemble.scheduler."
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger("bispectral").info("Waiting for a Dask worker.")
            client.wait_for_workers(1)
        yield client
