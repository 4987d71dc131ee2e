"""The runs of a simulator, whatever their source."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from bispectral._files import coded_failures
from bispectral._inputs import Law, among
from bispectral._support.arrays import Array, varies
from bispectral._support.labels import Labels


@dataclass(frozen=True)
class Ensemble:
    """Inputs `X` (runs, inputs) and outputs `Y` (runs, points) of the runs that succeeded.

    `grid` is (points,) or (points, dimensions), and `weights` (points,) is its quadrature rule. `run_ids` (runs,)
    holds each row's number or id, `failures` says why each other run was left out, and `notes` what a reader
    should know of the data. `laws` is None where they are not known. `n_runs_solved` counts the runs that were
    not in the cache. `design` names the design that drew the inputs from `laws`, with the rank `correlation` or
    else independently. `warnings` are those that arose on the way. `failed_inputs` and `pending_inputs`
    (runs, inputs) are those of the failures and of runs that are planned but not yet made; the laws are inferred
    from them too. An input with `levels` is a category, and `X` holds the number of its word among them.
    `mask` marks the points of `full_grid` that no run has, which `Y`, `grid` and `weights` leave out. If `scaled`,
    the weights are one over each column's variance, and a study takes them from its training runs.
    `chosen_inputs` are those of runs that were chosen in the light of others, and so are no sample of the laws.
    """

    X: Array
    Y: Array
    grid: Array
    weights: Array
    input_names: tuple[str, ...]
    run_ids: Array
    laws: tuple[Law, ...] | None = None
    labels: Labels = field(default_factory=Labels)
    failures: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    n_runs_solved: int = 0
    _: KW_ONLY
    design: str | None = None
    correlation: Array | None = None
    warnings: tuple[str, ...] = ()
    failed_inputs: Array | None = None
    pending_inputs: Array | None = None
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    mask: Array | None = None
    full_grid: Array | None = None
    scaled: bool = False
    chosen_inputs: Array | None = None
    _field: dict[str, Any] | None = None  # see `Simulator._field`

    @property
    def chosen(self) -> Array:
        """(runs,): whether each is among the `chosen_inputs`."""
        return among(self.X, self.chosen_inputs)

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


def with_mask(ensemble: Ensemble, mask: Array, full_grid: Array) -> Ensemble:
    """An ensemble whose outputs are already without the points of `mask`, with that on record."""
    if not mask.any():
        return ensemble
    note = f"{mask.sum():,} of the {len(mask):,} grid points have no value in any run, and are masked."
    return replace(ensemble, mask=mask, full_grid=full_grid, notes=(*ensemble.notes, note))


def scaling_weights(Y: Array) -> Array:
    """Weights under which each column that varies has a variance of one."""
    variance = np.where(varies(Y), Y.var(axis=0), np.maximum(Y[0] ** 2, 1e-300))
    return 1 / np.where(Y.any(axis=0), variance, 1)
