"""Picking, from the ways in which each file can be read, those on which the inputs and the outputs agree.

A file alone may not show whether runs are rows or columns, whether a first row of numbers is a header, or whether empty
rows are runs. The number of runs in the other file usually does.

Each way is a *reading*, held as a `RunTable`; the *plainest* assumes the least. A reading's *objection* is the error to
raise if only the number of runs speaks for it. *Ids* are the runs' labels.
"""

import itertools
from dataclasses import replace

import numpy as np

from bispectral._files._names import is_numbering
from bispectral._files._numbers import is_number
from bispectral._files._options import OptionError
from bispectral._files._sheet import Sheet
from bispectral._files.runs._run_table import RunTable
from bispectral._files.runs.forms import names_are_runs
from bispectral._grids.points import is_monotone
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

Pair = tuple[RunTable, RunTable]  # inputs and outputs

_CORNER = 200  # rows and columns on which roughness is judged, which keeps it quick for any table
_CLEARLY_SMOOTHER = 0.5  # mean step along a curve / mean step between runs; a ratio nearer to 1 could be chance


def select_inputs(sheet: Sheet, candidates: list[RunTable], n_outputs: int) -> RunTable:
    """Return the reading of the inputs' `sheet` that goes with outputs whose number of runs is certain.

    Such outputs are the files of a folder, or the runs of a long table. Raise if more than one reading could, or if
    the numbers of runs differ and the sheet has empty rows and no ids.
    """
    candidates = [table for table in candidates if table.run_is == candidates[0].run_is]
    candidates = [table for table in candidates if len(table) == n_outputs] or candidates
    inputs = candidates[0]
    if len(candidates) > 1:
        raise OptionError(
            f"The first {inputs.run_is} of {sheet.path} may be a header or a run. Set the option "
            "read_inputs.header to true or false.",
            "read_inputs.header",
        )
    if inputs.ids is None and len(inputs) != n_outputs and any(row < len(sheet.values) for row in sheet.empty_rows):
        raise InputError(
            f"{sheet.path} has empty rows, which may or may not be runs. Remove them, or write NaN in them."
        )
    return inputs


def select_pair(
    inputs: list[RunTable],
    outputs: list[RunTable],
    empty_input_rows: tuple[int, ...],
    empty_output_rows: tuple[int, ...],
) -> Pair:
    """Return the readings of the two sides that have as many runs as each other. Raise if several pairs could be meant.

    Each list starts with the plainest reading. The plainest pair is returned if its sides share ids, or if no pair has
    equal numbers of runs, so that only ids can match it. The last two arguments give the positions of each file's empty
    rows, which become runs of NaN if only that makes the numbers equal.
    """
    usual_layout = inputs[0].run_is, outputs[0].run_is
    input_ids = set(inputs[0].ids or ())
    sound_outputs = [table for table in outputs if not table.objection and table.run_is == usual_layout[1]]
    # A first row whose id the inputs lack is the header, if it can be one.
    starting_with_a_run = [table for table in sound_outputs if table.ids and table.ids[0] in input_ids]
    plainest = inputs[0], (starting_with_a_run or sound_outputs or outputs)[0]
    share_ids = bool(input_ids & set(outputs[0].ids or ()))
    if share_ids and all(table.has_real_ids and table.run_is == "row" for table in plainest):
        return plainest
    # Empty rows at the same positions in both files can be left out of both.
    if empty_input_rows != empty_output_rows:
        inputs = inputs + _counting_empty_rows(inputs, empty_input_rows)
        outputs = outputs + _counting_empty_rows(outputs, empty_output_rows)
    pairs = [(x, y) for x, y in itertools.product(inputs, outputs) if len(x) == len(y)]
    if not pairs:
        return plainest

    without_objection = [(x, y) for x, y in pairs if not (x.objection or y.objection)]
    pairs = _of_one_layout(without_objection or pairs, usual_layout)
    without_empty_runs = [(x, y) for x, y in pairs if not (x.empty_runs or y.empty_runs)]
    if any(y.header_is_guessed for _, y in without_empty_runs):  # a grid is likelier than an empty row that is a run
        pairs = without_empty_runs
    _refuse_if_unclear(pairs)
    x, y = pairs[0]
    return x.with_empty_runs_inserted(), y.with_empty_runs_inserted()


def _counting_empty_rows(candidates: list[RunTable], empty_rows: tuple[int, ...]) -> list[RunTable]:
    """Return further readings in which a file's empty rows are runs: all of them, or those before its last row."""
    further = []
    for table in candidates:
        if table.run_is != "row":
            continue
        header_rows = 1 if table.header_is_guessed else 0
        all_rows = tuple(max(row - header_rows, 0) for row in empty_rows)
        inner_rows = tuple(row for row in all_rows if row < len(table))
        further += [replace(table, empty_runs=rows) for rows in sorted({all_rows, inner_rows}) if rows]
    return further


def _of_one_layout(pairs: list[Pair], usual_layout: tuple[str, str]) -> list[Pair]:
    """Return those of the pairs whose runs lie the same way, as rows or as columns. Raise if nothing shows which way.

    A layout says what a run is in the inputs and in the outputs, as ("row", "column") does. The `usual_layout` is taken
    if no other fits, and otherwise the one that the outputs themselves show.
    """
    usual_inputs, usual_outputs = usual_layout
    # If transposing the outputs alone is enough, the inputs stay as they are.
    if any(x.run_is == usual_inputs and y.run_is != usual_outputs for x, y in pairs):
        pairs = [(x, y) for x, y in pairs if x.run_is == usual_inputs]
    # Inputs are transposed unasked only along with their outputs.
    likely = [(x, y) for x, y in pairs if x.run_is == usual_inputs or y.run_is == "column" or y.orientation_is_known]
    if {(x.run_is, y.run_is) for x, y in likely} == {usual_layout}:
        return likely
    confirmed = [(x, y) for x, y in likely if _orientation_is_confirmed(x, y)]
    if len({(x.run_is, y.run_is) for x, y in confirmed}) == 1:
        return confirmed
    x, y = pairs[-1]
    raise OptionError(
        f"{y.path} has {len(y)} {y.run_is}s of numbers and {x.path.name} has {len(x)} {x.run_is}s, but nothing else "
        "shows that these are the runs. Set the options inputs_by and outputs_by to row or column.",
        "outputs_by",
    )


def _orientation_is_confirmed(inputs: RunTable, outputs: RunTable) -> bool:
    """True if more than their number shows that the rows of `outputs` are runs: ids, a header, or smooth curves."""
    values = outputs.values
    if outputs.orientation_is_known or values.shape[1] == 1 or names_are_runs(outputs.ids):
        return True
    if outputs.run_is == "row" and outputs.has_real_ids:
        return True
    if outputs.names and not is_numbering(outputs.names):
        return outputs.run_is == "row" or all(map(is_number, outputs.names))
    # Curves change less from point to point than from run to run, unless the design is sorted.
    design_is_sorted = is_monotone(inputs.values.T).any()
    return not design_is_sorted and _roughness(values) < _CLEARLY_SMOOTHER * _roughness(values.T)


def _roughness(values: Array) -> float:
    """Return the mean size of a step along the rows; infinite if there is no finite step."""
    steps = np.abs(np.diff(values[:_CORNER, :_CORNER]))
    steps = steps[np.isfinite(steps)]
    return float(steps.mean()) if steps.size else np.inf


def _refuse_if_unclear(pairs: list[Pair]) -> None:
    """Raise if the first pair has an objection, or if the others read a header or the empty rows differently."""
    x, y = pairs[0]
    if objection := x.objection or y.objection:
        raise objection
    if len({(a.header_is_guessed, b.header_is_guessed) for a, b in pairs}) > 1:
        raise OptionError(
            f"The first {y.run_is} of {x.path} and of {y.path} may each be a header or a run. Set the options "
            "read_inputs.header and read_outputs.header to true or false.",
            "read_inputs.header",
            "read_outputs.header",
        )
    if len(pairs) > 1 and any(a.empty_runs and b.empty_runs and a.empty_runs != b.empty_runs for a, b in pairs):
        raise InputError(
            f"{x.path} and {y.path} have empty rows in different places, which may or may not be runs. "
            "Remove the rows, or write NaN in them."
        )
