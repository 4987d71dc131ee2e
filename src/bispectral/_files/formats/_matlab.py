"""MATLAB files: up to version 7 by SciPy, and version 7.3 as HDF5. A struct's fields are named struct/field."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import Format, NamedArrays, Variable
from bispectral._files.formats._hdf5 import all_nodes, check_in_child_process, is_dataset, read_part, text_attribute
from bispectral._files.formats._libraries import library_errors
from bispectral._support.arrays import Array
from bispectral._support.checks import MAX_INPUTS
from bispectral._support.errors import InputError

_NUMERIC_CLASSES = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_LONGEST_NAME = 999  # characters; a cell of longer text is no list of names, and is not read


def matlab_arrays(path: Path, *, hdf5: bool) -> NamedArrays:
    """List the real arrays and the lists of strings; raise if there is no array of numbers.

    Tables, dates and other objects are opaque outside MATLAB, and are passed over.
    """
    with library_errors(path, Format.MATLAB):
        variables = {var.name: var for var in (_hdf5_variables(path) if hdf5 else _classic_variables(path))}
    if all(var.is_text for var in variables.values()):
        raise InputError(f"{path} holds no plain array of numbers. Save a MATLAB table with writetable or table2array.")
    return NamedArrays(path, Format.MATLAB, variables)


def _classic_variables(path: Path) -> Iterator[Variable]:
    """Yield the variables of a file up to version 7. Numeric arrays are read later, and the others now."""
    for name, shape, matlab_class in _classic_contents(path):
        if name.startswith("__"):  # the storage of objects
            continue
        if matlab_class in _NUMERIC_CLASSES:
            yield Variable(name, shape, functools.partial(_read_classic_part, path, name), chunks=shape)
        elif matlab_class in ("struct", "cell", "char"):  # the format bounds each at 4 GB
            yield from _unpacked(name, _load_classic(path, name))


def _classic_contents(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Return the name, the shape and the class of each variable that is no object, such as a string or a table.

    An object has no shape, which makes SciPy's listing fail. The variables are then listed one at a time.
    """
    import scipy.io

    with contextlib.suppress(TypeError):
        return scipy.io.whosmat(path, appendmat=False)
    contents = []
    with path.open("rb") as file:
        for _, one_variable in scipy.io.matlab.varmats_from_mat(file):
            with contextlib.suppress(TypeError):
                contents += scipy.io.whosmat(one_variable)
    return contents


def _load_classic(path: Path, name: str) -> Array:
    """Read one whole variable of a file up to version 7."""
    import scipy.io

    return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]


def _read_classic_part(path: Path, name: str, part: tuple[slice, ...]) -> Array:
    """Read part of a numeric array; raise if it is complex."""
    with library_errors(path, Format.MATLAB):
        values = _load_classic(path, name)
    if values.dtype.kind == "c":
        raise InputError(f"{path}: {name} holds complex numbers; save its real part or its modulus.")
    return values[part]


def _unpacked(name: str, values: Any) -> Iterator[Variable]:
    """Yield the plain arrays within a struct, a char array or a cell array of strings.

    An array of structs, such as one with a struct for each run, gives the groups name_1, name_2, ...
    """
    if not isinstance(values, np.ndarray):
        return
    if values.dtype.names:
        for number, record in enumerate(values.ravel(), 1):
            group = f"{name}_{number}" if values.size > 1 else name
            for field in values.dtype.names:
                yield from _unpacked(f"{group}/{field}", record[field])
    elif values.dtype.kind in "biufU":
        yield Variable.in_memory(name, values)
    elif values.dtype.kind == "O" and all(np.asarray(cell).dtype.kind == "U" for cell in values.flat):
        yield Variable.in_memory(name, np.array(["".join(cell.ravel()) for cell in values.flat], dtype=str))


def _hdf5_variables(path: Path) -> Iterator[Variable]:
    """Yield the variables of a file of version 7.3. MATLAB stores columns first, so HDF5 sees each one transposed."""
    import h5py

    check_in_child_process(path)
    with h5py.File(path, "r") as file:
        for name, node in all_nodes(file):
            matlab_class = text_attribute(node, "MATLAB_class") or "double"
            # Groups such as "#refs#" are MATLAB's own storage, and an empty array stores only its shape.
            if name.startswith("#") or not is_dataset(node) or "MATLAB_empty" in node.attrs:
                continue
            if matlab_class in _NUMERIC_CLASSES and node.dtype.kind in "biuf":
                read = functools.partial(_read_hdf5_part, path, name)
                yield Variable(name, node.shape[::-1], read, chunks=node.chunks[::-1] if node.chunks else None)
            elif matlab_class == "cell" and node.size <= MAX_INPUTS:
                cells = [file[reference] for reference in node[()].flat]
                if all(text_attribute(cell, "MATLAB_class") == "char" and cell.size <= _LONGEST_NAME for cell in cells):
                    words = ["".join(map(chr, cell[()].flat)) for cell in cells]
                    yield Variable.in_memory(name, np.array(words, dtype=str))


def _read_hdf5_part(path: Path, name: str, part: tuple[slice, ...]) -> Array:
    """Read part of a numeric array, with its axes in MATLAB's order."""
    return read_part(path, name, None, part[::-1]).T  # None: the dataset has no fields
