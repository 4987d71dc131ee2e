"""Block-tridiagonal elimination with 2x2 blocks.

Each row waits for a division in the row before it. Eliminating from both ends towards the middle gives the
processor two such chains to overlap.

The matrix is a flattened array of the shape (rows / WIDTH, 3 bands, 4 entries, WIDTH), since the flow solver fills
WIDTH rows at once, one in each *lane* of a SIMD vector. A `Block` is a 2x2 matrix, flat by rows, and a `Pair` is two
values. A *normalised* row has the identity as its diagonal block.
"""

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH
from bispectral.flow.kernels._cells import Block, Pair
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import load, store

LOWER, DIAGONAL, UPPER = 0, 1, 2
ROW_SIZE = 12  # numbers in a block row: 3 bands of 4 entries


@kernel
def _flat_index(row: int, band: int, entry: int) -> np.uint64:
    """Return the index in the flat matrix of one entry of a block. It is unsigned, to skip numba's sign test."""
    lane = row & (WIDTH - 1)  # row % WIDTH, as WIDTH is a power of two
    return np.uint64(ROW_SIZE * (row - lane) + lane + WIDTH * (4 * band + entry))


@kernel
def put_blocks(matrix: Array, first_row: int, band: int, blocks: Block) -> None:
    """Set the blocks of one band in WIDTH rows. `first_row` must be a multiple of WIDTH."""
    for entry in range(4):
        store(matrix, _flat_index(first_row, band, entry), blocks[entry])


@kernel
def blocks_from(matrix: Array, first_row: int, band: int) -> Block:
    """Return the blocks of one band in WIDTH rows, one in each lane. `first_row` must be a multiple of WIDTH."""
    return (
        load(matrix, _flat_index(first_row, band, 0)),
        load(matrix, _flat_index(first_row, band, 1)),
        load(matrix, _flat_index(first_row, band, 2)),
        load(matrix, _flat_index(first_row, band, 3)),
    )


@kernel
def set_block(matrix: Array, row: int, band: int, block: Block) -> None:
    """Set the block in one band of one row."""
    for entry in range(4):
        matrix[_flat_index(row, band, entry)] = block[entry]


@kernel
def add_block(matrix: Array, row: int, band: int, block: Block) -> None:
    """Add a block to one band of one row."""
    for entry in range(4):
        matrix[_flat_index(row, band, entry)] += block[entry]


@kernel
def block_at(matrix: Array, row: int, band: int) -> Block:
    """Return the block in one band of one row."""
    return (
        matrix[_flat_index(row, band, 0)],
        matrix[_flat_index(row, band, 1)],
        matrix[_flat_index(row, band, 2)],
        matrix[_flat_index(row, band, 3)],
    )


@kernel
def _pair_at(vector: Array, row: int) -> Pair:
    """Return the two values of a vector (2, padded rows) in one block row."""
    return vector[0, np.uint64(row)], vector[1, np.uint64(row)]


@kernel
def _set_pair(vector: Array, row: int, values: Pair) -> None:
    """Set the two values of a vector (2, padded rows) in one block row."""
    vector[0, np.uint64(row)], vector[1, np.uint64(row)] = values


@kernel
def product(a: Block, x: Pair) -> Pair:
    """Return a x, for a 2x2 block a."""
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@kernel
def less_product(y: Pair, a: Block, x: Pair) -> Pair:
    """Return y - a x, for a 2x2 block a."""
    return y[0] - a[0] * x[0] - a[1] * x[1], y[1] - a[2] * x[0] - a[3] * x[1]


@kernel
def _subtract_row(diagonal: Block, rhs: Pair, factor: Block, coupling: Block, solved: Pair) -> tuple[Block, Pair]:
    """Return a row's diagonal block and right-hand side, less `factor` times a normalised row.

    A normalised row has the identity on its diagonal, the block `coupling` beside it, and the right-hand side `solved`.
    """
    first = less_product((diagonal[0], diagonal[2]), factor, (coupling[0], coupling[2]))
    second = less_product((diagonal[1], diagonal[3]), factor, (coupling[1], coupling[3]))
    return (first[0], second[0], first[1], second[1]), less_product(rhs, factor, solved)


@kernel
def _eliminate(
    matrix: Array, vector: Array, row: int, behind: int, ahead: int, previous: tuple[Block, Pair]
) -> tuple[Block, Pair]:
    """Eliminate the band `behind` from a row by the `previous` normalised row, and normalise the result.

    Return its coupling and right-hand side, which are also stored, in the band `ahead` and in `vector`.
    """
    diagonal, rhs = _subtract_row(
        block_at(matrix, row, DIAGONAL), _pair_at(vector, row), block_at(matrix, row, behind), previous[0], previous[1]
    )
    scale = 1 / (diagonal[0] * diagonal[3] - diagonal[1] * diagonal[2])
    adjugate = (diagonal[3], -diagonal[1], -diagonal[2], diagonal[0])
    band = block_at(matrix, row, ahead)
    first, second = product(adjugate, (band[0], band[2])), product(adjugate, (band[1], band[3]))
    rhs = product(adjugate, rhs)
    coupling = (scale * first[0], scale * second[0], scale * first[1], scale * second[1])
    solved = (scale * rhs[0], scale * rhs[1])
    for entry in range(4):
        matrix[_flat_index(row, ahead, entry)] = coupling[entry]
    _set_pair(vector, row, solved)
    return coupling, solved


@kernel
def _substitute(matrix: Array, vector: Array, row: int, band: int, known: Pair) -> Pair:
    """Solve a normalised row, store its solution and return it. Its `band` couples it to the `known` solution."""
    solved = less_product(_pair_at(vector, row), block_at(matrix, row, band), known)
    _set_pair(vector, row, solved)
    return solved


@kernel
def solve_in_place(matrix: Array, vector: Array, rows: int) -> None:
    """Overwrite the right-hand side `vector` (2, padded rows) with the solution of `rows` rows. `matrix` is used up."""
    middle = rows // 2
    from_top = from_bottom = ((0.0, 0.0, 0.0, 0.0), (0.0, 0.0))  # the two end rows have no row behind them
    for k in range(middle):
        from_top = _eliminate(matrix, vector, k, LOWER, UPPER, from_top)
        if rows - 1 - k > middle:  # with an even count, there is one row fewer below the middle than above
            from_bottom = _eliminate(matrix, vector, rows - 1 - k, UPPER, LOWER, from_bottom)

    diagonal, rhs = block_at(matrix, middle, DIAGONAL), _pair_at(vector, middle)
    diagonal, rhs = _subtract_row(diagonal, rhs, block_at(matrix, middle, LOWER), from_top[0], from_top[1])
    diagonal, rhs = _subtract_row(diagonal, rhs, block_at(matrix, middle, UPPER), from_bottom[0], from_bottom[1])
    determinant = diagonal[0] * diagonal[3] - diagonal[1] * diagonal[2]
    rhs = product((diagonal[3], -diagonal[1], -diagonal[2], diagonal[0]), rhs)
    upwards = downwards = (rhs[0] / determinant, rhs[1] / determinant)
    _set_pair(vector, middle, upwards)

    for k in range(1, middle + 1):
        upwards = _substitute(matrix, vector, middle - k, UPPER, upwards)
        if middle + k < rows:
            downwards = _substitute(matrix, vector, middle + k, LOWER, downwards)
