"""Features of the physical fields, for inputs that are the coefficients of a random field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import BaseEstimator, TransformerMixin

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError
from bispectral.surrogate._format import Stored

_TABLE_POINTS = 4097
_TABLE_REACH = 8.0  # standard deviations of the Gaussian field


@dataclass(frozen=True)
class FieldProjection(Stored):
    """A fitted `FieldFeatures`. `tables` (fields, points) hold each field for Gaussian values within `reach`."""

    basis: Array
    columns: Array
    reach: float
    tables: Array
    projections: Array
    importance: Array

    def __call__(self, X: Array) -> Array:
        last = self.tables.shape[1] - 1
        position = X[:, self.columns] @ (self.basis.T * (last / 2 / self.reach)) + last / 2
        np.clip(position, 0, last - 1e-9, out=position)
        row = position.astype(np.intp)
        position -= row
        fields = (table.take(row) + position * np.diff(table).take(row) for table in self.tables)
        return np.hstack([*(field @ self.projections for field in fields), np.delete(X, self.columns, axis=1)])


class FieldFeatures(TransformerMixin, BaseEstimator):
    """Turns a field's coefficients xi into weighted averages of the physical fields that a simulator sees.

    A response is often far closer to linear in these than in xi, and they cost no run.

    Parameters
    ----------
    basis : (cells, terms)
        The Gaussian field is `basis @ xi`: eigenfunctions times the roots of their eigenvalues, the largest first.
        The cells may be those of any mesh.
    fields : functions
        Each maps values of the Gaussian field to those of a physical one, cell by cell: `np.exp`, say. They are
        tabulated, so a saved surrogate does not need them.
    reciprocals : bool
        Also use one over each field that keeps its sign, as resistances in series do.
    n_global, n_local : int
        Each field is projected on this many eigenfunctions, and on this many smooth bumps spread over the mesh.
        More runs can settle more bumps: None gives one for every ten runs, from 20 to 45.
    columns : indices, optional
        Which inputs are xi; by default the first `terms`. Other inputs pass through.
    averages : (cells, count), optional
        Further weights of the cells to project on, such as ones, and ramps along the flow.
    """

    def __init__(
        self,
        basis: Any,
        fields: Sequence[Callable[[Array], Array]],
        *,
        reciprocals: bool = True,
        n_global: int = 8,
        n_local: int | None = 30,
        columns: Sequence[int] | None = None,
        averages: Any = None,
    ) -> None:
        self.basis = basis
        self.fields = fields
        self.reciprocals = reciprocals
        self.n_global = n_global
        self.n_local = n_local
        self.columns = columns
        self.averages = averages

    def fit(self, X: Any, y: Any = None) -> Self:
        """Tabulate the fields. Only the shape of `X` is used."""
        check_number("n_global", self.n_global, at_least=1, whole=True)
        bumps = min(max(np.shape(X)[0] // 10, 20), 45) if self.n_local is None else self.n_local
        check_number("n_local", bumps, at_least=0, whole=True)
        basis, self.n_features_in_ = finite_array("basis", self.basis), np.shape(X)[1]
        columns = np.arange(basis.shape[-1]) if self.columns is None else np.asarray(self.columns, dtype=int)
        in_range = set(columns.tolist()) <= set(range(self.n_features_in_))
        if basis.ndim != 2 or len(set(columns.tolist())) != basis.shape[1] or not in_range or not basis.any():
            raise InputError(
                f"basis must be (cells, terms), with one of the {self.n_features_in_} inputs for each term; "
                f"got {basis.shape}. Transpose it, or set columns."
            )
        reach = _TABLE_REACH * float(np.linalg.norm(basis, axis=1).max())
        gaussian = np.linspace(-reach, reach, _TABLE_POINTS)
        tables = [finite_array("Each of fields", field(gaussian)) for field in self.fields]
        if not tables or any(table.shape != gaussian.shape for table in tables):
            raise InputError("fields must be one function or more, each giving one value for each value it gets.")
        tables += [1 / table for table in tables if self.reciprocals and ((table > 0).all() or (table < 0).all())]

        projections, shares = self._projections(basis, bumps)
        if self.averages is not None:
            averages = finite_array("averages", self.averages)
            if averages.ndim != 2 or len(averages) != len(basis):
                raise InputError(f"averages must have a row for each of the {len(basis)} cells; got {averages.shape}.")
            projections, shares = np.hstack([projections, averages]), np.append(shares, [0.2] * averages.shape[1])
        others = np.full(self.n_features_in_ - len(columns), shares.max())
        importance = np.append(np.tile(shares, len(tables)), others)
        self._projection = FieldProjection(basis, columns, reach, np.array(tables), projections, importance)
        return self

    def transform(self, X: Any) -> Array:
        """(runs, features) from (runs, inputs)."""
        return self._projection(finite_array("X", X))

    def _projections(self, basis: Array, count: int) -> tuple[Array, Array]:
        """(cells, projections), and a first guess at the importance of each: broad averages matter most."""
        sizes = np.linalg.norm(basis, axis=0)
        functions = basis[:, sizes > 0] / sizes[sizes > 0]
        leading = functions[:, : self.n_global]
        shares = 1 / np.arange(1, leading.shape[1] + 1) ** 2
        count = min(count, *functions.shape)
        if not count:
            return leading, shares / shares.sum()
        # Pivoting picks well-spread cells without their coordinates; a point there, smoothed, is a bump.
        cells = scipy.linalg.qr(functions[:, :count].T, mode="r", pivoting=True)[1][:count]
        taper = np.exp(-((np.arange(functions.shape[1]) / (0.75 * count)) ** 2))
        bumps = (functions * taper) @ functions[cells].T
        return np.hstack([leading, bumps]), np.append(shares / shares.sum(), np.full(count, 0.1 / count))
