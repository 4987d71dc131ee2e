"""What in a table of outputs is no result: failure codes, fill values, and variation by rounding alone."""

import numpy as np

from bispectral._support.arrays import Array

_CODES = [-1, -9, -99, -99.9, -99.99]  # results may have these values too
_FILLS = [sign * (10**digits - end) for sign in (-1, 1) for digits in range(3, 10) for end in (1, 0.1, 0.01)]
_FILLS += [sign * value for sign in (-1, 1) for value in (1e20, float(np.float32(1e20)))] + [-32767, -32768]
_FEWEST_OTHERS = 5


def coded_failures(Y: Array) -> dict[int, str]:
    """The rows that hold a failure code or a fill value far from the other runs, each with the reason.

    >>> coded_failures(np.array([[1, 2], [2, 3], [3, 5], [-1, -1], [2, 4], [1, 3.0]]))
    {3: 'its output is -1 throughout, far from the other runs'}
    """
    least, greatest = Y.min(axis=1), Y.max(axis=1)
    flat = (least == greatest) & ((least != greatest).any() | np.isin(least, _CODES))
    filled = _is_fill(least) | _is_fill(greatest)
    others = np.flatnonzero(~(flat | filled))
    if len(others) == len(Y) or len(np.unique(least[others] + greatest[others])) < _FEWEST_OTHERS:
        return {}
    low, high = Y[others].min(axis=0), Y[others].max(axis=0)
    width = np.maximum(high - low, 1e-9 * np.abs(high))
    found = {}
    for row in np.flatnonzero(flat | filled).tolist():
        curve = Y[row]
        gaps = np.maximum(low - curve, curve - high)
        far, is_code = gaps > 3 * width, curve[0] in _CODES
        fills = _is_fill(curve) & np.where(np.abs(curve) < 1e30, far, gaps > 1e6 * width)
        if flat[row] and (far.all() or (is_code and ((gaps > width).any() or low.min() >= 0))):
            found[row] = f"its output is {curve[0]:g}{' throughout' * (len(curve) > 1)}, far from the other runs"
        elif fills.any():
            found[row] = f"{fills.sum()} of its {len(curve)} outputs hold the fill value {curve[fills][0]:g}"
    return found


def missing_everywhere(Y: Array) -> Array:
    """The columns that no run has: each holds NaN, or all hold one fill value far from the other columns.

    >>> missing_everywhere(np.array([[1, np.nan, -9999, 999], [2, np.nan, -9999, 999]])).tolist()
    [False, True, True, False]
    """
    if not (np.isnan(Y[0]) | _is_fill(Y[0])).any():
        return np.zeros(Y.shape[1], dtype=bool)
    greatest = np.fmax.reduce(Y, axis=0)
    least = np.fmin.reduce(Y, axis=0) if _is_fill(greatest).any() else greatest
    mask, filled = np.isnan(least), (least == greatest) & _is_fill(least)
    others = ~(mask | filled | _is_fill(least) | _is_fill(greatest))
    if filled.any() and others.any():
        low, high = least[others].min(), greatest[others].max()
        huge = np.abs(least) > np.maximum(1e19, 1e6 * max(-low, high))
        mask |= filled & (huge | ((least < 0) & ((low >= 0) | (least < 2 * low - high))))
    return mask if not mask.all() else ~mask


def _is_fill(values: Array) -> Array:
    return np.isin(values, _FILLS) | (np.abs(values) >= 1e30)
