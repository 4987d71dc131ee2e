"""The Karhunen-Loeve basis of a stationary Gaussian field, by Nystrom's method on the cell centres."""

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from bispectral._support.arrays import Array
from bispectral.fields._covariance import Covariance

_LARGEST_DENSE = 1000
_COSINES = 600  # of each of a section's four symmetries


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
    return _without_noise(values), np.ascontiguousarray(vectors * np.where(vectors[0] < 0, -1, 1) / np.sqrt(width))


def section_eigenpairs(
    covariance: Covariance, sides: tuple[float, float], shape: tuple[int, int], terms: int
) -> tuple[Array, Array]:
    """The same on a rectangle, with y running fastest, by Galerkin's method in the cosines that have most variance.

    Each eigenfunction is even or odd along each axis, so there are four small problems. Up to 2,400 cells they take
    every cosine, and are exact. The covariance is only ever applied, as a convolution.
    """
    fft, linalg, (nx, ny) = scipy.fft, scipy.linalg, shape
    area, padded = sides[0] * sides[1] / (nx * ny), (2 * nx, 2 * ny)
    i, j = np.ix_(*(n - np.abs(np.arange(2 * n) - n) for n in shape))  # lags, on a torus twice as large
    stretch = covariance.correlation_length / (covariance.correlation_length_y or covariance.correlation_length)
    distance = np.hypot(i * (sides[0] / nx), j * (stretch * sides[1] / ny))
    kernel = area * covariance.correlation(distance.ravel()).reshape(padded)
    spectrum = fft.rfft2(kernel).real

    # Equal eigenvalues, as on a square, would leave their functions to rounding. A slight tilt puts the smoother first.
    a, b = np.indices(shape).reshape(2, -1)
    roughness = 1 + a + np.pi * b
    tilt = 1 - 1e-7 * np.log(roughness)
    variances = fft.rfft2(kernel * (1 - i / nx) * (1 - j / ny)).real[a, b]
    ranked = np.argsort(-(variances + 1e-9 * variances.max()) * tilt, kind="stable")
    symmetry = (2 * (a % 2) + b % 2)[ranked]
    families = [ranked[symmetry == k][: max(_COSINES, 2 * terms)] for k in np.unique(symmetry)]

    blocks = [np.empty((len(family), len(family))) for family in families]
    for k in range(max(map(len, families))):  # one convolution serves a cosine of each symmetry
        cosines = np.zeros(nx * ny)
        cosines[[family[k] for family in families if k < len(family)]] = 1.0
        image = fft.irfft2(spectrum * fft.rfft2(fft.idctn(cosines.reshape(shape), norm="ortho"), padded), padded)
        image = fft.dctn(image[:nx, :ny], norm="ortho").ravel()
        for family, block in zip(families, blocks, strict=True):
            block[k : k + 1] = image[family] * tilt[family] * tilt[family[k : k + 1], None]
    with threadpool_limits(1):
        solved = [linalg.eigh(block) for block in blocks]
    found = [(value, f, k) for f, (values, _) in enumerate(solved) for k, value in enumerate(values)]
    kept = sorted(found, reverse=True)[:terms]

    functions = np.zeros((nx * ny, terms))
    for term, (_, f, k) in enumerate(kept):
        vector = solved[f][1][:, k]
        # A function may vanish in any given cell, so a sum that has no symmetry sets its sign.
        functions[families[f], term] = vector * np.copysign(area**-0.5, (vector / roughness[families[f]]).sum())
    functions = fft.idctn(functions.reshape(nx, ny, terms), axes=(0, 1), norm="ortho", overwrite_x=True)
    return _without_noise(np.array([value for value, _, _ in kept])), functions.reshape(-1, terms)


def _without_noise(values: Array) -> Array:
    """Past this, a smooth kernel's eigenvectors are rounding noise that differs between machines."""
    return np.where(values > 1e-13 * values[0], values, 0.0)
