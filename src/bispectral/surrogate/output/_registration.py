"""Encoding curves whose features move: by a warp of the grid, and the curve's shape once it is warped.

Peaks, oscillations and jumps that move between runs need many Karhunen-Loeve modes, whose scores swing quickly with the
inputs. Once each curve is warped so that its features fall on common *places*, few modes are left, and their scores and
the warp's coefficients are smooth. `_warping.py` finds the warps.

The warps' ends are free, so a run reaches only some of the places. The rest of its code is filled in from the leading
modes of all runs. Otherwise the code would have a kink that moves, which is what registration is meant to remove.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._grids.points import is_monotone
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output._fill import Fill
from bispectral.surrogate.output._warping import (
    Template,
    at_places,
    find_warps,
    read_tables,
    standard_shapes,
    warp_basis,
)

# Fewer points resolve no feature that could move, and fewer runs leave too few modes to fill in from.
_MIN_POINTS, _MIN_RUNS = 32, 8
# The template comes from at most so many runs, since the spanning tree takes the distances of all their pairs.
_MAX_TEMPLATE_RUNS = 300
# There are two places to a step of the grid, so that interpolating there and back blurs little.
_PLACES_PER_STEP = 2
# The code has at most about this many times as many places as the grid has points.
_MAX_PLACES_PER_POINT = 6
# A place that few runs reach counts this much, so that its modes are still determined.
_MIN_REACH = 0.02


@dataclass(frozen=True)
class Registration(Stored):
    """The encoding of a curve by its values at common places, followed by the coefficients of its warp.

    Attributes
    ----------
    positions : (points,)
        The grid, scaled to run from 0 to 1.
    places : (places,)
        The even places of the code, which cover those of all the training runs.
    template
        What a new curve is matched to.
    known_warps : (runs, terms)
        The warps of training runs, from the best of which a new curve's is refined.
    to_code : (terms, terms)
        Scales a warp's coefficients, so that an error in them counts as the error in the curve that it would cause.
    weights : (places + terms,)
        How much a squared error counts in each entry of the code.
    fill
        Continues a registered curve over the places that it does not reach.
    """

    positions: Array
    places: Array
    template: Template
    known_warps: Array
    to_code: Array
    weights: Array
    fill: Fill

    @classmethod
    def of(cls, curves: Array, grid: Array, weights: Array, terms: int) -> Self | None:
        """Return the registration of these curves by warps of so many `terms`; None unless they lie along a line."""
        if grid.ndim != 1 or len(grid) < _MIN_POINTS or len(curves) < _MIN_RUNS or not is_monotone(grid):
            return None
        if not np.ptp(curves, axis=1).any():
            return None
        positions = (grid - grid[0]) / (grid[-1] - grid[0])
        curves = curves[np.random.default_rng(0).permutation(len(curves))[:_MAX_TEMPLATE_RUNS]]
        template, warps = find_warps(standard_shapes(curves, positions), terms)

        basis = warp_basis(positions, terms)
        own_places = positions + warps @ basis
        steps = np.ptp(own_places) / np.median(np.diff(positions))
        count = min(int(_PLACES_PER_STEP * steps), _MAX_PLACES_PER_POINT * len(grid)) + 2
        places = np.linspace(own_places.min(), own_places.max(), count)
        registered, reached = at_places(curves, own_places, places)
        reach = np.maximum(reached.mean(axis=0), _MIN_REACH)

        # A change d of the coefficients changes a curve by its slope times d . basis. `metric` gives the mean squared
        # norm of that, and the small addition keeps it definite where a term changes nothing.
        slopes = np.gradient(curves, axis=1) / np.gradient(own_places, axis=1)
        metric = (basis * (slopes**2).mean(axis=0) * weights) @ basis.T
        to_code = np.linalg.cholesky(metric + 1e-6 * np.trace(metric) * np.eye(terms))
        code_weights = np.append(reach * weights.sum() / reach.sum(), np.ones(terms))
        return cls(positions, places, template, warps, to_code, code_weights, Fill.of(registered, reached))

    def encode(self, curves: Array) -> Array:
        """Return (runs, places + terms): the registered curves, and then their warps' scaled coefficients."""
        shapes = standard_shapes(curves, self.positions)
        warps, _ = self.template.refined(shapes, self.template.best_of(shapes, self.known_warps))
        registered, reached = at_places(curves, self._own_places(warps), self.places)
        return np.hstack([self.fill(registered, reached), warps @ self.to_code])

    def decode(self, codes: Array) -> Array:
        """Return the curves (runs, points) that have these codes."""
        registered, scaled_warps = np.split(codes, [len(self.places)], axis=1)
        own_places = self._own_places(scaled_warps @ np.linalg.inv(self.to_code))
        return read_tables(registered, (own_places - self.places[0]) / np.ptp(self.places))

    def _own_places(self, warps: Array) -> Array:
        """Return the places (runs, points) to which the warps take the grid's points."""
        return self.positions + warps @ warp_basis(self.positions, warps.shape[1])
