"""Dividing the runs of one table by the column that has their level of fidelity."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bispectral._files import FIDELITY, MatchedRuns, Matching, RunTable, find_name
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

# The levels that words stand for. No order is guessed for any other word.
_WORDS = {"low": 0, "lf": 0, "coarse": 0, "medium": 1, "mid": 1, "mf": 1, "high": 2, "hf": 2, "fine": 2}


class TableLevel(NamedTuple):
    """A level's `number`, its `rows` among the inputs, their `column`, and that column's title and `cell` there."""

    number: float
    rows: Array
    column: int
    cell: tuple[str, str]

    def outputs_in(self, runs: MatchedRuns) -> tuple[int, ...]:
        """Return the rows of the outputs that belong to this level; raise `InputError` if there are none."""
        own = set(self.rows.tolist())
        if outputs := tuple(output for output, row in enumerate(runs.matching.rows) if row in own):
            return outputs
        raise InputError(
            f"No run of level {self.cell[1]} has an output in {runs.outputs.path}; make some, or remove them."
        )

    def runs_in(self, runs: MatchedRuns) -> MatchedRuns:
        """Return this level's runs, without its column. They keep their ids, or their numbers in the file."""
        new_row, own = {row: k for k, row in enumerate(self.rows.tolist())}, self.outputs_in(runs)
        inputs, outputs = runs.inputs.without([self.column], FIDELITY), runs.outputs
        input_ids = tuple(inputs.ids[row] if inputs.ids else str(row + 1) for row in new_row)
        output_ids = tuple(outputs.ids[output] for output in own) if outputs.ids else None
        errors = {k: outputs.read_errors[output] for k, output in enumerate(own) if output in outputs.read_errors}
        return replace(
            runs,
            inputs=replace(inputs, values=inputs.values[self.rows], ids=input_ids),
            outputs=replace(outputs, values=outputs.values[list(own)], ids=output_ids, read_errors=errors),
            matching=Matching([new_row[runs.matching.rows[output]] for output in own], runs.matching.note),
        )


def levels_in(runs: MatchedRuns, requested: str) -> list[TableLevel]:
    """Return the levels, the lowest first. Their column is `requested` by its name, or its number among the inputs."""
    inputs = runs.inputs
    names = inputs.names or tuple(f"x{k + 1}" for k in range(inputs.values.shape[1]))
    columns = find_name(requested, names, unit_optional=True)
    if not columns and requested.isdecimal() and 1 <= int(requested) <= len(names):
        columns = [int(requested) - 1]
    if len(columns) != 1:
        raise InputError(
            f"fidelity must name one of the inputs of {inputs.path}, {listing(names, 20)}; got {requested}."
        )
    levels = _numbers(inputs, columns[0], requested)
    words, found = inputs.levels[columns[0]] if inputs.levels else (), []
    for number in np.unique(levels).tolist():
        rows = np.flatnonzero(levels == number)
        cell = words[int(inputs.values[rows[0], columns[0]])] if words else f"{number:.15g}"
        found.append(TableLevel(number, rows, columns[0], (names[columns[0]], cell)))
    return found


def _numbers(inputs: RunTable, column: int, name: str) -> Array:
    """Return each run's level as a number; raise `InputError` for a gap, or for words of unknown order."""
    levels = inputs.values[:, column]
    if not np.isfinite(levels).all():
        row = np.flatnonzero(~np.isfinite(levels))[0]
        raise InputError(f"Run {inputs.ids[row] if inputs.ids else row + 1} has no {name}; give every run its level.")
    words = inputs.levels[column] if inputs.levels else ()
    if not words:
        return levels
    if unknown := [word for word in words if word.lower() not in _WORDS]:
        raise InputError(
            f"{name} has {listing(unknown)}, whose order is not known. Write numbers, with the highest for the finest "
            "level; or coarse, medium and fine."
        )
    ranks = np.unique([_WORDS[word.lower()] for word in words], return_inverse=True)[1]
    return ranks[levels.astype(int)].astype(float)
