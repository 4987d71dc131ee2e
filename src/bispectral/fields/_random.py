"""A random field as the law of an input: on a line, in a box, or on any cells.

The field is a Gaussian one of unit variance, cut to the leading `terms` of its Karhunen-Loeve expansion, and mapped to
its `marginal` law in each cell. A *law* is a probability distribution.
"""

import dataclasses
import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bispectral._files import ReadOptions, load, read_grid, write_vtu
from bispectral._grids.mesh import Mesh
from bispectral._grids.resampling import onto_points
from bispectral._inputs import InputField, Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, check_fits_in_memory, check_number, finite_array
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.fields._basis import eigenpairs, scattered_eigenpairs, section_eigenpairs
from bispectral.fields._covariance import Covariance, Exponential, Gaussian, Matern

_COVARIANCES = {"exponential": Exponential, "gaussian": Gaussian, "matern": Matern}
_SUFFIXES = (".txt", ".csv", ".npy", ".vtu")
# By default the terms hold this share of the variance, and are at most so many: more inputs are seldom learnt.
_DEFAULT_VARIANCE, _DEFAULT_MAX_TERMS, _MAX_TERMS = 0.95, 200, 1000
_TABLE = np.linspace(-8, 8, 4097)  # the Gaussian values at which the marginal law is tabulated, for a surrogate
_CHECKED_CELLS = 400  # among which a covariance must be positive definite
# The expansions that this process has computed, by the fields' identities. A field then travels to a worker without.
_EXPANSIONS: dict[str, tuple[Array, float]] = {}


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomField:
    """The law of a field. In a config it is `{law: field, ...}`, with these keys.

    Parameters
    ----------
    cells, size, origin
        A line or a box: its cells, its length and its lower corner, each a number or one for each of up to three axes.
        The size is 1 and the origin 0 by default.
    centres
        Or else the cells' centres (cells, dimensions): as an array, a table's file, or a VTU mesh.
    covariance : "exponential", "gaussian", "matern" or a `Covariance`
        The correlation of the Gaussian field. `smoothness` is that of "matern".
    length
        The correlation length, or one for each axis.
    marginal
        The law of the value in one cell; by default the standard normal.
    terms, variance
        The terms of the expansion to keep, or else their share of the variance. By default 95%, in at most 200 terms.
        Each cell is then scaled back to its full variance, so that the marginal law holds.
    file
        The name under which a program gets the field: NAME.txt by default, or one ending in .csv, .npy or .vtu.
    terms_of
        The same field on a finer mesh. Its terms are interpolated to these cells, so that the same coefficients give
        the same field on both. The keys of the covariance and the terms are then not used.

    Examples
    --------
    >>> field = RandomField(cells=[40, 20], size=[100, 50], length=[30, 10], terms=12)
    >>> field.realize(np.zeros((3, 12))).shape
    (3, 40, 20)
    """

    length: Any
    cells: Any = None
    size: Any = None
    origin: Any = None
    centres: Any = None
    covariance: Any = "exponential"
    smoothness: float | None = None
    marginal: Any = None
    terms: int | None = None
    variance: float | None = None
    file: str | None = None
    terms_of: Any = None

    def __post_init__(self) -> None:
        if (self.cells is None) == (self.centres is None):
            raise InputError("A field needs either cells, such as [40, 20], or centres; give one of them.")
        if self.terms is not None and self.variance is not None:
            raise InputError("terms and variance each set the number of terms; give only one of them.")
        if self.variance is not None:
            check_number("variance", self.variance, above=0, below=1)
        # These are derived once. A frozen dataclass takes them only so.
        geometry = self._of_box() if self.centres is None else self._of_centres()
        vars(self).update(zip(("_shape", "_places", "_mesh", "_mesh_file"), geometry, strict=True))
        vars(self).update(_marginal=Law.of(self.marginal or Law("norm")), _kernel=self._checked_kernel())
        vars(self).update(_finer=self.of(self.terms_of))
        finer = self._derived("finer")
        if self.terms_of is not None and (finer is None or finer.places.shape[1] != self.places.shape[1]):
            raise InputError("terms_of must be the law of a field with as many axes as this one.")
        if self.terms is not None and finer is None:
            check_number("terms", self.terms, at_least=1, at_most=min(len(self.places), _MAX_TERMS), whole=True)
        if self._derived("marginal").name == "categorical":
            raise InputError("A field's marginal law must be of numbers; for kinds of rock, use the law discrete.")
        if self.file is not None:
            check_choice("The ending of file", Path(self.file).suffix, _SUFFIXES)
            if Path(self.file).is_absolute() or ".." in Path(self.file).parts:
                raise InputError(f"file must be inside the run's folder; got {self.file}.")
            if self.file.endswith(".vtu") and self._derived("mesh") is None:
                raise InputError("A field is written to a .vtu file only if its centres are such a mesh.")

    @classmethod
    def of(cls, law: Any) -> Self | None:
        """Return the field that a mapping such as {"law": "field", ...} declares, or None for any other law."""
        if isinstance(law, cls):
            return law
        if not (isinstance(law, Mapping) and law.get("law") == "field"):
            return None
        keys, given = [key.name for key in dataclasses.fields(cls)], {k: v for k, v in law.items() if k != "law"}
        if unknown := given.keys() - set(keys):
            raise InputError(f"A field has no key {listing(sorted(unknown))}; its keys are {', '.join(keys)}.")
        if "length" not in given:
            raise InputError("A field needs its correlation length; add the key length.")
        return cls(**given)

    def _derived(self, name: str) -> Any:
        """Return one of the values that `__post_init__` has derived."""
        return vars(self)[f"_{name}"]

    def _for_each_axis(self, name: str, default: float, dimensions: int, *, positive: bool = True) -> Array:
        """Return a setting that is one number or one for each axis, as (dimensions,)."""
        given = getattr(self, name)
        values = finite_array(name, default if given is None else given).ravel()
        if len(values) not in (1, dimensions) or (positive and (values <= 0).any()):
            kind = "positive number" if positive else "number"
            raise InputError(f"{name} must be a {kind}, or one for each of the {dimensions} axes; got {given}.")
        return np.broadcast_to(values, dimensions)

    def _of_box(self) -> tuple[tuple[int, ...], Array, None, None]:
        """Return the shape and the centres of a line or a box, and no mesh."""
        shape = tuple(np.ravel(self.cells).tolist())
        check_number("The number of axes in cells", len(shape), at_least=1, at_most=3)
        for count in shape:
            check_number("Each entry of cells", count, at_least=2, whole=True)
        self._check_memory(math.prod(shape))
        widths = self._for_each_axis("size", 1, len(shape)) / shape
        origin = self._for_each_axis("origin", 0, len(shape), positive=False)
        return shape, origin + (np.indices(shape).reshape(len(shape), -1).T + 0.5) * widths, None, None

    def _of_centres(self) -> tuple[tuple[int, ...], Array, Mesh | None, bytes | None]:
        """Return the shape and the user's own centres, with their mesh and its file if they are from one."""
        if self.size is not None or self.origin is not None:
            raise InputError("size and origin are for a box of cells; leave them out beside centres.")
        centres, mesh, content = self.centres, None, None
        if isinstance(centres, str | os.PathLike):
            if mesh := getattr(load(centres, ReadOptions()), "mesh", None):
                content = Path(centres).expanduser().read_bytes()
            centres = mesh.places if mesh else read_grid(Path(centres), ReadOptions(), None).values
        places = np.atleast_1d(finite_array("centres", centres))
        places = places.reshape(len(places), -1)
        if len(places) < 2 or places.shape[1] > 3 or not np.ptp(places, axis=0).all():
            raise InputError(f"centres must be (cells, 1 to 3 coordinates), each of which varies; got {places.shape}.")
        self._check_memory(len(places))
        return (len(places),), places, mesh, content

    def _check_memory(self, cells: int) -> None:
        """Raise `InputError` if the basis would not fit in memory three times, as computing it needs."""
        size = 24 * cells * (self.terms or _DEFAULT_MAX_TERMS)
        check_fits_in_memory(size, f"A field of {cells:,} cells", "use fewer cells or terms")

    def _checked_kernel(self) -> Covariance:
        """Return the covariance with a length of one; raise `InputError` unless it is valid on these cells."""
        if isinstance(self.covariance, Covariance):
            kernel = dataclasses.replace(self.covariance, correlation_length=1.0, correlation_length_y=None)
        else:
            check_choice("covariance", self.covariance, _COVARIANCES)
            if self.smoothness is not None and self.covariance != "matern":
                raise InputError("smoothness applies to the covariance matern alone; leave it out.")
            kernel = _COVARIANCES[self.covariance](1.0, *([] if self.smoothness is None else [self.smoothness]))
        points = np.random.default_rng(0).permutation(self._scaled_places)[:_CHECKED_CELLS]
        matrix = kernel.correlation(scipy.spatial.distance.cdist(points, points))
        is_valid = np.isfinite(matrix).all() and np.allclose(matrix.diagonal(), 1)
        if not (is_valid and np.linalg.eigvalsh(matrix)[0] > -1e-8 * len(points)):
            raise InputError(
                f"The covariance is not valid on these cells: it must be 1 at no distance, and positive definite in "
                f"{points.shape[1]} dimensions. Use exponential, gaussian or matern."
            )
        return kernel

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one field: the cells along each axis of a box, and otherwise (cells,)."""
        return self._derived("shape")

    @property
    def places(self) -> Array:
        """The cells' centres (cells, dimensions), with the last axis of a box running fastest."""
        return self._derived("places")

    @property
    def _scaled_places(self) -> Array:
        """The centres in units of the correlation lengths."""
        return self.places / self._for_each_axis("length", 1, self.places.shape[1])

    @property
    def basis(self) -> Array:
        """The Gaussian field (cells, terms) that each standard normal coefficient adds."""
        return self._expansion()[0]

    @property
    def kept_variance(self) -> float:
        """The share of the variance that the terms held, before each cell was scaled back to its full variance."""
        return self._expansion()[1]

    def _expansion(self) -> tuple[Array, float]:
        """Return `basis` and `kept_variance`, which a process computes only once."""
        key = repr(self._identity() | {"marginal": None, "file": None})
        if key not in _EXPANSIONS:
            if len(_EXPANSIONS) >= 8:
                _EXPANSIONS.clear()
            basis = self._truncated_basis()
            variances = np.square(basis).sum(axis=1)
            if variances.min() < 1e-6:
                raise InputError("The field's terms leave some cells without variance; raise terms, or the length.")
            _EXPANSIONS[key] = basis / np.sqrt(variances)[:, None], float(variances.mean())
        return _EXPANSIONS[key]

    def _truncated_basis(self) -> Array:
        """Return the eigenfunctions times the roots of their eigenvalues, as many as `terms` or `variance` ask for."""
        if finer := self._derived("finer"):
            return onto_points(finer.places, finer.basis.T, self.places).T * np.sqrt(finer.kept_variance)
        for most in [self.terms] if self.terms else [_DEFAULT_MAX_TERMS, _MAX_TERMS]:
            values, functions = self._eigenpairs(min(most, len(self.places)))
            basis = (functions * np.sqrt(values))[:, values > 0]
            shares = np.square(basis).mean(axis=0).cumsum()
            if self.terms:
                if basis.shape[1] < self.terms:
                    raise InputError(f"The field is so smooth that it has only {basis.shape[1]} terms; lower terms.")
                return basis
            if self.variance is None or shares[-1] >= self.variance:
                return basis[:, : np.searchsorted(shares, self.variance or _DEFAULT_VARIANCE) + 1]
        raise InputError(
            f"{_MAX_TERMS:,} terms hold only {shares[-1]:.0%} of the field's variance; lower variance, or set terms."
        )

    def _eigenpairs(self, terms: int) -> tuple[Array, Array]:
        """Return the covariance's leading eigenvalues (terms,) and eigenfunctions (cells, terms)."""
        kernel, dimensions = self._derived("kernel"), self.places.shape[1]
        if self.centres is not None or dimensions == 3:
            return scattered_eigenpairs(kernel, self._scaled_places, terms)
        sides = self._for_each_axis("size", 1, dimensions) / self._for_each_axis("length", 1, dimensions)
        if dimensions == 1:
            return eigenpairs(kernel, sides[0], self.shape[0], terms)
        return section_eigenpairs(kernel, (sides[0], sides[1]), (self.shape[0], self.shape[1]), terms)

    def realize(self, xi: ArrayLike) -> Array:
        """Return the field of the standard normal coefficients `xi` (terms,), or one for each row of (runs, terms)."""
        coefficients, basis = finite_array("xi", xi), self.basis
        if coefficients.ndim not in (1, 2) or coefficients.shape[-1] != basis.shape[1]:
            raise InputError(f"xi must be ({basis.shape[1]},) or (runs, {basis.shape[1]}); got {coefficients.shape}.")
        # A matrix product would round each row differently, depending on the rows around it.
        gaussian = np.einsum("...k,ck->...c", np.ascontiguousarray(coefficients), basis)
        return self._to_marginal(gaussian).reshape(*coefficients.shape[:-1], *self.shape)

    def _to_marginal(self, gaussian: Array) -> Array:
        """Return the marginal law's values at the same quantiles as these standard normal values."""
        return self._derived("marginal").quantile(np.clip(scipy.special.ndtr(gaussian), 1e-16, 1 - 1e-16))

    def write(self, values: Array, folder: str | os.PathLike[str], name: str) -> str:
        """Write one field, called `name`, to its `file` in the folder, and return that file's name.

        A .txt file has a value on each line, and a .csv file the centres too, both with the last axis running fastest.
        A .vtu file is the mesh of the centres, with the field as one more array of its cells.
        """
        file = self.file or f"{name}.txt"
        path = Path(folder, file)
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".npy":
            np.save(path, values)
        elif path.suffix == ".vtu":
            write_vtu(path, self._derived("mesh"), {name: values}, beside=self._derived("mesh_file"))
        elif path.suffix == ".csv":
            header = ",".join([*"xyz"[: self.places.shape[1]], name])
            np.savetxt(path, np.column_stack([self.places, values.ravel()]), "%.17g", ",", header=header, comments="")
        else:
            np.savetxt(path, values.ravel(), "%.17g")
        return file

    def _identity(self) -> dict[str, Any]:
        """Return all that a drawn field depends on, as JSON values. It is part of the key of a cache of runs."""
        kernel, finer = self._derived("kernel"), self._derived("finer")
        return ({"terms_of": finer._identity()} if finer else {}) | {
            "cells": [
                list(self.shape),
                hashlib.sha256(self._derived("mesh_file") or self.places.tobytes()).hexdigest(),
            ],
            "length": self._for_each_axis("length", 1, self.places.shape[1]).tolist(),
            "correlation": kernel.correlation(np.array([0.1, 0.3, 1.0, 3.0])).round(10).tolist(),
            "kept": [self.terms, self.variance],
            "marginal": self._derived("marginal").as_dict(),
            "file": self.file,
        }

    def _as_input(self, name: str, columns: Array) -> InputField:
        """Return what a surrogate is told of this field, whose coefficients are in these `columns` of the inputs."""
        table = np.array([_TABLE, self._to_marginal(_TABLE)])
        mesh = self._derived("mesh")
        axes = tuple("xyz"[axis] for axis in (mesh.axes if mesh else range(self.places.shape[1])))
        return InputField(name, columns, self.shape, self.places, axes, self.basis.astype("f4"), table, mesh)
