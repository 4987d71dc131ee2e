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


class DaskBackend(ParallelBackendBase):
    """Sends each task whole. A task that Dask gives up on, for killing its workers, returns no results."""

    supports_retrieve_callback = True

    def __init__(self, client: distributed.Client) -> None:
        super().__init__(nesting_level=0)
        self._client, self.finished = client, 0
        self._running: set[distributed.Future] = set()

    def effective_n_jobs(self, n_jobs: int) -> int:
        return 2  # any number but one; the scheduler decides how many run at once

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> distributed.Future:
        # As plain bytes: the scheduler unpacks what it is sent, and need not have this package.
        future = self._client.submit(lambda task: loads(task)(), dumps(func), key=f"run-{uuid.uuid4().hex}")
        self._running.add(future)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: distributed.Future) -> Any:
        self._running.discard(future)
        try:
            self.finished += future.status == "finished"
            return future.result()
        except distributed.KilledWorker:
            return [[]]
        except ImportError as error:
            raise SimulationError(
                f"A Dask worker cannot load the simulator ({error}); install this package and your own modules there."
            ) from error
        except (concurrent.futures.CancelledError, OSError) as error:
            raise SimulationError("The Dask scheduler was lost. Finished runs are in the cache; run again.") from error
        finally:
            future.release()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._running))


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[distributed.Client]:
    """A client of a scheduler that has a worker; a batch queue may take a while to start one."""
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulationError(
            f"No Dask scheduler answers at {scheduler} ({error}); check ensemble.scheduler."
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger("bispectral").info("Waiting for a Dask worker.")
            client.wait_for_workers(1)
        yield client
