"""The ways in which one table could be read as runs: as rows or as columns, and with or without a header.

Each such *reading* of a `Sheet` (the table as it was loaded) is a `RunTable`. One is picked later, by the number of
runs in the other file; a reading's *objection* is raised if nothing else speaks for it. *Ids* are the runs' labels, the
*grid* is the times or positions of the outputs, and a *word* is a cell that is no number.
"""

import enum
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bispectral._files._columns import data_columns, id_columns, ignored_columns
from bispectral._files._dates import DATES, date_text, is_date
from bispectral._files._header import first_row_only_numbers_columns
from bispectral._files._names import is_numbering, is_unnamed, plain_id, tidy
from bispectral._files._numbers import to_number
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files._table import to_table
from bispectral._files.runs._account import GRID, LABEL, Use, uses_beside_data, uses_of
from bispectral._files.runs._counters import may_be_ids
from bispectral._files.runs._run_table import RunTable
from bispectral._grids.points import is_monotone
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

_SHARE_OF_IDS = 0.8  # of a header's cells that must be the inputs' ids; the rest may be runs that the inputs lack
_DATES_CHECKED = 5  # cells, to see that a first column holds dates

# Signs that a first row is a grid, and no run.
_ROWS_COMPARED = 200  # enough to see what runs look like, and quick for any table
_EVEN = 0.02  # steps that differ by less than this share are equal, but for their printed digits
_ROUND_DECIMALS = 3  # people choose grid points with few decimals, and results have many
_FAR_OUTSIDE = 10  # times the runs' range; no run of the same ensemble lies so far from the others
# A monotone first row stands out if less than `_MONOTONE_SHARE` of the runs are monotone too. Rows of `_FEW_POINTS` or
# fewer are often monotone by chance, so they have a lower share.
_FEW_POINTS, _MONOTONE_SHARE, _MONOTONE_SHARE_OF_FEW = 3, 0.5, 0.1


class _GridLikeness(enum.Enum):
    """How much a table's first row looks like the grid of the other rows."""

    IMPOSSIBLE = "it cannot be a grid"
    POSSIBLE = "it could as well be a run"
    LIKELY = "it is unlike most runs"
    CERTAIN = "it is unlike any run"


def candidate_tables(
    sheet: Sheet, options: ReadOptions, side: str, run_is: str | None, input_ids: Collection[str] = ()
) -> list[RunTable]:
    """Return every reading of a table that the options allow, the plainest first.

    `side` is "inputs" or "outputs", and `run_is` is "row" or "column" if the user has said what a run is. For outputs,
    `input_ids` are the ids in the inputs' file, which show that each column is a run if the header holds them.
    """
    if run_is != "row" and header_holds_ids(sheet, options, input_ids):
        tables = _with_runs_in_columns(sheet, options, side, set(map(plain_id, input_ids)))
        return [replace(table, orientation_is_known=True) for table in tables]
    if run_is is None:
        starts_with_dates = side == "outputs" and not options.id_column and _first_column_has_dates(sheet)
        if names_are_runs(sheet.names) or starts_with_dates:
            run_is = "column"
    if run_is == "column":
        return _with_runs_in_columns(sheet, options, side)

    with_header = sheet.with_header() if options.header and sheet.names is None else sheet
    tables = _with_and_without_header(with_header, options, side, "row")
    runs, width = tables[0].values.shape
    is_wide = width > runs if side == "inputs" else width > 1  # more inputs than runs is rare
    has_words = any(sheet.has_words(column) for column in sheet.written if column != 0)
    if run_is is None and is_wide and not (options.id_column or sheet.levels or has_words):
        tables += _with_runs_in_columns(sheet, replace(options, header=None), side)
    return tables


def names_are_runs(names: tuple[str, ...] | None) -> bool:
    """True if a header goes like run_1, run_2, ..., after its first cell."""
    return names is not None and len(names) > 2 and all(has_role(name, Role.ONE_RUN) for name in names[1:])


def header_holds_ids(sheet: Sheet, options: ReadOptions, input_ids: Collection[str]) -> bool:
    """True if the first row, after its first cell, holds the ids of the inputs, so that each column is a run."""
    ids = set(map(plain_id, input_ids))
    cells = (sheet.names or sheet.first_row or ())[1:]
    if len(cells) < 2 or options.id_column or sum(plain_id(cell) in ids for cell in cells) < _SHARE_OF_IDS * len(cells):
        return False
    numbers = [to_number(cell) for cell in cells]
    if None in numbers:
        return True

    # Numbers such as 1, 2, 3 may as well be a grid.
    # The numbers are no ids if the rows have a named column of ids, or if they repeat or cover under half the runs.
    if any(not is_unnamed(sheet.name(column)) for column in id_columns(sheet, options)):
        return False
    if len(set(cells)) < len(cells) or len(cells) < len(ids) / 2:
        return False
    has_word_in_corner = sheet.names is not None and to_number(sheet.names[0]) is None
    # A grid is monotone. In a header such as time,1,2,3 the grid is the first column.
    if not is_monotone(np.array(numbers)) or has_role(sheet.name(0), Role.TIME):
        return True
    rows = len(sheet.values)
    # Without a header so far, the first row may or may not be a run.
    rows_could_be_the_runs = len(ids) in ((rows,) if sheet.names else (rows, rows - 1))
    return has_word_in_corner and not rows_could_be_the_runs


def _first_column_has_dates(sheet: Sheet) -> bool:
    """True if the first column holds dates, converted or still as words."""
    return 0 in sheet.date_columns or (sheet.has_words(0) and all(map(is_date, sheet.written[0][:_DATES_CHECKED])))


def _with_runs_in_columns(
    sheet: Sheet, options: ReadOptions, side: str, known_ids: Collection[str] = ()
) -> list[RunTable]:
    """Return the readings with one column a run: ids in the header, and the grid or names in the first column.

    `known_ids` are the inputs' ids in their plain form, if the first row is known to hold them.
    """
    if first_row_only_numbers_columns(sheet) or (known_ids and sheet.names is None):
        sheet = sheet.with_header()
    ignored = ignored_columns(sheet, options)
    columns = [column for column in range(sheet.width) if column not in ignored]
    if not columns:
        raise InputError(f"{sheet.path} has no columns of data left; check the option ignore_columns.")
    first_is_labels = sheet.has_words(columns[0]) or columns[0] in sheet.date_columns
    sheet.numbers(columns[1:] if first_is_labels else columns)  # raises at a word
    transposed = _transposed(sheet, columns)

    # In "time, run1, run2" the first name is the odd one out; in "run1, run2" it is not.
    header = [sheet.names[column] for column in columns] if sheet.names else []
    stems = [re.sub(r"[\d\s_.#-]+", "", name) for name in header]
    if known_ids:
        first_is_no_run = plain_id(header[0]) not in known_ids
    else:
        first_is_no_run = len(set(stems[1:])) == 1 and (stems[0] != stems[1] or not header[0])
    all_are_named_alike = len(set(stems)) == 1 and stems[0] != ""
    if first_is_labels or options.header or (first_is_no_run and options.header is None):
        transposed = transposed.with_header()
    elif options.header is False or known_ids or all_are_named_alike or sheet.array_shape:
        transposed = replace(transposed, first_row=None)

    tables = _with_and_without_header(transposed, ReadOptions(id_column="none"), side, "column")
    for k, table in enumerate(tables):
        labels = list(map(sheet.label, columns))
        first = [Use(labels.pop(0), GRID if side == "outputs" else LABEL)] if len(table) < len(columns) else []
        left_out = uses_beside_data(sheet, replace(options, id_column="none"))
        tables[k] = replace(table, uses=(*first, *uses_of(labels, side.removesuffix("s")), *left_out))
    header_is_ids = first_is_no_run or known_ids or any(to_number(name) is None for name in header)
    if not header_is_ids:
        return tables
    return [replace(table, ids=tuple(header[-len(table) :])) for table in tables]


def _transposed(sheet: Sheet, columns: list[int]) -> Sheet:
    """Return these columns as the rows of a sheet with no header yet. The first of them may become one."""
    values = (sheet.values if len(columns) == sheet.width else sheet.values[:, columns]).T
    if sheet.has_words(columns[0]):
        first_row = list(sheet.written[columns[0]])
    elif sheet.unit(columns[0]) == DATES:
        first_row = [date_text(days) for days in values[0].tolist()]
    else:
        first_row = [f"{value:.17g}" for value in values[0].tolist()]
    lines = np.array(columns) + 1
    transposed = Sheet(sheet.path, values, lines, first_row=tuple(map(tidy, first_row)), notes=sheet.notes)
    return transposed.with_note("read with one column a run.")


def _with_and_without_header(sheet: Sheet, options: ReadOptions, side: str, run_is: str) -> list[RunTable]:
    """Return the readings in which a first row of numbers is a run, and is a header, as far as each is possible.

    Each row of `sheet` is a run; `run_is` says what it was in the file.
    """
    first_row = sheet.first_row
    if first_row is None or len(sheet.values) == 1:
        return [_as_run_table(sheet, options, run_is)]
    if first_row_only_numbers_columns(sheet):
        sheet = sheet.with_header().with_note(f"the first {run_is} is only numbering, not a run.")
        return [_as_run_table(sheet, options, run_is)]
    as_run = _as_run_table(sheet, options, run_is)
    if is_numbering(first_row):
        likeness = _GridLikeness.LIKELY
    else:
        likeness = _grid_likeness(as_run.values) if side == "outputs" else _GridLikeness.IMPOSSIBLE
    if likeness is _GridLikeness.IMPOSSIBLE:
        return [as_run]

    note = f"the first {run_is} is a header, since without it both files have as many runs."
    as_header = replace(_as_run_table(sheet.with_header().with_note(note), options, run_is), header_is_guessed=True)
    objection = OptionError(
        f"{sheet.path}: the first {run_is} ({', '.join(first_row[:4])}) may be the grid or a run, and in "
        f"one case a run is missing from a file. Set the option read_{side}.header to true for the grid, or "
        "to false for a run.",
        f"read_{side}.header",
    )
    if likeness is _GridLikeness.POSSIBLE:
        return [as_run, replace(as_header, objection=objection)]
    if likeness is _GridLikeness.CERTAIN:
        return [replace(as_run, objection=objection), as_header]
    note = f"the first {run_is} could be a header, but is a run, since both files then have as many."
    return [as_run.with_note(note), as_header]


def _as_run_table(sheet: Sheet, options: ReadOptions, run_is: str) -> RunTable:
    """Return a sheet's rows as runs, with its ids set apart."""
    table, ids = to_table(sheet, options), id_columns(sheet, options)
    is_index = bool(ids and options.id_column is None and sheet.names and is_unnamed(sheet.names[ids[0]]))
    all_columns = data_columns(sheet, options)
    columns = all_columns if sheet.names or sheet.levels else []
    return RunTable(
        sheet.path,
        table.values,
        table.names,
        table.ids,
        table.notes,
        run_is,
        ids_are_index=is_index,
        units=tuple(map(sheet.unit, columns)),
        levels=tuple(sheet.levels.get(column, ()) for column in columns),
        sources=tuple(map(sheet.label, all_columns)) if run_is == "row" and not sheet.array_shape else (),
        uses=uses_beside_data(sheet, options),
        spare_ids={sheet.label(k): sheet.as_ids(k) for k, why in sheet.skipped.items() if why and may_be_ids(sheet, k)},
    )


def _grid_likeness(values: Array) -> _GridLikeness:
    """Return how much the first row of `values` looks like a grid, and unlike the other rows.

    A grid must be finite and monotone. The signs are that the first row alone is evenly spaced (or its logarithm is),
    has round numbers or is monotone, or that most of it lies outside the others' range.
    """
    first, runs = values[0], values[1:_ROWS_COMPARED]
    if len(first) < 2 or not np.isfinite(first).all() or not is_monotone(first):
        return _GridLikeness.IMPOSSIBLE
    is_reached = np.isfinite(runs).any(axis=0)
    if not is_reached.all():  # a masked point has a place, and no value in any run
        return _GridLikeness.LIKELY
    runs = runs[np.isfinite(runs).all(axis=1)]
    if not len(runs):
        return _GridLikeness.POSSIBLE
    has_few_points = len(first) <= _FEW_POINTS
    alone_is_even = not has_few_points and any(
        _is_evenly_spaced(scale(first)) and not _is_evenly_spaced(scale(runs)).any() for scale in (np.asarray, np.log)
    )
    chosen = first[[0, -1]] if not has_few_points and _is_evenly_spaced(first) else first  # the ends fix an even grid
    is_round = (chosen == chosen.round(_ROUND_DECIMALS)).all()
    alone_is_round = is_round and np.mean(runs != runs.round(_ROUND_DECIMALS)) > 0.5
    alone_is_monotone = is_monotone(runs).mean() < (_MONOTONE_SHARE_OF_FEW if has_few_points else _MONOTONE_SHARE)
    low, high = runs.min(axis=0), runs.max(axis=0)
    outside = np.maximum(low - first, first - high)
    is_mostly_outside = np.mean(outside > high - low) > 0.5
    is_mostly_far_outside = np.mean(outside > _FAR_OUTSIDE * (high - low)) > 0.5

    # One or two runs are too few to be certain by.
    if len(runs) > 2 and (alone_is_even or (alone_is_round and alone_is_monotone) or is_mostly_far_outside):
        return _GridLikeness.CERTAIN
    if alone_is_even or alone_is_round or alone_is_monotone or is_mostly_outside:
        return _GridLikeness.LIKELY
    return _GridLikeness.POSSIBLE


def _is_evenly_spaced(values: Array) -> Array:
    """Mark the rows whose steps are all alike."""
    steps = np.diff(values)
    return np.asarray(np.ptp(steps, axis=-1) < _EVEN * np.abs(steps).min(axis=-1))
