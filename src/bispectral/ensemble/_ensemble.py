"""The runs of a simulator, whatever their source.

A run is one row of inputs with its output: a curve or a field, given at the points of a grid. A *law* is an input's
probability distribution. A *masked* point is a grid point at which no run has a value.
"""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from bispectral._files import coded_failures
from bispectral._grids.ends import held
from bispectral._inputs import InputField, Law, condensed, input_blocks, rows_among
from bispectral._support.arrays import Array, varies
from bispectral._support.labels import Labels


@dataclass(frozen=True)
class Ensemble:
    """The inputs and outputs of the runs that succeeded, with what is known of how they were made.

    Attributes
    ----------
    X : (runs, inputs)
        The inputs.
    Y : (runs, points)
        The outputs. A run with its own end is NaN past it.
    grid : (points,) or (points, dimensions)
        Where the outputs lie.
    weights : (points,)
        The grid's quadrature rule.
    input_names
        The name of each column of `X`.
    run_ids : (runs,)
        Each row's number or id.
    laws
        The law of each input, or None if they are not known.
    labels
        What the output and its grid are called.
    failures
        Why each other run was left out, by its id.
    notes
        What a reader should know of the data.
    n_runs_solved
        The number of runs that were solved, and not found in the cache.
    design
        The name of the design that drew the inputs from `laws`, if it is known.
    correlation
        The rank correlations with which the inputs were drawn, or None if they were drawn independently.
    constraints
        The linear constraints under which they were drawn.
    warnings
        The warnings that arose while the runs were made or read.
    failed_inputs, pending_inputs : (runs, inputs)
        The inputs of the failures, and of runs that are planned but not yet made. Laws are inferred from them too.
    levels
        The values of each categorical input, such as {"soil": ("clay", "sand")}. `X` holds a run's index into them.
    mask, full_grid
        `mask` marks the points of `full_grid` that no run has. `Y`, `grid` and `weights` leave them out.
    scaled
        True if the weights are one over each column's variance. A study then takes them from its training runs.
    chosen_inputs : (runs, inputs)
        The inputs of runs that were chosen to improve a surrogate, and so are no random sample of the laws.
    fields
        The inputs that are maps or series. Each has its `name`, and its `columns` of `X`: cells or coefficients.
    fidelity, coarse, costs
        With several levels of fidelity: the number of this one, the ensembles of the coarser ones, and the cost of a
        run at each. All the other attributes are of this level alone. See `join_levels`.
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
    constraints: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failed_inputs: Array | None = None
    pending_inputs: Array | None = None
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    mask: Array | None = None
    full_grid: Array | None = None
    scaled: bool = False
    chosen_inputs: Array | None = None
    fields: tuple[InputField, ...] = ()
    fidelity: float | None = None
    coarse: tuple["Ensemble", ...] = ()
    costs: Any = None
    _fidelity_cell: tuple[str, str] | None = None  # the title and the cell that mark this level in the user's table
    _field: dict[str, Any] | None = None  # the random field that the inputs generate, if any; see `Simulator._field`

    @property
    def chosen(self) -> Array:
        """A mask (runs,) of the runs that are among the `chosen_inputs`."""
        return rows_among(self.X, self.chosen_inputs)

    @property
    def _blocks(self) -> dict[str, list[int]]:
        """The columns of each input as the simulator sees it, by name: a field has many, and any other input one."""
        return input_blocks(self.input_names, self.fields)

    @property
    def _design(self) -> Array:
        """The inputs in the form in which the structure of their design shows."""
        return condensed(self.X, self.fields)

    def _with_words(self, name: str, words: tuple[str, ...]) -> Self:
        """Return the ensemble with the category `name` numbered by these `words`, which include its own."""
        column, new_numbers = self.input_names.index(name), np.array([words.index(word) for word in self.levels[name]])
        renumbered: dict[str, Any] = {}
        for attribute in ("X", "failed_inputs", "pending_inputs", "chosen_inputs"):
            table = getattr(self, attribute)
            if table is not None:
                renumbered[attribute] = table.copy()
                renumbered[attribute][:, column] = new_numbers[table[:, column].astype(int)]
        return replace(self, levels=self.levels | {name: words}, **renumbered)

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Array | slice) -> Self:
        """Return the ensemble with only these rows of `X`, `Y` and `run_ids`."""
        return replace(self, X=self.X[rows], Y=self.Y[rows], run_ids=self.run_ids[rows])


def without_coded_failures(ensemble: Ensemble) -> Ensemble:
    """Return the ensemble with the runs whose output is a failure code, such as -1 throughout, moved to `failures`.

    A fill value within an output counts too. Either must lie far from the other runs.
    """
    reasons = coded_failures(held(ensemble.Y))
    if not reasons:
        return ensemble
    earlier_failures = [] if ensemble.failed_inputs is None else [ensemble.failed_inputs]
    return replace(
        ensemble.take(np.delete(np.arange(len(ensemble)), list(reasons))),
        failures=ensemble.failures | {str(ensemble.run_ids[row]): reason for row, reason in reasons.items()},
        failed_inputs=np.vstack([*earlier_failures, ensemble.X[list(reasons)]]),
    )


def with_mask(ensemble: Ensemble, mask: Array, full_grid: Array) -> Ensemble:
    """Return the ensemble with `mask`, `full_grid` and a note, if any point is masked. `Y` must already lack these."""
    if not mask.any():
        return ensemble
    note = f"{mask.sum():,} of the {len(mask):,} grid points have no value in any run, and are masked."
    return replace(ensemble, mask=mask, full_grid=full_grid, notes=(*ensemble.notes, note))


def scaling_weights(Y: Array) -> Array:
    """Return weights (points,) under which each column of Y (runs, points) that varies has a variance of one.

    A constant column is weighted by one over its square instead, and a column of zeros by one.
    """
    Y = held(Y)
    variance = np.where(varies(Y), Y.var(axis=0), np.maximum(Y[0] ** 2, 1e-300))  # the floor prevents an overflow
    return 1 / np.where(Y.any(axis=0), variance, 1)
