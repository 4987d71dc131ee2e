"""The settings of an ensemble."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bispectral._inputs import DESIGNS, MAX_BATCH
from bispectral._support.checks import MAX_RUNS, check_choice, check_number
from bispectral._support.errors import InputError

SEQUENTIAL = "sequential"


@dataclass(frozen=True)
class EnsembleSettings:
    """How many runs, of which design, on which workers. Only the fields before `jobs` affect the results.

    A "sequential" design has `size` as its budget. It adds `batch` runs at a time, by default a fifth of those so far,
    and stops early once Q2, the cross-validated share of variance that the surrogate explains, has a one-sided 95%
    lower limit of `target_q2` or more. Its runs are chosen for the output quantity that is studied; `plan="flux"`
    uses instead the runs that were chosen for the quantity "flux".
    """

    size: int = 550
    _: KW_ONLY
    seed: int = 0
    design: str = "random"
    batch: int | None = None
    target_q2: float | None = None
    plan: str | None = None
    jobs: int = -1  # as in joblib: -1 is all cores. On Slurm, the number of jobs
    backend: str = "loky"  # processes on this machine; or "dask" or "slurm"
    scheduler: str | None = None  # the address of a Dask scheduler
    cluster: dict[str, Any] = field(default_factory=dict)  # for Slurm: the arguments of dask-jobqueue's SLURMCluster
    cache_dir: str = "ensembles"
    keep: str = "all"  # or "qoi": cache the quantity of interest alone
    max_failed_share: float = 0.1  # the study stops once more than this share of `size` has failed
    retry_failed: bool = True  # try again the runs that failed in an earlier study
    progress: bool = True  # show a progress bar

    def __post_init__(self) -> None:
        check_number("size", self.size, at_least=1, at_most=MAX_RUNS, whole=True)
        check_number("seed", self.seed, at_least=0, whole=True)
        check_choice("design", self.design, (*DESIGNS, SEQUENTIAL))
        if self.batch is not None:
            check_number("batch", self.batch, at_least=1, at_most=MAX_BATCH, whole=True)
        if self.target_q2 is not None:
            check_number("target_q2", self.target_q2, above=0, below=1)
        for name in ("batch", "target_q2", "plan"):
            if getattr(self, name) is not None and self.design != SEQUENTIAL:
                raise InputError(f"{name} applies to design=sequential alone; set that, or leave {name} out.")
        check_number("jobs", self.jobs, whole=True)
        if self.jobs == 0:
            raise InputError("jobs must be a number of workers, or -1 for all cores; got 0.")
        check_choice("backend", self.backend, ("loky", "dask", "slurm"))
        if self.backend == "slurm" and self.jobs < 0:
            raise InputError("jobs must be the number of Slurm jobs, with backend=slurm.")
        if (self.backend == "dask") != (self.scheduler is not None):
            raise InputError("backend=dask and a scheduler address, such as tcp://127.0.0.1:8786, go together.")
        check_choice("keep", self.keep, ("all", "qoi"))
        check_number("max_failed_share", self.max_failed_share, at_least=0, below=1)
