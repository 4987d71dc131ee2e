"""MATLAB files: up to version 7 by SciPy, and 7.3 as HDF5. A struct's fields are named struct/field."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable, reading
from bispectral._files.formats._hdf5 import attribute, read_part, survey, walk
from bispectral._support.arrays import Array
from bispectral._support.checks import MAX_INPUTS
from bispectral._support.errors import InputError

_FORM = "a MATLAB file"
_NUMBERS = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def matlab_arrays(path: Path, *, hdf5: bool) -> NamedArrays:
    """The real arrays, and the lists of words. Tables, dates and other objects are opaque outside MATLAB."""
    with reading(path, _FORM):
        variables = {variable.name: variable for variable in (_new(path) if hdf5 else _old(path))}
    if all(variable.words for variable in variables.values()):
        raise InputError(f"{path} holds no plain array of numbers. Save a MATLAB table with writetable or table2array.")
    return NamedArrays(path, _FORM, variables)


def _old(path: Path) -> Iterator[Variable]:
    import scipy.io

    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if kind in _NUMBERS:
            yield Variable(name, shape, functools.partial(_read_old, path, name), chunks=shape)
        elif kind in ("struct", "cell", "char"):  # the format bounds each at 4 GB
            yield from _contents(name, _load(path, name))


def _load(path: Path, name: str) -> Array:
    import scipy.io

    return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]


def _read_old(path: Path, name: str, part: tuple[slice, ...]) -> Array:
    with reading(path, _FORM):
        values = _load(path, name)
    if values.dtype.kind == "c":
        raise InputError(f"{path}: {name} holds complex numbers; save its real part or its modulus.")
    return values[part]


def _contents(name: str, values: Any) -> Iterator[Variable]:
    """An array of structs, as of one for each run, gives a group for each."""
    if not isinstance(values, np.ndarray):
        return
    if values.dtype.names:
        for number, record in enumerate(values.ravel(), 1):
            for field in values.dtype.names:
                yield from _contents(f"{name}{f'_{number}' * (values.size > 1)}/{field}", record[field])
    elif values.dtype.kind in "biufU":
        yield Variable.of(name, values)
    elif values.dtype.kind == "O" and all(np.asarray(cell).dtype.kind == "U" for cell in values.flat):
        yield Variable.of(name, np.array(["".join(cell.ravel()) for cell in values.flat], dtype=str))


def _new(path: Path) -> Iterator[Variable]:
    """MATLAB stores columns first, so HDF5 sees each array turned round."""
    import h5py

    survey(path)
    with h5py.File(path, "r") as file:
        for name, node in walk(file):
            kind = attribute(node, "MATLAB_class") or "double"
            if name.startswith("#") or not hasattr(node, "dtype") or "MATLAB_empty" in node.attrs:
                continue
            if kind in _NUMBERS and node.dtype.kind in "biuf":
                read = functools.partial(_read_new, path, name)
                yield Variable(name, node.shape[::-1], read, chunks=node.chunks and node.chunks[::-1])
            elif kind == "cell" and node.size <= MAX_INPUTS:
                cells = [file[reference] for reference in node[()].flat]
                if all(attribute(cell, "MATLAB_class") == "char" and cell.size < 1000 for cell in cells):
                    yield Variable.of(name, np.array(["".join(map(chr, cell[()].flat)) for cell in cells], dtype=str))


def _read_new(path: Path, name: str, part: tuple[slice, ...]) -> Array:
    return read_part(path, name, None, part[::-1]).T
