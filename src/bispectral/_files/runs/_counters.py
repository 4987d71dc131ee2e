"""Columns that number the runs, whatever they are called. Such a *counter* is never an input.

A `RunTable` is one side of an ensemble, with a row for each run. *Ids* are the runs' labels, and a *saved index* is the
unnamed column of row numbers that pandas and R write, which says nothing of which run is which.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files._columns import are_whole, counts_rows
from bispectral._files._names import is_numbering, plain_id
from bispectral._files._numbers import is_number
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.runs._account import ID, Use
from bispectral._files.runs._matching import only_count, rows_by_id
from bispectral._files.runs._run_table import RunTable
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing

NUMBERS_THE_RUNS = "only numbers the runs"
# Whole numbers that are drawn at random seldom all differ and leave no gap, from so many runs on: if they also rise, if
# they come in any order, and if they leave a few gaps, as runs that failed do.
_RUNS_IF_RISING, _RUNS_IF_SHUFFLED, _RUNS_WITH_GAPS = 3, 6, 10
_LEAST_SHARE_PRESENT = 0.75  # of the numbers from the first to the last


def numbers_the_runs(values: Array) -> bool:
    """True if the values are distinct whole numbers in a row, in any order.

    A few may be missing if the rest rise, or start at 0 or 1.

    >>> numbers_the_runs(np.array([13, 11, 12, 16, 14, 15])), numbers_the_runs(np.array([10, 20, 30, 40, 50, 60]))
    (True, False)
    """
    runs = len(values)
    if runs < _RUNS_IF_RISING or not are_whole(values[:1]) or not are_whole(values) or len(np.unique(values)) < runs:
        return False
    span, rises = np.ptp(values) + 1, bool((np.diff(values) > 0).all())
    if span == runs:
        return rises or runs >= _RUNS_IF_SHUFFLED
    return runs >= _RUNS_WITH_GAPS and runs >= _LEAST_SHARE_PRESENT * span and (rises or values.min() in (0, 1))


def may_be_ids(sheet: Sheet, column: int) -> bool:
    """True if a column holds words that all differ, or numbers the runs and is not named as a seed."""
    if sheet.has_only_words(column):
        return len(set(sheet.as_ids(column))) == len(sheet.values)
    return numbers_the_runs(sheet.values[:, column]) and not has_role(sheet.name(column), Role.SEED)


def warn_of_counters(path: Path, labels: Sequence[str]) -> None:
    """Warn that these columns are no inputs, since only their values have shown that."""
    finding = Finding(
        "counter_is_no_input",
        "{file}: {columns} only numbers the runs, so it is no input.",
        "To settle that, name all the inputs in source.input_columns: with it if it is one, and else without it.",
        {"file": path.name, "columns": listing(labels)},
    )
    warn(finding)


def outputs_without_counter(outputs: RunTable, options: ReadOptions) -> RunTable:
    """Return the outputs, with a first column that numbers the runs as their ids.

    The column stays if it belongs to the grid, or if the file or the options have shown where the runs and the ids are.
    """
    header = outputs.names or ("",)
    has_grid = outputs.grid or (is_number(header[0]) and not is_numbering(header))
    if has_grid or outputs.orientation_is_known or outputs.has_real_ids or options.id_column:
        return outputs
    first = outputs.values[:, 0]
    if outputs.run_is == "column" or outputs.values.shape[1] == 1 or not numbers_the_runs(first):
        return outputs
    if not (counts_rows(first) or (np.diff(first) == 1).all()):  # a result may be a count, so more is asked of it
        return outputs
    return replace(outputs.without([0], ID), ids=_as_ids(outputs.values[:, 0]), ids_are_index=not outputs.names)


def inputs_without_counters(
    inputs: RunTable, outputs: RunTable, options: ReadOptions, match: str | None, stated_inputs: Collection[str]
) -> RunTable:
    """Return the inputs without their counters, and with ids if they had none and a column can serve.

    Such a column is a counter, or one of distinct words, that holds the outputs' ids. If the outputs have no ids, the
    first counter labels the runs. `match` is the user's option, and the `stated_inputs` are never counters.
    """
    if inputs.run_is == "column" or (options.id_column or "").lower() == "none":
        return inputs
    counters = _counters(inputs, stated_inputs)
    candidates = {inputs.label(column): _as_ids(inputs.values[:, column]) for column in counters}
    if inputs.has_real_ids:
        key = None
    elif outputs.ids is None:
        key = next(iter(candidates), None)
    else:
        if outputs.has_real_ids:
            candidates |= {name: ids for name, ids in inputs.spare_ids.items() if _spell_alike(ids, outputs.ids)}
        key = _key_to_outputs(inputs, candidates, outputs, match)
    # A key that both files hold under one name, or both without a name, is no guess.
    is_stated = (key, ID) in outputs.uses
    if guessed := [name for name in map(inputs.label, counters) if not (name == key and is_stated)]:
        warn_of_counters(inputs.path, guessed)
    if counters:
        inputs = inputs.without(counters, NUMBERS_THE_RUNS)
    if key is None:
        return inputs
    is_index = outputs.ids is None and only_count(candidates[key])
    return replace(inputs, ids=candidates[key], ids_are_index=is_index, uses=(*inputs.uses, Use(key, ID)))


def _spell_alike(ids: Sequence[str], output_ids: Sequence[str]) -> bool:
    """True if each of the outputs' ids is among `ids`: whole, or as the name of a file without its suffix."""
    known = set(map(plain_id, ids))
    return all(plain_id(name) in known or plain_id(Path(name).stem) in known for name in output_ids)


def _counters(inputs: RunTable, stated_inputs: Collection[str]) -> list[int]:
    """Return the columns that number the runs; but none if no other input varies, as in a sweep of one whole number.

    Raise in that case if the first of several columns may as well be the ids, which the table otherwise lacks.
    """
    varying = [k for k, column in enumerate(inputs.values.T) if len(np.unique(column[np.isfinite(column)])) > 1]
    # A bare array, whose columns have no `sources`, can have an index only in front.
    suspects = [k for k in varying if (inputs.sources or k == 0) and inputs.label(k) not in stated_inputs]
    counters = [k for k in suspects if not any(inputs.levels[k : k + 1]) and numbers_the_runs(inputs.values[:, k])]
    if counters != varying:
        return counters
    if 0 in counters and inputs.values.shape[1] > 1 and not inputs.has_real_ids:
        raise OptionError(
            f"{inputs.path}: {listing(map(inputs.label, counters))} may only number the runs, but no other input "
            "varies. If that is an input, set the option read_inputs.id_column to none.",
            "read_inputs.id_column",
            value="none",
        )
    return []


def _key_to_outputs(
    inputs: RunTable, candidates: dict[str, tuple[str, ...]], outputs: RunTable, match: str | None
) -> str | None:
    """Return the name of the one of the `candidates` for the inputs' ids that has all the outputs' ids; or None.

    Raise if several have, and pair the runs differently; or if mere numbers would pair anew two files that also fit
    row by row. Numbers may agree by chance, as a rank or the order of running does.
    """
    assert outputs.ids is not None
    rows = {
        name: tuple(rows_by_id(replace(inputs, ids=ids), outputs.ids, outputs.path, are_files=outputs.path.is_dir()))
        for name, ids in candidates.items()
    }
    keys = [name for name in rows if None not in rows[name]]
    if stated := [name for name in keys if (name, ID) in outputs.uses]:
        return stated[0]
    if not keys or match == "order":
        return None
    if len({rows[name] for name in keys}) > 1:
        raise ChoiceError(
            f"{inputs.path}: each of {listing(keys)} could hold the ids of {outputs.path}. Name the one that does in "
            "the option read_inputs.id_column.",
            *({"read_inputs.id_column": name.removeprefix("column ")} for name in keys[:2]),
        )
    is_paired_anew = len(inputs) == len(outputs) and rows[keys[0]] != tuple(range(len(outputs)))
    if is_paired_anew and match is None and all(map(str.isdecimal, candidates[keys[0]])):
        raise OptionError(
            f"{inputs.path} numbers its runs in {keys[0]}, in another order than {outputs.path} does. Set the option "
            "match to id if these are the same numbers, or to order if the runs go together in the order they stand.",
            "match",
        )
    return keys[0]


def _as_ids(values: Array) -> tuple[str, ...]:
    """Return whole numbers as text."""
    return tuple(f"{value:.0f}" for value in values)
