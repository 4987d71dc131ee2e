"""The linear system of a section (a 2D mesh): block elimination, line by line.

The unknowns of a line, each cell's two side by side, make one dense block. Neighbouring lines are coupled cell to
cell only, so the work is one inverse a line: that of its block, less what the line before passes on (the Schur
complement). A line is the cells along the section's shorter side, and the argument `line` is their count.

`load` and `store` move WIDTH numbers at once. Indices are cast to uint64 so that numba adds no test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Mesh, padded_zeros
from bispectral.flow.kernels._assembly import System
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, broadcast, load, load_scalar, store, swapped
from bispectral.flow.kernels._tridiagonal import DIAGONAL, LOWER, UPPER, block_at
from bispectral.flow.kernels.section._dense import combine_rows, invert


class Factors(NamedTuple):
    """A factorised Jacobian. A "vector" below holds `stride` numbers for each line, after one dummy line of zeros."""

    lines: int
    size: int  # the rows of a line's block: two for each cell, rounded up to a multiple of four
    stride: int  # the length of such a row, rounded up to a multiple of WIDTH
    inverses: Array  # of each line's block; transposed, since a sum of rows needs no sum over lanes
    lower: Array  # (2, vector): each cell's 2x2 block by the line before, as its diagonal and its other two entries
    upper: Array  # in the same form, the blocks of the line before by this line
    solution: Array  # scratch: a vector
    weights: Array  # scratch: one line


def empty_factors(mesh: Mesh) -> Factors:
    """Allocate the factors for a section."""
    lines = mesh.cells // mesh.line
    size = math.ceil(2 * mesh.line / 4) * 4
    stride = math.ceil(2 * mesh.line / WIDTH) * WIDTH
    # Two rows each for `lower` and `upper`, then `solution` and `weights`; with a dummy line at either end.
    vectors = padded_zeros(6, (lines + 2) * stride)
    inverses = padded_zeros(1, (lines + 1) * size * stride)[0]
    return Factors(lines, size, stride, inverses, vectors[:2], vectors[2:4], vectors[4], vectors[5])


@kernel
def _couple(blocks: Array, at: int, values: Values) -> Values:
    """Return each cell's 2x2 block times its pair of `values`. `blocks` is `Factors.lower` or `Factors.upper`."""
    return load(blocks[0], at) * values + load(blocks[1], at) * swapped(values)


@kernel
def _copy_couplings(crossing: Array, line: int, factors: Factors) -> None:
    """Fill `factors.lower` and `factors.upper` from the derivatives of the fluxes in `System.crossing`."""
    # Rows 2 to 5 of `crossing` are a flux's 2x2 derivative by the cell before the face, and 6 to 9 by the cell after.
    # `p` and `rho` are the positions of cell i's pressure and density in a vector.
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
def _start_schur_complement(factors: Factors, k: int) -> None:
    """Set block k to the transpose of  -lower (inverse of block k - 1) upper.  The caller adds the line's own block."""
    _, size, stride, inverses, lower, upper, _, _ = factors
    at, back = k * stride, size * stride
    for j in range(0, size, 2):
        a, b = load_scalar(upper[0], at + j), load_scalar(upper[1], at + j)
        c, d = load_scalar(upper[1], at + j + 1), load_scalar(upper[0], at + j + 1)
        for start in range(0, stride, WIDTH):
            place = k * back + j * stride + start
            first = _couple(lower, at + start, load(inverses, place - back))
            second = _couple(lower, at + start, load(inverses, place - back + stride))
            store(inverses, place, -a * first - c * second)
            store(inverses, place + stride, -b * first - d * second)


@kernel
def _add_transposed(matrix: Array, at: int, stride: int, block: tuple[float, float, float, float]) -> None:
    """Add the transpose of a 2x2 block to a flat matrix, with its first entry at `matrix[at]`."""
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
        _start_schur_complement(factors, k)
        first = k * size * stride
        for j in range(line):
            i, corner = (k - 1) * line + j, first + 2 * j * (stride + 1)
            _add_transposed(inverses, corner, stride, block_at(system.jacobian, i, DIAGONAL))
            if j:  # the couplings with the previous cell of this line
                _add_transposed(inverses, corner - 2 * stride, stride, block_at(system.jacobian, i, LOWER))
                _add_transposed(inverses, corner - 2, stride, block_at(system.jacobian, i - 1, UPPER))
        for spare in range(2 * line, size):  # the padding rows get the identity
            inverses[first + spare * (stride + 1)] = 1.0
        invert(inverses, first, size, stride)


@kernel
def substitute(factors: Factors, line: int, rhs: Array, into: Array) -> None:
    """Solve by forward and back substitution for `rhs` (2, padded cells), and write to `into`, which may be `rhs`."""
    lines, size, stride, inverses, lower, upper, solution, weights = factors
    for k in range(lines):
        store(solution, (k + 2) * stride - WIDTH, broadcast(0.0))  # a failed step may have left NaN in the padding
        for j in range(line):
            i, p = np.uint64(k * line + j), np.uint64((k + 1) * stride + 2 * j)
            solution[p], solution[p + np.uint64(1)] = rhs[0, i], rhs[1, i]
    for at in range(stride, (lines + 1) * stride, stride):  # forward, line by line
        for start in range(0, stride, WIDTH):
            known = _couple(lower, at + start, load(solution, at - stride + start))
            store(weights, start, load(solution, at + start) - known)
        for start in range(0, stride, WIDTH):
            ahead = (at + stride + start) * size  # a part of the next line's inverse, to prefetch
            store(solution, at + start, combine_rows(inverses, at * size + start, size, stride, weights, ahead))
    for at in range((lines - 1) * stride, 0, -stride):  # and back
        for start in range(0, stride, WIDTH):
            store(weights, start, _couple(upper, at + stride + start, load(solution, at + stride + start)))
        for start in range(0, stride, WIDTH):
            known = combine_rows(inverses, at * size + start, size, stride, weights, (at - stride + start) * size)
            store(solution, at + start, load(solution, at + start) - known)
    for k in range(lines):
        for j in range(line):
            i, p = np.uint64(k * line + j), np.uint64((k + 1) * stride + 2 * j)
            into[0, i], into[1, i] = solution[p], solution[p + np.uint64(1)]
