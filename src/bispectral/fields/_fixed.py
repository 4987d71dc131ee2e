"""Porosity fields that are given, not random."""

from dataclasses import dataclass

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_number
from bispectral._tables import ReadOptions, read_column


@dataclass(frozen=True)
class UniformField:
    """The same porosity in every cell."""

    porosity: float = 0.15
    cells: int = 200

    def __post_init__(self) -> None:
        check_number("porosity", self.porosity, above=0, below=1)
        check_number("cells", self.cells, at_least=2, at_most=1_000_000, whole=True)

    def realize(self) -> Array:
        """Porosity (cells,)."""
        return np.full(self.cells, self.porosity)


@dataclass(frozen=True)
class FileField:
    """One porosity a cell, from the inlet onwards: a table's column called `column`, or its only one."""

    path: str
    column: str = "porosity"
    read: ReadOptions = ReadOptions()  # noqa: RUF009

    def realize(self) -> Array:
        """Porosity (cells,)."""
        return read_column(self.path, self.column, self.read)
