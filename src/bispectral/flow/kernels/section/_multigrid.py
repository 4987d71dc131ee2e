"""A multigrid preconditioner for a wide section, whose cost grows only in proportion to the cells.

A *line* is the cells along the section's shorter side. Each coarser level joins pairs of cells within every line, until
a line is one cell. The smoother solves exactly along each *row*, which has one cell of every line, and takes the
neighbouring rows as they stand. Coarsening one way and solving the other suits cells of any shape. WIDTH rows are
solved at once, one in each lane of a SIMD vector.

All levels share one numbering of cells. A line is padded to whole vectors, and each level lies between two unused
lines. Padding has the identity as its diagonal block, and zeros elsewhere. A `Block` is a 2x2 matrix, flat by rows.
Indices are cast to uint64 so that numba adds no test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Mesh, padded_zeros
from bispectral.flow.kernels._assembly import BY_CELL_AFTER, BY_CELL_BEFORE, System
from bispectral.flow.kernels._cells import Block, Pair, pairs_from
from bispectral.flow.kernels._fluxes import add
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import broadcast, store
from bispectral.flow.kernels._tridiagonal import (
    DIAGONAL,
    LOWER,
    ROW_SIZE,
    UPPER,
    block_at,
    blocks_from,
    less_product,
    product,
    put_blocks,
    set_block,
)
from bispectral.flow.kernels.section._dense import inverse

# Up to so many cells in a line, dense factors are quicker than multigrid.
_MAX_DENSE_LINE = 20
# Each level is smoothed so many times, by this share of the way to the rows' own solutions. A whole step would leave
# the error that alternates between rows undamped.
_SWEEPS, _DAMPING = 2, 0.7


class Multigrid(NamedTuple):
    """The matrices of all levels, and the arrays that a cycle works in. Matrices are laid out as in `_tridiagonal`."""

    lines: int
    levels: Array  # (levels, 3), the finest first: the number of its first cell, the cells in a line, and their stride
    within: Array  # the couplings to the neighbours within a line; its diagonal is unused
    rows: Array  # the diagonal, and the couplings to the lines before and after; once factorised, the rows' factors
    rhs: Array  # (2, cells), like the next two
    solution: Array
    scratch: Array


def empty_multigrid(mesh: Mesh) -> Multigrid:
    """Allocate the levels of a section. A narrow one gets none."""
    lines, levels, cells = mesh.cells // mesh.line, [], 0
    if mesh.line > _MAX_DENSE_LINE:
        for level in range(math.ceil(math.log2(mesh.line)) + 1):
            line = math.ceil(mesh.line / 2**level)
            stride = math.ceil(line / WIDTH) * WIDTH
            levels.append((cells + stride, line, stride))
            cells += (lines + 2) * stride
    within, rows = padded_zeros(2, ROW_SIZE * cells)
    rhs, solution, scratch = padded_zeros(6, cells).reshape(3, 2, -1)
    return Multigrid(lines, np.array(levels, dtype=np.int64).reshape(-1, 3), within, rows, rhs, solution, scratch)


@kernel
def _level(multigrid: Multigrid, level: int) -> tuple[int, int, int]:
    """Return the number of a level's first cell, the cells in each of its lines, and the stride between lines."""
    return multigrid.levels[level, 0], multigrid.levels[level, 1], multigrid.levels[level, 2]


@kernel
def _crossing_at(crossing: Array, cell: int, first: int, sign: float) -> Block:
    """Return `sign` times a cell's block in the four rows of `System.crossing` from row `first`."""
    i = np.uint64(cell)
    a, b, c, d = crossing[first, i], crossing[first + 1, i], crossing[first + 2, i], crossing[first + 3, i]
    return sign * a, sign * b, sign * c, sign * d


@kernel
def _copy_jacobian(system: System, multigrid: Multigrid) -> None:
    """Fill the finest level from the system's Jacobian."""
    first, line, stride = _level(multigrid, 0)
    for k in range(multigrid.lines):
        for j in range(line):
            cell, i = k * line + j, first + k * stride + j
            set_block(multigrid.within, i, LOWER, block_at(system.jacobian, cell, LOWER))
            set_block(multigrid.within, i, UPPER, block_at(system.jacobian, cell, UPPER))
            set_block(multigrid.rows, i, LOWER, _crossing_at(system.crossing, cell, BY_CELL_BEFORE, -1.0))
            set_block(multigrid.rows, i, DIAGONAL, block_at(system.jacobian, cell, DIAGONAL))
            set_block(multigrid.rows, i, UPPER, _crossing_at(system.crossing, cell + line, BY_CELL_AFTER, 1.0))


@kernel
def _half(block: Block) -> Block:
    """Return half of a block."""
    return 0.5 * block[0], 0.5 * block[1], 0.5 * block[2], 0.5 * block[3]


@kernel
def _coarsen(multigrid: Multigrid, level: int) -> None:
    """Fill a level from the one before, by adding up the balances of each pair of cells.

    A face within a line now spans twice the distance, so its flux is halved: in the coupling of one cell, and in the
    diagonal of the other, where it stands with the opposite sign.
    """
    within, rows = multigrid.within, multigrid.rows
    fine_first, fine_line, fine_stride = _level(multigrid, level - 1)
    first, line, stride = _level(multigrid, level)
    for k in range(multigrid.lines):
        for j in range(line):
            i, a = first + k * stride + j, fine_first + k * fine_stride + 2 * j
            b = a + 1  # in a line of odd length the last of these is padding, whose couplings are zero
            diagonal = add(block_at(rows, a, DIAGONAL), block_at(within, a, UPPER))
            if 2 * j + 1 < fine_line:
                diagonal = add(diagonal, add(block_at(rows, b, DIAGONAL), block_at(within, b, LOWER)))
            # The neighbours' couplings across the ends of a line are zero.
            diagonal = add(diagonal, _half(add(block_at(within, a - 1, UPPER), block_at(within, b + 1, LOWER))))
            set_block(rows, i, DIAGONAL, diagonal)
            set_block(rows, i, LOWER, add(block_at(rows, a, LOWER), block_at(rows, b, LOWER)))
            set_block(rows, i, UPPER, add(block_at(rows, a, UPPER), block_at(rows, b, UPPER)))
            set_block(within, i, LOWER, _half(block_at(within, a, LOWER)))
            set_block(within, i, UPPER, _half(block_at(within, b, UPPER)))


@kernel
def _times(a: Block, b: Block) -> Block:
    """Return the product of two blocks."""
    first, second = product(a, (b[0], b[2])), product(a, (b[1], b[3]))
    return first[0], second[0], first[1], second[1]


@kernel
def _factorise_rows(multigrid: Multigrid, level: int) -> None:
    """Eliminate along the rows. DIAGONAL gets the inverse pivot, and UPPER the inverse pivot times the upper block."""
    rows = multigrid.rows
    first, line, stride = _level(multigrid, level)
    for start in range(first, first + multigrid.lines * stride, stride):
        for padding in range(start + line, start + stride):
            set_block(rows, padding, DIAGONAL, (1.0, 0.0, 0.0, 1.0))
        for i in range(start, start + stride, WIDTH):
            own = blocks_from(rows, i, DIAGONAL)
            taken = _times(blocks_from(rows, i, LOWER), blocks_from(rows, i - stride, UPPER))
            pivot = inverse((own[0] - taken[0], own[1] - taken[1], own[2] - taken[2], own[3] - taken[3]))
            put_blocks(rows, i, DIAGONAL, pivot)
            put_blocks(rows, i, UPPER, _times(pivot, blocks_from(rows, i, UPPER)))


@kernel
def prepare(system: System, multigrid: Multigrid) -> None:
    """Build all levels from the system's Jacobian, which stays as it is."""
    _copy_jacobian(system, multigrid)
    for level in range(1, len(multigrid.levels)):
        _coarsen(multigrid, level)
    for level in range(len(multigrid.levels)):
        _factorise_rows(multigrid, level)


@kernel
def _put_pairs(vector: Array, i: int, values: Pair) -> None:
    """Set both parts of a vector (2, cells) in WIDTH cells from cell i."""
    store(vector[0], i, values[0])
    store(vector[1], i, values[1])


@kernel
def _smooth(multigrid: Multigrid, level: int, damping: float) -> None:
    """Move a level's solution by the share `damping` towards that of each row, given the neighbouring rows."""
    lines, _, within, rows, rhs, solution, scratch = multigrid
    first, _, stride = _level(multigrid, level)
    for i in range(first, first + lines * stride, WIDTH):
        known = less_product(pairs_from(i, rhs), blocks_from(within, i, LOWER), pairs_from(i - 1, solution))
        known = less_product(known, blocks_from(within, i, UPPER), pairs_from(i + 1, solution))
        known = less_product(known, blocks_from(rows, i, LOWER), pairs_from(i - stride, scratch))
        _put_pairs(scratch, i, product(blocks_from(rows, i, DIAGONAL), known))
    for i in range(first + lines * stride - WIDTH, first - WIDTH, -WIDTH):
        new = less_product(pairs_from(i, scratch), blocks_from(rows, i, UPPER), pairs_from(i + stride, scratch))
        old = pairs_from(i, solution)
        _put_pairs(scratch, i, new)
        _put_pairs(solution, i, (old[0] + damping * (new[0] - old[0]), old[1] + damping * (new[1] - old[1])))


@kernel
def _copy_lines(
    lines: int, line: int, source: Array, source_at: tuple[int, int], into: Array, into_at: tuple[int, int]
) -> None:
    """Copy lines between two vectors (2, cells). Each has its first cell's number and its stride in a pair."""
    for part in range(2):
        for k in range(lines):
            for j in range(line):
                value = source[part, np.uint64(source_at[0] + k * source_at[1] + j)]
                into[part, np.uint64(into_at[0] + k * into_at[1] + j)] = value


@kernel
def _restrict(multigrid: Multigrid, level: int) -> None:
    """Set a level's right-hand side to the sums over pairs of cells of the level before."""
    rhs = multigrid.rhs
    fine_first, _, fine_stride = _level(multigrid, level - 1)
    first, line, stride = _level(multigrid, level)
    for part in range(2):
        for k in range(multigrid.lines):
            for j in range(line):
                a = fine_first + k * fine_stride + 2 * j
                rhs[part, np.uint64(first + k * stride + j)] = rhs[part, np.uint64(a)] + rhs[part, np.uint64(a + 1)]


@kernel
def _prolong(multigrid: Multigrid, level: int) -> None:
    """Give each cell of a level the solution of the coarser cell that it is part of."""
    solution = multigrid.solution
    coarse_first, _, coarse_stride = _level(multigrid, level + 1)
    first, line, stride = _level(multigrid, level)
    for part in range(2):
        for k in range(multigrid.lines):
            for j in range(line):
                value = solution[part, np.uint64(coarse_first + k * coarse_stride + (j >> 1))]
                solution[part, np.uint64(first + k * stride + j)] = value


@kernel
def cycle(multigrid: Multigrid, residual: Array, into: Array) -> None:
    """Write an approximate solution for the `residual` (2, padded cells) to `into`.

    The residual is summed up to the coarsest level, which is one row and is solved exactly. Each finer level then
    starts from the solution of the coarser one, and smooths it.
    """
    coarsest = len(multigrid.levels) - 1
    first, line, stride = _level(multigrid, 0)
    _copy_lines(multigrid.lines, line, residual, (0, line), multigrid.rhs, (first, stride))
    for level in range(1, coarsest + 1):
        _restrict(multigrid, level)
    for i in range(0, multigrid.solution.shape[1], WIDTH):  # a failed step may have left NaN in the padding
        _put_pairs(multigrid.solution, i, (broadcast(0.0), broadcast(0.0)))
    _smooth(multigrid, coarsest, 1.0)
    for level in range(coarsest - 1, -1, -1):
        _prolong(multigrid, level)
        for _ in range(_SWEEPS):
            _smooth(multigrid, level, _DAMPING)
    _copy_lines(multigrid.lines, line, multigrid.solution, (first, stride), into, (0, line))
