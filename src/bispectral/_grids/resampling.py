"""Moving runs that each have a grid of their own to one grid.

The runs may share an end, which a few fail to reach and a solver's last step may pass. Or they have their own ends;
see `ends.py`.
"""

import contextlib

import numpy as np
import scipy

from bispectral._grids.ends import ends_differ
from bispectral._grids.points import ROUNDING, is_log_grid, is_monotone
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn

# Ends that lie within this share of the grid's length are one end.
_SAME_END = 0.01
# The steps of the grid between the first and the last of the runs' own ends. An end is then known to half a step.
_STEPS_AMONG_ENDS = 300
# Those steps are even in the logarithm of the length, over at most this ratio.
_MAX_LENGTH_RATIO = 1000
# Runs on logarithmic grids get at least so many points, since no steps can be added among their ends alone.
_MIN_LOG_POINTS = 1000
# A run that falls short of the median range by more than this share of it has stopped early. A larger share would let
# one short run cut the grid of all; a smaller one would fail runs whose last step merely differs.
_SHORTFALL = 0.05


def have_own_ends(grids: list[Array], setting: str, given_grid: Array | None = None) -> bool:
    """True if runs on these grids have their own ends: by the `setting`, or if that is "auto" by where they end.

    Ends are shared if all are near each other, or if all but a few runs reach one end or step past it. Whatever lies
    beyond a `given_grid` does not count.
    """
    lines = [grid for grid in grids if grid.ndim == 1 and len(grid) > 1]
    if setting == "shared" or not lines:
        return False
    sign = _direction(lines[0])
    starts, before_ends, ends = sign * np.array([grid[[0, -2, -1]] for grid in lines]).T
    if given_grid is not None:
        if setting == "own":
            return True
        last = (sign * given_grid).max()
        before_ends, ends = np.minimum(before_ends, last), np.minimum(ends, last)
    length = np.median(ends - starts)
    if setting == "own":
        return bool(np.ptp(ends) > ROUNDING * length)
    n_sharing = _at_the_common_end(np.minimum(before_ends, ends - _SAME_END * length), ends).sum()
    return bool(np.ptp(ends) > _SHORTFALL * length and ends_differ(ends, n_sharing))


def _direction(grid: Array) -> float:
    """Return 1 for a grid that rises, and -1 for one that falls."""
    return -1.0 if grid[-1] < grid[0] else 1.0


def _at_the_common_end(before_ends: Array, ends: Array) -> Array:
    """Mark the greatest number of runs whose last steps, from `before_ends` to `ends`, have a point in common."""
    begun = np.searchsorted(np.sort(before_ends), ends, side="left")
    finished = np.searchsorted(np.sort(ends), ends, side="left")
    common_end = ends[np.argmax(begun - finished)]
    return (before_ends < common_end) & (common_end <= ends)


def grid_to_the_last_end(grids: list[Array], points: int | None) -> tuple[Array, str]:
    """Return one grid for runs with their own ends, and a note that tells the user how it was made.

    It has `points` even steps. By default it has a typical run's points up to the first end, and fine steps from there.
    If the runs' grids are even in the logarithm, so is this one.
    """
    grids = [grid for grid in grids if len(grid) > 1]
    sign = _direction(grids[0])
    starts, ends = sign * np.array([grid[[0, -1]] for grid in grids]).T
    start = starts[starts <= np.median(starts) + _SHORTFALL * np.median(ends - starts)].max()
    longest = ends.max() - start
    typical = sorted(grids, key=len)[len(grids) // 2]
    if points is not None:
        shared = start + np.linspace(0, longest, points)
    elif all(is_log_grid(grid) for grid in grids):
        steps = np.log(ends.max() / start) / np.log(typical[-1] / typical[0]) * (len(typical) - 1)
        shared = np.geomspace(start, ends.max(), max(round(steps) + 1, _MIN_LOG_POINTS))
    else:
        shortest = max(ends.min() - start, longest / _MAX_LENGTH_RATIO)
        among_ends = start + np.geomspace(shortest, longest, _STEPS_AMONG_ENDS + 1)
        among_ends = _as_fine_as([sign * grid for grid in grids], among_ends)
        shared = np.unique(np.concatenate([[start], (sign * typical).clip(start, among_ends[0]), among_ends]))
    return sign * shared, "Each run is interpolated linearly to one grid, which reaches the last run's end."


def _as_fine_as(grids: list[Array], coarse: Array) -> Array:
    """Return the rising points `coarse`, with each step divided as finely as the median run that is alive there."""
    own_steps = np.array([np.diff(np.interp(coarse, grid, np.arange(len(grid)))) for grid in grids])
    divisions = np.ma.median(np.ma.masked_less_equal(own_steps, 0), axis=0).filled(1)
    counts = np.append(0, np.cumsum(np.ceil(divisions)))
    return np.interp(np.arange(counts[-1] + 1), counts, coarse)


def common_grid(grids: list[Array], points: int | None) -> tuple[Array, str]:
    """Return one grid for runs that share an end, and a note that tells the user how it was made.

    The grid spans the range that all runs share, except those that stopped early. It has `points` evenly spaced points,
    or by default those of the run with the median number of points. Warn if some runs reach well beyond that range, and
    raise `InputError` if there is no shared range.
    """
    if points is None and is_monotone(grids[0]) and all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0], "All files have the same grid."
    starts, ends = np.array([(grid.min(), grid.max()) for grid in grids]).T
    if _direction(grids[0]) > 0:
        ends, overshoot_note = _without_overshoot(grids, 1)
    else:
        starts, overshoot_note = _without_overshoot(grids, -1)
    median_start = np.quantile(starts, 0.5, method="lower")
    median_end = np.quantile(ends, 0.5, method="higher")
    slack = _SHORTFALL * (median_end - median_start)
    complete = np.flatnonzero((starts <= median_start + slack) & (ends >= median_end - slack))
    if not complete.size or starts[complete].max() >= ends[complete].min():
        raise InputError("The runs' grids share no range. Check which column holds the grid, or set the option grid.")
    start, end = starts[complete].max(), ends[complete].min()

    # The shared range may itself be one `slack` short of the median, so only runs past twice that count as longer.
    n_longer = int(((starts < start - 2 * slack) | (ends > end + 2 * slack)).sum())
    if n_longer:
        finding = Finding(
            "grid_cut_short",
            "The study covers only {start:.6g} to {end:.6g} of the grid, as most runs do; {n_longer} of the "
            "{n_runs} reach further, from {first:.6g} to {last:.6g}.",
            "If the others stopped early, give the whole grid in source.grid, and they count as failures. "
            "If the runs have ends of their own, set source.ends=own.",
            {
                "start": start,
                "end": end,
                "n_longer": n_longer,
                "n_runs": len(grids),
                "first": starts.min(),
                "last": ends.max(),
            },
        )
        warn(finding, stacklevel=2)

    if points is None:
        typical = sorted((grids[i] for i in complete), key=len)[len(complete) // 2]
        shared = np.unique(typical.clip(start, end))
        description = "the points of a typical run"
    else:
        shared = np.linspace(start, end, points)
        description = "even steps"
    note = f"Each run is interpolated linearly to {description}, within the range that the runs share."
    return shared, note + overshoot_note


def _without_overshoot(grids: list[Array], sign: int) -> tuple[Array, str]:
    """Return the runs' last coordinates, cut back where most runs' last steps pass one end; and a note on that.

    `sign` is 1 if the runs go up the grid, and -1 if they go down.
    """
    rising = [np.sort(sign * grid) for grid in grids]
    before_ends, ends = np.array([(grid[-2:][0], grid[-1]) for grid in rising]).T
    is_at_the_end = _at_the_common_end(before_ends, ends)
    if 2 * is_at_the_end.sum() <= len(grids):
        return sign * ends, ""
    common_end = ends[is_at_the_end].min()
    note = ""
    if ends[is_at_the_end].max() - common_end > _SHORTFALL * (common_end - rising[0][0]):
        note = (
            f" Their last steps pass a common end near {sign * common_end:.6g}; if they have ends of their own, "
            "set source.ends=own."
        )
    return sign * np.where(is_at_the_end, common_end, ends), note


def resample(grid: Array, values: Array, onto: Array, may_end: bool = False) -> Array:
    """Interpolate `values` linearly from `grid`, which rises or falls, to the points `onto` within it.

    Raise `InputError` if the grid turns back, or if `onto` reaches beyond it by more than rounding. But if the run
    `may_end`, it is NaN past its last point.

    >>> resample(np.array([0.0, 2.0]), np.array([0.0, 4.0]), np.array([0.5, 2.0]))
    array([1., 4.])
    """
    grid, values, onto = (np.asarray(array, dtype=float) for array in (grid, values, onto))
    if grid.ndim != 1 or grid.shape != values.shape or not grid.size:
        raise InputError(f"A grid of shape {grid.shape} does not fit values of shape {values.shape}; give one each.")
    if np.array_equal(grid, onto):
        return values.copy()
    sign, end = _direction(grid), grid[-1]
    if sign < 0:
        grid, values = grid[::-1], values[::-1]
    turns = np.flatnonzero(~(np.diff(grid) >= 0))  # written so that NaN counts too
    if turns.size:
        raise InputError(f"The grid turns back after {grid[turns[0]]:.10g}. Sort it, or check the option grid_column.")
    # The second term, four steps of float64, serves a grid that is far from zero for its length.
    slack = ROUNDING * (grid[-1] - grid[0]) + 4 * np.spacing(np.abs(grid).max())
    is_past_the_end = (sign * (onto - end) > slack) & may_end
    if not (is_past_the_end | ((onto >= grid[0] - slack) & (onto <= grid[-1] + slack))).all():
        raise InputError(
            f"The values cover {grid[0]:.10g} to {grid[-1]:.10g}, but are needed from {onto.min():.10g} to "
            f"{onto.max():.10g}. Give a grid within that of every run; or if runs may end early, set source.ends=own."
        )
    return np.where(is_past_the_end, np.nan, np.interp(onto, grid, values))


def onto_points(grid: Array, outputs: Array, onto: Array) -> Array:
    """Interpolate `outputs` (runs, points) from a line or scattered places to others. Beyond them, values are held.

    Along a line the pieces are cubics that never overshoot, and a run that has its own end stays NaN past it.

    >>> onto_points(np.array([0.0, 1, 2]), np.array([[0.0, 2, 4]]), np.array([0.5, 3]))
    array([[1., 4.]])
    """
    if np.array_equal(grid, onto):
        return outputs
    if len(grid) == 1:
        return np.repeat(outputs, len(onto), axis=1)
    if grid.ndim == 1:
        if np.isnan(outputs).any():
            return np.array([_run_onto(grid, run, onto) for run in outputs])
        order = np.argsort(grid)
        with np.errstate(over="ignore"):  # in the harmonic mean of slopes that are all but zero
            cubics = scipy.interpolate.PchipInterpolator(grid[order], outputs[:, order], axis=1)
        return cubics(np.clip(onto, grid.min(), grid.max()))
    spans = np.ptp(grid, axis=0)
    if np.count_nonzero(spans) == 1:
        return onto_points(grid[:, spans.argmax()], outputs, onto[:, spans.argmax()])
    places, wanted = (points[:, spans > 0] / spans[spans > 0] for points in (grid, onto))
    wanted = np.clip(wanted, places.min(axis=0), places.max(axis=0))
    values = outputs[:, scipy.spatial.KDTree(places).query(wanted)[1]]
    with contextlib.suppress(scipy.spatial.QhullError):  # places in a slanting plane have no cells
        linear = scipy.interpolate.LinearNDInterpolator(places, outputs.T)(wanted).T
        values = np.where(np.isnan(linear), values, linear)
    return values


def _run_onto(grid: Array, run: Array, onto: Array) -> Array:
    """Interpolate one run, which may end in NaN."""
    is_alive = ~np.isnan(run)
    if not is_alive.any():
        return np.full(len(onto), np.nan)
    values = onto_points(grid[is_alive], run[None, is_alive], onto)[0]
    return np.where(_direction(grid) * (onto - grid[is_alive][-1]) > 0, np.nan, values)
