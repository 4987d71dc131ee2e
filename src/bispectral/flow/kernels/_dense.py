"""Small dense matrices, in vector registers.

A matrix is flat and starts at `first`. It has `size` rows, a multiple of four, each padded with zeros to `stride`, a
whole number of vectors.
"""

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH
from bispectral.flow.kernels._cells import Block, Pair
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, lane_numbers, load, number, prefetch, spread, store, where
from bispectral.flow.kernels._tridiagonal import less_product, product

Rows = tuple[Values, Values, Values, Values]


@kernel
def _corner(matrix: Array, at: int, stride: int) -> Block:
    return number(matrix, at), number(matrix, at + 1), number(matrix, at + stride), number(matrix, at + stride + 1)


@kernel
def _inverse(a: Block) -> Block:
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return scale * a[3], -scale * a[1], -scale * a[2], scale * a[0]


@kernel
def _pivot(matrix: Array, at: int, stride: int) -> tuple[Block, Block, Block, Block]:
    """The 4x4 block (a b; c d) at a place, as 1/a, b, c and the inverse of d - c b / a."""
    inverse, b = _inverse(_corner(matrix, at, stride)), _corner(matrix, at + 2, stride)
    c, d = _corner(matrix, at + 2 * stride, stride), _corner(matrix, at + 2 * stride + 2, stride)
    first = less_product((d[0], d[2]), c, product(inverse, (b[0], b[2])))
    second = less_product((d[1], d[3]), c, product(inverse, (b[1], b[3])))
    return inverse, b, c, _inverse((first[0], second[0], first[1], second[1]))


@kernel
def _divide(pivot: tuple[Block, Block, Block, Block], upper: Pair, lower: Pair) -> Rows:
    """The inverse of the pivot, times four rows."""
    inverse, b, c, rest = pivot
    lower = product(rest, less_product(lower, c, product(inverse, upper)))
    return product(inverse, less_product(upper, b, lower)) + lower


@kernel
def _less_rows(values: Values, matrix: Array, at: int, rows: Rows) -> Values:
    values = values - number(matrix, at) * rows[0] - number(matrix, at + 1) * rows[1]
    return values - number(matrix, at + 2) * rows[2] - number(matrix, at + 3) * rows[3]


@kernel
def _rows_from(matrix: Array, at: int, stride: int) -> Rows:
    return load(matrix, at), load(matrix, at + stride), load(matrix, at + 2 * stride), load(matrix, at + 3 * stride)


@kernel
def _put_rows(matrix: Array, at: int, stride: int, rows: Rows) -> None:
    for k in range(4):
        store(matrix, at + k * stride, rows[k])


@kernel
def invert(matrix: Array, first: int, size: int, stride: int) -> None:
    """Gauss-Jordan elimination in place, four rows at a time, so that each load and store serves four products.

    No rows are exchanged: as in a column, the two balances of a cell are a safe pivot for its two unknowns.
    """
    end = first + size * stride
    for k in range(0, size, 4):
        top, own = first + k * stride, k - k % WIDTH
        pivot = _pivot(matrix, top + k, stride)
        for start in range(0, stride, WIDTH):
            if start != own:
                rows = _rows_from(matrix, top + start, stride)
                rows = _divide(pivot, rows[:2], rows[2:])
                for row in range(first, end, stride):
                    store(matrix, row + start, _less_rows(load(matrix, row + start), matrix, row + k, rows))
                _put_rows(matrix, top + start, stride, rows)

        # The pivot's own columns go last, since they hold the multipliers. The identity takes their place.
        lane, rows = lane_numbers() - (k - own), _rows_from(matrix, top + own, stride)
        kept = where((lane - 1.5) * (lane - 1.5) > 4, 1.0, 0.0)
        upper = kept * rows[0] + _unit(lane), kept * rows[1] + _unit(lane - 1)
        rows = _divide(pivot, upper, (kept * rows[2] + _unit(lane - 2), kept * rows[3] + _unit(lane - 3)))
        for row in range(first, end, stride):
            store(matrix, row + own, _less_rows(kept * load(matrix, row + own), matrix, row + k, rows))
        _put_rows(matrix, top + own, stride, rows)


@kernel
def _unit(lane: Values) -> Values:
    return where(lane * lane > 0, 0.0, 1.0)


@kernel
def combine_rows(matrix: Array, first: int, size: int, stride: int, weights: Array, ahead: int) -> Values:
    """One vector of the sum of the rows, each times its weight. It also fetches `size` vectors from `ahead`."""
    a = b = c = d = spread(0.0)
    for k in range(0, size, 4):
        for j in range(4):
            prefetch(matrix, ahead + (k + j) * WIDTH)
        rows = _rows_from(matrix, first + k * stride, stride)
        a, b = a + number(weights, k) * rows[0], b + number(weights, k + 1) * rows[1]
        c, d = c + number(weights, k + 2) * rows[2], d + number(weights, k + 3) * rows[3]
    return (a + b) + (c + d)
