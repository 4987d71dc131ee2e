"""Aligning the fronts of curves before the KL step.

A front is where a curve first, or last, stands 2% of its range above its floor. Each curve is stretched piecewise
linearly so that its fronts fall on their mean places, and their own places join the outputs to be regressed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output._warping import read_tables

# A front is where a curve stands this share of its range above its floor.
_LEVEL = 0.02
# A front is aligned only if it lies inside the grid in this share of the runs, on a grid of so many points.
_MIN_INSIDE, _MIN_POINTS = 0.95, 8
# Shares of the grid's length: knots within the first nearly meet, and a grid that is even within the second is even.
_LEAST_WIDTH, _ROUNDING = 1e-4, 1e-14


def first_crossing(curves: Array, grid: Array, levels: Array) -> Array:
    """Return where each curve first passes its level, between grid points; the first point if it starts above."""
    rows, after = np.arange(len(curves)), (curves > levels[:, None]).argmax(axis=1)
    before = np.maximum(after - 1, 0)
    rise = curves[rows, after] - curves[rows, before]
    share = (levels - curves[rows, before]) / np.where(rise > 0, rise, np.inf)
    return grid[before] + share * (grid[after] - grid[before])


def _fronts(curves: Array, grid: Array) -> Array:
    """Return the places (runs, 2) of the first and the last front. One that is off the grid is put at its end."""
    height = curves - curves.min(axis=1, keepdims=True)
    level = _LEVEL * height.max(axis=1)
    return np.column_stack([first_crossing(height, grid, level), first_crossing(height[:, ::-1], grid[::-1], level)])


@dataclass(frozen=True)
class Alignment(Stored):
    """The encoding of a curve by its aligned shape and the places of its fronts.

    Attributes
    ----------
    grid : (points,)
        The positions of the curves' points.
    used
        The fronts that move: 0 for the first, and 1 for the last.
    knots
        The grid's start, the mean place of each such front, and the grid's end.
    weights : (points + fronts,)
        How much a squared error counts in each entry of the code.
    """

    grid: Array
    used: Array
    knots: Array
    weights: Array

    @classmethod
    def of(cls, curves: Array, grid: Array, weights: Array) -> Self | None:
        """Return the alignment of these curves, or None if they have no moving front."""
        if grid.ndim != 1 or len(grid) < _MIN_POINTS or not (np.diff(grid) > 0).all():
            return None
        fronts = _fronts(curves, grid)
        inside = ((fronts > grid[0]) & (fronts < grid[-1])).mean(axis=0) >= _MIN_INSIDE
        used = np.flatnonzero(inside & (np.ptp(fronts, axis=0) > 1e-6 * np.ptp(grid)))
        if not len(used):
            return None
        knots = np.concatenate([grid[:1], fronts[:, used].mean(axis=0), grid[-1:]])
        # A front's weight is the squared error in the curve that a unit error in its place would cause.
        slope = np.gradient(cls(grid, used, knots, weights).encode(curves)[:, : len(grid)].mean(axis=0), grid)
        moved = [weights @ (slope * np.interp(grid, knots, hat)) ** 2 for hat in np.eye(len(knots))[1:-1]]
        return cls(grid, used, knots, np.append(weights, moved)) if min(moved) > 0 else None

    def _own_knots(self, fronts: Array) -> Array:
        """Return each run's knots: the grid's ends, with its `fronts` in order between them."""
        first, last = self.grid[0], self.grid[-1]
        inner = np.sort(np.clip(fronts, first, last), axis=1)
        return np.column_stack([np.full(len(fronts), first), inner, np.full(len(fronts), last)])

    def _stretch(self, curves: Array, source: Array, target: Array) -> Array:
        """Return the curves stretched so that their `source` knots fall on the `target` ones.

        One of them is (runs, knots), and the other is the same for all runs.
        """
        grid, (source, target) = self.grid, np.broadcast_arrays(source, target)
        widths, least_width = np.diff(target), _LEAST_WIDTH * np.ptp(grid)
        slopes = np.diff(source) / np.maximum(widths, least_width)
        # The place that each point is read from is a line, with a change of slope at each inner knot.
        places = (grid - grid[0]) * slopes[:, :1]
        for knot, change in zip(target.T[1:-1], np.diff(slopes).T, strict=True):
            beyond = grid - knot[:, None]
            np.maximum(beyond, 0, out=beyond)
            beyond *= change[:, None]
            places += beyond
        for run in np.flatnonzero(widths.min(axis=1) < least_width):  # knots that nearly meet have no usable slope
            places[run] = np.interp(grid, target[run], source[run]) - grid[0]
        even = np.linspace(0, 1, len(grid))
        if np.abs((grid - grid[0]) / np.ptp(grid) - even).max() < _ROUNDING:
            return read_tables(curves, np.multiply(places, 1 / np.ptp(grid), out=places))
        return read_tables(curves, np.interp(places, grid - grid[0], even))

    def encode(self, curves: Array) -> Array:
        """Return the codes (runs, points + fronts): the aligned curves, then the places of their fronts."""
        fronts = _fronts(curves, self.grid)[:, self.used]
        return np.hstack([self._stretch(curves, self._own_knots(fronts), self.knots), fronts])

    def decode(self, encoded: Array) -> Array:
        """Return the curves that have these codes."""
        aligned, fronts = np.split(encoded, [len(self.grid)], axis=1)
        return self._stretch(aligned, self.knots, self._own_knots(fronts))
