"""The cells of a field: those of a column (1D), or with a height those of a section (2D)."""

from bispectral._support.checks import check_fits_in_memory, check_number
from bispectral._support.errors import InputError

# Cells along y, unless `cells_y` is given. A solve's work grows fast with them, and 12 are validated without gravity.
_DEFAULT_ROWS = 12
_MAX_CELLS = 1_000_000  # along x; it refuses a mistyped count


def checked_shape(cells: int, cells_y: int | None, height: float | None, numbers_per_cell: int) -> tuple[int, ...]:
    """Return the field's shape, (nx,) or (nx, ny). Refuse bad counts, and a section that would not fit in memory.

    `numbers_per_cell` is how many float64 values, of 8 bytes each, the caller will need for each cell.
    """
    check_number("cells", cells, at_least=2, at_most=_MAX_CELLS, whole=True)
    if height is None:
        refuse_in_a_column("cells_y", cells_y)
        return (cells,)
    rows = _DEFAULT_ROWS if cells_y is None else cells_y
    check_number("height", height, above=0)
    check_number("cells_y", rows, at_least=1, whole=True)
    n_bytes = 8 * int(cells) * int(rows) * numbers_per_cell
    check_fits_in_memory(n_bytes, f"A field of {cells:,} x {rows:,} cells", "use fewer cells")
    return cells, rows


def refuse_in_a_column(name: str, value: object) -> None:
    """Raise `InputError` unless `value` is None. Call it, in a column, for a setting that only a section reads."""
    if value is not None:
        raise InputError(f"{name} applies to a section, and a column has no y; set solver.height too, in m.")
