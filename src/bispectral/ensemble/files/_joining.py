"""Matched inputs and outputs as an ensemble, with the runs that cannot be used left out."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_size, listing
from bispectral._errors import InputError
from bispectral._tables import is_numbering, is_unnamed
from bispectral.ensemble._ensemble import Ensemble, Labels, without_coded_failures
from bispectral.ensemble.files._matching import Matching
from bispectral.ensemble.files._readings import Reading


def _input_names(inputs: Reading) -> tuple[str, ...]:
    header = inputs.names if inputs.names and not is_numbering(inputs.names) else [""] * inputs.values.shape[1]
    names = tuple(f"x{number}" if is_unnamed(name) else name for number, name in enumerate(header, 1))
    if repeats := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{inputs.path} has more than one input called {listing(repeats)}; rename them.")
    return names


def _run_labels(inputs: Reading) -> Array:
    """The ids, if they tell the runs apart, or else the row numbers."""
    distinct = inputs.ids and len(set(inputs.ids)) == len(inputs)
    return np.array(inputs.ids) if distinct else np.arange(1, len(inputs) + 1)


def join(
    inputs: Reading, outputs: Reading, matching: Matching, grid: Array, weights: Array, unread: dict[int, str]
) -> Ensemble:
    """The ensemble, in the order of the inputs. `unread` says why some rows of `outputs` are NaN."""
    X, Y = inputs.values, outputs.values
    check_size(len(X), X.shape[1], Y.shape[1])
    names, runs = _input_names(inputs), _run_labels(inputs)
    notes = [*inputs.notes, *outputs.notes, matching.note]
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
    complete = np.asarray(np.isfinite(Y).all(axis=1))
    usable: Array = (output_of >= 0) & np.isfinite(X).all(axis=1) & complete[output_of]
    failures = {}
    for row in np.flatnonzero(~usable[:done]).tolist():
        number = int(output_of[row])
        if number < 0:
            reason = f"no output in {outputs.path.name}"
        elif (holes := np.flatnonzero(~np.isfinite(X[row]))).size:
            reason = f"NaN, inf or an empty cell in the input {listing(names[i] for i in holes)}"
        else:
            count = np.sum(~np.isfinite(Y[number]))
            reason = unread.get(number, f"NaN, inf or an empty cell in {count} of its {Y.shape[1]} outputs")
        failures[str(runs[row])] = reason
    if not usable.any():
        run, reason = next(iter(failures.items()))
        raise InputError(
            f"No run of {inputs.path} and {outputs.path} is complete. Run {run}: {reason.rstrip('.')}. "
            "Mend the files, or leave a column out with the option ignore_columns."
        )
    if failures:
        notes.append(f"Left out {len(failures):,} incomplete runs: {listing(failures)}.")
    order = output_of[usable]
    Y = np.ascontiguousarray(Y if np.array_equal(order, np.arange(len(Y))) else Y[order])
    labels = Labels(outputs.names[0]) if outputs.names and len(outputs.names) == 1 else Labels()
    ensemble = Ensemble(X[usable], Y, grid, weights, names, runs[usable], None, labels, failures, tuple(notes))
    whole = np.asarray(np.isfinite(X).all(axis=1))
    failed, pending = X[:done][(whole & ~usable)[:done]], X[done:][whole[done:]]
    return without_coded_failures(replace(ensemble, failed_inputs=failed, pending_inputs=pending))
