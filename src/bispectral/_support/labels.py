"""The names by which an output and its grid are shown."""

from dataclasses import KW_ONLY, dataclass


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
        What a file calls the inputs, where they are named x1, x2,

    With an `origin`, the grid counts the days since that date. `axes` are the titles of a field's coordinates, `points`
    the names of outputs that have no grid, and `inputs` what a file calls inputs that are named x1, x2, ...
    """

    output: str = "output"
    grid: str = "grid"
    _: KW_ONLY
    origin: str | None = None
    axes: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
