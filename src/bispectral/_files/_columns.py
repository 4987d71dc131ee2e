"""Which columns of a table are ids, coordinates, ignored or data: by the options, the names and the values.

A `Sheet` is a table of a user's file, and a *word* is a cell of it that is text and no number. *Ids* label a
simulator's runs, as run_7 does. A *saved index* is the unnamed first column of row numbers that pandas and R write.
"""

from collections.abc import Iterable

import numpy as np

from bispectral._files._names import is_unnamed, without_unit
from bispectral._files._numbers import starts_like_a_number
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._support.arrays import Array


def columns_with_role(sheet: Sheet, role: Role, among: Iterable[int]) -> list[int]:
    """Return those of the columns `among` whose names have this role."""
    if role is Role.NOISE:  # only the name counts: an "err" or "sd" within its unit's brackets does not
        return [column for column in among if has_role(without_unit(sheet.name(column)), role)]
    return [column for column in among if has_role(sheet.name(column), role)]


def time_columns(sheet: Sheet, among: list[int]) -> list[int]:
    """Return the columns `among` these that may be the time: first any of dates, and then any named like a time."""
    dates = [column for column in among if column in sheet.date_columns]
    return list(dict.fromkeys([*dates, *columns_with_role(sheet, Role.TIME, among)]))


def counts_rows(values: Array) -> bool:
    """True if the values are 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    ordered = np.sort(values)
    return ordered[0] in (0, 1) and bool((np.diff(ordered) == 1).all())


def are_whole(values: Array) -> bool:
    """True if all the values are whole numbers. NaN is not one."""
    return bool((values == values.round()).all())


def id_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Return the columns that hold ids and not data. The one to match runs by comes first.

    The option `id_column` names the column, or is "none". Without that option, these are returned: the first column
    that is named like ids ("run", "case_id") and has no repeats or fractions; column 0, if it is a saved index or holds
    distinct words; and any of distinct integers that no float can hold. Failing all, a column that is named like ids
    may have repeats.
    """
    if options.id_column is not None:
        return [] if options.id_column.lower() == "none" else [sheet.find_column(options.id_column, "id_column")]
    ignored = ignored_columns(sheet, options)
    named_distinct, named_repeating, unnamed = [], [], []
    # `written` has the text of every column that may be ids. A table's only column is always data.
    for column, cells in sheet.written.items():
        if column in ignored or sheet.width == 1:
            continue
        word_rows = sheet.rows_with_words(column)
        is_distinct = len(set(cells)) == len(cells)
        if has_role(sheet.name(column), Role.ID) and are_whole(np.delete(sheet.values[:, column], word_rows)):
            if is_distinct:
                named_distinct.append(column)
            else:
                named_repeating.append(column)
        elif is_distinct and are_too_long_for_floats(sheet, column):
            unnamed.append(column)
        elif column == 0:
            is_saved_index = bool(sheet.names) and is_unnamed(sheet.name(0)) and are_whole(sheet.values[:, 0])
            is_all_words = len(word_rows) == len(cells) and not all(map(starts_like_a_number, cells))
            if is_saved_index or (is_all_words and is_distinct):
                unnamed.append(column)
    return [*named_distinct[:1], *unnamed] or named_repeating[:1]


def are_too_long_for_floats(sheet: Sheet, column: int) -> bool:
    """True for integers with more digits than any computed number has, unless they are named as times or seeds."""
    cells, name = sheet.written.get(column, ()), sheet.name(column)
    if not all(map(str.isdecimal, cells)) or has_role(name, Role.TIME) or has_role(name, Role.SEED):
        return False
    return any(not cell.endswith("0") and f"{float(cell):.0f}" != cell.lstrip("0") for cell in cells)


def ignored_columns(sheet: Sheet, options: ReadOptions) -> set[int]:
    """Return the columns that the options or an earlier step leave out, and those with neither a name nor a value."""
    return set(reasons_to_ignore(sheet, options))


def reasons_to_ignore(sheet: Sheet, options: ReadOptions) -> dict[int, str]:
    """Return the `ignored_columns`, each with the reason, which is "" for a column that is read elsewhere."""
    keys = [key.strip() for key in (options.ignore_columns or "").split(",") if key.strip()]
    ignored = sheet.skipped | {sheet.find_column(key, "ignore_columns"): "by the option ignore_columns" for key in keys}
    if sheet.array_shape is None:
        for column in np.flatnonzero(np.isnan(sheet.values[0])).tolist():
            # Without a header, an empty column may be a grid point that no run has. Only a first one is a margin.
            is_nameless = is_unnamed(sheet.names[column]) if sheet.names else column == 0
            if is_nameless and not sheet.has_numbers(column) and not sheet.has_words(column):
                ignored.setdefault(column, "empty")
    return ignored


def data_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Return the columns that are neither ids nor ignored; raise if there are none."""
    left_out = {*id_columns(sheet, options), *ignored_columns(sheet, options)}
    if len(left_out) == sheet.width:
        message = f"{sheet.path} has no columns of data left; check the options id_column and ignore_columns."
        raise OptionError(message, "id_column", path=sheet.path)
    return [column for column in range(sheet.width) if column not in left_out]
