"""Workers of our own on a Slurm cluster, through dask-jobqueue. A job that ends is replaced."""

import contextlib
import logging
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed
from dask_jobqueue import SLURMCluster

from bispectral._errors import InputError, SimulationError
from bispectral.ensemble.running._dask import DaskBackend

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
    usual = {"processes": options["cores"], "security": True, "shared_temp_directory": str(logs)}
    return usual | options | {"scheduler_options": scheduler, "worker_extra_args": worker}


class _Keeper(threading.Thread):
    """Keeps so many jobs in the queue, until they end in vain too often."""

    def __init__(self, cluster: Any, client: distributed.Client, jobs: int, logs: Path) -> None:
        super().__init__(daemon=True)
        self.cluster, self.client, self.backend = cluster, client, DaskBackend(client)
        self.jobs, self.logs = jobs, logs
        self.done = threading.Event()
        self.error: str | None = None

    def _ended(self) -> list[str]:
        ids = {name: str(job.job_id) for name, job in list(self.cluster.workers.items()) if job.job_id}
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
            self.error = str(error)
            self.client.close()

    def _last_words(self) -> str:
        logs = sorted(self.logs.glob("*.err"), key=lambda path: path.stat().st_mtime)
        return " ".join(logs[-1].read_bytes()[-300:].decode(errors="replace").split()) if logs else "nothing"


@contextlib.contextmanager
def slurm_workers(given: dict[str, Any], jobs: int, logs: Path) -> Iterator[tuple[DaskBackend, int]]:
    """A backend on `jobs` jobs, and their number of workers. The jobs are cancelled at the end."""
    options = _options(given, logs)
    logs.mkdir(mode=0o700, parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(SLURMCluster(**options))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            cluster.scale(jobs=jobs)
            cluster.sync(cluster._correct_state)  # so that a refusal by sbatch is raised here
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            reason = " ".join(str(error).split())[-400:]
            raise InputError(f"Cannot start workers on Slurm ({reason}); check ensemble.cluster.") from None
        _log.info("Submitted %d jobs to Slurm; their logs are in %s.", jobs, options["log_directory"])
        keeper = _Keeper(cluster, client, jobs, Path(options["log_directory"]))
        keeper.start()
        try:
            yield keeper.backend, jobs * options["processes"]
        except Exception:
            if keeper.error:
                raise SimulationError(f"{keeper.error}. Finished runs are in the cache.") from None
            raise
        finally:
            keeper.done.set()
            keeper.join()
