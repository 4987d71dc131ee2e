"""Checks of settings and arrays, made once where they enter."""

import contextlib
import functools
import math
import numbers
import operator
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

MIN_RUNS = 5
MAX_RUNS = 10_000_000
MAX_INPUTS = 20_000
MAX_POINTS = 10_000_000
MAX_VALUES = 2_000_000_000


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
    """Raise unless `value` is a finite number within the bounds."""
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
        wanted = " and ".join(f"{words} {bound:.10g}" for words, _, bound in bounds)
        kind = "a whole number" if whole else "a finite number"
        raise InputError(f"{name} must be {kind}{', ' if wanted else ''}{wanted}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless `value` is one of `choices`."""
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}.")


def check_size(runs: int, inputs: int, points: int) -> None:
    """Refuse an ensemble past the stated limits, before any memory is spent on it."""
    for what, count, limit in (
        ("runs", runs, MAX_RUNS),
        ("inputs", inputs, MAX_INPUTS),
        ("grid points", points, MAX_POINTS),
        ("values in all", runs * (inputs + points), MAX_VALUES),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} is past the limit of {limit:,}; use fewer runs, inputs or grid points.")


@functools.cache
def _memory() -> float:
    """The machine's memory in bytes, or the limit of this process or of its container if that is less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_room(size: float, what: str, remedy: str) -> None:
    """Refuse work of this many bytes, before any are spent, if it would leave too little memory for all else."""
    if size > 0.8 * _memory():
        raise InputError(f"{what} needs {size / 1e9:,.1f} GB of memory, of {_memory() / 1e9:,.1f} GB in all; {remedy}.")


def finite_array(name: str, values: Any) -> Array:
    """`values` as an array of floats, all finite."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise InputError(f"{name} must be finite, but has NaN or inf at [{place}]; mend or remove it.")
    return array


def usual_test(runs: int, groups: int | None = None) -> int:
    """How many of the runs, or of their groups, a test gets by default: a fifth, but none of few, and not too many."""
    groups = runs if groups is None else groups
    return min(groups // 5, 2000 * groups // runs) if runs >= 50 and groups >= 20 else 0
