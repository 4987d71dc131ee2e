"""The linear solve of a section, which makes one factorisation serve several steps.

The Jacobian changes little from step to step, so old factors are a good preconditioner for the generalised conjugate
residual method. They are renewed once a solve costs more than the mean since the last renewal, counting that too. The
costs are counts, never times, so that a solve gives the same numbers every time.
"""

from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Mesh, padded_zeros
from bispectral.flow.kernels._assembly import System, crossing_from
from bispectral.flow.kernels._banded import Factors, empty_factors, factorise, substitute
from bispectral.flow.kernels._cells import pairs_from
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import load, preceding, spread, store, total
from bispectral.flow.kernels._tridiagonal import DIAGONAL, LOWER, UPPER, blocks_from, less_product

_REDUCTION = 1e-3  # of the residual. It moves the results by about 1e-5, a thirtieth of the time error
_MOST = 12  # directions in one solve


class Krylov(NamedTuple):
    """The factors, and the arrays that a solve works in."""

    factors: Factors
    renewal: float  # what a factorisation costs, in directions
    costs: Array  # since the last one: the solves, their sum, and the latest
    left_over: Array  # (2, padded cells): the residual that the solve leaves
    directions: Array  # (_MOST, 2, padded cells)
    images: Array  # the Jacobian times each of those, orthonormal


def empty_krylov(mesh: Mesh) -> Krylov:
    """Room for a section's."""
    memory = padded_zeros(4 * _MOST + 2, mesh.cells + mesh.line).reshape(2 * _MOST + 1, 2, -1)
    return Krylov(
        empty_factors(mesh), 3 + mesh.line / 4, np.zeros(3), memory[0], memory[1 : _MOST + 1], memory[_MOST + 1 :]
    )


@kernel
def _multiply(system: System, mesh: Mesh, vector: Array, into: Array) -> None:
    """The Jacobian times a vector."""
    zero, jacobian, crossing = spread(0.0), system.jacobian, system.crossing
    earlier = zero, zero
    for i in range(0, mesh.cells, WIDTH):
        own = pairs_from(i, vector)
        before = preceding(earlier[0], own[0]), preceding(earlier[1], own[1])
        minus = less_product((zero, zero), blocks_from(jacobian, i, LOWER), before)
        minus = less_product(minus, blocks_from(jacobian, i, DIAGONAL), own)
        minus = less_product(minus, blocks_from(jacobian, i, UPPER), pairs_from(i + 1, vector))
        minus = less_product(minus, crossing_from(i + mesh.line, crossing, 6), pairs_from(i + mesh.line, vector))
        store(into[0], i, -minus[0])
        store(into[1], i, -minus[1])
        earlier = own
    for i in range(mesh.line, mesh.cells, WIDTH):
        whole = less_product(pairs_from(i, into), crossing_from(i, crossing, 2), pairs_from(i - mesh.line, vector))
        store(into[0], i, whole[0])
        store(into[1], i, whole[1])


@kernel
def _dot(a: Array, b: Array, cells: int, weight: float) -> float:
    water = hydrogen = spread(0.0)
    for i in range(0, cells, WIDTH):
        water, hydrogen = water + load(a[0], i) * load(b[0], i), hydrogen + load(a[1], i) * load(b[1], i)
    return total(weight * water + hydrogen)


@kernel
def _combine(a: float, x: Array, b: float, y: Array, cells: int, into: Array) -> None:
    for part in range(2):
        for i in range(0, cells, WIDTH):
            store(into[part], i, a * load(x[part], i) + b * load(y[part], i))


@kernel
def solve_reusing(system: System, mesh: Mesh, water_worth: float, krylov: Krylov) -> None:
    """Turn the system's residual into its correction. A m3 of water counts as `water_worth` kg of hydrogen."""
    factors, renewal, costs, residual, directions, images = krylov
    cells, solution, weight = mesh.cells, system.correction, water_worth**2
    _combine(1.0, solution, 0.0, solution, cells, residual)
    _combine(0.0, solution, 0.0, solution, cells, solution)
    goal = _REDUCTION**2 * _dot(residual, residual, cells, weight)
    for k in range(_MOST if costs[2] * costs[0] < costs[1] else 0):
        direction, image = directions[k], images[k]
        substitute(factors, mesh.line, residual, direction)
        _multiply(system, mesh, direction, image)
        for j in range(k):
            overlap = _dot(image, images[j], cells, weight)
            _combine(1.0, image, -overlap, images[j], cells, image)
            _combine(1.0, direction, -overlap, directions[j], cells, direction)
        scale = _dot(image, image, cells, weight) ** -0.5
        if not 0 < scale < np.inf:
            break
        _combine(scale, image, 0.0, image, cells, image)
        _combine(scale, direction, 0.0, direction, cells, direction)
        length = _dot(image, residual, cells, weight)
        _combine(1.0, solution, length, direction, cells, solution)
        _combine(1.0, residual, -length, image, cells, residual)
        if _dot(residual, residual, cells, weight) <= goal:
            costs[0], costs[1], costs[2] = costs[0] + 1, costs[1] + k + 1, k + 1
            return
    factorise(system, mesh.line, factors)
    substitute(factors, mesh.line, residual, directions[0])
    _combine(1.0, solution, 1.0, directions[0], cells, solution)
    _combine(0.0, residual, 0.0, residual, cells, residual)
    costs[0], costs[1], costs[2] = 1.0, renewal + 1, 1.0
