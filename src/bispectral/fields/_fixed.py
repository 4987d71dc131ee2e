"""Porosity fields that are given, not random. The rock is a *column* (1D) or, with a `height`, a *section* (2D)."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bispectral._files import ReadOptions, read_column, read_map
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.fields._cells import checked_shape


@dataclass(frozen=True)
class UniformField:
    """The same porosity in every cell: of a column, or with a `height` of a section."""

    porosity: float = 0.15
    cells: int = 200
    _: KW_ONLY
    height: float | None = None  # m
    cells_y: int | None = None  # None is 12 in a section

    def __post_init__(self) -> None:
        check_number("porosity", self.porosity, above=0, below=1)
        checked_shape(self.cells, self.cells_y, self.height, numbers_per_cell=1)

    def realize(self) -> Array:
        """Return the porosity, as (cells,) or in a section (cells, cells along y)."""
        return np.full(checked_shape(self.cells, self.cells_y, self.height, numbers_per_cell=1), self.porosity)


@dataclass(frozen=True)
class FileField:
    """A porosity for each cell, read from a file.

    In 1D the file is a table. Its column named `column`, or its only one, holds the values from the inlet onwards.
    With a `height` the file holds an array (nx, ny), or a table with the columns x, y and `column`. Coordinates must be
    those of equal cells that fill `length` by `height`.
    """

    path: str
    column: str = "porosity"
    read: ReadOptions = ReadOptions()  # noqa: RUF009
    _: KW_ONLY
    length: float = 200.0  # m
    height: float | None = None  # m

    def realize(self) -> Array:
        """Read the file, and return the porosity as (cells,) or (nx, ny). Only in 2D is its range checked here."""
        if self.height is None:
            return read_column(self.path, self.column, self.read)
        porosity = read_map(self.path, self.column, (self.length, self.height), self.read)
        outside = np.argwhere((porosity <= 0) | (porosity >= 1))
        if len(outside):
            raise InputError(
                f"{self.path} has the porosity {porosity[*outside[0]]:g} in cell {outside[0]}, where it must be "
                "between 0 and 1. Give fractions, fill in missing cells, and name any columns of coordinates x and y."
            )
        return porosity
