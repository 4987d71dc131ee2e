"""Workers of our own on a Slurm cluster, through dask-jobqueue. A job that ends is replaced."""

import contextlib
import logging
import os
import shutil
import subprocess
import threading
import time
import unittest.mock
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed

from bispectral._support.errors import InputError, SimulationError
from bispectral.ensemble.running._dask import DaskBackend

# Importing dask-jobqueue would make Ctrl-C a silent exit with status 0, and fails outside the main thread.
with unittest.mock.patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob

_LOOPBACK = "127.0.0.1"
# So many rounds, each of as many jobs as were requested, may end with no run finished. A job may be unlucky, but a wall
# time that is too short for one run would have jobs submitted for ever.
_MAX_FRUITLESS_ROUNDS = 3
# squeue is shared by many users, so the wait between polls grows from one second to this, by a second in every thirty.
_MAX_POLL_SECONDS = 30
# An error quotes only the end of a log, or of a library's message, where the cause usually stands.
_QUOTED_LOG_BYTES = 300
_QUOTED_ERROR_CHARACTERS = 400
_log = logging.getLogger("bispectral")


def _cluster_options(requested: dict[str, Any], logs: Path) -> dict[str, Any]:
    """Return the arguments of `SLURMCluster`: the requested ones, over our defaults.

    By default each core makes one run at a time, all connections use TLS, and nothing listens beyond this machine
    unless an `interface` or the scheduler's `host` is given.
    """
    options: dict[str, Any] = {"cores": 1, "memory": "2GB", "log_directory": str(logs), "job_name": "bispectral"}
    options |= {key: value for key, value in requested.items() if value is not None}
    # Port 0 is any free port.
    scheduler = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"} | options.get("scheduler_options", {})
    worker = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0", *options.get("worker_extra_args", ())]
    if "interface" not in options and not scheduler.keys() & {"host", "interface"}:
        scheduler["host"] = _LOOPBACK
        worker += ["--host", _LOOPBACK]
    defaults = {"job_cls": _Job, "processes": options["cores"], "security": True, "shared_temp_directory": str(logs)}
    return defaults | options | {"scheduler_options": scheduler, "worker_extra_args": worker}


class _Job(SLURMJob):
    """A Slurm job that records in `refusal` why sbatch refused it. The cluster would log that, and wait for ever."""

    refusal = ""

    async def start(self) -> None:
        """Submit the job. If sbatch refuses it, keep the message, and let the job pass for started."""
        try:
            await super().start()
        except (OSError, RuntimeError, ValueError) as error:
            self.refusal = " ".join(str(error).rpartition("stderr:")[2].split())
            await distributed.deploy.spec.ProcessInterface.start(self)

    async def close(self) -> None:
        """Cancel the job, and mark it as closed, which the cluster asserts at its end."""
        await super().close()
        await distributed.deploy.spec.ProcessInterface.close(self)


class _JobKeeper(threading.Thread):
    """A thread that keeps `n_jobs` jobs in Slurm's queue, by replacing those that end, until `done` is set.

    It gives up if Slurm refuses the jobs, or if too many end with no run finished. It then leaves the cause in `error`,
    and closes the client, which fails the waiting tasks in the main thread.
    """

    def __init__(self, cluster: Any, client: distributed.Client, n_jobs: int, logs: Path) -> None:
        super().__init__(daemon=True)
        self.cluster = cluster
        self.client = client
        self.backend = DaskBackend(client)
        self.n_jobs = n_jobs
        self.logs = logs
        self.done = threading.Event()
        self.error: Exception | None = None

    def run(self) -> None:
        """Poll Slurm, and submit a new job for each that has ended."""
        start = time.monotonic()
        n_finished_tasks = 0
        n_fruitless_jobs = 0  # those that have ended since a task last finished
        try:
            while not self.done.wait(min(_MAX_POLL_SECONDS, 1 + (time.monotonic() - start) / 30)):
                ended = self._ended_jobs()
                if self.backend.finished != n_finished_tasks:
                    n_finished_tasks = self.backend.finished
                    n_fruitless_jobs = 0
                n_fruitless_jobs += len(ended)
                if n_fruitless_jobs > _MAX_FRUITLESS_ROUNDS * self.n_jobs:
                    raise SimulationError(
                        f"{n_fruitless_jobs} Slurm jobs ended in a row with no run finished. If a run takes longer "
                        "than their wall time, raise ensemble.cluster.walltime; on several nodes, set its interface. "
                        f"Their logs are in {self.logs}, and the last ends in: {self._end_of_last_log()}"
                    )
                if ended:
                    _log.info("%d of the Slurm jobs ended; submitting as many again.", len(ended))
                    self.cluster.sync(self.cluster.scale_down, ended)
                self.cluster.scale(jobs=self.n_jobs)
        except Exception as error:
            self.error = error
            self.client.close()

    def _ended_jobs(self) -> list[str]:
        """Return the cluster's names of the jobs that squeue no longer lists, or none if squeue fails.

        Raise `InputError` if Slurm has refused every job, and no task has ever finished.
        """
        jobs = dict(self.cluster.workers)
        if jobs and all(job.refusal for job in jobs.values()) and not self.backend.finished:
            raise InputError(f"Slurm refuses the jobs ({next(iter(jobs.values())).refusal}); check ensemble.cluster")
        job_ids = {name: str(job.job_id) for name, job in jobs.items()}
        # --all takes in hidden partitions. The user's SQUEUE_* variables are filters, and would hide jobs too.
        command = ["squeue", "--all", "--noheader", "--me", "--format=%A"]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        squeue = subprocess.run(command, capture_output=True, check=False, env=environment)
        if squeue.returncode:
            return []
        listed = squeue.stdout.split()
        return [name for name, job_id in job_ids.items() if job_id.encode() not in listed]

    def _end_of_last_log(self) -> str:
        """Return the end of the newest job's error log, on one line."""
        logs = sorted(self.logs.glob("*.err"), key=lambda path: path.stat().st_mtime)
        if not logs:
            return "nothing"
        return " ".join(logs[-1].read_bytes()[-_QUOTED_LOG_BYTES:].decode(errors="replace").split())


@contextlib.contextmanager
def slurm_workers(requested: dict[str, Any], jobs: int, logs: Path) -> Iterator[tuple[DaskBackend, int]]:
    """Submit `jobs` Slurm jobs, yield a joblib backend on them and their number of workers, and then cancel them.

    `requested` holds the user's arguments of `SLURMCluster`, and `logs` is the default folder for the jobs' logs.
    Raise `InputError` if the jobs cannot be started, and `SimulationError` if they keep ending with no run finished.
    """
    options = _cluster_options(requested, logs)
    if not shutil.which("sbatch"):
        raise InputError("There is no sbatch here; start the study on a login node of the cluster.")
    logs.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, since by default it holds the TLS keys too
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(SLURMCluster(**options))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            cluster.scale(jobs=jobs)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            reason = " ".join(str(error).split())[-_QUOTED_ERROR_CHARACTERS:]
            raise InputError(f"Cannot start workers on Slurm ({reason}); check ensemble.cluster.") from None
        _log.info("Submitting %d jobs to Slurm; their logs are in %s.", jobs, options["log_directory"])
        keeper = _JobKeeper(cluster, client, jobs, Path(options["log_directory"]))
        keeper.start()
        try:
            yield keeper.backend, jobs * options["processes"]
        except Exception:
            if keeper.error:
                kind = InputError if isinstance(keeper.error, InputError) else SimulationError
                raise kind(f"{keeper.error}. Finished runs are in the cache.") from None
            raise
        finally:
            keeper.done.set()
            keeper.join()
