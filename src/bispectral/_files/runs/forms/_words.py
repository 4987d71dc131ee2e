"""Columns that are not plain numbers: categories among the inputs, and remarks, labels and seeds, which are no data."""

import re
import warnings
from dataclasses import replace

import numpy as np

from bispectral._files._dates import is_date
from bispectral._files._names import fold, tidy
from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns, words_in
from bispectral._files._sheet import Sheet
from bispectral._files.formats import like_a_number
from bispectral._files.runs.forms._choice import picked
from bispectral._support.errors import BispectralWarning

_REMARKS = re.compile(r"(?:.*[ _])?(?:notes?|remarks?|comments?|description|status|message|info|user|author|host)")
_SEED = re.compile(r"(?:.*[\W_]|rng|rand|random)?seed(?:[\W_]?(?:id|no|nr|number|value|\d+))?|rep|replicate|repetition")
_MOST_LEVELS = 50


def _name(sheet: Sheet, column: int) -> str:
    return fold(sheet.names[column]) if sheet.names else ""


def _only_words(sheet: Sheet, column: int) -> bool:
    return bool(sheet.words(column)) and bool(np.isnan(sheet.values[:, column]).all())


def _no_data(sheet: Sheet, column: int) -> str | None:
    """What a column of words holds, if it is neither a category nor numbers with a slip."""
    if not (column in sheet.dated or sheet.words(column)):
        return None
    if _REMARKS.fullmatch(_name(sheet, column)):
        return "remarks"
    cells = [word for word in words_in(sheet, column) if word]
    levels, runs = set(cells), len(sheet.values)
    if column in sheet.dated or (_only_words(sheet, column) and all(map(is_date, levels))):
        return "dates"
    if not _only_words(sheet, column):
        return None
    if len(levels) == 1 and len(cells) == runs:
        return "one word throughout"
    is_few = len(levels) <= min(_MOST_LEVELS, runs / 2) and len(cells) > 0.7 * runs
    return None if is_few or all(map(like_a_number, levels)) else "remarks"


def _passing_over(sheet: Sheet, reasons: dict[int, str | None]) -> Sheet:
    for column, reason in reasons.items():
        if reason:
            sheet = sheet.without([column]).noting(f"passed over {sheet.title(column)}, which holds {reason}.")
    return sheet


def outputs_only(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Without its columns of words. Distinct ones that come first may name the points of runs in columns."""
    columns = data_columns(sheet, options)
    reasons: dict[int, str | None] = {}
    for column in (sheet.labels.keys() | sheet.dated) & set(columns):
        levels = set(words_in(sheet, column))
        if column == columns[0] and len(levels) == len(sheet.values):
            continue
        plain = _only_words(sheet, column) and not any(map(like_a_number, levels))
        reasons[column] = _no_data(sheet, column) or ("words" if plain and sheet.names else None)
    return _passing_over(sheet, dict(sorted(reasons.items())))


def inputs_only(sheet: Sheet, options: ReadOptions, wanted: list[str] | None) -> Sheet:
    """The inputs, with each category as the numbers of its words. Columns that are `wanted` are taken as they are."""
    columns = data_columns(sheet, options)
    if wanted:
        names = sheet.names or [str(column + 1) for column in range(sheet.width)]
        kept = set(picked(wanted, names, "input_columns"))
        sheet = sheet.without(set(columns) - kept)
    else:
        reasons = {column: _no_data(sheet, column) for column in columns if column or not _heads_rows(sheet)}
        sheet = _without_seeds(_passing_over(sheet, reasons), options)
        sheet = _passing_over(sheet, dict.fromkeys(_labels(sheet, options), "labels of the other inputs' values"))
    levels, codes = {}, {}
    for column in data_columns(sheet, options):
        cells = words_in(sheet, column) if sheet.words(column) else ()
        found = sorted(set(cells) - {""})
        if found and (wanted or (_only_words(sheet, column) and len(found) <= len(cells) / 2)):
            number = {word: k for k, word in enumerate(found)}
            levels[column], codes[column] = tuple(found), np.array([number.get(cell, np.nan) for cell in cells])
            sheet = sheet.noting(f"{sheet.title(column)} is a category of {len(found)} levels.")
    return replace(sheet.with_numbers(codes), levels=levels)


def _heads_rows(sheet: Sheet) -> bool:
    cells = list(map(tidy, sheet.labels.get(0, ())))
    return len(set(cells)) == len(cells) > 0 and not any(map(is_date, cells))


def _without_seeds(sheet: Sheet, options: ReadOptions) -> Sheet:
    for column in data_columns(sheet, options) if sheet.names else ():
        values = sheet.values[:, column]
        if _SEED.fullmatch(_name(sheet, column)) and (values == values.round()).all() and np.ptp(values):
            warnings.warn(
                f"{sheet.path.name}: {sheet.title(column)} looks like a random seed or the number of a replicate, so "
                "it is no input, and its effect counts as noise. If it is an input, name all the inputs in "
                "source.input_columns; if it is not, name it in source.read_inputs.ignore_columns to end this warning.",
                BispectralWarning,
                stacklevel=2,
            )
            sheet = sheet.without([column])
    return sheet


def _labels(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Columns of words that only name the few cases which the numbers already tell apart."""
    columns = data_columns(sheet, options)
    words = [column for column in columns if column in sheet.labels and _only_words(sheet, column)]
    if not words or len(words) == len(columns):
        return []
    numbers = np.nan_to_num(sheet.values[:, [column for column in columns if column not in words]])
    case = np.unique(numbers, axis=0, return_inverse=True)[1].ravel().tolist()
    count = max(case) + 1
    if count > len(case) / 2:
        return []
    return [column for column in words if len(set(zip(case, words_in(sheet, column), strict=True))) == count]
