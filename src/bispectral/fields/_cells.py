"""The cells of a field: those of a column, or with a height those of a section."""

from bispectral._support.checks import check_number, check_room
from bispectral._support.errors import InputError

_USUAL_ROWS = 12


def shape_of(cells: int, cells_y: int | None, height: float | None, numbers: int) -> tuple[int, ...]:
    """(nx,) or (nx, ny), checked, and with room for this many numbers a cell."""
    check_number("cells", cells, at_least=2, at_most=1_000_000, whole=True)
    if height is None:
        refuse_in_a_column("cells_y", cells_y)
        return (cells,)
    rows = _USUAL_ROWS if cells_y is None else cells_y
    check_number("height", height, above=0)
    check_number("cells_y", rows, at_least=1, whole=True)
    check_room(8 * int(cells) * int(rows) * numbers, f"A field of {cells:,} x {rows:,} cells", "use fewer cells")
    return cells, rows


def refuse_in_a_column(name: str, value: object) -> None:
    """Raise if a setting that only a section reads is set."""
    if value is not None:
        raise InputError(f"{name} applies to a section, and a column has no y; set solver.height too, in m.")
