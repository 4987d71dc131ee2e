"""Which columns of a long table say what run a row belongs to, where on the grid it lies, and what it is of.

A *long* table has a row for each run and grid point, as in `run, time, variable, value`. There, run holds the *ids*,
time is a *coordinate*, and variable is a *label*: a column of *words*, which are cells that are no numbers. A *place*
is a coordinate other than time. Columns are compared by their *codes*: a number from 0 for each distinct value.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bispectral._files._columns import are_whole, columns_with_role, id_columns, ignored_columns, time_columns
from bispectral._files._names import find_name, fold, is_unnamed
from bispectral._files._numbers import EXACT_INTEGERS
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.runs._account import ID
from bispectral._files.runs._counters import numbers_the_runs
from bispectral._files.runs._request import Request
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS

_ROWS_A_VALUE = 1.5  # on average, for a column to count as repeating; under 2, since some runs may have a single row
_ROWS_A_COMMON_LABEL = 4  # a column of words that repeats less may be remarks, so others are tried before it
_COLUMNS_SEARCHED = 20  # for ids with an unusual name. They stand near the front, and each try sorts a column.
_WEAK_ID_NAMES = ("name", "label", "index", "file", "case", "experiment")  # tried last, since they may be labels


class RowKeys(NamedTuple):
    """The columns that, with the run, tell the rows apart: numeric `coordinates`, and `labels` that are words.

    `combinations` (rows,) is a code for each row's run, coordinates and labels together.
    """

    coordinates: list[int]
    labels: list[int]
    combinations: Array


def codes_of(sheet: Sheet, column: int) -> Array:
    """Return a number from 0 for each row, equal where the column's values are."""
    cells = sheet.values[:, column]
    if sheet.has_words(column) or (np.abs(cells) >= EXACT_INTEGERS).any():
        cells = np.array(sheet.as_words(column))
    return np.unique(cells, return_inverse=True)[1]


def joint_codes(first: Array, second: Array) -> Array:
    """Return a number from 0 for each row, equal where both sets of codes are."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def count_distinct(sheet: Sheet, column: int) -> int:
    """Return the number of different values in a column."""
    return int(codes_of(sheet, column).max()) + 1


def is_fixed_by(sheet: Sheet, codes: Array, column: int) -> bool:
    """True if rows with equal `codes` have equal values in the column."""
    return bool(joint_codes(codes, codes_of(sheet, column)).max() == codes.max())


def batch_and_id_columns(sheet: Sheet, options: ReadOptions, *, is_long: bool) -> tuple[int, int] | None:
    """Return the column of batches and that of ids, if each batch, as each iteration of ERT, numbers its runs anew.

    That shows in a column that has one value for each batch and id, but not for each id alone, as an input then has.
    Such a pair must have several rows if the table `is_long`.
    """
    ignored = ignored_columns(sheet, options)
    columns = [column for column in range(sheet.width) if column not in ignored]
    batches = columns_with_role(sheet, Role.BATCH, columns)
    ids = [column for column in possible_run_columns(sheet, options, columns, None) if column not in batches]
    if not (batches and ids):
        return None
    of_batches, of_ids = codes_of(sheet, batches[0]), codes_of(sheet, ids[0])
    of_both = joint_codes(of_batches, of_ids)
    if is_long and of_both.max() + 1 > len(of_both) / _ROWS_A_VALUE:
        return None
    for column in set(columns) - {batches[0], ids[0]}:
        if is_fixed_by(sheet, of_both, column) and not any(
            is_fixed_by(sheet, one, column) for one in (of_ids, of_batches)
        ):
            return batches[0], ids[0]
    return None


def with_batches_in_ids(sheet: Sheet, batch_column: int, id_column: int) -> Sheet:
    """Return the sheet with ids such as iter-1/7, and without its column of batches."""
    ids = tuple(map("/".join, zip(sheet.as_ids(batch_column), sheet.as_ids(id_column), strict=True)))
    sheet = sheet.with_numbers({id_column: np.full(len(ids), np.nan)}).without([batch_column], ID)
    return replace(sheet, written=sheet.written | {id_column: ids})


def with_levels_in_ids(sheets: tuple[Sheet, ...], level: str, options: ReadOptions) -> tuple[Sheet, ...]:
    """Return the tables with ids such as coarse/7, if all have the column `level` and share ids between levels."""
    changed = []
    for sheet in sheets:
        levels = find_name(str(level), sheet.names or (), unit_optional=True)
        ids = possible_run_columns(sheet, options, [k for k in range(sheet.width) if k not in levels], None)
        if len(levels) != 1 or not ids or is_fixed_by(sheet, codes_of(sheet, ids[0]), levels[0]):
            return sheets
        changed.append(replace(with_batches_in_ids(sheet, levels[0], ids[0]), skipped=sheet.skipped))
    return tuple(changed)


def shared_id_column(inputs: Sheet, outputs: Sheet, options: ReadOptions) -> str | None:
    """Return the name of a column that both tables have, and whose words or whole numbers tell the inputs' rows apart.

    If the inputs have columns of ids, only those count.
    """
    if not inputs.names:
        return None
    ids = id_columns(inputs, options)
    for column in sorted(ids) or range(inputs.width):
        name = inputs.names[column]
        is_a_word = re.search(r"[^\W\d]{2}", name) and not is_unnamed(name)  # x1 or 0 may be shared by chance
        if is_a_word and len(find_name(name, outputs.names or ())) == 1:
            may_be_ids = ids or inputs.has_words(column) or are_whole(inputs.values[:, column])
            if may_be_ids and count_distinct(inputs, column) == len(inputs.values):
                return name
    return None


def possible_run_columns(sheet: Sheet, options: ReadOptions, columns: list[int], runs: int | None) -> list[int]:
    """Return the columns that may hold the runs' ids, the likeliest first: by the options, or else by their names.

    Failing both, a column of words or whole numbers will do if it alone has as many values as there are `runs`, and
    the table has at least two rows a run. If `runs` is None, one that behaves as ids do beside a time will do.
    """
    candidates = id_columns(sheet, options) if options.id_column else columns_with_role(sheet, Role.ID, columns)
    if not candidates and runs is None:
        return _ids_beside_a_time(sheet, columns)
    if not candidates and runs and 1 < runs <= len(sheet.values) / 2:
        for column in columns[:_COLUMNS_SEARCHED]:
            is_coordinate = has_role(sheet.name(column), Role.TIME) or has_role(sheet.name(column), Role.PLACE)
            has_fractions = (sheet.values[:, column] % 1 > 0).any()
            if not is_coordinate and not has_fractions and count_distinct(sheet, column) == runs:
                candidates.append(column)
        if len(candidates) > 1:
            return []
    return sorted(candidates, key=lambda column: fold(sheet.name(column)) in _WEAK_ID_NAMES)


def _ids_beside_a_time(sheet: Sheet, columns: list[int]) -> list[int]:
    """Return the first column that names or numbers many runs, each with one value of some input; or [].

    With the time, such a column tells all the rows apart.
    """
    times = time_columns(sheet, columns)[:1]
    others = [column for column in columns[:_COLUMNS_SEARCHED] if column not in times]
    for column in others if times else ():
        values = np.unique(sheet.values[:, column])
        may_be_ids = sheet.has_only_words(column) or numbers_the_runs(values) or values[0] >= EXACT_INTEGERS
        if not (may_be_ids and repeats_its_values(sheet, column) and count_distinct(sheet, column) > MIN_RUNS):
            continue
        codes = codes_of(sheet, column)
        inputs = [k for k in others if k != column and is_fixed_by(sheet, codes, k) and count_distinct(sheet, k) > 1]
        if inputs and joint_codes(codes, codes_of(sheet, times[0])).max() + 1 == len(codes):
            return [column]
    return []


def repeats_its_values(sheet: Sheet, column: int) -> bool:
    """True if a column has several values, each in several rows, as the ids of a long table do."""
    return 1 < count_distinct(sheet, column) <= len(sheet.values) / _ROWS_A_VALUE


def find_row_keys(sheet: Sheet, run_of_row: Array, columns: list[int], request: Request) -> RowKeys:
    """Pick, from the likely `columns` in turn, those that tell more rows of a run apart than the ones before them.

    The order is the time, the labels, and then the places. Requested coordinates are always taken, come first, and
    replace the time and the places. If no coordinate is found by its name, numbers that most runs share are tried.
    """
    rows, n_runs = len(run_of_row), run_of_row.max() + 1
    words = [column for column in columns if sheet.has_only_words(column)]
    numbers = [k for k in columns if k not in words and sheet.name(k) not in (request.quantity, request.value_column)]
    keys = RowKeys([], [], run_of_row)

    def with_column(column: int) -> Array:
        """Return the rows' combinations if `column` were a key too."""
        return joint_codes(keys.combinations, codes_of(sheet, column))

    def tells_more_apart(column: int) -> bool:
        return bool(with_column(column).max() > keys.combinations.max())

    def repeats(column: int, rows_a_value: float) -> bool:
        """True if the column's values stand, on average, in about so many rows or more."""
        return count_distinct(sheet, column) - 1 < rows / rows_a_value

    def is_last_resort(column: int) -> tuple[bool, bool]:
        """Return a key that sorts units, and then words that seldom repeat, after the other labels."""
        return has_role(sheet.name(column), Role.UNIT), count_distinct(sheet, column) - 1 > rows / _ROWS_A_COMMON_LABEL

    # A label stands in about two rows or more for each of its words.
    labels = [column for column in sorted(words, key=is_last_resort) if repeats(column, 2)]
    requested = _requested_coordinates(sheet, request.grid_column)
    if requested:
        candidates = [*requested, *labels]
    else:
        # Take the finest time, such as the day and not the week. Prefer times that the runs share, which a wall-clock
        # time stamp is not.
        times = time_columns(sheet, numbers)
        shared_times = [column for column in times if n_runs == 1 or repeats(column, _ROWS_A_VALUE)] or times
        finest_time = [max(shared_times, key=lambda column: with_column(column).max())] if times else []
        candidates = [*finest_time, *labels, *columns_with_role(sheet, Role.PLACE, numbers)]
    for column in candidates:
        if column in requested or tells_more_apart(column):
            if column in words:
                keys = RowKeys(keys.coordinates, [*keys.labels, column], with_column(column))
            else:
                keys = RowKeys([*keys.coordinates, column], keys.labels, with_column(column))
    if not keys.coordinates:  # take columns whose values most runs share; the last column is left as the values
        for column in numbers[:-1]:
            if tells_more_apart(column) and repeats(column, max(_ROWS_A_VALUE, n_runs / 2)):
                keys = RowKeys([*keys.coordinates, column], keys.labels, with_column(column))
    return keys


def _requested_coordinates(sheet: Sheet, grid_column: str | None) -> list[int]:
    """Return the columns of the option `grid_column`, which is one name, or several with commas between them."""
    if not grid_column:
        return []
    keys = [grid_column] if find_name(grid_column, sheet.names or ()) else grid_column.split(",")
    return [sheet.find_column(key.strip(), "grid_column") for key in keys]
