"""Workers of our own on a Slurm cluster, through dask-jobqueue. A job that ends is replaced."""

import contextlib
import logging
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
_FRUITLESS = 3  # rounds of jobs that may end with no run finished
_log = logging.getLogger("bispectral")


def _options(given: dict[str, Any], logs: Path) -> dict[str, Any]:
    """One run a core. Nothing listens beyond this machine unless an `interface` is given, and all is under TLS."""
    options: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    options = {"cores": 1, "memory": "2GB", "log_directory": str(logs), "job_name": "bispectral", **options}
    scheduler = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"} | options.get("scheduler_options", {})
    worker = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0", *options.get("worker_extra_args", ())]
    if "interface" not in options and not scheduler.keys() & {"host", "interface"}:
        scheduler["host"], worker = _LOOPBACK, [*worker, "--host", _LOOPBACK]
    usual = {"job_cls": _Job, "processes": options["cores"], "security": True, "shared_temp_directory": str(logs)}
    return usual | options | {"scheduler_options": scheduler, "worker_extra_args": worker}


class _Job(SLURMJob):
    """Keeps a refusal by sbatch, which the cluster would log and then wait on for ever."""

    refusal = ""

    async def start(self) -> None:
        try:
            await super().start()
        except (OSError, RuntimeError, ValueError) as error:
            self.refusal = " ".join(str(error).rpartition("stderr:")[2].split())
            await distributed.deploy.spec.ProcessInterface.start(self)

    async def close(self) -> None:
        await super().close()
        await distributed.deploy.spec.ProcessInterface.close(self)  # the cluster asserts that at its end


class _Keeper(threading.Thread):
    """Keeps so many jobs in the queue, until they end in vain too often."""

    def __init__(self, cluster: Any, client: distributed.Client, jobs: int, logs: Path) -> None:
        super().__init__(daemon=True)
        self.cluster, self.client, self.backend = cluster, client, DaskBackend(client)
        self.jobs, self.logs = jobs, logs
        self.done = threading.Event()
        self.error: Exception | None = None

    def _ended(self) -> list[str]:
        jobs = dict(self.cluster.workers)
        if jobs and all(job.refusal for job in jobs.values()) and not self.backend.finished:
            raise InputError(f"Slurm refuses the jobs ({next(iter(jobs.values())).refusal}); check ensemble.cluster")
        ids = {name: str(job.job_id) for name, job in jobs.items()}
        listed = subprocess.run(["squeue", "--noheader", "--me", "--format=%A"], capture_output=True, check=False)
        return [
            name for name, job in ids.items() if not listed.returncode and job.encode() not in listed.stdout.split()
        ]

    def run(self) -> None:
        start, finished, in_vain = time.monotonic(), 0, 0
        try:
            while not self.done.wait(min(30, 1 + (time.monotonic() - start) / 30)):  # squeue is shared by many
                ended = self._ended()
                in_vain = len(ended) + in_vain * (self.backend.finished == finished)
                finished = self.backend.finished
                if in_vain >= _FRUITLESS * self.jobs + 1:
                    raise SimulationError(
                        f"{in_vain} Slurm jobs ended in a row with no run finished. If a run takes longer than their "
                        f"wall time, raise ensemble.cluster.walltime; on several nodes, set its interface. "
                        f"Their logs are in {self.logs}, and the last ends in: {self._last_words()}"
                    )
                if ended:
                    _log.info("%d of the Slurm jobs ended; submitting as many again.", len(ended))
                    self.cluster.sync(self.cluster.scale_down, ended)
                self.cluster.scale(jobs=self.jobs)
        except Exception as error:
            self.error = error
            self.client.close()

    def _last_words(self) -> str:
        logs = sorted(self.logs.glob("*.err"), key=lambda path: path.stat().st_mtime)
        return " ".join(logs[-1].read_bytes()[-300:].decode(errors="replace").split()) if logs else "nothing"


@contextlib.contextmanager
def slurm_workers(given: dict[str, Any], jobs: int, logs: Path) -> Iterator[tuple[DaskBackend, int]]:
    """A backend on `jobs` jobs, and their number of workers. The jobs are cancelled at the end."""
    options = _options(given, logs)
    if not shutil.which("sbatch"):
        raise InputError("There is no sbatch here; start the study on a login node of the cluster.")
    logs.mkdir(mode=0o700, parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(SLURMCluster(**options))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            cluster.scale(jobs=jobs)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            reason = " ".join(str(error).split())[-400:]
            raise InputError(f"Cannot start workers on Slurm ({reason}); check ensemble.cluster.") from None
        _log.info("Submitting %d jobs to Slurm; their logs are in %s.", jobs, options["log_directory"])
        keeper = _Keeper(cluster, client, jobs, Path(options["log_directory"]))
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
