"""Which output belongs to which row of the inputs: by their ids, by row numbers, or in order.

*Ids* are the runs' labels, such as 7 or case_007. A *saved index* (`ids_are_index`) is the unnamed column of row
numbers that pandas and R write. The user's option `match` is "id", "order" or None to detect it, and `first_run` is the
number of the first row of inputs. *Natural order* puts run2 before run10.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bispectral._files._names import plain_id
from bispectral._files._options import OptionError
from bispectral._files.runs._run_table import RunTable
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_NUMBER, _WORD = r"\d+", r"[^\W_]+"  # the parts of an id such as case_007_final
_MOST_DIGITS = 18  # of a row number; a longer one is a time stamp or a hash


@dataclass(frozen=True)
class Matching:
    """The row of the inputs for each output, None where it has none, and a note on how that was found."""

    rows: Sequence[int | None]
    note: str


def match_tables(inputs: RunTable, outputs: RunTable, match: str | None, first_run: int | None) -> Matching:
    """Match two tables: by id where both have ids, and otherwise in order. Raise where that might be wrong.

    If only the outputs have ids, and `match` is "id" or `first_run` is set, the numbers in those ids are row numbers.
    """
    source, ids = outputs.path, outputs.ids
    in_order = "Inputs and outputs are matched in the order of their runs."
    if match == "order" or (ids is None and match is None):
        if match is None and inputs.ids and all(map(str.isdecimal, inputs.ids)):
            _refuse_repeats(inputs.ids, inputs.path)
        return _in_order(inputs, len(outputs), source, in_order)
    if ids is None:
        message = f"{source} has no column of ids. Set the option id_column, or set match to order."
        raise OptionError(message, "id_column", path=source)

    if inputs.ids is None or (inputs.ids_are_index and not outputs.ids_are_index and only_count(inputs.ids)):
        numbers = _run_numbers(ids)
        if numbers and (match == "id" or first_run is not None):
            return _by_row_number(inputs, numbers, source, first_run)
        if match == "id" or numbers != sorted(numbers):
            raise OptionError(
                f"{source} has the ids {listing(ids)}, but {inputs.path} has none. Add them there, or set "
                "the option match to order, or to id if they are row numbers.",
                "match",
            )
        if all(map(str.isdecimal, ids)):
            _refuse_repeats(ids, source)
        return _in_order(inputs, len(ids), source, in_order)

    # A saved index that only counts says nothing of which run is missing.
    both_only_count = only_count(inputs.ids) and only_count(ids) and (inputs.ids_are_index or outputs.ids_are_index)
    if inputs.ids == ids or (both_only_count and match is None):
        return _in_order(inputs, len(ids), source, in_order)
    rows = rows_by_id(inputs, ids, source, are_files=False)
    unmatched = [name for name, row in zip(ids, rows, strict=True) if row is None]
    n_matched = len(ids) - len(unmatched)
    if n_matched == 0 or (unmatched and n_matched < len(inputs) and match is None):
        raise OptionError(
            f"The ids of the two files disagree: {source} has {listing(unmatched)}, which {inputs.path} has "
            "not. Mend them, or set the option match to order, or to id to use only the runs that both have.",
            "match",
        )
    return Matching(rows, "Inputs and outputs are matched by their ids.")


def match_files(
    inputs: RunTable, names: Sequence[str], folder: object, match: str | None, first_run: int | None
) -> Matching:
    """Match a folder's files to rows: by the ids or the row numbers in their `names`, or else in order.

    The `names` are in natural order. Raise if nothing matches them, or if only some have an id and `match` is None.
    """
    in_order = f"Files are matched to rows in natural order, from {names[0]} to {names[-1]}."
    if match == "order":
        return _in_order(inputs, len(names), folder, in_order)
    if inputs.ids and not (inputs.ids_are_index and only_count(inputs.ids)) and first_run is None:
        rows = rows_by_id(inputs, names, folder, are_files=True)
        unmatched = [name for name, row in zip(names, rows, strict=True) if row is None]
        if len(unmatched) < len(names):
            if unmatched and match is None:
                raise OptionError(
                    f"{inputs.path} has no id for {listing(unmatched)} in {folder}. Set the option pattern to "
                    "leave files out, or the option match to order, or to id to use only the runs in both.",
                    "match",
                )
            return Matching(rows, "Files are matched to rows by the ids in their names.")
    numbers = _run_numbers(names)
    if numbers and (len(names) != len(inputs) or first_run is not None or match == "id"):
        return _by_row_number(inputs, numbers, folder, first_run)
    if match == "id" or len(names) != len(inputs):
        raise InputError(
            f"{inputs.path} has {len(inputs)} runs and {folder} has {len(names)} files "
            f"({listing(names, 3)}), whose names hold no run id or row number. Rename them, or set the "
            "option pattern to leave some out."
        )
    return Matching(range(len(names)), in_order)


def _in_order(inputs: RunTable, count: int, source: object, note: str) -> Matching:
    """Match the `count` outputs of `source` to the rows one by one; raise unless there are as many of each."""
    if count != len(inputs):
        # No setting is offered: taking a run for a header would make the numbers agree, and shift every pair.
        raise InputError(
            f"{inputs.path} has {len(inputs)} runs, but {source} has {count}. Give both the same runs, or a "
            "column of run ids; or check the options header, inputs_by and outputs_by."
        )
    return Matching(range(count), note)


def _by_row_number(inputs: RunTable, numbers: list[int], source: object, first_run: int | None) -> Matching:
    """Match outputs whose `numbers` count the rows of the inputs.

    Without `first_run`, the numbers must show whether the count starts at 0 or at 1. Raise if they do not, or if a
    number has no row.
    """
    runs, low, high = len(inputs), min(numbers), max(numbers)
    if first_run is None:
        inputs_count_from_zero = inputs.ids is not None and inputs.ids[0] == "0"
        # Outputs 1, 2, ..., k for more than k + 1 rows are an unfinished ensemble that counts from 1. With a gap in the
        # numbers, or only one row more, runs may have failed, and run 0 may be one of them.
        is_a_start = low == 1 and high == len(numbers) < runs - 1 and not inputs_count_from_zero
        if not (low == 0 or high >= runs or is_a_start):
            raise OptionError(
                f"{source} has runs {low} to {high} for {runs} rows of inputs, so the first row may be run 0 "
                "or run 1. Set the option first_run to its number.",
                "first_run",
            )
        first_run = min(low, 1)
    if low < first_run or high >= first_run + runs:
        raise OptionError(
            f"{source} has runs {low} to {high}, but {inputs.path} has {runs} rows, numbered from {first_run}. "
            "Add a column of ids to the inputs, or set the option first_run.",
            "first_run",
        )
    note = f"Outputs are matched to rows by their numbers; the first row of inputs is run {first_run}."
    return Matching([number - first_run for number in numbers], note)


def rows_by_id(inputs: RunTable, ids: Sequence[str], source: object, *, are_files: bool) -> list[int | None]:
    """Return the row of the inputs for each of the outputs' `ids`, or None where it has none.

    The two sides may spell an id differently, as 7 and case_007.csv. The spelling that matches most ids is used.
    """
    assert inputs.ids is not None
    plain = _plain_ids(inputs.ids)
    spellings = [
        (list(inputs.ids), list(ids)),
        (plain, _plain_ids(ids)),
        (plain, _varying_part(ids, _WORD)),
        (_varying_part(inputs.ids, _NUMBER), _varying_part(ids, _NUMBER)),
    ]
    if are_files:  # by the name of the file without its suffix, or of the folder that it is in
        spellings.append((plain, _plain_ids([re.sub(r"/.*|\.[^./]*$", "", name) for name in ids])))
    input_keys, output_keys = max(spellings, key=lambda keys: len(set(keys[0]) & set(keys[1])))
    if set(input_keys) & set(output_keys):
        _refuse_repeats(input_keys, inputs.path)
        _refuse_repeats(output_keys, source)
    row_of = {key: row for row, key in enumerate(input_keys)}
    return [row_of.get(key) for key in output_keys]


def _plain_ids(ids: Sequence[str]) -> list[str]:
    """Return the ids in the form in which letter case and leading zeros do not count."""
    return list(map(plain_id, ids))


def _varying_part(ids: Sequence[str], pattern: str) -> list[str]:
    """Cut each id into the parts that match `pattern`. Return the one part that varies, for each id; or else [].

    >>> _varying_part(["v2_run_07", "v2_run_10"], _NUMBER)
    ['7', '10']
    """
    parts = [re.findall(pattern, name) for name in _plain_ids(ids)]
    if len(set(map(len, parts))) != 1:
        return []
    varying = [part for part in zip(*parts, strict=True) if len(set(part)) > 1]
    return _plain_ids(varying[0]) if len(varying) == 1 else []


def _run_numbers(ids: Sequence[str]) -> list[int]:
    """Return the number within each id, if each has a different one; and otherwise []."""
    numbers = [int(part) for part in _varying_part(ids, _NUMBER) if len(part) <= _MOST_DIGITS]
    return numbers if len(set(numbers)) == len(ids) else []


def only_count(ids: Sequence[str]) -> bool:
    """True if the ids go 0, 1, 2, ... or 1, 2, 3, ..., in order."""
    return any(_plain_ids(ids) == [str(first + k) for k in range(len(ids))] for first in (0, 1))


def _refuse_repeats(ids: Sequence[str], source: object) -> None:
    """Raise if the file `source` has an id more than once."""
    if repeats := [name for name, count in Counter(ids).items() if count > 1]:
        raise OptionError(
            f"{source} repeats the id {listing(map(repr, repeats))}. Give each run its own, or set the "
            "option match to order; if the column is data, set the option id_column to none.",
            "id_column",
            path=source,
        )
