"""Small dense matrices, in vector registers: the blocks of the linear system of a 2D flow solve.

A matrix is flat and starts at `first`. It has `size` rows, a multiple of four, each padded with zeros to `stride`, a
whole number of vectors. A vector is WIDTH numbers, its *lanes*, which `load` and `store` move at once. A `Block` is a
2x2 matrix, flat by rows, and `less_product(y, a, x)` is y - a x.
"""

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH
from bispectral.flow.kernels._cells import Block, Pair
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, broadcast, lane_numbers, load, load_scalar, prefetch, store, where
from bispectral.flow.kernels._tridiagonal import less_product, product

Rows = tuple[Values, Values, Values, Values]


@kernel
def _block_at(matrix: Array, at: int, stride: int) -> Block:
    """Return the 2x2 block whose first entry is `matrix[at]`."""
    return (
        load_scalar(matrix, at),
        load_scalar(matrix, at + 1),
        load_scalar(matrix, at + stride),
        load_scalar(matrix, at + stride + 1),
    )


@kernel
def inverse(a: Block) -> Block:
    """Return the inverse of a 2x2 block."""
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return scale * a[3], -scale * a[1], -scale * a[2], scale * a[0]


@kernel
def _factorise_pivot(matrix: Array, at: int, stride: int) -> tuple[Block, Block, Block, Block]:
    """Return the 4x4 block (a b; c d) at `at` as a^-1, b, c and the inverse of the Schur complement d - c a^-1 b."""
    a_inverse, b = inverse(_block_at(matrix, at, stride)), _block_at(matrix, at + 2, stride)
    c, d = _block_at(matrix, at + 2 * stride, stride), _block_at(matrix, at + 2 * stride + 2, stride)
    first = less_product((d[0], d[2]), c, product(a_inverse, (b[0], b[2])))
    second = less_product((d[1], d[3]), c, product(a_inverse, (b[1], b[3])))
    return a_inverse, b, c, inverse((first[0], second[0], first[1], second[1]))


@kernel
def _apply_inverse_pivot(pivot: tuple[Block, Block, Block, Block], upper: Pair, lower: Pair) -> Rows:
    """Return the inverse of a factorised pivot times four rows, given as the `upper` and the `lower` two."""
    a_inverse, b, c, rest = pivot
    lower = product(rest, less_product(lower, c, product(a_inverse, upper)))
    return product(a_inverse, less_product(upper, b, lower)) + lower


@kernel
def _less_rows(values: Values, matrix: Array, at: int, rows: Rows) -> Values:
    """Return `values` less the sum of four rows, weighted by the multipliers `matrix[at : at + 4]`."""
    values = values - load_scalar(matrix, at) * rows[0] - load_scalar(matrix, at + 1) * rows[1]
    return values - load_scalar(matrix, at + 2) * rows[2] - load_scalar(matrix, at + 3) * rows[3]


@kernel
def _rows_from(matrix: Array, at: int, stride: int) -> Rows:
    """Return one vector from each of four consecutive rows, of which the first starts at `matrix[at]`."""
    return load(matrix, at), load(matrix, at + stride), load(matrix, at + 2 * stride), load(matrix, at + 3 * stride)


@kernel
def _put_rows(matrix: Array, at: int, stride: int, rows: Rows) -> None:
    """Store one vector in each of four consecutive rows, of which the first starts at `matrix[at]`."""
    for k in range(4):
        store(matrix, at + k * stride, rows[k])


@kernel
def invert(matrix: Array, first: int, size: int, stride: int) -> None:
    """Invert in place by Gauss-Jordan elimination, four rows at a time, so that a load and store serve four products.

    No rows are exchanged: a cell's two mass balances are a safe pivot for its two unknowns, as they are in 1D.
    """
    end = first + size * stride
    for k in range(0, size, 4):
        # Where row k starts, and the first column of the vector that holds the pivot's columns.
        top, pivot_start = first + k * stride, k - k % WIDTH
        pivot = _factorise_pivot(matrix, top + k, stride)
        for start in range(0, stride, WIDTH):
            if start != pivot_start:
                rows = _rows_from(matrix, top + start, stride)
                rows = _apply_inverse_pivot(pivot, rows[:2], rows[2:])
                for row in range(first, end, stride):
                    store(matrix, row + start, _less_rows(load(matrix, row + start), matrix, row + k, rows))
                _put_rows(matrix, top + start, stride, rows)

        # The pivot's own columns go last, since they hold the multipliers. The identity takes their place.
        lane, rows = lane_numbers() - (k - pivot_start), _rows_from(matrix, top + pivot_start, stride)
        # Lanes cannot branch, so a mask clears the pivot's four columns: `kept` is 0 where `lane` is 0 to 3,
        # which is within 2 of 1.5.
        kept = where((lane - 1.5) * (lane - 1.5) > 4, 1.0, 0.0)
        upper = kept * rows[0] + _one_where_zero(lane), kept * rows[1] + _one_where_zero(lane - 1)
        rows = _apply_inverse_pivot(
            pivot, upper, (kept * rows[2] + _one_where_zero(lane - 2), kept * rows[3] + _one_where_zero(lane - 3))
        )
        for row in range(first, end, stride):
            store(matrix, row + pivot_start, _less_rows(kept * load(matrix, row + pivot_start), matrix, row + k, rows))
        _put_rows(matrix, top + pivot_start, stride, rows)


@kernel
def _one_where_zero(lane: Values) -> Values:
    """Return 1 in the lane whose value is zero, and 0 in the others: a piece of a row of the identity."""
    return where(lane * lane > 0, 0.0, 1.0)


@kernel
def combine_rows(matrix: Array, first: int, size: int, stride: int, weights: Array, ahead: int) -> Values:
    """Return the sum over `size` rows of `weights[k]` times row k, in the WIDTH columns that start at `matrix[first]`.

    Meanwhile, prefetch the `size` vectors that start at `matrix[ahead]`, for a later call.
    """
    a = b = c = d = broadcast(0.0)  # four partial sums, which the processor can add side by side
    for k in range(0, size, 4):
        for j in range(4):
            prefetch(matrix, ahead + (k + j) * WIDTH)
        rows = _rows_from(matrix, first + k * stride, stride)
        a, b = a + load_scalar(weights, k) * rows[0], b + load_scalar(weights, k + 1) * rows[1]
        c, d = c + load_scalar(weights, k + 2) * rows[2], d + load_scalar(weights, k + 3) * rows[3]
    return (a + b) + (c + d)
