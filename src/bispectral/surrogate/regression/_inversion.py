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

_SMALLEST = 48  # rows of a triangle that is still worth halving


@cache
def _routine(name: str) -> Callable[..., None]:
    from scipy.linalg import cython_blas, cython_lapack

    capsule, python = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", python))
    return ctypes.CFUNCTYPE(None)(pointer(capsule, signature))


def _call(name: str, *arguments: Any) -> Callable[[], None]:
    """Fortran takes every number by its address."""
    kinds: dict[type, Any] = {int: ctypes.c_int, float: ctypes.c_double}
    return partial(_routine(name), *(ctypes.byref(kinds[type(a)](a)) if type(a) in kinds else a for a in arguments))


class Inverter:
    """Fill `matrix`, and call. That spoils it, and gives the inverse with the log determinant of the matrix.

    >>> inverter = Inverter(2)
    >>> inverter.matrix[:] = [[2, 1], [1, 1]]
    >>> inverter()[0].round(12).tolist()
    [[1.0, -1.0], [-1.0, 2.0]]
    """

    def __init__(self, size: int) -> None:
        self.matrix, self._inverse = np.empty((2, size, size))
        self._half = np.tri(size).T - np.eye(size) / 2  # Fortran's lower triangle is our upper one
        self._size, self._status = size, ctypes.c_int(0)
        whole = (b"L", size, self._at(0, 0), size, ctypes.byref(self._status))
        self._factorise = _call("dpotrf", *whole)
        self._steps = [*self._inverting(0, size), _call("dlauum", *whole)]

    def _at(self, row: int, column: int) -> ctypes.c_void_p:
        return ctypes.c_void_p(self.matrix.ctypes.data + 8 * (column * self._size + row))

    def _inverting(self, start: int, rows: int) -> list[Callable[[], None]]:
        """The steps that invert a triangle on the diagonal. By halves they are twice as quick as LAPACK's own."""
        first, size = self._at(start, start), self._size
        if rows <= _SMALLEST:
            return [_call("dtrtri", b"L", b"N", rows, first, size, ctypes.byref(self._status))]
        upper, middle = rows // 2, start + rows // 2
        last, between = self._at(middle, middle), self._at(middle, start)
        return [
            *self._inverting(start, upper),
            *self._inverting(middle, rows - upper),
            _call("dtrmm", b"R", b"L", b"N", b"N", rows - upper, upper, 1.0, first, size, between, size),
            _call("dtrmm", b"L", b"L", b"N", b"N", rows - upper, upper, -1.0, last, size, between, size),
        ]

    def __call__(self) -> tuple[Array, float] | None:
        """None if the matrix is not positive definite."""
        self._factorise()
        if self._status.value:
            return None
        log_determinant = 2 * np.log(self.matrix.diagonal()).sum()
        for step in self._steps:
            step()
        self.matrix *= self._half
        return np.add(self.matrix, self.matrix.T, out=self._inverse), log_determinant
