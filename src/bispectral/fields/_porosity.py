"""The paper's random porosity field, as a truncated Karhunen-Loeve (KL) expansion.

The rock is a *column* (1D) or, with a height, a *section* (2D). A *law* is a probability distribution.
"""

import functools
import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError
from bispectral.fields._basis import eigenpairs, section_eigenpairs
from bispectral.fields._cells import checked_shape, refuse_in_a_column
from bispectral.fields._covariance import Covariance, Exponential

# The map from a standard normal z to porosity is slow, so it is tabulated for |z| up to the reach. The rare values
# beyond are computed directly. With this many points, linear interpolation is good to 1e-8.
_TABLE_REACH = 8.0
_TABLE_POINTS = 2**15 + 1
# If the terms hold less of the field's variance than this, the summary says so. It is a judgement: the default column
# holds 97%, the section of the built-in experiment 88%, and that section with a correlation length of 10 m only 64%.
_ENOUGH_VARIANCE = 0.8


@dataclass(frozen=True)
class PorosityField:
    """A Gaussian field Z of `terms` standard normal coefficients xi, mapped to a Beta law in each cell.

    The Beta law has the shape `alpha` and its mode at `nominal_porosity`. With a `height`, the field fills a section
    of `cells` by `cells_y` cells.

    >>> PorosityField().realize(np.zeros((3, 100))).shape
    (3, 200)
    >>> PorosityField(cells=40, height=120).realize(np.zeros(100)).shape
    (40, 12)
    """

    covariance: Covariance = field(default_factory=Exponential)
    _: KW_ONLY
    terms: int = 100
    cells: int = 200
    length: float = 200.0  # m
    nominal_porosity: float = 0.15
    alpha: float = 20.0
    height: float | None = None  # m
    cells_y: int | None = None  # None is 12 in a section

    def __post_init__(self) -> None:
        check_number("terms", self.terms, at_least=1, whole=True)
        if self.terms > math.prod(self.shape):
            cells = " x ".join(map(str, self.shape))
            raise InputError(f"terms = {self.terms} is more than cells = {cells}; lower terms, or add cells.")
        if self.height is None:
            along_y = getattr(self.covariance, "correlation_length_y", None)
            refuse_in_a_column("covariance.correlation_length_y", along_y)
        check_number("length", self.length, above=0)
        check_number("nominal_porosity", self.nominal_porosity, above=0, below=1)
        check_number("alpha", self.alpha, above=1)

    @property
    def beta(self) -> float:
        """The Beta law's second shape parameter, which puts its mode at `nominal_porosity`."""
        return (self.alpha - 1) / self.nominal_porosity + 2 - self.alpha

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one field: (cells,), or in a section (cells, cells along y)."""
        # An allowance for computing the basis: three arrays (cells, terms), and 40 numbers a cell besides.
        return checked_shape(self.cells, self.cells_y, self.height, numbers_per_cell=40 + 3 * self.terms)

    @property
    def centres(self) -> Array:
        """Cell centres in m: (cells,), or in a section (all cells, 2), with y running fastest."""
        x = (np.arange(self.cells) + 0.5) * self.length / self.cells
        if self.height is None:
            return x
        y = (np.arange(self.shape[1]) + 0.5) * self.height / self.shape[1]
        return np.column_stack([x.repeat(len(y)), np.tile(y, len(x))])

    @property
    def eigenvalues(self) -> Array:
        """Eigenvalues of the covariance operator. All of them, kept or not, add up to the length, or to the area."""
        return _expansion(self.covariance, self.length, self.height, self.shape, self.terms)[0]

    @property
    def basis(self) -> Array:
        """The KL basis (all cells, terms): eigenfunctions times the roots of their eigenvalues, so Z = basis @ xi."""
        return _expansion(self.covariance, self.length, self.height, self.shape, self.terms)[1]

    def realize(self, xi: ArrayLike) -> Array:
        """Return the porosity, of this `shape`, for coefficients (terms,); or one field for each of (runs, terms)."""
        coefficients = finite_array("xi", xi)
        if coefficients.ndim not in (1, 2) or coefficients.shape[-1] != self.terms:
            raise InputError(f"xi must be ({self.terms},) or (runs, {self.terms}); got {coefficients.shape}.")
        # A matrix product would round each row differently, depending on the rows around it.
        gaussian = np.einsum("...k,ck->...c", np.ascontiguousarray(coefficients), self.basis)
        return self.transform(gaussian).reshape(*coefficients.shape[:-1], *self.shape)

    def transform(self, gaussian: ArrayLike) -> Array:
        """Return the porosity at the same quantile as each standard normal value; from a table, to 1e-8."""
        z = np.asarray(gaussian, dtype=float)
        far = np.abs(z) > _TABLE_REACH
        position = (np.where(far, 0, z) + _TABLE_REACH) * ((_TABLE_POINTS - 1) / (2 * _TABLE_REACH))
        row = np.minimum(position.astype(int), _TABLE_POINTS - 2)  # so that row + 1 exists
        table = _quantile_table(self.alpha, self.beta)
        below = table[row]
        porosity = below + (position - row) * (table[row + 1] - below)
        return np.where(far, _beta_quantile(z, self.alpha, self.beta), porosity) if far.any() else porosity


def truncation_notes(basis: Array) -> tuple[str, ...]:
    """Return a note if the KL `basis` (cells, terms) leaves out much of the field's variance, and else no note."""
    share = np.square(basis).sum() / len(basis)  # the mean variance of a cell, which is 1 with all terms
    if share >= _ENOUGH_VARIANCE:
        return ()
    return (
        f"The field's {basis.shape[1]} terms hold {share:.0%} of its variance, so the rock is more even than its law "
        "says; raise field.terms.",
    )


def _beta_quantile(z: Array, alpha: float, beta: float) -> Array:
    """Return the Beta law's values at the same quantiles as the standard normal values z."""
    # Each tail on its own: the normal CDF rounds to 1 above z = 8.3.
    tail = scipy.special.ndtr(-np.abs(z))
    low = z <= 0
    porosity = np.empty(z.shape)
    porosity[low] = scipy.special.betaincinv(alpha, beta, tail[low])
    porosity[~low] = scipy.special.betainccinv(alpha, beta, tail[~low])
    return porosity


# Cached by value and not on the field, which then travels to a worker as a few numbers.
@functools.lru_cache(maxsize=8)
def _quantile_table(alpha: float, beta: float) -> Array:
    """Return `_beta_quantile` at even steps of z across the table's reach."""
    return _beta_quantile(np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_POINTS), alpha, beta)


@functools.lru_cache(maxsize=8)
def _expansion(
    covariance: Covariance, length: float, height: float | None, shape: tuple[int, ...], terms: int
) -> tuple[Array, Array]:
    """Return the KL eigenvalues (terms,) and the basis (all cells, terms). They are cached, and so read-only."""
    if height is None:
        values, functions = eigenpairs(covariance, length, shape[0], terms)
    else:
        values, functions = section_eigenpairs(covariance, (length, height), (shape[0], shape[1]), terms)
    basis = functions * np.sqrt(values)
    values.flags.writeable = basis.flags.writeable = False
    return values, basis
