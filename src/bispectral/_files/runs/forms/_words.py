"""Columns that are not plain numbers: categories among the inputs, and remarks, labels and seeds, which are no data.

A `Sheet` is a table with a row for each run, and a *word* is a cell of text that is no number. A *category* is an input
whose values are a few words, its *levels*. A *label* only names a combination of the other inputs, such as "base case".
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from bispectral._files._columns import are_too_long_for_floats, are_whole, columns_with_role, data_columns
from bispectral._files._dates import is_date
from bispectral._files._names import find_patterns, fold, tidy
from bispectral._files._numbers import starts_like_a_number
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing

# A category has few levels, with two runs or more for each on average, and a word in most runs. Else it is remarks.
_MOST_LEVELS, _RUNS_A_LEVEL, _LEAST_SHARE_FILLED = 50, 2, 0.7


def inputs_only(sheet: Sheet, options: ReadOptions, requested: list[str] | None) -> Sheet:
    """Return the sheet with all but the inputs skipped, and each category's words numbered 0, 1, ... in sorted order.

    The inputs are the `requested` columns, whatever they hold. By default they are all but remarks, dates, seeds,
    labels, and columns of one word throughout.
    """
    columns = data_columns(sheet, options)
    if requested:
        kept = find_patterns(requested, sheet.names_or_numbers, "input_columns")
        sheet = sheet.without(set(columns) - set(kept), "not among the input_columns")
    else:
        if _first_column_names_rows(sheet):
            columns = [column for column in columns if column != 0]
        sheet = _skipping(sheet, {column: _content_that_is_no_data(sheet, column) for column in columns})
        sheet = _without_seeds(sheet, options)
        sheet = _skipping(sheet, dict.fromkeys(_labels_of_cases(sheet, options), "labels of the other inputs' values"))

    levels, positions = {}, {}
    for column in data_columns(sheet, options):
        cells = sheet.as_words(column) if sheet.has_words(column) else ()
        words = sorted(set(cells) - {""})
        if words and (requested or (sheet.has_only_words(column) and len(words) <= len(cells) / _RUNS_A_LEVEL)):
            position = {word: k for k, word in enumerate(words)}
            levels[column] = tuple(words)
            positions[column] = np.array([position.get(cell, np.nan) for cell in cells])
            sheet = sheet.with_note(f"{sheet.describe_column(column)} is a category of {len(words)} levels.")
            _warn_of_like_levels(sheet, column, words)
    return replace(sheet.with_numbers(positions), levels=levels)


def _warn_of_like_levels(sheet: Sheet, column: int, words: list[str]) -> None:
    """Warn of levels that differ only in letter case or a final stop. They stay apart, since Co is not CO."""
    plain = [fold(word).rstrip(".,;") for word in words]
    counts = Counter(plain)
    if alike := [repr(word) for word, key in zip(words, plain, strict=True) if counts[key] > 1]:
        finding = Finding(
            "levels_spelt_alike",
            "{file}: in {column}, {words} count as different levels.",
            "If they are one, spell them the same.",
            {"file": sheet.path.name, "column": sheet.describe_column(column), "words": listing(alike)},
        )
        warn(finding)


def outputs_only(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Return the sheet with its columns of words and of dates skipped.

    A first column whose cells all differ stays: if each run is a column, it may name the grid points.
    """
    columns = data_columns(sheet, options)
    contents = {}
    for column in sorted((sheet.written.keys() | sheet.date_columns) & set(columns)):
        words = set(sheet.as_words(column))
        if column == columns[0] and len(words) == len(sheet.values):
            continue
        content = _content_that_is_no_data(sheet, column)
        if not content and sheet.names and sheet.has_only_words(column) and not any(map(starts_like_a_number, words)):
            content = "words"
        contents[column] = content
    return _skipping(sheet, contents)


def may_be_input(sheet: Sheet, column: int) -> bool:
    """True unless a column is empty, is named like a seed, or holds remarks, dates or one word throughout."""
    is_filled = sheet.has_numbers(column) or sheet.has_words(column)
    return is_filled and not has_role(sheet.name(column), Role.SEED) and not _content_that_is_no_data(sheet, column)


def _skipping(sheet: Sheet, contents: dict[int, str | None]) -> Sheet:
    """Skip each column for which `contents` says what it holds."""
    for column, content in contents.items():
        if content:
            sheet = sheet.without([column], content)
    return sheet


def _content_that_is_no_data(sheet: Sheet, column: int) -> str | None:
    """Return what a column holds, such as "remarks", if it is no data. Return None for numbers and for a category.

    Mistyped numbers, and numbers with units, count as numbers, so that they give an error and are not dropped.
    """
    if are_too_long_for_floats(sheet, column):
        return "ids"
    if not (column in sheet.date_columns or sheet.has_words(column)):
        return None
    if has_role(sheet.name(column), Role.REMARK):
        return "remarks"
    if column in sheet.date_columns:
        return "dates"
    if sheet.has_numbers(column):
        return None
    cells = [word for word in sheet.as_words(column) if word]
    words, runs = set(cells), len(sheet.values)
    if all(map(is_date, words)):
        return "dates"
    if len(words) == 1 and len(cells) == runs:
        return "one word throughout"
    is_category = len(words) <= min(_MOST_LEVELS, runs / _RUNS_A_LEVEL) and len(cells) > _LEAST_SHARE_FILLED * runs
    return None if is_category or all(map(starts_like_a_number, words)) else "remarks"


def _first_column_names_rows(sheet: Sheet) -> bool:
    """True if the cells of the first column all differ and are no dates. They may name inputs that lie in rows."""
    cells = list(map(tidy, sheet.written.get(0, ())))
    return len(set(cells)) == len(cells) > 0 and not any(map(is_date, cells))


def _without_seeds(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Skip, with a warning, each column of varying whole numbers that is named like a seed or a replicate."""
    if not sheet.names:
        return sheet
    for column in columns_with_role(sheet, Role.SEED, data_columns(sheet, options)):
        values = sheet.values[:, column]
        if are_whole(values) and np.ptp(values):
            finding = Finding(
                "seed_is_no_input",
                "{file}: {column} looks like a random seed or the number of a replicate, so it is no input, and its "
                "effect counts as noise.",
                "If it is an input, name all the inputs in source.input_columns; if it is not, name it in "
                "source.read_inputs.ignore_columns to end this warning.",
                {"file": sheet.path.name, "column": sheet.describe_column(column)},
            )
            warn(finding, stacklevel=2)
            sheet = sheet.without([column], "a seed")
    return sheet


def _labels_of_cases(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Return the columns of words that add nothing: runs with the same numeric inputs always have the same word."""
    columns = data_columns(sheet, options)
    word_columns = [column for column in columns if sheet.has_only_words(column)]
    if not word_columns or len(word_columns) == len(columns):
        return []
    numbers = np.nan_to_num(sheet.values[:, [column for column in columns if column not in word_columns]])
    cases = np.unique(numbers, axis=0, return_inverse=True)[1].ravel().tolist()
    n_cases = max(cases) + 1
    if n_cases > len(cases) / _RUNS_A_LEVEL:  # where most runs are a case of their own, any column would pass
        return []
    return [column for column in word_columns if len(set(zip(cases, sheet.as_words(column), strict=True))) == n_cases]
