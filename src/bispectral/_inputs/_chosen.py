"""Recognising the runs that a sequential design chose, in a table that may have rounded their inputs.

Chosen runs were placed where they help the surrogate most, so they are no random sample of the inputs. They must be
told from the others before the inputs' distributions, or the surrogate's error, are estimated.
"""

import numpy as np
import scipy

from bispectral._support.arrays import Array

# Rounding is taken to move a value by at most this share of its input's range. Without a limit, a value of one digit
# would pass for the rounded form of distant ones.
_MAX_ROUNDING = 0.1
# Rows that differ by less than this share of each range match, whatever their digits.
_NEGLIGIBLE_GAP = 1e-9
# The nearest row need not be the rounded one, so a few are compared digit by digit, which is slow.
_ROWS_COMPARED = 4
# A little over the relative spacing of single-precision numbers, 1.2e-7.
_SINGLE_PRECISION = 2e-7


def rows_among(X: Array, chosen: Array | None) -> Array:
    """Return a mask of the rows of `X` that are rows of `chosen`, exactly or up to rounding.

    Each row of `chosen` matches at most one distinct row of `X`, and marks all its exact copies.

    >>> rows_among(np.array([[0.0, 5], [0.33, 6], [1, 7], [0.33, 6], [0.501, 5]]), np.array([[1 / 3, 6], [0.502, 5]]))
    array([False,  True, False,  True, False])
    """
    if chosen is None or not len(chosen) or not len(X):
        return np.zeros(len(X), dtype=bool)
    spans = np.ptp(np.vstack([X, chosen]), axis=0)
    spans[spans == 0] = np.inf  # a constant input adds nothing to a distance
    distinct, distinct_index = np.unique(X, axis=0, return_inverse=True)
    tree = scipy.spatial.KDTree(distinct / spans)
    all_gaps, all_neighbours = tree.query(chosen / spans, _ROWS_COMPARED, p=np.inf, distance_upper_bound=_MAX_ROUNDING)
    matches = []
    for chosen_row, gaps, neighbours in zip(chosen, all_gaps, all_neighbours, strict=True):
        for gap, k in zip(gaps, neighbours, strict=True):
            exists = k < len(distinct)  # the tree pads its answer with an index past the end
            if gap < _NEGLIGIBLE_GAP or (exists and _equal_up_to_rounding(distinct[k], chosen_row)):
                matches.append(k)
                break
    return np.isin(distinct_index.ravel(), matches)


def _equal_up_to_rounding(first_row: Array, second_row: Array) -> bool:
    """True if each pair of values agrees to the last digit of the shorter value, or to single precision."""
    for first, second in zip(first_row, second_row, strict=True):
        last_place = max(_last_decimal_place(first), _last_decimal_place(second))
        # Rounding moves a value by half of the last place. The 0.0001 more lets an exact tie pass in floating point.
        if abs(first - second) > 0.5001 * last_place + _SINGLE_PRECISION * abs(second):
            return False
    return True


def _last_decimal_place(value: float) -> float:
    """Return the unit of the last digit in the shortest decimal form of `value`: 0.01 for 1.25, and 100 for 1200."""
    mantissa, _, exponent = np.format_float_scientific(value, trim="-").partition("e")
    decimals = mantissa.partition(".")[2]
    return 10.0 ** (int(exponent) - len(decimals))
