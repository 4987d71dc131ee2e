"""The signs for "no value": text such as NaN or #N/A, and *gap codes*, which are numbers such as -9999.

A simulator's runs and measurements share one list of gap codes. A code may also be a real result, so it counts as a gap
only where it lies far from the other values. Fill values that a file declares are decoded in `formats/_fill_values.py`.
"""

import re

import numpy as np

from bispectral._support.arrays import Array

_MISSING_NUMBER = re.compile(
    r"|[+-]?nan(?:\(\w*\)|q)?|na|n/a|<na>|null|none|missing|[-.?\u2013\u2014]|--+|\*{3,}|-?1\.#(?:ind|qnan|inf)0*"
    r"|#(?:n/a|nv|div/0!|value!|num!|ref!|null!|name\?)",
    re.IGNORECASE,
)
# Fewer signs count in a column of text, since "none", "missing" or "-" may well be a value of a categorical input.
_MISSING_WORDS = ("", "nan", "na", "n/a", "#n/a", "<na>", "null")

_NINES = [10**digits - last for digits in range(3, 10) for last in (1, 0.1, 0.01)]  # 999, 999.9, 999.99, 9999, ...
_EITHER_SIGN = [*_NINES, 1e20, float(np.float32(1e20))]  # 1e20 also as single precision rounds it
_GAP_CODES = [*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), -99, -99.9, -99.99, -999.25, -32767, -32768]
# What a simulator may write at every point of a run that failed. Most are too ordinary to mark a single value as a gap.
_FAILURE_CODES = [-1, -9, -99, -99.9, -99.99]
NETCDF_DEFAULT_FILL = 9.969209968386869e36  # of floats that were never written; a file need not declare it

# Any value of this size may be a code. Results such as number densities reach 1e20 and beyond, so runs get the higher
# limit. A measurement is also compared with the runs, which makes the lower one safe.
_HUGE_IN_A_RUN, _HUGE_IN_A_MEASUREMENT = 1e30, 1e20
# A code is far from the other runs if it is this many times their range outside that range. Sound runs seldom are.
_FAR = 3
# The same for a huge value, which is no exact code, and so might be the tail of an output that spans decades.
_VERY_FAR = 1e6
_FEWEST_OTHER_RUNS = 5  # fewer different runs give no range to compare with


def is_missing(cell: str) -> bool:
    """True if a cell among numbers is empty, or holds a usual sign for no value."""
    return bool(_MISSING_NUMBER.fullmatch(cell.strip()))


def is_missing_word(cell: str) -> bool:
    """True if a cell among the words of a category is empty, or holds a sign for no value."""
    return cell.strip().lower() in _MISSING_WORDS


def _may_be_gap(values: Array, huge: float = _HUGE_IN_A_RUN) -> Array:
    """Mark the values that are a gap code, or at least as large as `huge`."""
    return np.isin(values, _GAP_CODES) | (np.abs(values) >= huge)


def coded_failures(Y: Array) -> dict[int, str]:
    """Return the rows of `Y` (runs, points) that mark a failed run, each with the reason.

    Such a run is constant, or holds a gap code, and in either case lies far from the other runs. A constant failure
    code such as -1 need not be as far. Nothing is returned if there are too few other runs to compare with.

    >>> coded_failures(np.array([[1, 2], [2, 3], [3, 5], [-1, -1], [2, 4], [1, 3.0]]))
    {3: 'its output is -1 throughout, far from the other runs'}
    """
    least, greatest = Y.min(axis=1), Y.max(axis=1)
    is_flat = least == greatest
    if is_flat.all():  # as for a scalar output, where being constant says nothing
        is_flat = np.isin(least, _FAILURE_CODES)
    is_suspect = is_flat | _may_be_gap(least) | _may_be_gap(greatest)
    others = np.flatnonzero(~is_suspect)
    # The sum of a run's least and greatest value is a cheap way to tell different runs apart.
    if not is_suspect.any() or len(np.unique(least[others] + greatest[others])) < _FEWEST_OTHER_RUNS:
        return {}
    low, high = Y[others].min(axis=0), Y[others].max(axis=0)
    width = np.maximum(high - low, 1e-9 * np.abs(high))  # so that rounding is never far
    reasons = {}
    for row in np.flatnonzero(is_suspect).tolist():
        curve = Y[row]
        outside = np.maximum(low - curve, curve - high)
        is_far = outside > _FAR * width
        # A failure code need only be one range outside somewhere, or be negative where no other run is.
        is_failure_code = curve[0] in _FAILURE_CODES and ((outside > width).any() or low.min() >= 0)
        is_gap = _may_be_gap(curve) & np.where(np.abs(curve) < _HUGE_IN_A_RUN, is_far, outside > _VERY_FAR * width)
        if is_flat[row] and (is_far.all() or is_failure_code):
            extent = " throughout" if len(curve) > 1 else ""
            reasons[row] = f"its output is {curve[0]:g}{extent}, far from the other runs"
        elif is_gap.any():
            reasons[row] = f"{is_gap.sum()} of its {len(curve)} outputs hold the fill value {curve[is_gap][0]:g}"
    return reasons


def missing_everywhere(Y: Array) -> Array:
    """Mark the columns of `Y` (runs, points) that no run has, such as the land on a map of the sea.

    Such a column holds only NaN, or only one gap code that is far from the other columns. If that were true of every
    column, none is marked.

    >>> missing_everywhere(np.array([[1, np.nan, -9999, 999], [2, np.nan, -9999, 999]])).tolist()
    [False, True, True, False]
    """
    nothing = np.zeros(Y.shape[1], dtype=bool)
    if not (np.isnan(Y[0]) | _may_be_gap(Y[0])).any():
        return nothing
    greatest = np.fmax.reduce(Y, axis=0)
    # Without a code among the greatest values, only NaN matters, and a second pass over the table is spared.
    least = np.fmin.reduce(Y, axis=0) if _may_be_gap(greatest).any() else greatest
    mask = np.isnan(least)
    is_one_code = (least == greatest) & _may_be_gap(least)
    is_ordinary = ~(mask | _may_be_gap(least) | _may_be_gap(greatest))
    if is_one_code.any() and is_ordinary.any():
        low, high = least[is_ordinary].min(), greatest[is_ordinary].max()
        # A positive code such as 999 may be a real boundary value, so only those from 1e20 up count.
        is_huge = np.abs(least) > np.maximum(1e19, _VERY_FAR * max(-low, high))
        # A negative code counts if no ordinary value is negative, or if it is more than their range below them.
        is_far_below = (least < 0) & ((low >= 0) | (least < 2 * low - high))
        mask |= is_one_code & (is_huge | is_far_below)
    return nothing if mask.all() else mask


def lies_apart(value: float, others: Array) -> bool:
    """True if the `others` vary, and `value` is more than their range outside them, or is the only negative one.

    >>> lies_apart(-1, np.array([0, 50.0])), lies_apart(1, np.array([0.2, 0.9])), lies_apart(1, np.zeros(3))
    (True, False, False)
    """
    low, high = np.fmin.reduce(others, initial=np.inf), np.fmax.reduce(others, initial=-np.inf)
    return bool(low < high and (value < 0 <= low or max(low - value, value - high) > high - low))


def gaps_in_measurements(values: Array, simulated: Array) -> Array:
    """Mark the measured `values` that are gap codes or huge, and far from the other values and the `simulated` ones.

    If all these others span low to high, far is more than 2 (high - low) outside that span. If low >= 0, any negative
    code is far. With no others to compare with, every code is marked.
    """
    is_suspect = _may_be_gap(values, _HUGE_IN_A_MEASUREMENT)
    others = np.append(values[~is_suspect & np.isfinite(values)], simulated)
    if not (is_suspect.any() and others.size):
        return is_suspect
    low, high = others.min(), others.max()
    lowest_plausible = 0 if low >= 0 else 3 * low - 2 * high
    return is_suspect & ((values > 3 * high - 2 * low) | (values < lowest_plausible))
