"""An unstructured mesh, as finite-element codes write it: its cells' centres and sizes, and its triangles to draw.

Cells have the names of the library meshio, such as "quad" or "tetra10". A cell of higher order counts by its corners.
"""

import math
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

# Each kind of cell as simplices, by the numbers of its corners in VTK's order.
_SIMPLICES = {
    "vertex": [[0]],
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "pixel": [[0, 1, 3], [0, 3, 2]],
    "tetra": [[0, 1, 2, 3]],
    "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}
_FLAT = 1e-9  # a mesh whose extent along an axis is under this share of its greatest has no such axis


@dataclass(frozen=True, eq=False)
class Mesh:
    """The `points` (points, 3), and the `blocks` of cells, each a kind with its cells' points (cells, points of one).

    `at_cells` is True if the values that go with the mesh are one for each cell, and False if one for each point.
    """

    points: Array
    blocks: tuple[tuple[str, Array], ...]
    at_cells: bool = True

    @property
    def axes(self) -> Array:
        """The numbers of the coordinates along which the mesh extends: two for a mesh in a plane."""
        extents = np.ptp(self.points, axis=0)
        return np.flatnonzero(extents > _FLAT * extents.max())

    @property
    def places(self) -> Array:
        """Where the values lie, as (values, `axes`): at the points, or at the mean of each cell's points."""
        points = self.points[:, self.axes]
        return np.vstack([points[cells].mean(axis=1) for _, cells in self.blocks]) if self.at_cells else points

    @property
    def weights(self) -> Array:
        """The length, area or volume that each value stands for. A point gets an equal share of each of its cells.

        Cells of a lower dimension than the others, such as those of a boundary, count next to nothing.
        """
        simplices = [_simplices(kind, cells) for kind, cells in self.blocks]
        top = max(block.shape[2] for block in simplices)
        sizes = [self._sizes(block) * (block.shape[2] == top) for block in simplices]
        weights = np.concatenate(sizes)
        if not self.at_cells:
            weights = np.zeros(len(self.points))
            for (_, cells), size in zip(self.blocks, sizes, strict=True):
                np.add.at(weights, cells, size[:, None] / cells.shape[1])
        return np.maximum(weights, _FLAT * weights.mean())

    def _sizes(self, simplices: Array) -> Array:
        """Return the size of each cell, given its simplices (cells, simplices, corners), by Gram's determinant."""
        edges = self.points[simplices[..., 1:]] - self.points[simplices[..., :1]]
        squares = np.linalg.det(edges @ edges.swapaxes(-1, -2))
        return np.sqrt(np.maximum(squares, 0)).sum(axis=1) / math.factorial(edges.shape[2])

    def triangles(self) -> tuple[Array, Array]:
        """Return the triangles (triangles, 3) that make up the cells of two dimensions, and each one's cell."""
        triangles, owners, first = [np.empty((0, 3), dtype=int)], [np.empty(0, dtype=int)], 0
        for kind, cells in self.blocks:
            simplices = _simplices(kind, cells)
            if simplices.shape[2] == 3:
                triangles.append(simplices.reshape(-1, 3))
                owners.append(first + np.arange(len(cells)).repeat(simplices.shape[1]))
            first += len(cells)
        return np.vstack(triangles), np.concatenate(owners)


def _simplices(kind: str, cells: Array) -> Array:
    """Return the points (cells, simplices, corners) of the simplices that make up these cells of one kind."""
    if kind == "polygon":  # a fan, which is right for a convex one
        return cells[:, [[0, k, k + 1] for k in range(1, cells.shape[1] - 1)]]
    corners = _SIMPLICES.get(kind.rstrip("0123456789"))
    if corners is None:
        raise InputError(
            f"The mesh has cells of the kind {kind}, which cannot be measured; split them into tetrahedra."
        )
    return cells[:, corners]
