"""From a surrogate's grid to the places of measurements."""

from typing import Any

import numpy as np
import scipy

from bispectral._files import from_stamps, to_days
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.surrogate import BispectralSurrogate

_ROUNDING = 1e-5  # of the grid's extent


def as_places(grid: Any, model: BispectralSurrogate) -> Array:
    """(values,) or (values, dimensions) in the units of the surrogate's grid."""
    own = model.full_grid_
    if grid is None:
        return own
    places = np.atleast_1d(np.asarray(grid))
    days = from_stamps(places) if places.dtype.kind == "M" else None
    if places.dtype.kind in "OU" and places.ndim == 1:
        days = to_days([str(one) for one in places], None, "The grid of the observations")
    try:
        places = since_origin(days, model) if days is not None else places.astype(float)
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, InputError) else InputError("grid must hold numbers or dates.") from None
    places = places[:, 0] if places.shape[1:] == (1,) else places
    if places.shape[1:] != own.shape[1:] or not len(places):
        raise InputError(
            f"The surrogate's grid has {own[0].size} coordinates a point; give so many for each observation."
        )
    return places


def since_origin(days: Array, model: BispectralSurrogate) -> Array:
    """Dates, as days since 1970, on the surrogate's grid."""
    start = None if model.origin is None else to_days([model.origin], None, "origin")
    if start is None:
        raise InputError("The observations have dates, and the surrogate's grid has none; give them in its unit.")
    return days - start[0]


def interpolation(model: BispectralSurrogate, places: Array) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """Matrices (places, points) of the unmasked grid: linear interpolation, and an estimate of its error.

    The row of a place beyond the grid, or next to a masked point, is empty.
    """
    grid, mask = model.full_grid_.reshape(len(model.mask_), -1), model.mask_
    scale = np.where(np.ptp(grid, axis=0) > 0, np.ptp(grid, axis=0), np.maximum(np.abs(grid[0]), 1))
    grid, places = (grid - grid[0]) / scale, (places.reshape(len(places), -1) - grid[0]) / scale
    gaps, nearest = scipy.spatial.KDTree(grid).query(places, p=np.inf)
    # A place that was rounded is a grid point, but not in a stretch where those are as close as that.
    spacing = scipy.spatial.KDTree(grid).query(grid[nearest], 2, p=np.inf)[0][:, 1]
    between = np.flatnonzero(gaps > np.minimum(_ROUNDING, 0.01 * spacing))
    at_points = np.setdiff1d(np.arange(len(places)), between)
    operator = _matrix(at_points, nearest[at_points, None], np.ones((len(at_points), 1)), (len(places), len(grid)))
    rough = 0 * operator
    if len(between) and len(grid) > grid.shape[1]:
        if grid.shape[1] == 1:
            linear, curved = (_on_a_line(grid[:, 0], places[between, 0], count) for count in (2, 4))
        else:
            linear, curved = _on_a_mesh(grid, places[between]), _quadratic(grid, mask, places[between])
        straight = _matrix(between, *linear, operator.shape)
        operator, rough = operator + straight, _matrix(between, *curved, operator.shape) - straight
    operator, rough = (scipy.sparse.diags_array(1.0 * (abs(one) @ mask == 0)) @ one for one in (operator, rough))
    operator.eliminate_zeros()
    return operator[:, ~mask], rough[:, ~mask]


def _matrix(rows: Array, points: Array, weights: Array, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((weights.ravel(), (np.repeat(rows, points.shape[1]), points.ravel())), shape=shape)


def _on_a_line(line: Array, places: Array, count: int) -> tuple[Array, Array]:
    """The nearest `count` points, and the weights of Lagrange's polynomial through them."""
    line, order = np.unique(line, return_index=True)
    count = min(count, len(line))
    points = np.clip(np.searchsorted(line, places) - count // 2, 0, len(line) - count)[:, None] + np.arange(count)
    nodes, inside = line[points], (places > line[0] - _ROUNDING) & (places < line[-1] + _ROUNDING)
    apart = nodes[:, :, None] - nodes[:, None, :] + np.eye(count)
    factors = np.where(np.eye(count), 1, (places[:, None] - nodes)[:, None, :] / apart)
    return order[points], factors.prod(axis=2) * inside[:, None]


def _on_a_mesh(grid: Array, places: Array) -> tuple[Array, Array]:
    """The corners of each place's simplex, and its barycentric coordinates."""
    try:
        mesh = scipy.spatial.Delaunay(grid)
    except scipy.spatial.QhullError:
        raise InputError(
            "The surrogate's grid is flat, so values can be placed only on its points; give those."
        ) from None
    simplex = mesh.find_simplex(places, tol=1e-9)
    maps = mesh.transform[simplex]
    first = np.einsum("ijk,ik->ij", maps[:, :-1], places - maps[:, -1])
    return mesh.simplices[simplex], np.where(simplex[:, None] >= 0, np.column_stack([first, 1 - first.sum(axis=1)]), 0)


def _quadratic(grid: Array, mask: Array, places: Array) -> tuple[Array, Array]:
    """The nearest unmasked points, and the weights of a quadratic fitted to them, which favours the nearest."""
    known, dimensions = np.flatnonzero(~mask), grid.shape[1]
    count = min((dimensions + 1) * (dimensions + 2) + 4, len(known))
    gaps, nearest = scipy.spatial.KDTree(grid[known]).query(places, range(1, count + 1))
    offsets = (grid[known[nearest]] - places[:, None]) / gaps[:, -1:, None]
    terms = np.concatenate([np.ones((*gaps.shape, 1)), offsets], axis=2)
    first, second = np.triu_indices(dimensions + 1)
    closeness = (gaps / gaps[:, -1:] + 0.1) ** -3
    weights = (
        np.linalg.pinv(terms[..., first] * terms[..., second] * closeness[..., None], rcond=1e-8)[:, 0] * closeness
    )
    return known[nearest], weights / weights.sum(axis=1, keepdims=True)
