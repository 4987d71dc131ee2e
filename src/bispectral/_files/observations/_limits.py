"""Censored values in a table: limits that are written as "<0.4" or ">9", or that a column of flags marks.

A value's *side* is -1 if the truth lies below it, 1 if above, and 0 if it was measured. A `Sheet` is the table.
"""

import re

import numpy as np

from bispectral._files._names import fold
from bispectral._files._numbers import NOT_DETECTED, censored_number
from bispectral._files._sheet import Sheet
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing

NO_FLAGS = "none"  # as the option `censored_column`
# Cells that say their side. "U" and "ND" are laboratories' marks for a substance that was not detected.
_BELOW = ("<", "<=", "\N{LESS-THAN OR EQUAL TO}", "u", "below", "left", *NOT_DETECTED)
_ABOVE = (">", ">=", "\N{GREATER-THAN OR EQUAL TO}", ">uloq", "above", "right", "saturated")
# These have everyday meanings too, so they count only under a name that is like a flag's.
_AMBIGUOUS = {"u", "below", "above", "left", "right", "saturated"}
_FLAG_NAME = re.compile(r"flag|qual(?!ity)|cens|limit|lo[dq]|detect|status")
_MEASURED = ("", "=", "==", "-", "ok", "none", "detected", "measured", "observed", "exact", "uncensored")
_YES, _NO = ("1", "true", "yes", "y", "t", "x"), ("", "0", "false", "no", "n", "f")
# The names of columns of yes and no: those where yes means that the value is no limit, below, above, and either side.
_NAMES = {
    "measured": r"(?:is[ _])?(?:detect(?:ed)?(?:[ _]flag)?|(?:above|over|>)[ _]?(?:lod|l?loq|m?dl|detect|quantif).*)",
    "below": r".*(?:below|under|left[ _-]?cens|no[nt][ _-]?detect|less[ _]than|<).*|(?:is[ _])?(?:bdl|blq|bql|nd)",
    "above": r".*(?:above|over[ _]?range|right[ _-]?cens|saturated|greater[ _]than|>).*",
    "either": r"(?:.*[ _])?(?:cens|censor|censored|censoring|clipped)(?:[ _].*)?",
}


def values_and_sides(sheet: Sheet, columns: list[int]) -> tuple[Array, Array]:
    """Return these columns as numbers (rows, columns), with the side of each. Raise if a cell is no number or limit."""
    sides, numbers = np.zeros((len(sheet.values), len(columns)), dtype=int), {}
    for k, column in enumerate(columns):
        rows = sheet.rows_with_words(column)
        limits = [censored_number(sheet.written[column][row]) for row in rows]
        for row, limit in zip(rows, limits, strict=True):
            cell = sheet.written[column][row]
            if not limit and fold(cell) in (*_BELOW, *_ABOVE):
                raise InputError(f"{sheet.describe_cell(row, column)}: {cell!r} names no limit. Write it, as in <0.4.")
            if not limit:  # the usual error, for this cell
                sheet.with_words_in(column, [row]).numbers([column])
        if rows:
            numbers[column] = sheet.values[:, column].copy()
            numbers[column][rows], sides[rows, k] = np.array(limits).T
    return sheet.with_numbers(numbers).numbers(columns), sides


def flag_column(sheet: Sheet, columns: list[int], requested: str | None) -> int | None:
    """Return the `requested` column, or the one of these whose cells or name say which values are limits; or None."""
    if requested is not None:
        return None if requested == NO_FLAGS else sheet.find_column(requested, "censored_column")
    found = []
    for column in columns:
        cells = set(_cells(sheet, column))
        signs = cells & {*_BELOW, *_ABOVE}
        if _FLAG_NAME.search(fold(sheet.name(column))) or signs & {"<", ">"}:
            has_signs = bool(signs)
        else:
            has_signs = bool(signs - _AMBIGUOUS) and cells <= {*signs, *_MEASURED}
        if has_signs or (_meaning_of_yes(sheet, column) and cells <= {*_YES, *_NO, *_MEASURED, "-1"}):
            found.append(column)
    if len(found) > 1:
        raise InputError(
            f"{sheet.path}: {listing(map(sheet.label, found))} each flag limits. Name the one that is about these "
            "values in the option censored_column, or merge them into one column of <, = and >."
        )
    return found[0] if found else None


def sides_of_flags(sheet: Sheet, column: int, rows: Array, values: Array) -> Array:
    """Return the side of the `values` (..., rows) in these `rows`, by a column of flags; raise for unknown ones."""
    cells, meaning = np.array(_cells(sheet, column))[rows], _meaning_of_yes(sheet, column) or "either"
    for row, cell in zip(rows, cells, strict=True):
        if cell not in (*_BELOW, *_ABOVE, *_MEASURED, *_YES, *_NO, "-1"):
            raise InputError(
                f"{sheet.describe_cell(row, column)}: {str(cell)[:20]!r} is no known flag. Write <, = or >, or set the "
                "option censored_column to none."
            )
    sides = np.isin(cells, _ABOVE).astype(int) - np.isin(cells, _BELOW)
    is_yes = np.isin(cells, _NO) & (cells != "") if meaning == "measured" else np.isin(cells, _YES)
    is_measured = (sides == 0) & ~is_yes & (cells != "-1")
    if is_yes.any():
        side = {"above": 1, "below": -1, "measured": -1}.get(meaning)
        sides[is_yes] = side or _guessed_side(sheet, column, values, is_yes, is_measured)
    if "-1" in cells:
        sides[cells == "-1"] = _guessed_side(sheet, column, values, cells == "-1", is_measured)
    return sides


def _guessed_side(sheet: Sheet, column: int, values: Array, is_flagged: Array, is_measured: Array) -> int:
    """Return the side of values that are merely flagged: that end of the others at which they lie, with a warning.

    Raise if they lie at neither end. The answer does not go by a flag of 1 or -1, each of which means below to some
    and above to others.
    """
    limits, others = (values[..., rows].ravel() for rows in (is_flagged, is_measured))
    share_lower = np.mean(others[np.isfinite(others), None] < limits[np.isfinite(limits)]) if len(others) else 0.5
    if 0.2 < share_lower < 0.8 or np.isnan(share_lower):
        raise InputError(
            f"{sheet.path}: {sheet.describe_column(column)} does not say whether the truth is below or above the "
            "flagged values. Write <, = and > in it, or call it below_limit or above_limit."
        )
    side = -1 if share_lower < 0.5 else 1
    statement = "The truth is taken to lie {side} the values that {column} flags, since they are the {end} ones."
    facts = {
        "side": "below" if side < 0 else "above",
        "column": sheet.label(column),
        "end": "low" if side < 0 else "high",
    }
    warn(Finding("side_of_limits_guessed", statement, "To be sure, write <, = and > there.", facts), stacklevel=2)
    return side


def _cells(sheet: Sheet, column: int) -> list[str]:
    """Return a column as words in lower case, with a whole number as its digits."""
    return [re.sub(r"^(-?\d)\.0*$", r"\1", fold(cell)) for cell in sheet.as_words(column)]


def _meaning_of_yes(sheet: Sheet, column: int) -> str:
    """Return the key of `_NAMES` that a column's name fits, or ""."""
    return next((key for key, pattern in _NAMES.items() if re.fullmatch(pattern, fold(sheet.name(column)))), "")
