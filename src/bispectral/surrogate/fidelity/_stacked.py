"""One table that holds the runs of all levels of fidelity, and the gaps that a coarse level may have in it.

A level is a number, and the highest is the truth. A coarse level may lack an input or a point of the grid, which is
then NaN in all of its runs.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bispectral._grids.resampling import onto_points
from bispectral._inputs import rows_among
from bispectral._support.arrays import Array
from bispectral._support.checks import checked_costs
from bispectral._support.errors import InputError
from bispectral._support.text import listing


@dataclass(frozen=True)
class StackedLevels:
    """The level of each run of a table, with the `costs` of one run and the columns that it `lacks`, by level."""

    of_runs: Array
    costs: dict[float, float]
    lacks: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, fidelity: Any, costs: Any, n_runs: int) -> Self | None:
        """Return the checked arguments of `fit`, or None if there is one level."""
        if fidelity is None:
            if costs is not None:
                raise InputError("costs are those of the levels of fidelity; give fidelity too, or leave costs out.")
            return None
        try:
            of_runs = np.asarray(fidelity, dtype=float).ravel()
        except (TypeError, ValueError):
            of_runs = np.empty(0)
        if len(of_runs) != n_runs or not np.isfinite(of_runs).all():
            raise InputError(f"fidelity must hold a number for each of the {n_runs} runs, the highest for the finest.")
        numbers = np.unique(of_runs).tolist()
        return cls(of_runs, checked_costs(costs, numbers)) if len(numbers) > 1 else None

    @property
    def numbers(self) -> list[float]:
        """The levels, the coarsest first."""
        return np.unique(self.of_runs).tolist()

    def distinct_inputs(self, X: Array, planned: Array) -> Array:
        """Return the inputs `X` of the runs and any further `planned` ones, without repeats from level to level."""
        found = X[:0]
        for number in reversed(self.numbers):
            own, known = X[self.of_runs == number], np.delete(np.arange(X.shape[1]), self.lacks.get(number, []))
            found = np.vstack([found, own[~rows_among(own[:, known], found[:, known])]])
        return np.vstack([found, planned[~rows_among(planned, X)]])

    def without(self, rows: list[int]) -> Self:
        """Return the levels of the table without these rows; raise `InputError` if no fine run is left."""
        left = replace(self, of_runs=np.delete(self.of_runs, rows))
        if left.numbers != self.numbers:
            lost = listing(f"{number:g}" for number in self.numbers if number not in left.numbers)
            raise InputError(f"Every run of level {lost} holds a failure code; make them again.")
        return left


def with_inputs_filled(X: Any, levels: StackedLevels) -> tuple[Any, StackedLevels]:
    """Return the table with a value for each input that a coarse level lacks, and the levels with those columns noted.

    The values follow those of the other levels, so that they do not bend the input's inferred law. No fit sees them.
    """
    try:
        values = np.array(X, dtype=float)
    except (TypeError, ValueError):  # later checks name the cause
        return X, levels
    if values.ndim != 2 or not np.isnan(values).any():
        return X, levels
    if np.isnan(values[levels.of_runs == levels.numbers[-1]]).all(axis=0).any():
        raise InputError("An input is NaN in all the finest runs, so predictions cannot take it; leave it out.")
    generator, known, lacks = np.random.default_rng(0), values.copy(), {}
    for number in levels.numbers[:-1]:
        rows = levels.of_runs == number
        lacks[number] = np.flatnonzero(np.isnan(known[rows]).all(axis=0))
        for column in lacks[number]:
            others = known[~np.isnan(known[:, column]), column]
            method: Any = "inverted_cdf" if np.array_equal(others, others.round()) else "linear"
            values[rows, column] = np.quantile(others, generator.random(rows.sum()), method=method)
    if hasattr(X, "columns"):
        values = type(X)(values, columns=X.columns)
    return values, replace(levels, lacks=lacks)


def with_outputs_filled(y: Any, grid: Any, levels: StackedLevels) -> Any:
    """Return the outputs with each coarse level interpolated to the points that the finest has, and NaN at others."""
    try:
        Y: Array = np.array(np.ma.filled(np.ma.asarray(y, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise InputError(
            "y must be a table of numbers. If the levels have grids of their own, give all their points as the grid, "
            "with NaN where a level has none; or use bispectral.ensemble.join_levels."
        ) from None
    if Y.ndim != 2 or not np.isnan(Y).any():
        return y
    grid = np.arange(Y.shape[1]) if grid is None else np.squeeze(np.asarray(grid, dtype=float))
    if len(grid) != Y.shape[1]:
        return y
    fine = Y[levels.of_runs == levels.numbers[-1]]
    wanted = ~np.isnan(fine).all(axis=0)
    if (np.isnan(fine) != np.isnan(fine[0])).any():  # the runs have their own ends, and others may last longer
        wanted[np.flatnonzero(wanted)[-1] :] = True
    for number in levels.numbers[:-1]:
        rows = np.flatnonzero(levels.of_runs == number)
        present = ~np.isnan(Y[rows]).all(axis=0)
        if present.any() and (wanted & ~present).any():
            Y[np.ix_(rows, wanted)] = onto_points(grid[present], Y[np.ix_(rows, present)], grid[wanted])
    Y[:, ~wanted] = np.nan
    return Y
