"""One side of an ensemble, inputs or outputs, as a matrix with a row for each run.

A file can often be read in several ways, such as with its runs as rows or as columns. Each such *reading* is a
`RunTable`, and the one that fits the other side is picked later. *Ids* are the runs' labels, such as run_7.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._options import OptionError
from bispectral._files.runs._account import Use, uses_of
from bispectral._files.runs._grid import Grid
from bispectral._support.arrays import Array


@dataclass(frozen=True)
class RunTable:
    """One way to read a file as runs. Its length counts the `empty_runs` too.

    Attributes
    ----------
    values : (runs, inputs) or (runs, points)
    names, ids
        The columns' names and the runs' ids; None where the file has none.
    notes
        The decisions that were taken in reading, for the user.
    run_is
        What a run is in the file: a "row" or a "column".
    ids_are_index
        True if the ids are only an index that pandas or R has saved, which says nothing of which run is which.
    header_is_guessed
        True if a first row or column of numbers was taken for a header.
    empty_runs
        Where the file's empty rows belong in `values`, if this reading counts them as runs.
    objection
        The error to raise if nothing but the number of runs speaks for this reading.
    orientation_is_known
        True if the file itself shows along which axis the runs lie.
    title
        What the values are of, with the unit.
    units, levels
        For each column, its unit, and, for a categorical input, the texts that its values 0, 1, ... stand for.
    read_errors
        By row, why a run could not be read. Its values are NaN.
    sources
        What the file calls each column of `values`. It is empty if these are not the file's own columns.
    uses
        What became of the file's other columns.
    spare_ids
        By name, those of the other columns that could be ids too.
    """

    path: Path
    values: Array
    names: tuple[str, ...] | None = None
    ids: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    run_is: str = "row"
    ids_are_index: bool = False
    header_is_guessed: bool = False
    empty_runs: tuple[int, ...] = ()
    objection: OptionError | None = None
    orientation_is_known: bool = False
    grid: Grid | None = None
    title: str = ""
    units: tuple[str, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()
    read_errors: dict[int, str] = field(default_factory=dict)
    sources: tuple[str, ...] = ()
    uses: tuple[Use, ...] = ()
    spare_ids: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values) + len(self.empty_runs)

    @property
    def has_real_ids(self) -> bool:
        """True if it has ids that are more than a saved index."""
        return bool(self.ids) and not self.ids_are_index

    def with_note(self, note: str) -> RunTable:
        """Return a copy with one more note, which starts with the file's name."""
        return replace(self, notes=(*self.notes, f"{self.path.name}: {note}"))

    def with_columns(self, columns: list[int]) -> RunTable:
        """Return a copy with only these columns, in this order."""

        def of_columns(items: Any) -> Any:
            return tuple(items[column] for column in columns) if items else items

        grid = self.grid
        if grid:
            weights = None if grid.weights is None else grid.weights[columns]
            grid = replace(grid, values=grid.values[columns], weights=weights)
        names, units, levels = of_columns(self.names), of_columns(self.units), of_columns(self.levels)
        values, sources = self.values[:, columns], of_columns(self.sources)
        return replace(self, values=values, names=names, units=units, levels=levels, grid=grid, sources=sources)

    def without(self, columns: Collection[int], use: str) -> RunTable:
        """Return a copy without these columns, whose `use` is such as "id", or else is the reason to ignore them."""
        kept = [column for column in range(self.values.shape[1]) if column not in columns]
        return replace(self.with_columns(kept), uses=self.uses + uses_of(map(self.label, columns), use))

    def label(self, column: int) -> str:
        """Return what the file calls a column of `values`."""
        names = self.sources or self.names
        return names[column] if names else f"column {column + 1}"

    def with_empty_runs_inserted(self) -> RunTable:
        """Return a copy in which each of the `empty_runs` is a row of NaN. The ids no longer fit, and are dropped."""
        if not self.empty_runs:
            return self
        values = np.insert(self.values, self.empty_runs, np.nan, axis=0)
        note = "empty rows count as runs, since only then do both files have as many."
        return replace(self, values=values, ids=None, spare_ids={}, empty_runs=()).with_note(note)
