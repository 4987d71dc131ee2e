"""HDF5 files. NetCDF 4 and MATLAB 7.3 files are such too, with conventions of their own."""

import contextlib
import faulthandler
import functools
import os
import signal
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable, reading
from bispectral._files.formats._netcdf import netcdf_arrays
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.processes import describe_exit

_FORM = "HDF5"
_PATIENCE = 30  # seconds
_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "fill_value")
_NAME_ATTRIBUTES = ("names", "columns", "labels", "column_names")


def hdf5_arrays(path: Path) -> NamedArrays:
    """Each dataset, by its path in the file; and each attribute of a group that is a single value."""
    with reading(path, "HDF5 or NetCDF 4"):
        import h5py

        survey(path)
        with h5py.File(path, "r") as file:
            nodes = dict(walk(file))
            if "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in node.attrs for node in nodes.values()):
                return netcdf_arrays(path, classic=False)
            if any("pandas_type" in node.attrs for node in nodes.values()):
                raise InputError(f"{path} is a store of pandas, which may hold pickles. Save it with to_parquet.")
            found = [
                variable
                for name, node in {"": file, **nodes}.items()
                for variable in (_of_dataset(path, name, node) if hasattr(node, "dtype") else _of_group(name, node))
            ]
            scales = frozenset(name for name, node in nodes.items() if getattr(node, "is_scale", False))
    return NamedArrays(path, _FORM, {variable.name: variable for variable in found}, scales)


def survey(path: Path) -> None:
    """Read a file's structure in a child first: on a damaged one, the HDF5 library can crash or never return."""
    import h5py

    if sys.platform != "linux":  # elsewhere a fork is not safe
        return
    if not (child := os.fork()):
        try:
            faulthandler.disable()
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(_PATIENCE)
            with h5py.File(path, "r") as file:
                for _, node in (("", file), *walk(file)):
                    signal.alarm(_PATIENCE)
                    for key in node.attrs:
                        with contextlib.suppress(Exception):
                            node.attrs[key]
                    if hasattr(node, "dtype"):
                        _ = node.fillvalue, node[()] if (node.size or 0) < 10_000 else None
        finally:
            os._exit(0)
    if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) < 0:
        raise OSError(f"its reader {describe_exit(code)}")


def walk(file: Any) -> list[tuple[str, Any]]:
    """The groups and datasets of a file. Links to other files are not followed."""
    nodes: list[tuple[str, Any]] = []
    file.visititems(lambda name, node: nodes.append((name.decode() if isinstance(name, bytes) else name, node)))
    return nodes


def attribute(node: Any, *names: str) -> str:
    """The first of these attributes, as text."""
    value = next((np.ravel(node.attrs[name])[0] for name in names if name in node.attrs), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _of_group(name: str, group: Any) -> Iterator[Variable]:
    for key, value in group.attrs.items():
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "biufSU":
            yield Variable.of(f"{name}/{key}".lstrip("/"), np.asarray(value))


def _of_dataset(path: Path, name: str, dataset: Any) -> Iterator[Variable]:
    import h5py

    if dataset.shape is None:
        return
    axes = tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims)
    axes = (name.rpartition("/")[2],) if dataset.is_scale and dataset.ndim == 1 else axes
    for field in dataset.dtype.names or [None]:
        kind = dataset.dtype[field] if field else dataset.dtype
        if (words := h5py.check_string_dtype(kind) is not None) or kind.kind in "biuf":
            read = functools.partial(read_part, path, name, field)
            unit = attribute(dataset, "units", "unit") * (field is None)
            title = f"{name}/{field}" if field else name
            variable = Variable(title, dataset.shape, read, axes * any(axes), unit, words, dataset.chunks)
            variable = replace(variable, downward=attribute(dataset, "positive").lower() == "down")
            yield variable.dated(attribute(dataset, "calendar") or "standard")
    for key in _NAME_ATTRIBUTES:
        if key in dataset.attrs and (names := np.asarray(dataset.attrs[key])).dtype.kind in "OSU":
            yield Variable.of(f"{name}/names", names)


def read_part(path: Path, name: str, field: str | None, part: tuple[slice, ...]) -> Array:
    """Part of a dataset, with fill values as NaN and packing undone."""
    import h5py

    with reading(path, _FORM), h5py.File(path, "r") as file:
        dataset = file[name]
        values = np.asarray((dataset.fields(field) if field else dataset)[part])
        if field or values.dtype.kind not in "iuf":
            return values
        fills = [np.ravel(dataset.attrs[key]) for key in _FILL_ATTRIBUTES if key in dataset.attrs]
        fills += [np.ravel(dataset.fillvalue)] * bool(dataset.fillvalue)
        if fills:
            values = np.where(np.isin(values, np.concatenate(fills).astype(values.dtype)), np.nan, values)
        if dataset.attrs.keys() & {"scale_factor", "add_offset"}:
            return values * np.float64(dataset.attrs.get("scale_factor", 1)) + dataset.attrs.get("add_offset", 0)
        return values
