"""Maps as pixels that each name a grid point, so that a browser can colour any lattice, mesh or cloud the same way."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import scipy
from matplotlib.tri import Triangulation

from bispectral._report._maps import drawn_axes, is_drawn_to_scale, lattice_of
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels

# Pixels along each side of a raster. A fine lattice gets up to the second number, which is about what a screen shows of
# it. A larger raster takes longer to colour at each move of a slider.
_PIXELS, _MAX_PIXELS = 240, 480
# A field in space is cut into at most so many layers.
_MAX_LAYERS = 12
_BLANK = -1


class MapRasters(NamedTuple):
    """A map's geometry.

    Attributes
    ----------
    axes, titles, limits
        The numbers of the coordinates that run to the right and upwards, their titles, and the ends of each.
    to_scale
        True if a unit should be as long on both axes.
    layers
        For each layer of a field in space, or for the one plane: its "title", the "span" of the third coordinate, and
        its "pixels" (rows, columns) from the bottom left. A pixel is the number of a grid point, or -1 if it is blank.
    is_lattice, hidden
        Whether the points lie in rows and columns, and how many of them have no pixel.
    """

    axes: list[int]
    titles: list[str]
    limits: Array
    to_scale: bool
    layers: list[dict[str, Any]]
    is_lattice: bool
    hidden: int


def map_rasters(grid: Array, labels: Labels) -> MapRasters:
    """Return the rasters of a `grid` (points, 2 or 3), laid out as `maps` draws it."""
    axes, titles, mesh = drawn_axes(grid, labels)
    plane = grid[:, axes[:2]]
    lattice = None if mesh else lattice_of(np.unique(plane, axis=0))
    if lattice:
        limits = np.array([_cell_edges(lines)[[0, -1]] for lines in (lattice.xs, lattice.ys)])
    else:
        corners = mesh.points[:, mesh.axes] if mesh else plane
        limits = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
        limits[np.ptp(limits, axis=1) == 0] += [-0.5, 0.5]  # the points may lie on one line
    counts = [_pixel_count(lines) for lines in (lattice.xs, lattice.ys)] if lattice else [_PIXELS, _PIXELS]
    centres = (low + (np.arange(n) + 0.5) / n * (high - low) for n, (low, high) in zip(counts, limits, strict=True))
    pixels = np.stack(np.meshgrid(*centres), axis=-1)

    layers = []
    for points in _layers(grid):
        found = _on_mesh(mesh, plane, pixels) if mesh else None
        if lattice:
            found = _on_lattice(lattice.xs, lattice.ys, plane[points], pixels)
        if found is None:
            found = _near_points(plane[points] / np.ptp(limits, axis=1), pixels / np.ptp(limits, axis=1))
        layer: dict[str, Any] = {"title": "", "span": None, "pixels": np.where(found == _BLANK, _BLANK, points[found])}
        if grid.shape[1] > 2:
            low, high = grid[points, 2].min(), grid[points, 2].max()
            place = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
            layer |= {"title": f"{titles[2]} = {place}", "span": [low, high]}
        layers.append(layer)
    hidden = len(grid) - len(np.setdiff1d([layer["pixels"] for layer in layers], [_BLANK]))
    return MapRasters(axes[:2], titles[:2], limits, is_drawn_to_scale(plane), layers, bool(lattice), hidden)


def _pixel_count(lines: Array) -> int:
    """Return enough pixels along one axis of a lattice for its narrowest cell to get one, within the limits."""
    edges = _cell_edges(lines)
    return int(np.clip(round(np.ptp(edges) / np.diff(edges).min()), _PIXELS, _MAX_PIXELS))


def _layers(grid: Array) -> list[Array]:
    """Return the numbers of the points in each layer: evenly picked planes of a lattice, or else slabs."""
    if grid.shape[1] == 2:
        return [np.arange(len(grid))]
    heights = np.unique(grid[:, 2])
    if len(heights) ** 2 <= len(grid):  # many points share each height
        picked = np.unique(heights[np.linspace(0, len(heights) - 1, _MAX_LAYERS).round().astype(int)])
        return [np.flatnonzero(grid[:, 2] == height) for height in picked]
    count = min(_MAX_LAYERS, round(len(grid) ** (1 / 3)))
    return np.array_split(np.argsort(grid[:, 2]), count)


def _cell_edges(lines: Array) -> Array:
    """Return the edges of the cells round rising `lines`. A lone cell is a unit wide."""
    if len(lines) == 1:
        return lines + np.array([-0.5, 0.5])
    middles = (lines[1:] + lines[:-1]) / 2
    return np.concatenate([[2 * lines[0] - middles[0]], middles, [2 * lines[-1] - middles[-1]]])


def _on_lattice(xs: Array, ys: Array, points: Array, pixels: Array) -> Array:
    """Return for each pixel the one of `points` that lies in its cell of the lattice with the lines `xs` and `ys`."""

    def cells(places: Array) -> tuple[Array, ...]:
        return tuple(np.searchsorted(_cell_edges(lines)[1:-1], places[..., k]) for k, lines in enumerate((xs, ys)))

    owners = np.full((len(xs), len(ys)), _BLANK)
    owners[cells(points)] = np.arange(len(points))
    return owners[cells(pixels)]


def _on_mesh(mesh: Any, places: Array, pixels: Array) -> Array | None:
    """Return for each pixel its cell of the mesh, or that cell's nearest corner; None if the cells overlap."""
    triangles, cells = mesh.triangles()
    with contextlib.suppress(RuntimeError, ValueError):
        x, y = mesh.points[:, mesh.axes].T
        found = np.asarray(Triangulation(x, y, triangles).get_trifinder()(pixels[..., 0], pixels[..., 1]))
        if mesh.at_cells:
            return np.where(found < 0, _BLANK, cells[found])
        corners = triangles[found]
        nearest = ((places[corners] - pixels[..., None, :]) ** 2).sum(axis=-1).argmin(axis=-1)
        return np.where(found < 0, _BLANK, np.take_along_axis(corners, nearest[..., None], axis=-1)[..., 0])
    return None


def _near_points(points: Array, pixels: Array) -> Array:
    """Return for each pixel the nearest of `points`, unless it is further off than that point's third neighbour."""
    tree = scipy.spatial.KDTree(points)
    reach = np.maximum(tree.query(points, k=[4])[0][:, 0], 1 / _PIXELS)
    distances, nearest = tree.query(pixels)
    return np.where(distances <= reach[nearest], nearest, _BLANK)
