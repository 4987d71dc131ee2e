"""HDF5 files. NetCDF 4 and MATLAB 7.3 files are HDF5 too, with conventions of their own."""

import contextlib
import faulthandler
import functools
import os
import signal
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bispectral._files._arrays import Format, NamedArrays, Variable
from bispectral._files.formats._fill_values import RANGE_ATTRIBUTES, decode
from bispectral._files.formats._libraries import library_errors
from bispectral._files.formats._netcdf import netcdf_arrays
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.processes import describe_exit

_SECONDS_FOR_A_NODE = 30  # a sound group or dataset is opened in milliseconds, even on a slow file system
_SMALL_DATASET = 10_000  # values; such a one, as of ids or names, is cheap to read twice
_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "fill_value")
_COLUMN_NAME_ATTRIBUTES = ("names", "columns", "labels", "column_names")


def hdf5_arrays(path: Path) -> NamedArrays:
    """List each dataset by its path in the file, and each attribute of a group that is a single value.

    A NetCDF 4 file is handed on to `netcdf_arrays`, and a store of pandas is refused.
    """
    with library_errors(path, "HDF5 or NetCDF 4"):
        import h5py

        check_in_child_process(path)
        with h5py.File(path, "r") as file:
            nodes = dict(all_nodes(file))
            if "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in node.attrs for node in nodes.values()):
                arrays = netcdf_arrays(path, classic=False)
            else:
                arrays = _plain_arrays(path, file, nodes)
            variables = dict(arrays.variables)
            for name in variables.keys() & nodes.keys():
                if is_dataset(nodes[name]) and (compression := _missing_filter(nodes[name])):
                    variables[name] = replace(variables[name], read=functools.partial(_refuse, path, compression))
    return replace(arrays, variables=variables)


def _plain_arrays(path: Path, file: Any, nodes: dict[str, Any]) -> NamedArrays:
    """List the variables of an open file that is no NetCDF, given its groups and datasets by their paths."""
    if any("pandas_type" in node.attrs for node in nodes.values()):
        raise InputError(f"{path} is a store of pandas, which may hold pickles. Save it with to_parquet.")
    variables: list[Variable] = []
    for name, node in {"": file, **nodes}.items():
        variables += _dataset_variables(path, name, node) if is_dataset(node) else _group_scalars(name, node)
    scales = frozenset(name for name, node in nodes.items() if getattr(node, "is_scale", False))
    return NamedArrays(path, Format.HDF5, {var.name: var for var in variables}, scales)


def _missing_filter(dataset: Any) -> str | None:
    """Return the name of a compression that a dataset needs, and that neither h5py nor hdf5plugin offers; or None."""
    import h5py

    if dataset.dtype.hasobject:  # HDF5 can crash on the properties of texts, once another reader has had the file open
        return None
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with contextlib.suppress(ImportError):
                import hdf5plugin  # noqa: F401  (the import registers its filters)
        if not h5py.h5z.filter_avail(code):
            return name.decode(errors="replace").partition(";")[0][:40] or f"the filter {code}"
    return None


def _refuse(path: Path, compression: str, part: tuple[slice, ...]) -> NoReturn:
    """Raise, in place of reading a part of a dataset whose `compression` cannot be undone."""
    raise InputError(
        f"{path} is compressed with {compression}, which h5py alone cannot unpack. Add that with: pip install "
        "hdf5plugin. Or save the file with zlib."
    )


def check_in_child_process(path: Path) -> None:
    """Read a file's structure in a forked child, and raise if that kills it.

    On a damaged file the HDF5 library can crash or never return. Ordinary exceptions are left for the real reading.
    Only Linux is checked.
    """
    import h5py

    if sys.platform != "linux":  # elsewhere a fork is not safe
        return
    child = os.fork()
    if child == 0:
        try:
            # A crash is to print no traceback, and the alarm is to kill a child that hangs.
            faulthandler.disable()
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(_SECONDS_FOR_A_NODE)
            with h5py.File(path, "r") as file:
                for _, node in (("", file), *all_nodes(file)):
                    signal.alarm(_SECONDS_FOR_A_NODE)
                    _touch(node)
        finally:
            os._exit(0)
    exit_code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if exit_code < 0:  # killed by a signal
        raise OSError(f"its reader {describe_exit(exit_code)}")


def _touch(node: Any) -> None:
    """Read and discard a node's attributes and fill value, and its values if they are few."""
    for key in node.attrs:
        with contextlib.suppress(Exception):
            _ = node.attrs[key]
    if is_dataset(node):
        _ = node.fillvalue
        if (node.size or 0) < _SMALL_DATASET:
            _ = node[()]


def is_dataset(node: Any) -> bool:
    """True for a node that holds values, and False for a group."""
    return hasattr(node, "dtype")


def all_nodes(file: Any) -> list[tuple[str, Any]]:
    """Return the groups and datasets of an open file, each with its path. Links to other files are not followed."""
    nodes: list[tuple[str, Any]] = []
    file.visititems(lambda name, node: nodes.append((name.decode() if isinstance(name, bytes) else name, node)))
    return nodes


def text_attribute(node: Any, *names: str) -> str:
    """Return the first of these attributes that a node has, as text; or "" if it has none."""
    value = next((np.ravel(node.attrs[name])[0] for name in names if name in node.attrs), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _group_scalars(name: str, group: Any) -> Iterator[Variable]:
    """Yield the attributes of a group that are single values. A run's group may have its inputs there."""
    for key, value in group.attrs.items():
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "biufSU":
            yield Variable.in_memory(f"{name}/{key}".lstrip("/"), np.asarray(value))


def _dataset_variables(path: Path, name: str, dataset: Any) -> Iterator[Variable]:
    """Yield a dataset, or each field of a compound one; and its columns' names, if an attribute has them."""
    import h5py

    if dataset.shape is None:  # HDF5's null dataset, which has no values
        return
    for field in dataset.dtype.names or [None]:
        dtype = dataset.dtype[field] if field else dataset.dtype
        is_text = h5py.check_string_dtype(dtype) is not None
        if is_text or dtype.kind in "biuf":
            variable = Variable(
                f"{name}/{field}" if field else name,
                dataset.shape,
                functools.partial(read_part, path, name, field),
                axes=_axis_names(name, dataset),
                unit="" if field else text_attribute(dataset, "units", "unit"),
                is_text=is_text,
                chunks=dataset.chunks,
                item_bytes=dtype.itemsize,
                initial_value=None if field or is_text else _initial_value(dataset),
                points_down=text_attribute(dataset, "positive").lower() == "down",
            )
            yield variable.with_dates(text_attribute(dataset, "calendar") or "standard")
    for key in _COLUMN_NAME_ATTRIBUTES:
        if key in dataset.attrs:
            column_names = np.asarray(dataset.attrs[key])
            if column_names.dtype.kind in "OSU":
                yield Variable.in_memory(f"{name}/names", column_names)


def _initial_value(dataset: Any) -> float | None:
    """Return a dataset's fill value as it reads, unless that is zero or an attribute says what stands for no value.

    To HDF5 it only initialises the storage, so it may be a result too, as 1 is of a saturation.
    """
    if not dataset.fillvalue or "_FillValue" in dataset.attrs or dataset.dtype.kind == "b":
        return None
    return float(decode(np.ravel(dataset.fillvalue), _cf_attributes(dataset), has_default_fill=False)[0])


def _axis_names(name: str, dataset: Any) -> tuple[str, ...]:
    """Name a dataset's axes after their dimension scales, or else their labels. Return () if none has a name."""
    if dataset.is_scale and dataset.ndim == 1:
        return (name.rpartition("/")[2],)
    names = tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims)
    return names if any(names) else ()


def read_part(path: Path, name: str, field: str | None, part: tuple[slice, ...]) -> Array:
    """Read part of a dataset, or of one `field` of it, with fill values as NaN and packing undone.

    A field, and values that are no integers or floats, are returned as they are stored.
    """
    import h5py

    with library_errors(path, Format.HDF5), h5py.File(path, "r") as file:
        dataset = file[name]
        values = np.asarray((dataset.fields(field) if field else dataset)[part])
        if field or values.dtype.kind not in "iuf":
            return values
        decoded = decode(values, _cf_attributes(dataset), has_default_fill=False)
        if dataset.fillvalue and (values == dataset.fillvalue).any():
            return np.where(_was_written(dataset, part), decoded, np.nan)
        return decoded


def _was_written(dataset: Any, part: tuple[slice, ...]) -> Array:
    """Mark the values of a part of a dataset whose chunk is stored. HDF5 stores a chunk once it is written to."""
    if not dataset.chunks:  # all of it is stored at the first write; a virtual dataset stores nothing of its own
        return np.array(dataset.is_virtual or dataset.id.get_storage_size() > 0)
    chunks = np.array(dataset.chunks)
    is_stored = np.zeros(-(-np.array(dataset.shape) // chunks), dtype=bool)
    stored: list[Any] = []
    dataset.id.chunk_iter(stored.append)
    for chunk in stored:
        is_stored[tuple(chunk.chunk_offset // chunks)] = True
    indices = (np.arange(length)[cut] // size for length, cut, size in zip(dataset.shape, part, chunks, strict=True))
    return is_stored[np.ix_(*indices)]


def _cf_attributes(dataset: Any) -> dict[str, Any]:
    """Return a dataset's fill values, valid range and packing as attributes of NetCDF, to unpack it as float64."""
    attributes = {key: dataset.attrs[key] for key in RANGE_ATTRIBUTES if key in dataset.attrs}
    fills = [np.ravel(dataset.attrs[key]) for key in _FILL_ATTRIBUTES if key in dataset.attrs]
    if fills:
        attributes["missing_value"] = np.concatenate(fills).astype(dataset.dtype)
    if dataset.attrs.keys() & {"scale_factor", "add_offset"}:
        attributes["scale_factor"] = np.float64(dataset.attrs.get("scale_factor", 1))
        attributes["add_offset"] = np.float64(dataset.attrs.get("add_offset", 0))
    return attributes
