"""The Karhunen-Loeve basis of a stationary Gaussian field, on the cells of a line, a rectangle or any mesh.

A rectangle is also called a *section*. `terms` is the number of leading eigenpairs of the covariance that are kept.
"""

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from bispectral._support.arrays import Array
from bispectral.fields._covariance import Covariance

# A dense eigensolve costs the cube of the cells. On a longer line, Lanczos' method finds just the leading terms, unless
# a quarter or more of all are wanted.
_LARGEST_DENSE = 1000
# The cosines in each of a rectangle's four symmetries. They make the basis exact up to 2,400 cells, and on 5,000 cells
# the eigenvalues are within 1e-5 of a dense solve's.
_COSINES = 600
# Equal eigenvalues, as on a square, would leave their functions to rounding. A tilt of this relative size parts them,
# with the smoother function first. It is far above rounding, and far below any effect on a field.
_TILT = 1e-7
# Below this share of the largest eigenvalue, a smooth kernel's eigenvectors are noise that differs between machines.
_NOISE_FLOOR = 1e-13
# On any cells: the landmarks, the cells among which they are sought, and the cells to which they are extended at once.
_LANDMARKS, _CANDIDATES_PER_LANDMARK, _BLOCK_CELLS = 2000, 10, 500
# There the correlation is tabulated, which leaves more noise in the eigenvalues, and needs a greater tilt.
_TABLE_POINTS, _TABLE_NOISE, _SCATTERED_TILT = 2**16, 1e-8, 1e-4


def eigenpairs(covariance: Covariance, length: float, cells: int, terms: int) -> tuple[Array, Array]:
    """Return falling eigenvalues (terms,) and eigenfunctions (cells, terms) on a line, by Nystrom's method.

    The eigenfunctions are orthonormal on (0, length). Each is positive in the first cell, so that a seed means one
    field on every machine.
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
            # A fixed start makes the result repeatable, and a slanted one holds both even and odd eigenfunctions.
            values, vectors = scipy.sparse.linalg.eigsh(operator, terms, v0=np.linspace(1, 2, cells))
    values, vectors = values[::-1][:terms], vectors[:, ::-1][:, :terms]
    return _without_noise(values), np.ascontiguousarray(vectors * np.where(vectors[0] < 0, -1, 1) / np.sqrt(width))


def section_eigenpairs(
    covariance: Covariance, sides: tuple[float, float], shape: tuple[int, int], terms: int
) -> tuple[Array, Array]:
    """Return falling eigenvalues (terms,) and eigenfunctions (cells, terms) on a rectangle, with y running fastest.

    This is Galerkin's method in the cosines that have most variance. Each eigenfunction is even or odd along each axis,
    so there are four small problems, one for each *family* of cosines. Up to 2,400 cells they take every cosine, and
    are exact. The covariance is only ever applied, as a convolution.
    """
    linalg = scipy.linalg  # loaded before the limit is set, which applies to loaded libraries only
    nx, ny = shape
    area = sides[0] * sides[1] / (nx * ny)
    lag_x, lag_y = np.ix_(*(n - np.abs(np.arange(2 * n) - n) for n in shape))  # in cells, on a torus twice as large
    stretch = covariance.correlation_length / (covariance.correlation_length_y or covariance.correlation_length)
    distance = np.hypot(lag_x * (sides[0] / nx), lag_y * (stretch * sides[1] / ny))
    kernel = area * covariance.correlation(distance.ravel()).reshape(2 * nx, 2 * ny)

    # Rank the cosines, which are numbered like the cells, by an estimate of their variance.
    wave_x, wave_y = np.indices(shape).reshape(2, -1)
    roughness = 1 + wave_x + np.pi * wave_y  # with pi, no two cosines tie
    tilt = 1 - _TILT * np.log(roughness)
    variances = scipy.fft.rfft2(kernel * (1 - lag_x / nx) * (1 - lag_y / ny)).real[wave_x, wave_y]
    # The floor lets the tilt order the cosines whose variance is mere rounding.
    ranked = np.argsort(-(variances + 1e-9 * variances.max()) * tilt, kind="stable")
    symmetry = (2 * (wave_x % 2) + wave_y % 2)[ranked]  # 0 to 3: even or odd along x, and along y
    # With many terms, a family gets twice as many cosines as the terms that it could have to supply.
    families = [ranked[symmetry == k][: max(_COSINES, 2 * terms)] for k in np.unique(symmetry)]

    matrices = _galerkin_matrices(kernel, shape, families, tilt)
    with threadpool_limits(1):  # the rounding must not depend on the number of cores
        solved = [linalg.eigh(matrix) for matrix in matrices]
    pairs = [(value, family, k) for family, (values, _) in enumerate(solved) for k, value in enumerate(values)]
    leading = sorted(pairs, reverse=True)[:terms]

    coefficients = np.zeros((nx * ny, terms))
    for term, (_, family, k) in enumerate(leading):
        cosines = families[family]
        vector = solved[family][1][:, k]
        # A function may vanish in any given cell, so a sum that has no symmetry sets its sign.
        coefficients[cosines, term] = vector * np.copysign(area**-0.5, (vector / roughness[cosines]).sum())
    functions = scipy.fft.idctn(coefficients.reshape(nx, ny, terms), axes=(0, 1), norm="ortho", overwrite_x=True)
    return _without_noise(np.array([value for value, _, _ in leading])), functions.reshape(-1, terms)


def scattered_eigenpairs(covariance: Covariance, places: Array, terms: int) -> tuple[Array, Array]:
    """Return falling eigenvalues (terms,) and eigenfunctions (cells, terms) on any cells, given their `places`.

    This is Nystrom's method on well-spread *landmarks* among the cells, each weighed by the cells nearest to it. It is
    exact where all the cells are landmarks. The eigenfunctions have a mean square of about one over the cells.
    """
    linalg, spatial = scipy.linalg, scipy.spatial  # loaded before the limit is set
    landmarks = places[_spread_out(places, max(_LANDMARKS, 2 * terms))]
    shares = np.bincount(spatial.KDTree(landmarks).query(places)[1], minlength=len(landmarks)) / len(places)
    irregular = np.cos(np.arange(len(landmarks)) ** 2.0)  # it has no symmetry, and so parts equal eigenvalues
    roots = np.sqrt(shares * (1 + _SCATTERED_TILT * irregular))
    # A table of the correlation, since Matern's is slow. It is finest at short distances.
    distances = np.linalg.norm(np.ptp(places, axis=0)) * np.linspace(0, 1, _TABLE_POINTS) ** 2
    table, step = covariance.correlation(distances), distances[-1] ** 0.5 / (_TABLE_POINTS - 1)
    slopes = np.append(np.diff(table), 0)

    def correlations(points: Array) -> Array:
        fraction, entry = np.modf(np.sqrt(spatial.distance.cdist(points, landmarks)) / step)
        entry = entry.astype(np.intp)
        return table[entry] + fraction * slopes[entry]

    with threadpool_limits(1):  # the rounding must not depend on the number of cores
        wanted = [max(len(landmarks) - terms, 0), len(landmarks) - 1]
        values, vectors = linalg.eigh(roots[:, None] * correlations(landmarks) * roots, subset_by_index=wanted)
        values = np.where(values[::-1] > _TABLE_NOISE * values[-1], values[::-1], 0.0)
        vectors = vectors[:, ::-1] * np.copysign(1, (irregular + 0.1) @ vectors[:, ::-1])
        extension = roots[:, None] * vectors / np.where(values > 0, values, np.inf)
        blocks = np.array_split(places, len(places) // _BLOCK_CELLS + 1)
        return values, np.vstack([correlations(block) @ extension for block in blocks])


def _spread_out(places: Array, count: int) -> Array:
    """Return the numbers of at most `count` different places, each the furthest from all those before it."""
    candidates = np.random.default_rng(0).permutation(len(places))[: _CANDIDATES_PER_LANDMARK * count]
    # A slight shake settles the ties of a regular mesh, which rounding would else decide.
    points = places[candidates] * (1 + 1e-9 * np.cos(np.arange(places[candidates].size)).reshape(len(candidates), -1))
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1), out=gaps)
        if not gaps.any():
            break
        chosen.append(int(gaps.argmax()))
    return np.sort(candidates[chosen])


def _galerkin_matrices(kernel: Array, shape: tuple[int, int], families: list[Array], tilt: Array) -> list[Array]:
    """Return the covariance operator's matrix in each family of cosines, with its rows and columns times `tilt`.

    `kernel` (2 nx, 2 ny) is the correlation at each lag, times a cell's area. A family holds the cosines' numbers.
    """
    fft = scipy.fft
    nx, ny = shape
    spectrum = fft.rfft2(kernel).real
    matrices = [np.empty((len(family), len(family))) for family in families]
    for k in range(max(map(len, families))):  # one convolution serves the k-th cosine of every family
        coefficients = np.zeros(nx * ny)
        coefficients[[family[k] for family in families if k < len(family)]] = 1.0
        cosines = fft.idctn(coefficients.reshape(shape), norm="ortho")
        convolved = fft.irfft2(spectrum * fft.rfft2(cosines, kernel.shape), kernel.shape)
        image = fft.dctn(convolved[:nx, :ny], norm="ortho").ravel()
        for family, matrix in zip(families, matrices, strict=True):
            if k < len(family):
                matrix[k] = image[family] * tilt[family] * tilt[family[k]]
    return matrices


def _without_noise(values: Array) -> Array:
    """Return falling eigenvalues, with zero for those that are rounding noise."""
    return np.where(values > _NOISE_FLOOR * values[0], values, 0.0)
