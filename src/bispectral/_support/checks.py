"""Checks of settings and arrays, made once where they enter, and the default number of runs held out for a test."""

import contextlib
import functools
import math
import numbers
import operator
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

# The fewest runs to which a surrogate is fitted.
MIN_RUNS = 5
# The fewest on a level of fidelity that has coarser ones below it: two to link the levels, and one to check the link.
MIN_FINE_RUNS = 3
# The documented limits on an ensemble. They refuse a mistyped size, or a damaged file, before it fills the memory.
MAX_RUNS = 10_000_000
MAX_INPUTS = 20_000
MAX_POINTS = 10_000_000
MAX_VALUES = 2_000_000_000  # inputs and outputs of all runs: 16 GB of float64
# The limits on a calibration's measurements of one quantity, and on the settings of known inputs among them.
MAX_OBSERVATIONS = 1_000_000
MAX_EXPERIMENTS = 10_000

# Whatever is done with an ensemble, it is in memory at least so many times.
COPIES_OF_DATA = 2
# One piece of work may take this share of the memory. The rest is for Python, the libraries and the system.
_USABLE_MEMORY = 0.8

# By default, one run in this many is held out for the test.
_RUNS_PER_TEST_RUN = 5
# More test runs would hardly sharpen the measured error, and are of more use in the fit.
_MAX_TEST_RUNS = 2000
# With fewer runs, or fewer groups of related runs, a test would be too small to say much, and would cost the fit dear.
_MIN_RUNS_FOR_TEST = 50
_MIN_GROUPS_FOR_TEST = 20


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    whole: bool = False,
) -> None:
    """Raise `InputError` unless `value` is a finite number within the bounds, and an integer if `whole`."""
    bounds = [
        (words, holds, bound)
        for words, holds, bound in (
            ("above", operator.gt, above),
            ("at least", operator.ge, at_least),
            ("below", operator.lt, below),
            ("at most", operator.le, at_most),
        )
        if bound is not None
    ]
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and all(holds(value, bound) for _, holds, bound in bounds)):
        wanted = "a whole number" if whole else "a finite number"
        if bounds:
            wanted += ", " + " and ".join(f"{words} {bound:.10g}" for words, _, bound in bounds)
        raise InputError(f"{name} must be {wanted}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}.")


def check_size(runs: int, inputs: int, points: int) -> None:
    """Refuse an ensemble past the stated limits, or too large for this machine, before any memory is spent on it."""
    for what, count, limit in (
        ("runs", runs, MAX_RUNS),
        ("inputs", inputs, MAX_INPUTS),
        ("grid points", points, MAX_POINTS),
        ("values in all", runs * (inputs + points), MAX_VALUES),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} is past the limit of {limit:,}; use fewer runs, inputs or grid points.")
    size = COPIES_OF_DATA * 8 * runs * (inputs + points)
    check_fits_in_memory(size, f"An ensemble of {runs:,} x {inputs + points:,} values", "use fewer runs or grid points")


@functools.cache
def _memory_limit() -> float:
    """Return the machine's memory in bytes, or the limit of this process or of its container if that is less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # cgroups of version 2 and of version 1
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)  # an rlimit of -1 means no limit


def check_fits_in_memory(size: float, what: str, remedy: str) -> None:
    """Raise `InputError` if work that needs `size` bytes would leave too little memory. `what` names the work."""
    limit = _memory_limit()
    if size > _USABLE_MEMORY * limit:
        raise InputError(f"{what} needs {size / 1e9:,.1f} GB of memory, of {limit / 1e9:,.1f} GB in all; {remedy}.")


def finite_array(name: str, values: Any) -> Array:
    """Return `values` as an array of floats; raise `InputError` unless all are finite numbers."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise InputError(f"{name} must be finite, but has NaN or inf at [{place}]; mend or remove it.")
    return array


def default_test_size(runs: int, groups: int | None = None) -> int:
    """Return the default size of the test set: a fifth of the runs, none of a small ensemble, and at most 2,000.

    If the runs fall into a number of `groups` that must stay together, as replicates must, the result counts groups.
    """
    if groups is None:
        groups = runs
    if runs < _MIN_RUNS_FOR_TEST or groups < _MIN_GROUPS_FOR_TEST:
        return 0
    return min(groups // _RUNS_PER_TEST_RUN, _MAX_TEST_RUNS * groups // runs)


def checked_costs(costs: Any, numbers: list[float]) -> dict[float, float]:
    """Return the cost of a run by its level of fidelity, from such a mapping or a list, the coarsest first."""
    if costs is None:
        return {}
    values: Any = [costs.get(number) for number in numbers] if isinstance(costs, Mapping) else np.ravel(costs).tolist()
    if len(values) != len(numbers) or None in values:
        levels = ", ".join(f"{number:g}" for number in numbers)
        raise InputError(f"costs must give the cost of one run at each of the levels {levels}; got {costs!r}.")
    for value in values:
        check_number("Each of costs", value, above=0)
    return dict(zip(numbers, map(float, values), strict=True))
