"""The linear system of a section: block elimination, line by line.

The unknowns of a line, each cell's two side by side, make one dense block. Neighbouring lines are coupled cell to
cell only, so the work is one inverse a line: that of its block, less what the line before passes on.
"""

from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Mesh, padded_zeros
from bispectral.flow.kernels._assembly import System
from bispectral.flow.kernels._dense import combine_rows, invert
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, load, number, spread, store, swapped
from bispectral.flow.kernels._tridiagonal import DIAGONAL, LOWER, UPPER, block_at


class Factors(NamedTuple):
    """A factorised Jacobian. Each vector holds `stride` numbers a line, after one line of zeros."""

    lines: int
    size: int
    stride: int
    inverses: Array  # transposed, since a sum of rows needs no sum over lanes
    lower: Array  # (2, vector): the diagonals of each cell's block by the line before, and its other two entries
    upper: Array  # the same, for that line by this one
    solution: Array
    weights: Array  # one line


def empty_factors(mesh: Mesh) -> Factors:
    """Room for a section's."""
    lines, size, stride = mesh.cells // mesh.line, -(-2 * mesh.line // 4) * 4, -(-2 * mesh.line // WIDTH) * WIDTH
    vectors = padded_zeros(6, (lines + 2) * stride)
    inverses = padded_zeros(1, (lines + 1) * size * stride)[0]
    return Factors(lines, size, stride, inverses, vectors[:2], vectors[2:4], vectors[4], vectors[5])


@kernel
def _couple(blocks: Array, at: int, values: Values) -> Values:
    """Each cell's block, times its pair of the values."""
    return load(blocks[0], at) * values + load(blocks[1], at) * swapped(values)


@kernel
def _copy_couplings(crossing: Array, line: int, factors: Factors) -> None:
    lower, upper = factors.lower, factors.upper
    for k in range(1, factors.lines):
        for j in range(line):
            i, p = np.uint64(k * line + j), np.uint64((k + 1) * factors.stride + 2 * j)
            rho = p + np.uint64(1)
            lower[0, p], lower[1, p], lower[1, rho], lower[0, rho] = (
                -crossing[2, i],
                -crossing[3, i],
                -crossing[4, i],
                -crossing[5, i],
            )
            upper[0, p], upper[1, p], upper[1, rho], upper[0, rho] = (
                crossing[6, i],
                crossing[7, i],
                crossing[8, i],
                crossing[9, i],
            )


@kernel
def _pass_on(factors: Factors, k: int) -> None:
    """Start block k as minus  lower (inverse of the block before) upper,  transposed."""
    _, size, stride, inverses, lower, upper, _, _ = factors
    at, back = k * stride, size * stride
    for j in range(0, size, 2):
        a, b = number(upper[0], at + j), number(upper[1], at + j)
        c, d = number(upper[1], at + j + 1), number(upper[0], at + j + 1)
        for start in range(0, stride, WIDTH):
            place = k * back + j * stride + start
            first = _couple(lower, at + start, load(inverses, place - back))
            second = _couple(lower, at + start, load(inverses, place - back + stride))
            store(inverses, place, -a * first - c * second)
            store(inverses, place + stride, -b * first - d * second)


@kernel
def _add_transposed(matrix: Array, at: int, stride: int, block: tuple[float, float, float, float]) -> None:
    matrix[np.uint64(at)] += block[0]
    matrix[np.uint64(at + 1)] += block[2]
    matrix[np.uint64(at + stride)] += block[1]
    matrix[np.uint64(at + stride + 1)] += block[3]


@kernel
def factorise(system: System, line: int, factors: Factors) -> None:
    """Fill the factors from the system's Jacobian, which stays as it is."""
    lines, size, stride, inverses = factors[:4]
    _copy_couplings(system.crossing, line, factors)
    for k in range(1, lines + 1):
        _pass_on(factors, k)
        first = k * size * stride
        for j in range(line):
            i, corner = (k - 1) * line + j, first + 2 * j * (stride + 1)
            _add_transposed(inverses, corner, stride, block_at(system.jacobian, i, DIAGONAL))
            if j:
                _add_transposed(inverses, corner - 2 * stride, stride, block_at(system.jacobian, i, LOWER))
                _add_transposed(inverses, corner - 2, stride, block_at(system.jacobian, i - 1, UPPER))
        for spare in range(2 * line, size):
            inverses[first + spare * (stride + 1)] = 1.0
        invert(inverses, first, size, stride)


@kernel
def substitute(factors: Factors, line: int, side: Array, into: Array) -> None:
    """Solve for a right-hand side (2, padded cells), which may be `into` itself."""
    lines, size, stride, inverses, lower, upper, solution, weights = factors
    for k in range(lines):
        store(solution, (k + 2) * stride - WIDTH, spread(0.0))  # a failed step may have left NaN in the padding
        for j in range(line):
            i, p = np.uint64(k * line + j), np.uint64((k + 1) * stride + 2 * j)
            solution[p], solution[p + np.uint64(1)] = side[0, i], side[1, i]
    for at in range(stride, (lines + 1) * stride, stride):
        for start in range(0, stride, WIDTH):
            known = _couple(lower, at + start, load(solution, at - stride + start))
            store(weights, start, load(solution, at + start) - known)
        for start in range(0, stride, WIDTH):
            ahead = (at + stride + start) * size
            store(solution, at + start, combine_rows(inverses, at * size + start, size, stride, weights, ahead))
    for at in range((lines - 1) * stride, 0, -stride):
        for start in range(0, stride, WIDTH):
            store(weights, start, _couple(upper, at + stride + start, load(solution, at + stride + start)))
        for start in range(0, stride, WIDTH):
            known = combine_rows(inverses, at * size + start, size, stride, weights, (at - stride + start) * size)
            store(solution, at + start, load(solution, at + start) - known)
    for k in range(lines):
        for j in range(line):
            i, p = np.uint64(k * line + j), np.uint64((k + 1) * stride + 2 * j)
            into[0, i], into[1, i] = solution[p], solution[p + np.uint64(1)]
