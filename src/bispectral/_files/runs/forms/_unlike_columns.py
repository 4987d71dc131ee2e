"""Refusing to take named columns for one curve if they differ in unit or size, since the large would hide the small.

The columns are a simulator's outputs, with a row for each run. A *curve* is a set of columns that is fitted as one
output, without scaling. *Sizes* are in decades: a difference of 1 is a factor of ten.
"""

import re
from collections.abc import Sequence

import numpy as np

from bispectral._files.runs._run_table import RunTable
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError
from bispectral._support.text import listing

_ALIKE = 1.0  # decades. A column a tenth the size of another has a hundredth of its variance, and is lost in the fit.
_STEPS_A_JUMP = 6  # a curve may have one jump up and one down in so many steps, as a few sharp dips do, but no more
_RUNS_USED, _COLUMNS_COMPARED = 2000, 500  # enough for a size and for a suggestion, and quick for any table
_LONGEST_SUGGESTION = 20  # columns that can still be listed in a command


def refuse_unlike_columns(outputs: RunTable, names: Sequence[str]) -> None:
    """Raise if the columns make no one curve. The error suggests the largest set that does, or one column."""
    reason = _how_columns_differ(outputs, names)
    if not reason:
        return
    alike = [names[column] for column in _largest_alike_set(outputs)]
    raise ChoiceError(
        f"{outputs.path} has the columns {listing(names, 40)}, which make no one curve: {reason}. Study one "
        "(the option quantity), pick those of a curve (the option columns), or scale each by its spread "
        "(scale=true).",
        {"columns": alike} if 1 < len(alike) <= _LONGEST_SUGGESTION else {"quantity": alike[0]},
    )


def _log_sizes(values: Array) -> Array:
    """Return each column's size in decades, or NaN if it does not vary.

    The size is the geometric mean of the column's spread and of the magnitude of its values, both taken by medians.
    """
    values = np.ma.masked_invalid(values[:_RUNS_USED])
    median = np.ma.median(values, axis=0)
    spread = np.ma.median(np.abs(values - median), axis=0)
    spread = np.ma.where(spread > 0, spread, values.std(axis=0))
    return np.ma.filled(np.ma.log10(spread * np.ma.hypot(median, spread)) / 2, np.nan)


def _how_columns_differ(outputs: RunTable, names: Sequence[str]) -> str:
    """Return in words how the columns differ in unit or size, or "" if they are alike."""
    units = dict.fromkeys(filter(None, outputs.units))
    if len(units) > 1:
        return f"their units are {listing(units)}"
    sizes = _log_sizes(outputs.values)
    varying = np.flatnonzero(np.isfinite(sizes))
    if len(varying) < 2:
        return ""
    sizes = sizes[varying]
    if len({re.sub(r"[\d.]+", "", name) for name in names}) == 1:  # such as V1, V2, V3
        unlike = _break_in_curve(sizes)
    else:
        unlike = (int(sizes.argmin()), int(sizes.argmax())) if np.ptp(sizes) > _ALIKE else None
    if unlike is None:
        return ""
    small, large = unlike
    ratio = 10 ** min(sizes[large] - sizes[small], 300)  # short of overflow
    return f"{names[varying[large]]} is {ratio:.2g} times the size of {names[varying[small]]}"


def _break_in_curve(sizes: Array) -> tuple[int, int] | None:
    """Return the positions of the smaller and the larger side of the largest jump, or None if a curve could make it.

    A curve may span decades, as the sizes 0, 1, 2, 3 do. It does not jump to and fro (0, 2, 0, 2, 0), or from one level
    to another (0, 0, 3, 3). Its first or last point alone may lie apart, as a start near zero does.
    """
    steps = np.diff(sizes)
    k = int(np.abs(steps).argmax())
    jump = abs(steps[k])
    # A step of over half a decade counts as a jump here.
    ups, downs = (steps > _ALIKE / 2).sum(), (steps < -_ALIKE / 2).sum()
    goes_to_and_fro = min(ups, downs) > max(1, len(steps) / _STEPS_A_JUMP)
    has_two_levels = max(np.ptp(sizes[: k + 1]), np.ptp(sizes[k + 1 :])) < _ALIKE and jump > 2 * _ALIKE
    is_end_point = k in (0, len(steps) - 1) and len(steps) >= 4  # among fewer points, an end is no exception
    if jump > _ALIKE and (goes_to_and_fro or (has_two_levels and not is_end_point)):
        return (k, k + 1) if steps[k] > 0 else (k + 1, k)
    return None


def _largest_alike_set(outputs: RunTable) -> list[int]:
    """Return the most columns that share a unit and are near one column in size; at least the first column."""
    sizes = _log_sizes(outputs.values)[:_COLUMNS_COMPARED]
    units = np.array(outputs.units or [""] * outputs.values.shape[1])[:_COLUMNS_COMPARED]
    is_near = (np.abs(sizes - sizes[:, None]) <= _ALIKE / 2) & (units == units[:, None])
    return np.flatnonzero(is_near[is_near.sum(axis=1).argmax()]).tolist() or [0]
