"""The one reading of the inputs and of the outputs on which both files agree."""

import itertools
from dataclasses import replace

import numpy as np

from bispectral._files._numbers import is_number
from bispectral._files._options import ReadOptions
from bispectral._files._roles import counts
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.runs.forms import Reading, names_runs
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.grids import is_monotone

Pair = tuple[Reading, Reading]


def _with_gaps(candidates: list[Reading], gaps: tuple[int, ...]) -> list[Reading]:
    """The readings again, with the empty rows as runs: all of them, or those before the last row."""
    more = []
    for reading in candidates:
        if reading.by == "row":
            places = tuple(max(row - reading.guessed_header, 0) for row in gaps)
            inner = tuple(row for row in places if row < len(reading))
            more += [replace(reading, empty=empty) for empty in sorted({places, inner}) if empty]
    return more


def _roughness(values: Array) -> float:
    steps = np.abs(np.diff(values[:200, :200]))
    steps = steps[np.isfinite(steps)]
    return float(steps.mean()) if steps.size else np.inf


def _runs_lie_so(inputs: Reading, outputs: Reading) -> bool:
    """Whether more than their number shows that the runs lie along the axis that the reading takes."""
    values = outputs.values
    if (
        outputs.settled
        or values.shape[1] == 1
        or names_runs(outputs.ids)
        or (outputs.by == "row" and outputs.ids and not outputs.index)
    ):
        return True
    if outputs.names and not is_numbering(outputs.names):
        return outputs.by == "row" or all(map(is_number, outputs.names))
    # Curves change less from point to point than from run to run, unless the design is sorted.
    return not is_monotone(inputs.values.T).any() and _roughness(values) < 0.5 * _roughness(values.T)


def _one_orientation(pairs: list[Pair], usual: tuple[str, str]) -> list[Pair]:
    """Of the pairs that fit, those that lie the `usual` way if no others do, or else as the data show."""
    if any(x.by == usual[0] and y.by != usual[1] for x, y in pairs):
        pairs = [pair for pair in pairs if pair[0].by == usual[0]]
    # Inputs are turned unasked only along with their outputs.
    likely = [(x, y) for x, y in pairs if x.by == usual[0] or y.by == "column" or y.settled]
    if {(x.by, y.by) for x, y in likely} == {usual}:
        return likely
    shown = [pair for pair in likely if _runs_lie_so(*pair)]
    if len({(x.by, y.by) for x, y in shown}) == 1:
        return shown
    x, y = pairs[-1]
    raise InputError(
        f"{y.path} has {len(y)} {y.by}s of numbers and {x.path.name} has {len(x)} {x.by}s, but nothing else "
        "shows that these are the runs. Set the options inputs_by and outputs_by to row or column."
    )


def choose_inputs(sheet: Sheet, inputs: list[Reading], files: int) -> Reading:
    """The reading of the inputs that go with a folder of this many files."""
    inputs = [reading for reading in inputs if reading.by == inputs[0].by]
    chosen, *others = [reading for reading in inputs if len(reading) == files] or inputs
    if others:
        raise InputError(
            f"The first {chosen.by} of {sheet.path} may be a header or a run. Set the option "
            "read_inputs.header to true or false."
        )
    if chosen.ids is None and len(chosen) != files and any(row < len(sheet.values) for row in sheet.gaps):
        raise InputError(
            f"{sheet.path} has empty rows, which may or may not be runs. Remove them, or write NaN in them."
        )
    return chosen


def choose_pair(gaps: tuple[tuple[int, ...], tuple[int, ...]], inputs: list[Reading], outputs: list[Reading]) -> Pair:
    """The readings with as many runs as each other; or the plainest, which only ids can then match."""
    plainest = inputs[0], next((y for y in outputs if not y.doubt and y.by == outputs[0].by), outputs[0])
    if all(reading.ids and not reading.index and reading.by == "row" for reading in plainest) and set(
        inputs[0].ids or ()
    ) & set(outputs[0].ids or ()):
        return plainest
    if gaps[0] != gaps[1]:
        inputs = inputs + _with_gaps(inputs, gaps[0])
        outputs = outputs + _with_gaps(outputs, gaps[1])
    pairs = [(x, y) for x, y in itertools.product(inputs, outputs) if len(x) == len(y)]
    if not pairs:
        return plainest
    sure = [(x, y) for x, y in pairs if not (x.doubt or y.doubt)]
    pairs = _one_orientation(sure or pairs, (inputs[0].by, outputs[0].by))
    whole = [(x, y) for x, y in pairs if not (x.empty or y.empty)]
    if any(y.guessed_header for _, y in whole):  # likelier than an empty row that is a run
        pairs = whole
    x, y = pairs[0]
    if doubt := x.doubt or y.doubt:
        raise InputError(doubt)
    if any(
        other.guessed_header != one.guessed_header for pair in pairs for one, other in zip((x, y), pair, strict=True)
    ):
        raise InputError(
            f"The first {y.by} of {x.path} and of {y.path} may each be a header or a run. Set the options "
            "read_inputs.header and read_outputs.header to true or false."
        )
    if any(a.empty != b.empty and a.empty and b.empty for a, b in pairs) and len(pairs) > 1:
        raise InputError(
            f"{x.path} and {y.path} have empty rows in different places, which may or may not be runs. "
            "Remove the rows, or write NaN in them."
        )
    return x.with_empty_rows(), y.with_empty_rows()


def _may_be_index(reading: Reading, options: ReadOptions) -> bool:
    """Whether the first column, which nothing marks as ids, steps by one as they do."""
    runs, width = reading.values.shape
    if options.id_column or reading.by == "column" or width == 1 or runs < 3 or any(reading.levels[:1]):
        return False
    if reading.ids and not reading.index:
        return False
    first = reading.values[:, 0]
    return (first[0] == np.round(first[0]) and bool((np.diff(first) == 1).all())) or (runs > 5 and counts(first))


def _first_as_ids(reading: Reading) -> Reading:
    ids = tuple(f"{value:.0f}" for value in reading.values[:, 0])
    reading = replace(reading.with_columns(list(range(1, reading.values.shape[1]))), ids=ids, index=not reading.names)
    return reading.noting("the first column counts the runs, and is not data.")


def take_off_indices(
    inputs: Reading, outputs: Reading | None, options: tuple[ReadOptions, ReadOptions]
) -> tuple[Reading, Reading | None]:
    """A counting first column is an index in the outputs; in the inputs, only if the outputs have it too."""
    if outputs is not None:
        header = outputs.names or ("",)
        on_grid = is_number(header[0]) and not is_numbering(header)
        if not (on_grid or outputs.settled or outputs.grid) and _may_be_index(outputs, options[1]):
            outputs = _first_as_ids(outputs)
    if not _may_be_index(inputs, options[0]):
        return inputs, outputs
    counted = _first_as_ids(inputs)
    shared = outputs is not None and not inputs.ids and set(outputs.ids or ()) == set(counted.ids or ())
    name = inputs.names[0] if inputs.names and not is_numbering(inputs.names) else ""
    # A column with a name of its own may be an input, unless the outputs call it the same.
    if shared and name in ("", header[0]):
        return counted, outputs
    raise InputError(
        f"{inputs.path}: the first column{f' ({name!r})' if name else ''} counts the rows, and may be an "
        "index or an input. Set the option read_inputs.id_column to 1 for an index, or to none for an input."
    )
