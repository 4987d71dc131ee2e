"""The runs of a simulator, whatever their source."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np

from bispectral._arrays import Array
from bispectral._artefacts import coded_failures
from bispectral._inputs import Law


@dataclass(frozen=True)
class Labels:
    """What an output and its grid are called in figures, each with its unit."""

    output: str = "output"
    grid: str = "grid"


@dataclass(frozen=True)
class Ensemble:
    """Inputs `X` (runs, inputs) and outputs `Y` (runs, points) of the runs that succeeded.

    `grid` is (points,) or (points, dimensions), and `weights` (points,) is its quadrature rule. `run_ids` (runs,)
    holds each row's number or id, `failures` says why each other run was left out, and `notes` what a reader
    should know of the data. `laws` is None where they are not known. `n_runs_solved` counts the runs that were
    not in the cache. `design` names the design that drew the inputs from `laws`, with the rank `correlation` or
    else independently. `warnings` are those that arose on the way. `failed_inputs` and `pending_inputs`
    (runs, inputs) are those of the failures and
    of runs that are planned but not yet made; the laws are inferred from them too.
    """

    X: Array
    Y: Array
    grid: Array
    weights: Array
    input_names: tuple[str, ...]
    run_ids: Array
    laws: tuple[Law, ...] | None = None
    labels: Labels = Labels()
    failures: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    n_runs_solved: int = 0
    _: KW_ONLY
    design: str | None = None
    correlation: Array | None = None
    warnings: tuple[str, ...] = ()
    failed_inputs: Array | None = None
    pending_inputs: Array | None = None

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Array | slice) -> Self:
        """The same ensemble with only these rows."""
        return replace(self, X=self.X[rows], Y=self.Y[rows], run_ids=self.run_ids[rows])


def without_coded_failures(ensemble: Ensemble) -> Ensemble:
    """The ensemble with its runs that hold a failure code or a fill value moved to its failures."""
    found = coded_failures(ensemble.Y)
    if not found:
        return ensemble
    earlier = [] if ensemble.failed_inputs is None else [ensemble.failed_inputs]
    return replace(
        ensemble.take(np.delete(np.arange(len(ensemble)), list(found))),
        failures=ensemble.failures | {str(ensemble.run_ids[row]): reason for row, reason in found.items()},
        failed_inputs=np.vstack([*earlier, ensemble.X[list(found)]]),
    )
