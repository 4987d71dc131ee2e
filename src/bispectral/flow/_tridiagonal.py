"""Block-tridiagonal elimination with 2x2 blocks.

Each row waits for a division in the row before it. Eliminating from both ends towards the middle gives the
processor two such chains to overlap.
"""

from bispectral._arrays import Array
from bispectral.flow._jit import kernel
from bispectral.flow._scheme import DIAGONAL, LOWER, UPPER, Block, Pair


@kernel
def _get(matrix: Array, row: int, band: int) -> Block:
    return matrix[row, band, 0], matrix[row, band, 1], matrix[row, band, 2], matrix[row, band, 3]


@kernel
def _apply(a: Block, x: Pair) -> Pair:
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@kernel
def _subtract_row(diagonal: Block, side: Pair, factor: Block, coupling: Block, solved: Pair) -> tuple[Block, Pair]:
    """Subtract `factor` times a normalised row (identity, `coupling` | `solved`)."""
    first, second = _apply(factor, (coupling[0], coupling[2])), _apply(factor, (coupling[1], coupling[3]))
    moved = _apply(factor, solved)
    return (
        (diagonal[0] - first[0], diagonal[1] - second[0], diagonal[2] - first[1], diagonal[3] - second[1]),
        (side[0] - moved[0], side[1] - moved[1]),
    )


@kernel
def _eliminate(
    matrix: Array, vector: Array, row: int, behind: int, ahead: int, previous: tuple[Block, Pair]
) -> tuple[Block, Pair]:
    """Remove the band `behind` from a row and normalise it, leaving its coupling in the band `ahead`."""
    diagonal, side = _subtract_row(
        _get(matrix, row, DIAGONAL),
        (vector[row, 0], vector[row, 1]),
        _get(matrix, row, behind),
        previous[0],
        previous[1],
    )
    scale = 1 / (diagonal[0] * diagonal[3] - diagonal[1] * diagonal[2])
    adjugate = (diagonal[3], -diagonal[1], -diagonal[2], diagonal[0])
    band = _get(matrix, row, ahead)
    first, second = _apply(adjugate, (band[0], band[2])), _apply(adjugate, (band[1], band[3]))
    side = _apply(adjugate, side)
    coupling = (scale * first[0], scale * second[0], scale * first[1], scale * second[1])
    solved = (scale * side[0], scale * side[1])
    matrix[row, ahead, 0], matrix[row, ahead, 1], matrix[row, ahead, 2], matrix[row, ahead, 3] = coupling
    vector[row, 0], vector[row, 1] = solved
    return coupling, solved


@kernel
def _substitute(matrix: Array, vector: Array, row: int, band: int, known: Pair) -> Pair:
    coupled = _apply(_get(matrix, row, band), known)
    solved = (vector[row, 0] - coupled[0], vector[row, 1] - coupled[1])
    vector[row, 0], vector[row, 1] = solved
    return solved


@kernel
def solve_in_place(matrix: Array, vector: Array) -> None:
    """Overwrite `vector` (rows, 2) with the solution. `matrix` (rows, 3 bands, 4) is used up."""
    rows = len(vector)
    middle = rows // 2
    from_top = from_bottom = ((0.0, 0.0, 0.0, 0.0), (0.0, 0.0))
    for k in range(middle):
        from_top = _eliminate(matrix, vector, k, LOWER, UPPER, from_top)
        if rows - 1 - k > middle:
            from_bottom = _eliminate(matrix, vector, rows - 1 - k, UPPER, LOWER, from_bottom)

    diagonal, side = _get(matrix, middle, DIAGONAL), (vector[middle, 0], vector[middle, 1])
    diagonal, side = _subtract_row(diagonal, side, _get(matrix, middle, LOWER), from_top[0], from_top[1])
    diagonal, side = _subtract_row(diagonal, side, _get(matrix, middle, UPPER), from_bottom[0], from_bottom[1])
    determinant = diagonal[0] * diagonal[3] - diagonal[1] * diagonal[2]
    side = _apply((diagonal[3], -diagonal[1], -diagonal[2], diagonal[0]), side)
    upwards = downwards = (side[0] / determinant, side[1] / determinant)
    vector[middle, 0], vector[middle, 1] = upwards

    for k in range(1, middle + 1):
        upwards = _substitute(matrix, vector, middle - k, UPPER, upwards)
        if middle + k < rows:
            downwards = _substitute(matrix, vector, middle + k, LOWER, downwards)
