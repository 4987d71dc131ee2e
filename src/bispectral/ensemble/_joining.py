"""Matched inputs and outputs as an ensemble, with the runs and the points that cannot be used left out."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bispectral._files import (
    Matching,
    Reading,
    is_numbering,
    is_unnamed,
    labelled,
    missing_everywhere,
    name_and_unit,
    titled,
)
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.grids import grid_and_weights
from bispectral._support.labels import Labels
from bispectral._support.text import listing
from bispectral.ensemble._ensemble import Ensemble, with_mask, without_coded_failures


def _input_names(inputs: Reading) -> tuple[str, ...]:
    header = inputs.names if inputs.names and not is_numbering(inputs.names) else [""] * inputs.values.shape[1]
    names = tuple(f"x{number}" if is_unnamed(name) else name for number, name in enumerate(header, 1))
    if repeats := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{inputs.path} has more than one input called {listing(repeats)}; rename them.")
    return names


def _without_empty_columns(inputs: Reading) -> Reading:
    empty = np.isnan(inputs.values).all(axis=0)
    if empty.all() or not empty.any():
        return inputs
    names = _input_names(inputs)
    inputs = inputs.noting(f"passed over {listing(repr(names[k]) for k in np.flatnonzero(empty))}, which is empty.")
    return replace(inputs, names=names).with_columns(np.flatnonzero(~empty).tolist())


def _run_labels(inputs: Reading) -> Array:
    """The ids, if they tell the runs apart, or else the row numbers."""
    distinct = inputs.ids and len(set(inputs.ids)) == len(inputs)
    return np.array(inputs.ids) if distinct else np.arange(1, len(inputs) + 1)


def _quadrature(outputs: Reading, mask: Array, weights: Array | None) -> tuple[Array, Array, Labels, str]:
    """The grid and its weights, with the given ones first; their labels; and a note on where they came from."""
    grid, names = outputs.grid, outputs.names
    title = outputs.title or (
        titled(name_and_unit(names[0])[0], "".join(outputs.units)) if names and len(names) == 1 else ""
    )
    labels = Labels(title or "output")
    weights = grid.weights if weights is None and grid else weights
    is_line = grid is not None and grid.values.ndim == 1
    rule = "the cells' own weights" if weights is not None else "trapezoid weights" if is_line else "equal weights"
    if weights is not None and len(weights) == len(mask):
        weights = np.where(mask, 1, weights)
    if grid is None:
        nodes, weights = grid_and_weights(None, weights, len(mask))
        named = names if names and len(names) > 1 and not is_numbering(names) else ()
        note = f"No grid is given: the outputs are numbered, with {rule}."
        return nodes + bool(names and names[0] == "1"), weights, replace(labels, points=named), note
    values, labels = labelled(grid, labels.output)
    try:
        nodes, weights = grid_and_weights(values, weights, len(mask))
    except InputError as error:
        raise InputError(f"The grid from {grid.source} cannot be used. {error}") from None
    return nodes, weights, labels, f"The grid is from {grid.source}, with {rule}."


def _taken(Y: Array, rows: Array, columns: Array) -> Array:
    """`Y[rows][:, columns]`. A large table that is ours is rearranged in its own memory."""
    if columns.all() and np.array_equal(rows, np.arange(len(Y))):
        return np.ascontiguousarray(Y)
    if Y.size < 1e6 or not (Y.flags.c_contiguous and Y.flags.writeable):
        return Y[np.ix_(rows, columns)]
    taken = Y.reshape(-1)[: len(rows) * columns.sum()].reshape(len(rows), -1)
    kept = np.flatnonzero(columns)
    for place, row in enumerate(np.sort(rows)):
        taken[place] = Y[row].take(kept)
    order, step = np.argsort(np.argsort(rows)), taken.shape[1] // 16 + 1
    for start in range(0, taken.shape[1], step) if (np.diff(rows) < 0).any() else ():
        taken[:, start : start + step] = taken[order, start : start + step]
    return taken


def join(inputs: Reading, outputs: Reading, matching: Matching, weights: Array | None) -> Ensemble:
    """The ensemble, in the order of the inputs. The outputs' values are used up."""
    titles = tuple(f"column {name}" for name in inputs.names or ()) if is_numbering(inputs.names) else ()
    inputs = _without_empty_columns(inputs)
    X, Y = inputs.values, outputs.values
    check_size(len(X), X.shape[1], Y.shape[1])
    names, runs, mask = _input_names(inputs), _run_labels(inputs), missing_everywhere(Y)
    grid, weights, labels, note = _quadrature(outputs, mask, weights)
    notes = [*inputs.notes, *outputs.notes, note, matching.note]
    if len(titles) == len(names) and titles[0] == "column 0":
        labels = replace(labels, inputs=titles)
        notes.append(f"In Python and in tables, the inputs in columns 0 to {len(names) - 1} are x1 to {names[-1]}.")
    output_of = np.full(len(X), -1)
    for number, target in enumerate(matching.rows):
        if target is not None:
            output_of[target] = number
    if strays := [name for name, row in zip(outputs.ids or (), matching.rows, strict=False) if row is None]:
        notes.append(f"Left out, with no inputs: {listing(strays)}.")
    # Rows after the last output have not been run yet, which is no failure.
    done = np.flatnonzero(output_of >= 0)[-1] + 1
    if done < len(X):
        waiting = f"The last {len(X) - done:,} rows of inputs have no outputs"
        notes.append(f"{waiting} and are left out: {listing(runs[done:], 3)}.")
    holes = np.zeros(len(Y), dtype=int)
    for row in np.flatnonzero(~np.isfinite(Y @ np.ones(len(mask)))).tolist():
        holes[row] = len(mask) - np.count_nonzero(np.isfinite(Y[row]) | mask)
    whole = np.asarray(np.isfinite(X).all(axis=1))
    usable: Array = (output_of >= 0) & whole & (holes[output_of] == 0)
    failures = {}
    for row in np.flatnonzero(~usable[:done]).tolist():
        number = int(output_of[row])
        if number < 0:
            reason = f"no output in {outputs.path.name}"
        elif not whole[row]:
            lacking = listing(names[i] for i in np.flatnonzero(~np.isfinite(X[row])))
            reason = f"NaN, inf or an empty cell in the input {lacking}"
        else:
            reason = f"NaN, inf or an empty cell in {holes[number]} of its {np.sum(~mask)} outputs"
        failures[str(runs[row])] = outputs.unread.get(number, reason)
    if not usable.any():
        run, reason = next(iter(failures.items()))
        raise InputError(
            f"No run of {inputs.path} and {outputs.path} is complete. Run {run}: {reason.rstrip('.')}. "
            "Mend the files, or leave a column out with the option ignore_columns."
        )
    if failures:
        notes.append(f"Left out {len(failures):,} incomplete runs: {listing(failures)}.")
    Y = _taken(Y, output_of[usable], ~mask)
    ensemble = Ensemble(X[usable], Y, grid[~mask], weights[~mask], names, runs[usable], None, labels, failures)
    ensemble = replace(
        ensemble,
        notes=tuple(notes),
        failed_inputs=X[:done][(whole & ~usable)[:done]],
        pending_inputs=X[done:][whole[done:]],
        levels={name: levels for name, levels in zip(names, inputs.levels, strict=False) if levels},
    )
    return without_coded_failures(with_mask(ensemble, mask, grid))
