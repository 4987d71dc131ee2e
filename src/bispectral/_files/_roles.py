"""Which row of numbers is a header, and which columns are ids and not data."""

import functools

import numpy as np

from bispectral._files._names import is_id_name, is_unnamed, tidy
from bispectral._files._options import ReadOptions
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.formats import like_a_number
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

_NO_WORD = ("", "nan", "na", "n/a", "#n/a", "<na>", "null")


def header_or_data(sheet: Sheet) -> InputError:
    """The error for a first row of numbers that nothing explains."""
    return InputError(
        f"{sheet.path}, line {sheet.lines[0]} ({', '.join((sheet.first_row or ())[:4])}) may be a header or "
        "data. Set the option header to true or false."
    )


def surely_numbered(sheet: Sheet) -> bool:
    """Whether the first row counts the columns and is unlike the rows below, so that it cannot be data."""
    below = sheet.values[1:200]
    if not is_numbering(sheet.first_row) or sheet.width == 1:
        return False
    digits = 0 if sheet.width > 3 else 3
    with np.errstate(over="ignore"):
        unlike = (below != below.round(digits)) | (np.abs(below) > 1e9)
    return bool((np.isfinite(below) & unlike).any(axis=0).mean() > 0.5)


def settle_header(sheet: Sheet) -> Sheet:
    """With no other file as evidence, a first row of numbers is data unless it counts the columns."""
    if len(sheet.values) == 1 or not is_numbering(sheet.first_row) or sheet.first_row == ("1",):
        return sheet
    if sheet.width == 1 and (np.diff(sheet.values[:, 0]) > 0).all():  # a grid from 0
        return sheet
    if surely_numbered(sheet):
        return sheet.with_header().noting("the first row only numbers the columns, and is not data.")
    raise header_or_data(sheet)


def counts(column: Array) -> bool:
    """Whether a column goes 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    ordered = np.sort(column)
    return ordered[0] in (0, 1) and bool((np.diff(ordered) == 1).all())


def _is_whole(column: Array) -> bool:
    return bool((column == column.round()).all())


def id_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    """The columns that the options, their names or their words show to be ids; the best comes first."""
    if options.id_column is not None:
        return [] if options.id_column.lower() == "none" else [sheet.find(options.id_column, "id_column")]
    ignored = ignored_columns(sheet, options)
    named, others = [], []
    for column, cells in sheet.labels.items():
        if column in ignored or sheet.width == 1:
            continue
        name = sheet.names[column] if sheet.names else None
        words, whole = sheet.words(column), _is_whole(sheet.values[:, column])
        distinct = len(set(cells)) == len(cells)
        if name and is_id_name(name) and (whole or (words and _is_whole(np.delete(sheet.values[:, column], words)))):
            named.append((not distinct, column))
        elif column == 0 and (
            (name is not None and is_unnamed(name) and whole)
            or (len(words) == len(cells) and distinct and not all(map(like_a_number, cells)))
        ):
            others.append(column)
    return [column for repeats, column in named if not repeats][:1] + others or [c for _, c in named[:1]]


def ignored_columns(sheet: Sheet, options: ReadOptions) -> set[int]:
    """The columns that the options leave out, and those with neither a name nor a value."""
    keys = [key.strip() for key in (options.ignore_columns or "").split(",") if key.strip()]
    ignored = {sheet.find(key, "ignore_columns") for key in keys} | sheet.skipped
    if sheet.shape is None:
        for column in np.flatnonzero(np.isnan(sheet.values[0])).tolist():
            unnamed = is_unnamed(sheet.names[column]) if sheet.names else column == 0
            if unnamed and np.isnan(sheet.values[:, column]).all() and not sheet.words(column):
                ignored.add(column)
    return ignored


def data_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    """The columns that are neither ids nor ignored."""
    left_out = {*id_columns(sheet, options), *ignored_columns(sheet, options)}
    if len(left_out) == sheet.width:
        raise InputError(f"{sheet.path} has no columns of data left; check the options id_column and ignore_columns.")
    return [column for column in range(sheet.width) if column not in left_out]


def ids_in(sheet: Sheet, column: int) -> tuple[str, ...]:
    """A column as ids."""
    if column in sheet.labels:
        return tuple(map(functools.cache(tidy), sheet.labels[column]))
    return tuple(f"{value:.17g}" for value in sheet.values[:, column])


def words_in(sheet: Sheet, column: int) -> tuple[str, ...]:
    """A column as the levels of a category, with "" for no value. "none" is a level like any other."""
    cells = sheet.labels.get(column) or ids_in(sheet, column)
    words = {cell: "" if cell.strip().lower() in _NO_WORD else tidy(cell) for cell in set(cells)}
    return tuple(words[cell] for cell in cells)
