"""Which output belongs to which row of the inputs."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bispectral._files._names import fold
from bispectral._files.runs.forms import Reading
from bispectral._support.errors import InputError
from bispectral._support.text import listing

Keys = list[str]


@dataclass(frozen=True)
class Matching:
    """The row of the inputs for each output, None where it has none, and how that was found."""

    rows: Sequence[int | None]
    note: str


def _plain(ids: Sequence[str]) -> Keys:
    """Ids in which letter case and leading zeros do not count, and 1.0 is 1."""
    return [re.sub(r"^0*(\d+)(?:[.,]0+)?$", r"\1", fold(name)) for name in ids]


def _varying(ids: Sequence[str], token: str) -> Keys:
    """The one part in which the ids differ, or nothing."""
    parts = [re.findall(token, name) for name in _plain(ids)]
    if len(set(map(len, parts))) != 1:
        return []
    varying = [part for part in zip(*parts, strict=True) if len(set(part)) > 1]
    return _plain(varying[0]) if len(varying) == 1 else []


def _numbers(ids: Sequence[str]) -> Keys:
    return _varying(ids, r"\d+")


def _stems(ids: Sequence[str]) -> Keys:
    return _plain([re.sub(r"/.*|\.[^./]*$", "", name) for name in ids])


_KEYS: tuple[tuple[Callable[[Sequence[str]], Keys], Callable[[Sequence[str]], Keys]], ...] = (
    (list, list),
    (_plain, _plain),
    (_plain, lambda ids: _varying(ids, r"[^\W_]+")),
    (_numbers, _numbers),
)


def _refuse_repeats(keys: Keys, source: object) -> None:
    if repeats := [key for key, count in Counter(keys).items() if count > 1]:
        raise InputError(
            f"{source} repeats the id {listing(map(repr, repeats))}. Give each run its own, or set the "
            "option match to order; if the column is data, set the option id_column to none."
        )


def _by_id(inputs: Reading, ids: Sequence[str], source: object, *, files: bool) -> list[int | None]:
    """The row with each id, under the spelling of the ids that matches most of them."""
    assert inputs.ids is not None
    spellings = [(left(inputs.ids), right(ids)) for left, right in _KEYS]
    if files:
        spellings.append((_plain(inputs.ids), _stems(ids)))
    known, wanted = max(spellings, key=lambda keys: len(set(keys[0]) & set(keys[1])))
    if set(known) & set(wanted):
        _refuse_repeats(known, inputs.path)
        _refuse_repeats(wanted, source)
    row = {key: number for number, key in enumerate(known)}
    return [row.get(key) for key in wanted]


def _by_number(inputs: Reading, numbers: list[int], source: object, first: int | None) -> Matching:
    """Outputs that are numbered as the rows of the inputs, from 0 or from 1."""
    runs, low, high = len(inputs), min(numbers), max(numbers)
    if first is None:
        from_zero = inputs.ids is not None and inputs.ids[0] == "0"
        # Runs 1 to k are a start on the table. With a gap, runs have failed, and run 0 may be one of them.
        begun = low == 1 and high == len(numbers) < runs - 1 and not from_zero
        if not (low == 0 or high >= runs or begun):
            raise InputError(
                f"{source} has runs {low} to {high} for {runs} rows of inputs, so the first row may be run 0 "
                "or run 1. Set the option first_run to its number."
            )
        first = min(low, 1)
    if low < first or high >= first + runs:
        raise InputError(
            f"{source} has runs {low} to {high}, but {inputs.path} has {runs} rows, numbered from {first}. "
            "Add a column of ids to the inputs, or set the option first_run."
        )
    note = f"Outputs are matched to rows by their numbers; the first row of inputs is run {first}."
    return Matching([number - first for number in numbers], note)


def _is_count(ids: Sequence[str] | None) -> bool:
    return ids is not None and any(_plain(ids) == [str(i + first) for i in range(len(ids))] for first in (0, 1))


def _in_order(inputs: Reading, count: int, source: object, note: str) -> Matching:
    if count != len(inputs):
        raise InputError(
            f"{inputs.path} has {len(inputs)} runs, but {source} has {count}. Give both the same runs, or a "
            "column of run ids; or check the options header, inputs_by and outputs_by."
        )
    return Matching(range(count), note)


def _distinct_numbers(ids: Sequence[str]) -> list[int]:
    numbers = [int(key) for key in _numbers(ids) if len(key) < 19]
    return numbers if len(set(numbers)) == len(ids) else []


def match_tables(inputs: Reading, outputs: Reading, match: str | None, first_run: int | None) -> Matching:
    """By id where both tables have ids, and otherwise in order."""
    source, ids = outputs.path, outputs.ids
    in_order = "Inputs and outputs are matched in the order of their runs."
    if match == "order" or (ids is None and match is None):
        if match is None and inputs.ids and all(map(str.isdecimal, inputs.ids)):
            _refuse_repeats(list(inputs.ids), inputs.path)
        return _in_order(inputs, len(outputs), source, in_order)
    if ids is None:
        raise InputError(f"{source} has no column of ids. Set the option id_column, or set match to order.")
    if inputs.ids is None or (inputs.index and not outputs.index and _is_count(inputs.ids)):
        numbers = _distinct_numbers(ids)
        if numbers and (match == "id" or first_run is not None):
            return _by_number(inputs, numbers, source, first_run)
        if match == "id" or numbers != sorted(numbers):
            raise InputError(
                f"{source} has the ids {listing(ids)}, but {inputs.path} has none. Add them there, or set "
                "the option match to order, or to id if they are row numbers."
            )
        if all(map(str.isdecimal, ids)):
            _refuse_repeats(list(ids), source)
        return _in_order(inputs, len(ids), source, in_order)
    # A saved index that only counts says nothing of which run is missing.
    counted = _is_count(inputs.ids) and _is_count(ids) and (inputs.index or outputs.index)
    if inputs.ids == ids or (counted and match is None):
        return _in_order(inputs, len(ids), source, in_order)
    rows = _by_id(inputs, ids, source, files=False)
    strays = [name for name, row in zip(ids, rows, strict=True) if row is None]
    if len(strays) == len(ids) or (strays and len(ids) - len(strays) < len(inputs) and match is None):
        raise InputError(
            f"The ids of the two files disagree: {source} has {listing(strays)}, which {inputs.path} has "
            "not. Mend them, or set the option match to order, or to id to use only the runs that both have."
        )
    return Matching(rows, "Inputs and outputs are matched by their ids.")


def match_files(
    inputs: Reading, names: Sequence[str], folder: object, match: str | None, first_run: int | None
) -> Matching:
    """By the ids or row numbers in the files' names, which come in natural order; or else in that order."""
    in_order = f"Files are matched to rows in natural order, from {names[0]} to {names[-1]}."
    if match == "order":
        return _in_order(inputs, len(names), folder, in_order)
    if inputs.ids and not (inputs.index and _is_count(inputs.ids)) and first_run is None:
        rows = _by_id(inputs, names, folder, files=True)
        strays = [name for name, row in zip(names, rows, strict=True) if row is None]
        if len(strays) < len(names):
            if strays and match is None:
                raise InputError(
                    f"{inputs.path} has no id for {listing(strays)} in {folder}. Set the option pattern to "
                    "leave files out, or the option match to order, or to id to use only the runs in both."
                )
            return Matching(rows, "Files are matched to rows by the ids in their names.")
    numbers = _distinct_numbers(names)
    if numbers and (len(names) != len(inputs) or first_run is not None or match == "id"):
        return _by_number(inputs, numbers, folder, first_run)
    if match == "id" or len(names) != len(inputs):
        raise InputError(
            f"{inputs.path} has {len(inputs)} runs and {folder} has {len(names)} files "
            f"({listing(names, 3)}), whose names hold no run id or row number. Rename them, or set the "
            "option pattern to leave some out."
        )
    return Matching(range(len(names)), in_order)
