"""Features of the physical fields, for inputs that are the coefficients of a random field.

The inputs give a Gaussian field on a mesh of cells, and each physical field, such as a permeability, is a function of
that Gaussian field. A feature is a weighted average of one physical field over the cells. The weights are the Gaussian
field's leading eigenfunctions, smooth local "bumps", or the user's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import BaseEstimator, TransformerMixin

from bispectral._inputs import InputField
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError
from bispectral.surrogate._format import Stored

# A physical field is tabulated at so many values of the Gaussian field, and is interpolated linearly between them.
_TABLE_POINTS = 4097
# The table spans so many standard deviations on either side, which a draw passes with a chance of about 1e-15.
_TABLE_REACH = 8.0
# For `n_local=None`. More bumps resolve more detail, and need more runs to settle their length scales.
_RUNS_PER_BUMP = 10
_MIN_BUMPS, _MAX_BUMPS = 20, 45
# First guesses at importance, where the eigenfunctions together have one. A regression only starts from them.
_IMPORTANCE_OF_ALL_BUMPS = 0.1
_IMPORTANCE_OF_EACH_AVERAGE = 0.2
# A declared field is averaged over a sample of so many of its cells, since every prediction computes them all.
_MAX_FEATURE_CELLS = 2500
_BUMPS_OFF_A_LINE = 60
# A field is skewed if it reaches this many times further from its median on one side than on the other.
_MAX_SYMMETRIC_RATIO = 2
# The spread of the logarithm of a symmetric field's companion: about that of a permeability which follows a porosity.
_COMPANION_LOG_SPREAD = 0.8


@dataclass(frozen=True)
class FieldProjection(Stored):
    """A fitted `FieldFeatures`, as plain arrays that can be saved. Call it to compute the features.

    Attributes
    ----------
    basis, columns
        The Gaussian field in each cell is `basis` (cells, terms) times the inputs of these `columns`.
    reach, tables
        `tables` (fields, points) hold each physical field at evenly spaced Gaussian values from `-reach` to `reach`.
    projections : (cells, projections)
        The weights of the cells in each average. Every physical field is projected on all of them.
    importance : (features,)
        A first guess at how much each feature matters.
    """

    basis: Array
    columns: Array
    reach: float
    tables: Array
    projections: Array
    importance: Array

    def __call__(self, X: Array) -> Array:
        """Return the features (runs, features) of the inputs `X`: each field's averages, and then the other inputs."""
        last = self.tables.shape[1] - 1
        position = X[:, self.columns] @ (self.basis.T * (last / 2 / self.reach)) + last / 2  # in the tables, by cell
        np.clip(position, 0, last - 1e-9, out=position)  # just short of the end, so that a next entry exists
        entry = position.astype(np.intp)
        position -= entry  # leaves the fraction of the way to the next entry
        fields = (table.take(entry) + position * np.diff(table).take(entry) for table in self.tables)
        return np.hstack([*(field @ self.projections for field in fields), np.delete(X, self.columns, axis=1)])


@dataclass(frozen=True)
class ProjectionChain(Stored):
    """The features of several fields. Each of the `projections` takes what the one before it gives.

    `columns` are the inputs that are coefficients of a field, and `importance` is as for one `FieldProjection`.
    """

    projections: tuple[FieldProjection, ...]
    columns: Array
    importance: Array

    def __call__(self, X: Array) -> Array:
        """Return the features (runs, features) of the inputs `X`: the fields' averages, and then the other inputs."""
        for projection in self.projections:
            X = projection(X)
        return X


class FieldFeatures(TransformerMixin, BaseEstimator):
    """Turns a field's coefficients xi into weighted averages of the physical fields that a simulator sees.

    A response is often far closer to linear in these averages than in xi, and they cost no run of the simulator.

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
        """Tabulate the fields, build the weights of the averages, and return this object.

        Only the shape of `X` (runs, inputs) is used, and `y` is ignored.
        """
        check_number("n_global", self.n_global, at_least=1, whole=True)
        n_bumps = self.n_local
        if n_bumps is None:
            n_bumps = min(max(np.shape(X)[0] // _RUNS_PER_BUMP, _MIN_BUMPS), _MAX_BUMPS)
        check_number("n_local", n_bumps, at_least=0, whole=True)
        basis = finite_array("basis", self.basis)
        self.n_features_in_ = np.shape(X)[1]
        columns = self._coefficient_columns(basis)
        reach = _TABLE_REACH * float(np.linalg.norm(basis, axis=1).max())
        tables = self._tabulate_fields(reach)
        projections, importance = self._eigenfunctions_and_bumps(basis, n_bumps)
        if self.averages is not None:
            averages = finite_array("averages", self.averages)
            if averages.ndim != 2 or len(averages) != len(basis):
                raise InputError(f"averages must have a row for each of the {len(basis)} cells; got {averages.shape}.")
            projections = np.hstack([projections, averages])
            importance = np.append(importance, np.full(averages.shape[1], _IMPORTANCE_OF_EACH_AVERAGE))
        # An input that passes through is guessed to matter as much as the strongest average.
        of_other_inputs = np.full(self.n_features_in_ - len(columns), importance.max())
        importance = np.append(np.tile(importance, len(tables)), of_other_inputs)
        self._projection = FieldProjection(basis, columns, reach, tables, projections, importance)
        return self

    def transform(self, X: Any) -> Array:
        """Return the features (runs, features) of the inputs `X`: each field's averages, and then the other inputs."""
        return self._projection(finite_array("X", X))

    def _coefficient_columns(self, basis: Array) -> Array:
        """Return the columns of the inputs that are the field's coefficients; raise unless they match the `basis`."""
        columns = np.arange(basis.shape[-1]) if self.columns is None else np.asarray(self.columns, dtype=int)
        in_range = set(columns.tolist()) <= set(range(self.n_features_in_))
        if basis.ndim != 2 or len(set(columns.tolist())) != basis.shape[1] or not in_range or not basis.any():
            raise InputError(
                f"basis must be (cells, terms), with one of the {self.n_features_in_} inputs for each term; "
                f"got {basis.shape}. Transpose it, or set columns."
            )
        return columns

    def _tabulate_fields(self, reach: float) -> Array:
        """Return the fields and then any reciprocals (fields, points), at Gaussian values from `-reach` to `reach`."""
        gaussian = np.linspace(-reach, reach, _TABLE_POINTS)
        tables = [finite_array("Each of fields", field(gaussian)) for field in self.fields]
        if not tables or any(table.shape != gaussian.shape for table in tables):
            raise InputError("fields must be one function or more, each giving one value for each value it gets.")
        if self.reciprocals:
            tables += [1 / table for table in tables if (table > 0).all() or (table < 0).all()]
        return np.array(tables)

    def _eigenfunctions_and_bumps(self, basis: Array, n_bumps: int) -> tuple[Array, Array]:
        """Return the weights (cells, projections) of the averages, and a first guess at the importance of each.

        The leading eigenfunctions come first, and then the bumps. The broadest averages are guessed to matter most.
        """
        norms = np.linalg.norm(basis, axis=0)
        functions = basis[:, norms > 0] / norms[norms > 0]
        leading = functions[:, : self.n_global]
        importance = 1 / np.arange(1, leading.shape[1] + 1) ** 2
        importance = importance / importance.sum()
        n_bumps = min(n_bumps, *functions.shape)
        if not n_bumps:
            return leading, importance
        # Pivoting picks well-spread cells without their coordinates. A bump is a point at such a cell, smoothed by
        # tapering off its expansion in the eigenfunctions; the more bumps there are, the narrower each is.
        cells = scipy.linalg.qr(functions[:, :n_bumps].T, mode="r", pivoting=True)[1][:n_bumps]
        # The taper is a Gaussian in the eigenfunction's number, and falls to 1 / e at three quarters of `n_bumps`.
        taper = np.exp(-((np.arange(functions.shape[1]) / (0.75 * n_bumps)) ** 2))
        bumps = (functions * taper) @ functions[cells].T
        return np.hstack([leading, bumps]), np.append(importance, np.full(n_bumps, _IMPORTANCE_OF_ALL_BUMPS / n_bumps))


def projection_of_drawn_fields(fields: Sequence[InputField], X: Array) -> ProjectionChain:
    """Return the features of fields that have laws of their own, for the runs `X`."""
    projections, importance = [], np.empty(0)
    origins = np.arange(X.shape[1])  # the input that each column holds so far, or -1 for an average
    for field in fields:
        columns = np.flatnonzero(np.isin(origins, field.columns))
        projection = _features_of(field, columns, len(fields)).fit(np.empty((len(X), len(origins))))._projection
        others = np.delete(origins, columns)
        n_averages = len(projection.importance) - len(others)
        importance = np.append(projection.importance[:n_averages], importance)
        origins = np.append(np.full(n_averages, -1), others)
        projections.append(projection)
    importance = np.append(importance, np.full(len(origins) - len(importance), importance.max()))
    return ProjectionChain(tuple(projections), np.concatenate([field.columns for field in fields]), importance)


def _features_of(field: InputField, columns: Array, n_fields: int) -> FieldFeatures:
    """Return the features of one drawn field, whose coefficients are in these `columns`.

    They are averages of its values, and of its Gaussian values too if those differ much, as a logarithm does. Along a
    line, cells act in series, so reciprocals are added, and a symmetric field gets a skewed companion, which its
    extreme cells rule. Beside the bumps, the weights are ramps along each axis.
    """
    assert field.basis is not None and field.table is not None
    cells = np.sort(np.random.default_rng(0).permutation(len(field.basis))[:_MAX_FEATURE_CELLS])
    places = field.coordinates[cells]
    ramps = (places - places.min(axis=0)) / np.ptp(places, axis=0)
    gaussian, values = field.table
    low, middle, high = np.interp([-2, 0, 2], gaussian, values)
    is_skewed = not 1 / _MAX_SYMMETRIC_RATIO < (high - middle) / max(middle - low, 1e-300) < _MAX_SYMMETRIC_RATIO
    transforms: list[Any] = [lambda z: np.interp(z, gaussian, values), *([np.asarray] if is_skewed else [])]
    is_line = places.shape[1] == 1
    if is_line and not is_skewed:
        transforms.append(lambda z: np.exp(_COMPANION_LOG_SPREAD * z))
    return FieldFeatures(
        field.basis[cells].astype(float),
        transforms,
        reciprocals=is_line,
        n_global=4,
        n_local=None if is_line else _BUMPS_OFF_A_LINE // n_fields,
        columns=columns.tolist(),
        averages=np.column_stack([np.ones(len(cells)), ramps, 1 - ramps]),
    )
