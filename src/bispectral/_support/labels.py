"""The names by which an output and its grid are shown."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Labels:
    """What an output and its grid are called in figures, each with its unit.

    Attributes
    ----------
    output, grid
        The titles of the output and of its grid.
    origin
        A date, if the grid counts the days since that date.
    axes
        The titles of a field's coordinates.
    points
        The names of outputs that have no grid.
    inputs
        What a file calls the inputs, such as "column 0", where the package has named them x1, x2 and so on.
    log_grid
        True to draw the grid by decade. A study sets it from the surrogate's `grid_scale`.
    mesh
        The `Mesh` on which a field is drawn and written, if it was read from one.
    """

    output: str = "output"
    grid: str = "grid"
    _: KW_ONLY
    origin: str | None = None
    axes: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    log_grid: bool = False
    mesh: Any = field(default=None, repr=False, compare=False)

    def axis_titles(self, count: int) -> list[str]:
        """Return a title for each of a field's `count` coordinates: its own, or else x, y or z.

        >>> Labels(axes=("", "depth [m]")).axis_titles(3)
        ['x', 'depth [m]', 'z']
        """
        own = [*self.axes, *[""] * count]
        return [own[k] or ("xyz"[k] if k < 3 else f"x{k + 1}") for k in range(count)]
