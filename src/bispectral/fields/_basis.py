"""The Karhunen-Loeve basis of a stationary Gaussian field, by Nystrom's method on the cell centres."""

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from bispectral._arrays import Array
from bispectral.fields._covariance import Covariance

_LARGEST_DENSE = 1000


def eigenpairs(covariance: Covariance, length: float, cells: int, terms: int) -> tuple[Array, Array]:
    """Falling eigenvalues (terms,) and eigenfunctions (cells, terms), orthonormal on (0, length).

    Each eigenfunction is positive in the first cell, so that a seed means one field on every machine.
    """
    width = length / cells
    first_row = width * covariance.correlation(width * np.arange(cells))
    linalg = scipy.linalg  # loaded before the limit is set, which applies to loaded libraries only
    with threadpool_limits(1):  # the rounding must not depend on the number of cores
        if cells <= max(_LARGEST_DENSE, 4 * terms):
            values, vectors = linalg.eigh(linalg.toeplitz(first_row))
        else:
            operator = scipy.sparse.linalg.LinearOperator(
                (cells, cells), lambda vector: linalg.matmul_toeplitz(first_row, vector), dtype=float
            )
            values, vectors = scipy.sparse.linalg.eigsh(operator, terms, v0=np.linspace(1, 2, cells))
    values, vectors = values[::-1][:terms], vectors[:, ::-1][:, :terms]
    # Past this, a smooth kernel's eigenvectors are rounding noise that differs between machines.
    values = np.where(values > 1e-13 * values[0], values, 0.0)
    return values, np.ascontiguousarray(vectors * np.where(vectors[0] < 0, -1, 1) / np.sqrt(width))
