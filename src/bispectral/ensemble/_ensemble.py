"""The runs of a simulator, whatever their source."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

from bispectral._arrays import Array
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
    not in the cache. `design` names the design that drew the inputs from `laws`, independently of one another, and
    `warnings` are those that arose on the way.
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
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Array | slice) -> Self:
        """The same ensemble with only these rows."""
        return replace(self, X=self.X[rows], Y=self.Y[rows], run_ids=self.run_ids[rows])
