"""The linear solve of a section (a 2D mesh), which makes one factorisation serve several steps.

The Jacobian changes little from step to step, so old factors are a good preconditioner for the generalised conjugate
residual method. They are renewed once a solve costs as much as the mean solve since the last renewal, where the mean
includes the renewal's cost. Costs are counts of search directions, never times, so that results are repeatable.

On a wide section, factors cost far more than a multigrid cycle. So that is the preconditioner, and factors are made
only where it fails.

An array (2, padded cells) has a row for water or pressure, and one for hydrogen or density. `mesh.line` is the number
of cells along the mesh's shorter side, and `less_product(y, a, x)` is y - a x.
"""

from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Mesh, padded_zeros
from bispectral.flow.kernels._assembly import BY_CELL_AFTER, BY_CELL_BEFORE, System, crossing_from
from bispectral.flow.kernels._cells import pairs_from
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import broadcast, load, preceding, store, total
from bispectral.flow.kernels._tridiagonal import DIAGONAL, LOWER, UPPER, blocks_from, less_product
from bispectral.flow.kernels.section._banded import Factors, empty_factors, factorise, substitute
from bispectral.flow.kernels.section._multigrid import Multigrid, cycle, empty_multigrid, prepare

# A solve ends once its residual has fallen by this factor. That moves the results by about 1e-5, a thirtieth of the
# time error.
_REDUCTION = 1e-3
# A solve that needs more directions factorises afresh. Each direction is stored, and orthogonalised to all before it.
_MAX_DIRECTIONS = 12


class Krylov(NamedTuple):
    """The factors of an earlier Jacobian, and the arrays that a solve works in."""

    factors: Factors
    multigrid: Multigrid
    renewal: float  # what a factorisation costs, in directions
    costs: Array  # (3,), since the last factorisation: the number of solves, their total cost, and the latest cost
    left_over: Array  # (2, padded cells): the residual that the solve leaves
    directions: Array  # (_MAX_DIRECTIONS, 2, padded cells)
    images: Array  # the Jacobian times each direction, orthonormal


def empty_krylov(mesh: Mesh) -> Krylov:
    """Allocate the arrays for a section. The costs start at zero, so no old factors are tried."""
    # Two rows for `left_over`, and two for each direction and for each image.
    memory = padded_zeros(4 * _MAX_DIRECTIONS + 2, mesh.cells + mesh.line).reshape(2 * _MAX_DIRECTIONS + 1, 2, -1)
    return Krylov(
        empty_factors(mesh),
        empty_multigrid(mesh),
        3 + mesh.line / 4,  # `renewal`: a factorisation's cost, relative to a direction's, grows with the line
        np.zeros(3),
        memory[0],
        memory[1 : _MAX_DIRECTIONS + 1],
        memory[_MAX_DIRECTIONS + 1 :],
    )


@kernel
def _multiply(system: System, mesh: Mesh, vector: Array, into: Array) -> None:
    """Write the Jacobian times `vector` (2, padded cells) to `into`."""
    zero, jacobian, crossing = broadcast(0.0), system.jacobian, system.crossing
    earlier = zero, zero
    for i in range(0, mesh.cells, WIDTH):
        current = pairs_from(i, vector)
        before = preceding(earlier[0], current[0]), preceding(earlier[1], current[1])
        negated = less_product((zero, zero), blocks_from(jacobian, i, LOWER), before)
        negated = less_product(negated, blocks_from(jacobian, i, DIAGONAL), current)
        negated = less_product(negated, blocks_from(jacobian, i, UPPER), pairs_from(i + 1, vector))
        negated = less_product(
            negated, crossing_from(i + mesh.line, crossing, BY_CELL_AFTER), pairs_from(i + mesh.line, vector)
        )
        store(into[0], i, -negated[0])
        store(into[1], i, -negated[1])
        earlier = current
    for i in range(mesh.line, mesh.cells, WIDTH):
        whole = less_product(
            pairs_from(i, into), crossing_from(i, crossing, BY_CELL_BEFORE), pairs_from(i - mesh.line, vector)
        )
        store(into[0], i, whole[0])
        store(into[1], i, whole[1])


@kernel
def _dot(a: Array, b: Array, cells: int, weight: float) -> float:
    """Return the inner product of two arrays (2, padded cells), in which the water row has this `weight`."""
    water = hydrogen = broadcast(0.0)
    for i in range(0, cells, WIDTH):
        water, hydrogen = water + load(a[0], i) * load(b[0], i), hydrogen + load(a[1], i) * load(b[1], i)
    return total(weight * water + hydrogen)


@kernel
def _combine(a: float, x: Array, b: float, y: Array, cells: int, into: Array) -> None:
    """Write a x + b y to `into`, which may be x or y. With zero for a or b, it also copies, scales and clears."""
    for part in range(2):
        for i in range(0, cells, WIDTH):
            store(into[part], i, a * load(x[part], i) + b * load(y[part], i))


@kernel
def solve_reusing(system: System, mesh: Mesh, water_scale: float, krylov: Krylov) -> None:
    """Turn the system's residual into its correction, by iteration if that serves, and else with new factors.

    In the residual's norm, a m3 of water counts as `water_scale` kg of hydrogen.
    """
    factors, multigrid, renewal, costs, residual, directions, images = krylov
    cells, solution, weight = mesh.cells, system.correction, water_scale**2
    _combine(1.0, solution, 0.0, solution, cells, residual)  # residual = the right-hand side
    _combine(0.0, solution, 0.0, solution, cells, solution)  # solution = 0
    goal = _REDUCTION**2 * _dot(residual, residual, cells, weight)
    # The old factors are tried only while the latest solve cost less than the mean.
    by_factors = costs[2] * costs[0] < costs[1]
    by_multigrid = len(multigrid.levels) > 0 and not by_factors
    if by_multigrid:
        prepare(system, multigrid)
    for k in range(_MAX_DIRECTIONS if by_factors or by_multigrid else 0):
        direction, image = directions[k], images[k]
        if by_factors:
            substitute(factors, mesh.line, residual, direction)
        else:
            cycle(multigrid, residual, direction)
        _multiply(system, mesh, direction, image)
        for j in range(k):
            overlap = _dot(image, images[j], cells, weight)
            _combine(1.0, image, -overlap, images[j], cells, image)
            _combine(1.0, direction, -overlap, directions[j], cells, direction)
        scale = _dot(image, image, cells, weight) ** -0.5
        if not 0 < scale < np.inf:  # the image is zero or not finite, so the preconditioner is of no use
            break
        _combine(scale, image, 0.0, image, cells, image)
        _combine(scale, direction, 0.0, direction, cells, direction)
        length = _dot(image, residual, cells, weight)
        _combine(1.0, solution, length, direction, cells, solution)
        _combine(1.0, residual, -length, image, cells, residual)
        if _dot(residual, residual, cells, weight) <= goal:
            if by_factors:
                costs[0], costs[1], costs[2] = costs[0] + 1, costs[1] + k + 1, k + 1
            return
    # New factors solve exactly for what is left of the residual.
    factorise(system, mesh.line, factors)
    substitute(factors, mesh.line, residual, directions[0])
    _combine(1.0, solution, 1.0, directions[0], cells, solution)
    _combine(0.0, residual, 0.0, residual, cells, residual)
    costs[0], costs[1], costs[2] = 1.0, renewal + 1, 1.0
