"""Inputs and outputs that were read from files, as an ensemble without the runs and points that cannot be used.

A *gap* is NaN, inf or an empty cell. A grid point at which no run has a value is *masked*: the point is dropped, and
fails no run. `runs.matching.rows` gives, for each row of outputs, its row of inputs or None.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from bispectral._files import (
    INPUT,
    OUTPUT,
    MatchedRuns,
    RunTable,
    account,
    coordinates_and_labels,
    is_numbering,
    is_unnamed,
    missing_everywhere,
    name_and_unit,
    uses_of,
    with_unit,
)
from bispectral._grids.ends import ends_early, find_own_ends
from bispectral._grids.points import grid_and_weights
from bispectral._inputs import fields_of_columns
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing
from bispectral.ensemble._ensemble import Ensemble, with_mask, without_coded_failures

_LARGE_TABLE = 1e6  # values; a copy of fewer takes under 8 MB, and is quicker than rearranging in place
_BANDS = 16  # of columns, in which a large table's rows are reordered, so that a sixteenth is copied at a time


def joined_ensemble(runs: MatchedRuns, ends: str) -> Ensemble:
    """Return the ensemble, in the order of the inputs. The outputs' values may be overwritten on the way.

    A run with no output, or with a gap in its inputs or outputs, is a failure. But the rows of inputs after the last
    one that has an output count as not yet run. Gaps after a run's own end are sound, as far as the option `ends`
    allows. Raise `InputError` if no run is complete.
    """
    outputs, inputs = runs.outputs, _without_empty_columns(runs.inputs)
    X, Y = inputs.values, outputs.values
    check_size(len(X), X.shape[1], Y.shape[1])
    names, run_ids, mask = _input_names(inputs), _run_ids(inputs), missing_everywhere(Y)
    grid, weights, labels, grid_note = _grid_and_labels(outputs, mask, runs.weights)
    is_curve = grid.ndim == 1 and not (labels.points and ends == "auto")  # named columns may be separate outputs
    has_ended, mask = find_own_ends(Y, mask, ends if is_curve else "shared")
    notes = [*_accounts(inputs, outputs), *inputs.notes, *outputs.notes, grid_note, runs.matching.note]
    header = runs.inputs.names or ()
    if is_numbering(header) and len(header) == len(names) and header[0] == "0":  # as pandas numbers columns
        labels = replace(labels, inputs=tuple(f"column {number}" for number in header))
        notes.append(f"In Python and in tables, the inputs in columns 0 to {len(names) - 1} are x1 to {names[-1]}.")

    output_of_run = np.full(len(X), -1)  # the row of Y, or -1 for none
    for output, row in enumerate(runs.matching.rows):
        if row is not None:
            output_of_run[row] = output
    # Not strict, since the outputs may have no ids.
    if unmatched := [name for name, row in zip(outputs.ids or (), runs.matching.rows, strict=False) if row is None]:
        notes.append(f"Left out, with no inputs: {listing(unmatched)}.")
    n_run = np.flatnonzero(output_of_run >= 0)[-1] + 1
    if n_run < len(X):
        notes.append(
            f"The last {len(X) - n_run:,} rows of inputs have no outputs and are left out: "
            f"{listing(run_ids[n_run:], 3)}."
        )

    reasons = _reasons_for_failure(X[:n_run], names, outputs, output_of_run[:n_run], mask, has_ended)
    failures = {str(run_ids[row]): reason for row, reason in reasons.items()}
    if len(reasons) == n_run:
        run, reason = next(iter(failures.items()))
        raise InputError(
            f"No run of {inputs.path} and {outputs.path} is complete. Run {run}: {reason.rstrip('.')}. "
            "Mend the files, or leave a column out with the option ignore_columns."
        )
    if failures:
        notes.append(f"Left out {len(failures):,} incomplete runs: {listing(failures)}.")
    usable = np.delete(np.arange(n_run), list(reasons))
    ensemble = Ensemble(
        X[usable],
        _submatrix(Y, output_of_run[usable], ~mask),
        grid[~mask],
        weights[~mask],
        names,
        run_ids[usable],
        labels=labels,
        failures=failures,
        notes=tuple(notes),
        failed_inputs=_complete_rows(X[list(reasons)]),
        pending_inputs=_complete_rows(X[n_run:]),
        # The values of categorical inputs. Not strict, since a table without categories may list no levels at all.
        levels={name: levels for name, levels in zip(names, inputs.levels, strict=False) if levels},
    )
    return without_coded_failures(with_mask(_with_fields(ensemble, runs), mask, grid))


def _with_fields(ensemble: Ensemble, runs: MatchedRuns) -> Ensemble:
    """Return the ensemble with the maps and series among its inputs."""
    column_of = {name: column for column, name in enumerate(ensemble.input_names)}
    of_arrays = [
        replace(field, columns=np.array([column_of[name] for name in names])) for field, names in runs.array_fields
    ]
    fields = (*of_arrays, *fields_of_columns(runs.table_fields, ensemble.input_names))
    return replace(ensemble, fields=fields, labels=replace(ensemble.labels, inputs=())) if fields else ensemble


def _input_names(inputs: RunTable) -> tuple[str, ...]:
    """Return the names in the header, with x1, x2, ... where it has none. Raise if two are the same."""
    header = inputs.names if inputs.names and not is_numbering(inputs.names) else [""] * inputs.values.shape[1]
    names = tuple(f"x{number}" if is_unnamed(name) else name for number, name in enumerate(header, 1))
    if repeats := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{inputs.path} has more than one input called {listing(repeats)}; rename them.")
    return names


def _without_empty_columns(inputs: RunTable) -> RunTable:
    """Drop the inputs that no run has a value for, unless all are so. The others keep their names: x3 stays x3."""
    is_empty = np.isnan(inputs.values).all(axis=0)
    if is_empty.all() or not is_empty.any():
        return inputs
    return replace(inputs, names=_input_names(inputs)).without(np.flatnonzero(is_empty).tolist(), "empty")


def _accounts(inputs: RunTable, outputs: RunTable) -> list[str]:
    """Return a sentence for each file, which says what became of each of its columns."""
    has_inputs_listed = inputs.run_is == "column" and inputs.uses
    of_inputs = inputs.uses + (() if has_inputs_listed else uses_of(inputs.sources or _input_names(inputs), INPUT))
    of_outputs = outputs.uses + uses_of(outputs.sources, OUTPUT)
    if inputs.path == outputs.path:
        return [account(inputs.path.name, of_inputs + of_outputs)]
    return [account(table.path.name, uses) for table, uses in ((inputs, of_inputs), (outputs, of_outputs)) if uses]


def _run_ids(inputs: RunTable) -> Array:
    """Return the ids if they tell the runs apart, and otherwise the row numbers from 1."""
    are_distinct = inputs.ids and len(set(inputs.ids)) == len(inputs)
    return np.array(inputs.ids) if are_distinct else np.arange(1, len(inputs) + 1)


def _grid_and_labels(outputs: RunTable, mask: Array, weights: Array | None) -> tuple[Array, Array, Labels, str]:
    """Return the grid and its weights, both still with the masked points; the labels; and a note on the grid's source.

    `weights` are the user's own quadrature weights, which override any that came with the grid.
    """
    grid, names, points = outputs.grid, outputs.names or (), len(mask)
    title = outputs.title
    if not title and len(names) == 1:
        title = with_unit(name_and_unit(names[0])[0], "".join(outputs.units))
    if weights is None and grid:
        weights = grid.weights
    if weights is not None:
        rule = "the cells' own weights"
        if len(weights) == points:
            weights = np.where(mask, 1, weights)  # a masked cell may have no weight of its own
    else:
        rule = "trapezoid weights" if grid and grid.values.ndim == 1 else "equal weights"

    if grid is None:
        nodes, weights = grid_and_weights(None, weights, points)
        if names[:1] == ("1",):  # the header counts from 1, so the points do too
            nodes = nodes + 1
        labels = Labels(title or "output", points=names if len(names) > 1 and not is_numbering(names) else ())
        return nodes, weights, labels, f"No grid is given: the outputs are numbered, with {rule}."
    coordinates, labels = coordinates_and_labels(grid, title)
    try:
        nodes, weights = grid_and_weights(coordinates, weights, points)
    except InputError as error:
        raise InputError(f"The grid from {grid.source} cannot be used. {error}") from None
    return nodes, weights, labels, f"The grid is from {grid.source}, with {rule}."


def _reasons_for_failure(
    X: Array, names: tuple[str, ...], outputs: RunTable, output_of_run: Array, mask: Array, has_ended: Array
) -> dict[int, str]:
    """Return, by the row of `X`, why a run cannot be used.

    Its output is unreadable or absent, or it has a gap in its inputs, or in its outputs outside the `mask`.
    `output_of_run` (runs,) is each run's row of `outputs`, or -1 for none. The gaps of the rows in the mask
    `has_ended` do not count.
    """
    Y = outputs.values
    n_gaps = np.zeros(len(Y), dtype=int)
    for output in np.flatnonzero(~np.isfinite(Y @ np.ones(len(mask))) & ~has_ended).tolist():  # a sum spares a copy
        n_gaps[output] = len(mask) - np.count_nonzero(np.isfinite(Y[output]) | mask)
    has_all_inputs = np.asarray(np.isfinite(X).all(axis=1))
    is_usable = (output_of_run >= 0) & has_all_inputs & (n_gaps[output_of_run] == 0)
    reasons = {}
    for row in np.flatnonzero(~is_usable).tolist():
        output = int(output_of_run[row])
        if output in outputs.read_errors:
            reasons[row] = outputs.read_errors[output]
        elif output < 0:
            reasons[row] = f"no output in {outputs.path.name}"
        elif not has_all_inputs[row]:
            lacking = listing(names[k] for k in np.flatnonzero(~np.isfinite(X[row])))
            reasons[row] = f"NaN, inf or an empty cell in the input {lacking}"
        else:
            reasons[row] = f"NaN, inf or an empty cell in {n_gaps[output]} of its {np.sum(~mask)} outputs"
            if ends_early(Y[[output]], mask)[0]:
                reasons[row] += "; if it has merely ended, set source.ends=own"
    return reasons


def _complete_rows(X: Array) -> Array:
    """Return the rows in which every value is finite."""
    return X[np.isfinite(X).all(axis=1)]


def _submatrix(Y: Array, rows: Array, is_kept: Array) -> Array:
    """Return `Y[rows][:, is_kept]`. A large table is rearranged in its own memory, which overwrites it."""
    if is_kept.all() and np.array_equal(rows, np.arange(len(Y))):
        return np.ascontiguousarray(Y)
    if Y.size < _LARGE_TABLE or not (Y.flags.c_contiguous and Y.flags.writeable):
        return Y[np.ix_(rows, is_kept)]
    # In rising order, each row moves towards the front, and so never overwrites one that is still needed.
    columns = np.flatnonzero(is_kept)
    result = Y.reshape(-1)[: len(rows) * len(columns)].reshape(len(rows), -1)
    for position, row in enumerate(np.sort(rows)):
        result[position] = Y[row].take(columns)
    if (np.diff(rows) < 0).any():  # the rows were wanted in another order than rising
        order, band = np.argsort(np.argsort(rows)), len(columns) // _BANDS + 1
        for start in range(0, len(columns), band):
            result[:, start : start + band] = result[order, start : start + band]
    return result
