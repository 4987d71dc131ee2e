"""Finding the warps that bring the moving features of curves together.

A curve's *positions* s run from 0 to 1. Its *warp* takes s to the *place* s + sum over k of c_k P_k(2 s - 1), with
Legendre polynomials P_k: one term shifts the curve, two also stretch it, and more bend it. The ends are free. A curve's
*shape* is the curve standardised. It is matched, up to a gain and an offset, by a *template* that is read at those
places. The coefficients c minimise that mismatch, plus a penalty that holds them near their mean where the shape does
not determine them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate._format import Stored

# Warps are found on at most so many even positions. More would cost time, and place a feature no better.
_MAX_POSITIONS = 400
# Curves are blurred over this many steps, so that a jump has a slope to follow.
_BLUR_STEPS = 0.7
# Neighbours are matched from coarse to fine, blurred over these shares of the grid, so that far features attract.
_COARSE_TO_FINE = (0.05, 0.015, 0)
# The penalty on the coefficients, over the typical mismatch. From 30 to 50 did best on made problems.
_PENALTY = 30
# The penalty on term k grows as k squared. That on the shift is this, next to nothing.
_SHIFT_PENALTY = 1e-3
# The typical mismatch counts as at least this share of a curve's variance, so that the penalty never vanishes.
_MIN_MISMATCH = 1e-4
# A position whose place is off the template counts this much, so that a warp gains nothing by pushing a feature out.
_WEIGHT_OUTSIDE = 0.02
# A match with a gain beyond these limits is one of unlike features.
_GAINS = (0.3, 3)
# One Gauss-Newton step moves no place further than this, since the linearisation holds only nearby.
_MAX_MOVE = 0.1
# A warp's slope stays above this, so that it can be inverted.
_MIN_SLOPE = 0.15
# Template and warps are refitted in turn so many times, each time with so many Gauss-Newton steps.
_ROUNDS, _STEPS = 4, 4


def warp_basis(positions: Array, terms: int) -> Array:
    """Return the first Legendre polynomials (terms, positions) at `positions` between 0 and 1."""
    return np.polynomial.legendre.legvander(2 * positions - 1, terms - 1).T


def read_tables(tables: Array, fractions: Array) -> Array:
    """Interpolate evenly spaced `tables` (runs or 1, entries) at `fractions` (runs, points) of their length.

    Beyond its ends a table is constant.

    >>> read_tables(np.array([[0.0, 2.0, 6.0]]), np.array([[-1, 0.25, 0.75, 2]]))
    array([[0., 1., 4., 6.]])
    """
    entries = tables.shape[1]
    steps = fractions * (entries - 1)
    np.clip(steps, 0, entries - 1, out=steps)
    before = steps.astype(np.intp)
    np.minimum(before, entries - 2, out=before)
    steps -= before
    before += entries * np.arange(len(tables))[:, None]
    # All is in place, and "clip" spares the check of each index.
    flat = tables.ravel()
    values, change = flat.take(before, mode="clip"), flat[1:].take(before, mode="clip")
    change -= values
    change *= steps
    values += change
    return values


def at_places(curves: Array, own_places: Array, places: Array) -> tuple[Array, Array]:
    """Return curves whose points lie at their `own_places` (runs, points), interpolated to the even `places`.

    Also return a mask (runs, places) of the places that each curve reaches, to within a step.
    """
    values = np.array([np.interp(places, own, curve) for own, curve in zip(own_places, curves, strict=True)])
    step = places[1] - places[0]
    return values, (places > own_places[:, :1] - step) & (places < own_places[:, -1:] + step)


def standard_shapes(curves: Array, positions: Array) -> Array:
    """Return the curves as they are matched: at even positions, slightly blurred, with mean zero and variance one."""
    even = np.linspace(0, 1, min(len(positions), _MAX_POSITIONS))
    shapes = _standardised(np.array([np.interp(even, positions, curve) for curve in curves]))
    return _blurred(shapes, _BLUR_STEPS / len(even))


@dataclass(frozen=True)
class Template(Stored):
    """What shapes are matched to: `values` (1 or runs, entries) at even places from `first` to `last`.

    The coefficients of the warps are held near `centre` by a penalty of this `strength`.
    """

    values: Array
    first: float
    last: float
    centre: Array
    strength: float

    @classmethod
    def of(cls, shapes: Array, warps: Array) -> Self:
        """Return the template that best matches the `shapes` under their `warps` (runs, terms)."""
        own_places = _places(warps, shapes.shape[1])
        first, last = own_places.min(), own_places.max()
        places = np.linspace(first, last, int(shapes.shape[1] * min(last - first, 4)) + 2)
        warped, reached = at_places(shapes, own_places, places)
        weights = reached + 1e-6  # a place that no run reaches gets the mean of their ends
        values = np.average(warped, axis=0, weights=weights)
        for _ in range(2):  # each run's gain and offset, and then the values, by alternating least squares
            gains = _gains(_centred(values, weights), warped, weights)
            offsets = np.average(warped - gains * values, axis=1, weights=weights)[:, None]
            values = np.average((warped - offsets) / gains, axis=0, weights=weights * gains**2)
        template = cls(values[None], first, last, warps.mean(axis=0), strength=0)
        return replace(template, strength=_strength(template._costs(shapes, warps)))

    def best_of(self, shapes: Array, warps: Array) -> Array:
        """Return for each shape that one of these `warps` under which the template is most correlated with it."""
        read = _standardised(read_tables(self.values, self._fractions(warps, shapes.shape[1])))
        return warps[(shapes @ read.T).argmax(axis=1)]

    def refined(self, shapes: Array, warps: Array) -> tuple[Array, Array]:
        """Return the warps after some damped Gauss-Newton steps, and the cost (runs,) that each is left with."""
        costs = self._costs(shapes, warps)
        damping = np.ones(len(shapes))
        for _ in range(_STEPS):
            moved = warps + damping[:, None] * self._newton_steps(shapes, warps)
            moved_costs = self._costs(shapes, moved)
            is_better = (moved_costs < costs) & _is_invertible(moved)
            warps = np.where(is_better[:, None], moved, warps)
            costs = np.where(is_better, moved_costs, costs)
            damping = np.where(is_better, 1, damping / 4)
        return warps, costs

    def _fractions(self, warps: Array, points: int) -> Array:
        """Return the places (runs, points) of even positions, as fractions of the template's length."""
        return (_places(warps, points) - self.first) / (self.last - self.first)

    def _match(self, shapes: Array, fractions: Array) -> tuple[Array, Array, Array, Array]:
        """Return the points' weights, the centred template as read at the `fractions`, its gains, and the residuals."""
        weights = ((fractions >= 0) & (fractions <= 1)) + _WEIGHT_OUTSIDE
        weights /= weights.sum(axis=1, keepdims=True)
        read = _centred(read_tables(self.values, fractions), weights)
        gains = _gains(read, shapes, weights)
        return weights, read, gains, _centred(shapes, weights) - gains * read

    def _penalties(self) -> Array:
        """Return the penalty on the squared distance of each coefficient from its centre."""
        return self.strength * np.maximum(np.arange(len(self.centre)) ** 2, _SHIFT_PENALTY)

    def _costs(self, shapes: Array, warps: Array) -> Array:
        """Return each shape's mean squared residual, plus the penalty on its warp."""
        weights, _, _, residuals = self._match(shapes, self._fractions(warps, shapes.shape[1]))
        return (weights * residuals**2).sum(axis=1) + (warps - self.centre) ** 2 @ self._penalties()

    def _newton_steps(self, shapes: Array, warps: Array) -> Array:
        """Return the Gauss-Newton step (runs, terms) of each warp, cut to the longest allowed move."""
        points = shapes.shape[1]
        fractions = self._fractions(warps, points)
        weights, read, gains, residuals = self._match(shapes, fractions)
        spacing = (self.last - self.first) / (self.values.shape[1] - 1)
        slopes = gains * read_tables(np.gradient(self.values, spacing, axis=1), fractions)
        slopes *= (fractions >= 0) & (fractions <= 1)
        basis = warp_basis(np.linspace(0, 1, points), warps.shape[1])
        weighted = weights * slopes
        hessians = np.tensordot(weighted * slopes, basis[:, None] * basis, axes=(1, 2))
        # The offset and the gain are refitted, so what a change of either could do is projected out.
        along_offset = weighted @ basis.T
        along_gain = (weighted * read) @ basis.T / np.sqrt(_variances(read, weights))
        for direction in (along_offset, along_gain):
            hessians -= direction[:, :, None] * direction[:, None]
        gradients = (weighted * residuals) @ basis.T - (warps - self.centre) * self._penalties()
        steps = np.linalg.solve(hessians + np.diag(self._penalties()), gradients[..., None])[..., 0]
        return steps / np.maximum(1, np.abs(steps @ basis).max(axis=1, keepdims=True) / _MAX_MOVE)


def find_warps(shapes: Array, terms: int) -> tuple[Template, Array]:
    """Return a template for the `standard_shapes` of some runs, and the coefficients (runs, terms) of their warps."""
    warps = _chained_warps(shapes, terms)
    for _ in range(_ROUNDS):
        template = Template.of(shapes, warps)
        # A run that was matched to the wrong feature may find the right one from the mean warp.
        starts = (warps, np.broadcast_to(template.centre, warps.shape))
        warps = _cheapest(*(template.refined(shapes, start) for start in starts))
    return Template.of(shapes, warps), warps


def _chained_warps(shapes: Array, terms: int) -> Array:
    """Return first warps: each run is matched to its neighbour in a spanning tree, and those warps are composed.

    Two far runs may be a whole period of an oscillation apart, but neighbours are not.
    """
    order, parents = _spanning_tree(shapes)
    none = np.zeros((len(shapes), terms))
    strength = _strength(((shapes - shapes[parents]) ** 2).mean(axis=1) / 2)

    def matched(blur: float, start: Array) -> tuple[Array, Array]:
        blurred = _blurred(shapes, blur)
        return Template(blurred[parents], 0, 1, np.zeros(terms), strength).refined(blurred, start)

    from_coarse = none, np.zeros(len(shapes))
    for blur in _COARSE_TO_FINE:
        from_coarse = matched(blur, from_coarse[0])
    to_parents = _cheapest(matched(0, none), from_coarse)  # a blur can erase a quick oscillation

    positions = np.linspace(0, 1, shapes.shape[1])
    to_coefficients = np.linalg.pinv(warp_basis(positions, terms))
    in_parents = _places(to_parents, len(positions))
    warps = none.copy()
    for run in order[1:]:
        parents_warp = warps[parents[run]]
        places = in_parents[run] + parents_warp @ warp_basis(np.clip(in_parents[run], 0, 1), terms)
        composed = (places - positions) @ to_coefficients
        warps[run] = composed if _is_invertible(composed[None])[0] else parents_warp
    return warps


def _spanning_tree(shapes: Array) -> tuple[Array, Array]:
    """Return the runs in order from the most central one, and each one's parent, in the tree of least distance."""
    graph = scipy.sparse.csgraph
    # Blurred copies let narrow features that do not overlap still show how far apart they are.
    views = np.hstack([_blurred(shapes, blur) for blur in _COARSE_TO_FINE])
    distances = np.sqrt(np.maximum(squared_distances(views, views), 0)) + 1e-6  # a zero would be no edge
    tree = graph.minimum_spanning_tree(distances)
    root = graph.shortest_path(tree, directed=False).sum(axis=1).argmin()
    order, parents = graph.breadth_first_order(tree, root, directed=False)
    parents[root] = root
    return order, parents


def _cheapest(*results: tuple[Array, Array]) -> Array:
    """Return for each run the warp of least cost, from several results of `Template.refined`."""
    warps, costs = (np.array(part) for part in zip(*results, strict=True))
    return warps[costs.argmin(axis=0), np.arange(warps.shape[1])]


def _strength(mismatches: Array) -> float:
    """Return the strength of the penalty, for runs that are left with these mean squared residuals."""
    return _PENALTY * (float(np.median(mismatches)) + _MIN_MISMATCH)


def _places(warps: Array, points: int) -> Array:
    """Return the places (runs, points) to which the warps take so many even positions."""
    positions = np.linspace(0, 1, points)
    return positions + warps @ warp_basis(positions, warps.shape[1])


def _is_invertible(warps: Array) -> Array:
    """Return a mask of the warps that rise steeply enough throughout. Fifty steps resolve so few terms."""
    return np.diff(_places(warps, 51), axis=1).min(axis=1) > _MIN_SLOPE / 50


def _blurred(shapes: Array, width: float) -> Array:
    """Return the shapes smoothed by a Gaussian whose standard deviation is this share of the grid."""
    if not width:
        return shapes
    return scipy.ndimage.gaussian_filter1d(shapes, width * shapes.shape[1], axis=1, mode="nearest")


def _standardised(curves: Array) -> Array:
    """Return each curve with mean zero and variance one; a constant one becomes zero."""
    centred = curves - curves.mean(axis=1, keepdims=True)
    return centred / np.where(np.ptp(curves, axis=1) > 0, centred.std(axis=1), np.inf)[:, None]


def _centred(values: Array, weights: Array) -> Array:
    """Return the values less their mean under each run's `weights` (runs, points)."""
    return values - (weights * values).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)


def _variances(centred: Array, weights: Array) -> Array:
    """Return each run's weighted sum of squares (runs, 1). It is a divisor, so it is never zero."""
    return (weights * centred**2).sum(axis=1, keepdims=True) + 1e-12


def _gains(centred: Array, shapes: Array, weights: Array) -> Array:
    """Return the factors (runs, 1) on a `centred` template that best match the shapes, within their limits."""
    return np.clip((weights * centred * shapes).sum(axis=1, keepdims=True) / _variances(centred, weights), *_GAINS)
