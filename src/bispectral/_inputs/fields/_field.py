"""A field among the inputs, and the joint law of inputs that include fields.

A field is *drawn* if it has a law of its own: its columns are then the standard normal coefficients of its
Karhunen-Loeve expansion. It is *given* if only its values in the runs are known: its columns are then its cells.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._grids.mesh import Mesh
from bispectral._inputs._laws import Law
from bispectral._support.arrays import Array

_SKETCHES = 4  # random projections that stand for a given field. Two runs agree in all only if their fields do.


@dataclass(frozen=True, eq=False)
class InputField:
    """A map or a series that is one input to the simulator, and many columns to the method.

    Attributes
    ----------
    name, columns
        What the field is called, and the numbers of its columns.
    shape
        The shape of one field, whose cells are in row-major order.
    places : (cells, dimensions)
        The cells' coordinates, or None if the cells are merely numbered.
    axes
        The titles of the coordinates, as far as they are known.
    basis, table
        Of a drawn field: its Gaussian values are `basis` (cells, terms) times the coefficients. The rows of `table`
        are rising Gaussian values, and the field's values at those. Both are None for a given field.
    mesh
        The mesh whose cells these are, if any.
    masked : (cells,)
        True where a given field has no value in any run; or None. The columns of those cells hold a stand-in.
    """

    name: str
    columns: Array
    shape: tuple[int, ...]
    places: Array | None = None
    axes: tuple[str, ...] = ()
    basis: Array | None = None
    table: Array | None = None
    mesh: Mesh | None = None
    masked: Array | None = None

    @property
    def is_given(self) -> bool:
        """True if the field's law is known only from the runs."""
        return self.basis is None

    @property
    def coordinates(self) -> Array:
        """The `places`, or else each cell's indices, as (cells, dimensions)."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T * 1.0 if self.places is None else self.places

    def values(self, X: Array, cells: slice = slice(None)) -> Array:
        """Return the field's values (runs, cells) at the inputs `X`, in all or some of its `cells`."""
        if self.basis is None or self.table is None:
            return X[:, self.columns[cells]]
        return np.interp(X[:, self.columns] @ self.basis[cells].T, *self.table)

    def as_columns(self, values: Array) -> Array:
        """Return the columns (runs, columns) of fields (runs, cells): for a drawn one, its nearest coefficients."""
        if self.masked is not None:
            return np.where(self.masked, np.nanmedian(values[:, ~self.masked]), values)
        if self.basis is None or self.table is None:
            return values
        return np.linalg.lstsq(self.basis, np.interp(values, *self.table[::-1]).T)[0].T


def input_blocks(names: Sequence[str], fields: Iterable[InputField]) -> dict[str, list[int]]:
    """Return the columns of each input as the simulator sees it, by name: a field has many, and any other input one."""
    field_of = {column: field.name for field in fields for column in field.columns.tolist()}
    blocks: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        blocks.setdefault(field_of.get(column, name), []).append(column)
    return blocks


def condensed(X: Array, fields: Iterable[InputField]) -> Array:
    """Return the inputs with a few projections in place of each given field, to find the structure of their design.

    The cells of a map of two kinds of rock would otherwise pass for the factors of a factorial design.
    """
    given = [field.columns for field in fields if field.is_given]
    if not given:
        return X
    generator = np.random.default_rng(0)
    # A matrix product might round equal rows differently.
    sketches = [np.einsum("rc,cs->rs", X[:, cells], generator.normal(size=(len(cells), _SKETCHES))) for cells in given]
    return np.hstack([np.delete(X, np.concatenate(given), axis=1), *sketches])


class JointLaws(tuple[Law, ...]):
    """The law of each column, where some columns are the cells of given fields, which are drawn whole from the runs.

    `samples` has each such field's columns, and its values (runs, cells). The first of those columns stands for the
    field: its probability picks the run.
    """

    samples: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, laws: Iterable[Law], samples: Iterable[tuple[Array, Array]]) -> Self:
        """Return the laws with these samples."""
        joint = cls(laws)
        joint.samples = tuple(samples)
        return joint

    def to_draw(self, active: Array) -> Array:
        """Return the `active` columns in their order, with each field's first column in place of all its cells."""
        leader = np.arange(len(self))
        for columns, _ in self.samples:
            leader[columns] = columns[0]
        return np.array(list(dict.fromkeys(leader[active].tolist())), dtype=int)

    def fill(self, X: Array, columns: Array, probabilities: Array) -> None:
        """Write a run's field into each row of `X`, by the `probabilities` (rows, columns) of these `columns`."""
        for cells, values in self.samples:
            for k in np.flatnonzero(columns == cells[0]):
                X[:, cells] = values[np.minimum(probabilities[:, k] * len(values), len(values) - 1).astype(int)]
