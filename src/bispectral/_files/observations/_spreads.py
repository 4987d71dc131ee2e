"""The noise of measurements as a table gives it: standard deviations or variances, absolute or relative.

It is in a column, or in rows of its own. A `Sheet` is the table, and a *word* is a cell that is no number.
"""

import re
from typing import NamedTuple

import numpy as np

from bispectral._files._names import fold, without_unit
from bispectral._files._numbers import percentage
from bispectral._files._roles import Role, has_role, subject_of_noise
from bispectral._files._sheet import Sheet
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

_VARIANCE = re.compile(r"(?:^|[\s_.-])(?:variance|var)(?=$|[\s_.-])")
_RELATIVE = re.compile(r"(?:^|[\s_.-])(?:rel|relerr|relative|frac|fractional|cv|rsd)(?=$|[\s_.-])")
_PER_CENT = re.compile(r"(?:^|[\s_.-])(?:pct|percent|per[ _]cent|perc)(?=$|[\s_.-])|%")
_INTERVAL = re.compile(r"\d\s*%|(?:^|[\W_])(?:ci\d*|[2-9]\s*(?:sd|sigma|\N{GREEK SMALL LETTER SIGMA}))(?=$|[\W_])")
_OTHER_NAMES = ("cv", "rsd", "sem", "relerr", "\N{PLUS-MINUS SIGN}", "+/-")
# What a column of words may say of each row's noise: the factor that makes it a share, or zero if it is absolute.
_KINDS = {"absolute": 0, "abs": 0, "relative": 1, "rel": 1, "fraction": 1, "fractional": 1, "%": 0.01, "percent": 0.01}
# Rows that summarise the measurements in other ways than by their spread.
_OTHER_STATISTICS = re.compile(r"n|count|min|max|minimum|maximum|median|[qp]\d+|\d+%")


class Spread(NamedTuple):
    """The `absolute` and the `relative` standard deviation of each value; either is None if no value has one."""

    absolute: Array | None = None
    relative: Array | None = None


def is_spread(name: str) -> bool:
    """True if a column or a row of this name holds the noise of other values."""
    bare = fold(without_unit(name))
    is_noise = bare.strip("% ") in _OTHER_NAMES or has_role(bare.replace("%", " "), Role.NOISE)
    return is_noise or bool(_VARIANCE.search(bare))


def subject_of_spread(name: str) -> str:
    """Return what such a name is the noise of, in lower case: "flux" for "flux_rel_err", and "" for "variance"."""
    bare = fold(without_unit(name))
    for pattern in (_PER_CENT, _RELATIVE, _VARIANCE):
        bare = pattern.sub("", bare)
    return "" if bare in _OTHER_NAMES else subject_of_noise(bare)


def kind_column(words: dict[int, tuple[str, ...]]) -> int | None:
    """Return the column of `words` that says for each row whether its noise is absolute or relative; or None."""
    for column, cells in words.items():
        kinds = set(map(fold, cells)) - {""}
        if kinds and kinds <= set(_KINDS) and kinds != {"%"}:  # a column of % alone is the values' unit
            return column
    return None


def spread_in_column(sheet: Sheet, column: int, value: int, unit: str, kinds: int | None = None) -> Spread:
    """Return the noise (rows,) in a column, of the column `value` with its `unit`. `kinds` is any `kind_column`.

    A cell such as "5%" is relative, and so is a column whose name or unit says so; unless the values are in per cent.
    """
    name, own_unit = fold(without_unit(sheet.name(column))), sheet.unit(column)
    if _INTERVAL.search(fold(sheet.name(column))):
        raise InputError(
            f"{sheet.path}: {sheet.describe_column(column)} is of an interval. Give one standard deviation, which for "
            "95% is the half width over 1.96, and call the column sd."
        )
    rows = sheet.rows_with_words(column)
    percentages = [percentage(sheet.written[column][row]) for row in rows]
    for row, share in zip(rows, percentages, strict=True):
        if share is None:  # the usual error, for this cell
            sheet.with_words_in(column, [row]).numbers([column])
    numbers = sheet.values[:, column].copy() if rows else sheet.numbers([column])[:, 0]

    is_per_cent = bool(_PER_CENT.search(name) or _PER_CENT.search(fold(own_unit)))
    is_relative = bool(_RELATIVE.search(name) or _RELATIVE.search(fold(own_unit))) or (is_per_cent and unit != "%")
    to_share = np.full(len(numbers), (0.01 if is_per_cent else 1.0) * is_relative)
    if kinds is not None:
        said = np.array([_KINDS.get(fold(cell), np.nan) for cell in sheet.as_words(kinds)])
        to_share = np.where(np.isnan(said) | ((said == 1) & is_relative), to_share, said)
    if rows:
        if unit == "%":
            raise InputError(
                f"{sheet.describe_cell(rows[0], column)}: the values are in % too, so this may be points or a share of "
                "them. Write plain numbers, and call the column sd or relative_sd."
            )
        numbers[rows], to_share[rows] = percentages, 1
    if not sheet.is_shown_in_per_cent(value).any():
        to_share[sheet.is_shown_in_per_cent(column)] = 1
    is_a_share = is_per_cent or own_unit in ("-", "1") or _RELATIVE.search(fold(own_unit))
    if is_relative and own_unit and not is_a_share:
        raise InputError(
            f"{sheet.path}: {sheet.describe_column(column)} is relative, and in {own_unit}; give it as a share, or in "
            "%."
        )
    if _VARIANCE.search(name):
        numbers = _root(numbers, sheet.describe_column(column), sheet)
    elif own_unit not in ("", unit) and not to_share.all():
        raise InputError(
            f"{sheet.path}: {sheet.describe_column(column)} is in {own_unit}; give it in the unit of the values, or "
            "set noise."
        )
    if np.any(numbers * to_share > 1):
        raise InputError(
            f"{sheet.path}: {sheet.describe_column(column)} is relative, and reaches "
            f"{np.nanmax(numbers * to_share):g}. If it is in per cent, write [%] after its name."
        )
    return Spread(None if to_share.all() else numbers * (to_share == 0), numbers * to_share if to_share.any() else None)


class StatisticRows(NamedTuple):
    """The rows of the `values`, those of their `spreads` in the same order, and which of these are variances."""

    values: Array
    spreads: Array
    are_variances: Array

    def deviations(self, numbers: Array, sheet: Sheet) -> Array:
        """Return the standard deviations of the values, from `numbers` that have an entry for each row of the sheet."""
        found = numbers[self.spreads].copy()
        found[self.are_variances] = _root(found[self.are_variances], "a row of variances", sheet)
        return found


def statistic_rows(sheet: Sheet, labels: tuple[str, ...], rows: Array) -> StatisticRows | None:
    """Divide the `rows` by `labels` such as mean and variance; return None if no label is that of a spread."""
    spreads = np.array([row for row in rows if is_spread(labels[row])], dtype=int)
    if not 0 < len(spreads) < len(rows):
        return None
    others = [row for row in rows if not is_spread(labels[row])]
    values = np.array([row for row in others if not _OTHER_STATISTICS.fullmatch(fold(labels[row]))] or others)
    is_relative = any(_RELATIVE.search(fold(labels[row])) or "%" in labels[row] for row in spreads)
    if len(spreads) not in (1, len(values)) or is_relative:
        raise InputError(
            f"{sheet.path} has {len(values)} rows of values, and {len(spreads)} such as {labels[spreads[0]]!r}. Give "
            "each row of values one of standard deviations or variances, in their own unit and in the same order."
        )
    spreads = np.resize(spreads, len(values))
    return StatisticRows(values, spreads, np.array([bool(_VARIANCE.search(fold(labels[row]))) for row in spreads]))


def _root(variances: Array, where: str, sheet: Sheet) -> Array:
    """Return the standard deviations; raise if a variance is negative."""
    if np.any(variances < 0):
        raise InputError(f"{sheet.path}: {where} has a negative variance; mend it.")
    return np.sqrt(variances)
