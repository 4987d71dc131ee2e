"""Interpolation from a surrogate's grid to the places of measurements.

A place is where a value was measured, in the grid's units; a point is a node of the grid. A masked point is one at
which the surrogate predicts nothing.
"""

from typing import Any

import numpy as np
import scipy

from bispectral._files import from_datetime64, to_days
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.surrogate import BispectralSurrogate

# Files round their numbers, so a place counts as a point if their distance is under this share of the grid's extent.
_ROUNDING = 1e-5
# Where the grid is very fine, that distance must also be under this share of the spacing of the points there.
_ROUNDING_OF_SPACING = 0.01
# The local quadratic scales a point's residual by (distance + offset) ** power, with the farthest point at distance 1.
# The offset keeps the nearest point from deciding the fit alone, and the steep power keeps the fit local.
_CLOSENESS_OFFSET, _CLOSENESS_POWER = 0.1, -3


def as_places(grid: Any, model: BispectralSurrogate) -> Array:
    """Return the user's numbers or dates as places, of shape (measurements,) or (measurements, dimensions).

    `grid` is the argument of `Observations`, and so says where the measurements lie. None stands for all of the
    surrogate's points, the masked ones too. Text is read as dates if all of it is dates, and otherwise as numbers.
    """
    points = model.full_grid_
    if grid is None:
        return points
    places = np.atleast_1d(np.asarray(grid))
    days = None
    if places.dtype.kind == "M":
        days = from_datetime64(places)
    elif places.dtype.kind in "OU" and places.ndim == 1:
        days = to_days([str(place) for place in places], order=None, source="The grid of the observations")
    if days is not None:
        places = since_origin(days, model)
    else:
        try:
            places = places.astype(float)
        except (TypeError, ValueError):
            raise InputError("grid must hold numbers or dates.") from None
    if places.shape[1:] == (1,):
        places = places[:, 0]
    if places.shape[1:] != points.shape[1:] or not len(places):
        raise InputError(
            f"The surrogate's grid has {points[0].size} coordinates a point; give so many for each observation."
        )
    return places


def since_origin(days: Array, model: BispectralSurrogate) -> Array:
    """Turn days since 1970 into days since the origin of the surrogate's grid; raise `InputError` if it has none."""
    start = None if model.origin is None else to_days([model.origin], order=None, source="origin")
    if start is None:
        raise InputError("The observations have dates, and the surrogate's grid has none; give them in its unit.")
    return days - start[0]


def interpolation(model: BispectralSurrogate, places: Array) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """Return two matrices (places, unmasked points): linear interpolation, and an estimate of its error.

    Each takes a curve on the grid to values at the places. Distances are measured with each axis scaled to length 1.

    In the first matrix, the row of a place is empty if it lies beyond the grid by more than rounding, or next to a
    masked point. The caller leaves such places out, so their rows of the second matrix mean nothing.

    The error is the difference from a cubic through four points on a line, or from a local quadratic in more
    dimensions. It is zero where the cubic would need a masked point, and of lower order on a line of under four points.
    """
    mask = model.mask_
    grid = model.full_grid_.reshape(len(mask), -1)
    extent = np.ptp(grid, axis=0)
    scale = np.where(extent > 0, extent, np.maximum(np.abs(grid[0]), 1))  # a constant axis is scaled by its value
    places = (places.reshape(len(places), -1) - grid[0]) / scale
    grid = (grid - grid[0]) / scale

    tree = scipy.spatial.KDTree(grid)
    distances, nearest = tree.query(places, p=np.inf)
    spacing = tree.query(grid[nearest], 2, p=np.inf)[0][:, 1]
    between = np.flatnonzero(distances > np.minimum(_ROUNDING, _ROUNDING_OF_SPACING * spacing))
    at_points = np.setdiff1d(np.arange(len(places)), between)
    shape = (len(places), len(grid))
    operator = _sparse_rows(at_points, nearest[at_points, None], np.ones((len(at_points), 1)), shape)
    error = 0 * operator
    if len(between) and len(grid) > grid.shape[1]:  # with fewer points than a simplex has, nothing lies between them
        if grid.shape[1] == 1:
            linear = _lagrange_weights(grid[:, 0], places[between, 0], 2)
            higher_order = _lagrange_weights(grid[:, 0], places[between, 0], 4)
        else:
            linear = _barycentric_weights(grid, places[between])
            higher_order = _local_quadratic_weights(grid, mask, places[between])
        linear_rows = _sparse_rows(between, *linear, shape)
        operator = operator + linear_rows
        error = _sparse_rows(between, *higher_order, shape) - linear_rows
    operator = _with_masked_rows_zeroed(operator, mask)
    operator.eliminate_zeros()
    return operator[:, ~mask], _with_masked_rows_zeroed(error, mask)[:, ~mask]


def _sparse_rows(rows: Array, points: Array, weights: Array, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """Return a matrix in which row `rows[i]` has `weights[i]` in the columns `points[i]`."""
    return scipy.sparse.csr_array((weights.ravel(), (np.repeat(rows, points.shape[1]), points.ravel())), shape=shape)


def _with_masked_rows_zeroed(matrix: scipy.sparse.csr_array, mask: Array) -> scipy.sparse.csr_array:
    """Return `matrix` (places, points) with zeros in every row that gives weight to a masked point."""
    is_clear = abs(matrix) @ mask == 0
    return scipy.sparse.diags_array(is_clear.astype(float)) @ matrix


def _lagrange_weights(line: Array, places: Array, count: int) -> tuple[Array, Array]:
    """Return the `count` points of a `line` around each place, and the weights of Lagrange's polynomial through them.

    Both are (places, count). A place beyond the line has weights of zero.
    """
    line, order = np.unique(line, return_index=True)
    count = min(count, len(line))
    points = np.clip(np.searchsorted(line, places) - count // 2, 0, len(line) - count)[:, None] + np.arange(count)
    nodes = line[points]
    inside = (places > line[0] - _ROUNDING) & (places < line[-1] + _ROUNDING)
    denominators = nodes[:, :, None] - nodes[:, None, :] + np.eye(count)  # the diagonal is unused, but not zero
    factors = np.where(np.eye(count), 1, (places[:, None] - nodes)[:, None, :] / denominators)
    return order[points], factors.prod(axis=2) * inside[:, None]


def _barycentric_weights(grid: Array, places: Array) -> tuple[Array, Array]:
    """Return the corners of each place's Delaunay simplex, and its barycentric coordinates, or zeros if it has none.

    Raise if all the points lie on one line or plane, and so span no simplex.
    """
    try:
        mesh = scipy.spatial.Delaunay(grid)
    except scipy.spatial.QhullError:
        raise InputError(
            "The surrogate's grid is flat, so values can be placed only on its points; give those."
        ) from None
    simplex = mesh.find_simplex(places, tol=1e-9)  # so that rounding does not put a place on the boundary outside it
    transforms = mesh.transform[simplex]
    leading = np.einsum("ijk,ik->ij", transforms[:, :-1], places - transforms[:, -1])
    weights = np.column_stack([leading, 1 - leading.sum(axis=1)])
    return mesh.simplices[simplex], np.where(simplex[:, None] >= 0, weights, 0)


def _local_quadratic_weights(grid: Array, mask: Array, places: Array) -> tuple[Array, Array]:
    """Return the unmasked points nearest to each place, and the weights that evaluate a quadratic fit to them there.

    The fit is by moving least squares, which favours the nearest points.
    """
    unmasked = np.flatnonzero(~mask)
    dimensions = grid.shape[1]
    # Twice the quadratic's number of coefficients and a few more, so that points in rows still determine it.
    count = min((dimensions + 1) * (dimensions + 2) + 4, len(unmasked))
    distances, nearest = scipy.spatial.KDTree(grid[unmasked]).query(places, range(1, count + 1))
    offsets = (grid[unmasked[nearest]] - places[:, None]) / distances[:, -1:, None]
    linear_terms = np.concatenate([np.ones((*distances.shape, 1)), offsets], axis=2)
    first, second = np.triu_indices(dimensions + 1)
    closeness = (distances / distances[:, -1:] + _CLOSENESS_OFFSET) ** _CLOSENESS_POWER
    design = linear_terms[..., first] * linear_terms[..., second] * closeness[..., None]
    # The constant term is the value at the place. Where the points leave a term undetermined, rcond drops it, and the
    # weights then need scaling to add up to one.
    weights = np.linalg.pinv(design, rcond=1e-8)[:, 0] * closeness
    return unmasked[nearest], weights / weights.sum(axis=1, keepdims=True)
