"""Inverting a positive definite matrix many times over, which is most of the cost of a Gaussian process.

SciPy's wrappers of LAPACK hold the interpreter's lock and copy their arguments, so its routines are called here through
the addresses that it publishes for Cython. Two threads then run at once, and each in half the time.
"""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from bispectral._support.arrays import Array

# A triangle of so many rows or fewer is left to LAPACK, since halving it would cost more in calls than it saves.
_MAX_DIRECT_ROWS = 48


@cache
def _routine(name: str) -> Callable[..., None]:
    """Return the BLAS or LAPACK routine of this name, as a C function that releases the interpreter's lock."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    python = ctypes.pythonapi
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    get_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", python)
    )
    return ctypes.CFUNCTYPE(None)(get_address(capsule, get_name(capsule)))


def _prepared_call(name: str, *arguments: Any) -> Callable[[], None]:
    """Return a function that calls the named routine with these arguments. Fortran takes numbers by address."""
    c_types: dict[type, Any] = {int: ctypes.c_int, float: ctypes.c_double}
    converted = [ctypes.byref(c_types[type(value)](value)) if type(value) in c_types else value for value in arguments]
    return partial(_routine(name), *converted)


class Inverter:
    """Inverts symmetric positive definite matrices of one size, in memory that it reuses.

    Fill `matrix`, and call the object. It computes the Cholesky factor L, inverts L, and forms L^-T L^-1.

    >>> inverter = Inverter(2)
    >>> inverter.matrix[:] = [[2, 1], [1, 1]]
    >>> inverter()[0].round(12).tolist()
    [[1.0, -1.0], [-1.0, 2.0]]
    """

    def __init__(self, size: int) -> None:
        self.matrix, self._inverse = np.empty((2, size, size))
        # LAPACK fills one triangle: its lower one, which is NumPy's upper. This mask keeps it, with half the diagonal,
        # so that adding the transpose gives the whole matrix.
        self._half = np.tri(size).T - np.eye(size) / 2
        self._size = size
        self._status = ctypes.c_int(0)
        whole_matrix = (b"L", size, self._address(0, 0), size, ctypes.byref(self._status))
        # dpotrf computes L, and dlauum multiplies the inverted triangle by its transpose. `size` is both the order of
        # the matrix and its leading dimension.
        self._factorise = _prepared_call("dpotrf", *whole_matrix)
        self._steps = [*self._steps_to_invert(0, size), _prepared_call("dlauum", *whole_matrix)]

    def _address(self, row: int, column: int) -> ctypes.c_void_p:
        """Return the address of an entry of `matrix`, with rows and columns as Fortran sees them."""
        return ctypes.c_void_p(self.matrix.ctypes.data + 8 * (column * self._size + row))  # 8 bytes to a float

    def _steps_to_invert(self, start: int, rows: int) -> list[Callable[[], None]]:
        """Return the calls that invert, in place, the lower triangle of so many `rows` at `start` on the diagonal.

        The inverse of [[A, 0], [B, C]] is [[A^-1, 0], [-C^-1 B A^-1, C^-1]]. By such halves the work is twice as quick
        as LAPACK's own.
        """
        size = self._size
        A = self._address(start, start)
        if rows <= _MAX_DIRECT_ROWS:
            # dtrtri inverts a triangle: "L" for a lower one, "N" for a diagonal that is not all ones.
            return [_prepared_call("dtrtri", b"L", b"N", rows, A, size, ctypes.byref(self._status))]
        top = rows // 2
        bottom = rows - top
        B = self._address(start + top, start)
        C = self._address(start + top, start + top)
        return [
            *self._steps_to_invert(start, top),
            *self._steps_to_invert(start + top, bottom),
            # dtrmm multiplies B by a triangle, from the "R"ight or the "L"eft: B becomes B A^-1, and then -C^-1 B.
            _prepared_call("dtrmm", b"R", b"L", b"N", b"N", bottom, top, 1.0, A, size, B, size),
            _prepared_call("dtrmm", b"L", b"L", b"N", b"N", bottom, top, -1.0, C, size, B, size),
        ]

    def __call__(self) -> tuple[Array, float] | None:
        """Return the inverse of `matrix` and the log determinant of `matrix`, or None if it is not positive definite.

        This spoils `matrix`, and the next call overwrites the inverse.
        """
        self._factorise()
        if self._status.value:
            return None
        log_determinant = 2 * np.log(self.matrix.diagonal()).sum()
        for step in self._steps:
            step()
        self.matrix *= self._half
        return np.add(self.matrix, self.matrix.T, out=self._inverse), log_determinant
