"""NetCDF 3 and 4 files, which xarray opens, and the Datasets of xarray in memory.

Both become `NamedArrays`, whose variables are read only when asked for. CF stands for the Climate and Forecast
conventions, which define attributes such as units, calendar and bounds.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import Format, NamedArrays, Variable
from bispectral._files._dates import DATES, from_datetime64
from bispectral._files.formats._fill_values import changes_values, decode, finish_decoding
from bispectral._files.formats._libraries import library_errors
from bispectral._support.arrays import Array

# Without indexes, nothing is read before its size is checked. Fill values and times are decoded as each part is read.
_OPEN_LAZILY: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "cache": False,
    "create_default_indexes": False,
}
_TEXT_KINDS = "OSUT"  # of NumPy's dtypes
_READABLE_KINDS = "biufMm" + _TEXT_KINDS  # booleans, integers, floats, dates (M), durations (m) and text

# Makes a `Variable` of this name from a variable of xarray.
Converter = Callable[[str, Any], Variable]


def netcdf_arrays(path: Path, *, classic: bool) -> NamedArrays:
    """List the variables of all a file's groups. SciPy reads a `classic` file, since it notices a truncated one."""
    with library_errors(path, Format.NETCDF):
        import xarray

        if classic:
            with contextlib.closing(xarray.backends.ScipyDataStore(str(path.absolute()))) as store:
                groups = {"/": xarray.open_dataset(store, **_OPEN_LAZILY)}
                return _named_arrays(path, Format.NETCDF, groups, functools.partial(_of_a_file, path, store.close))
        import h5netcdf  # noqa: F401  (so that its absence is an ImportError)

        # `phony_dims` makes up names for axes that have none.
        groups = xarray.open_groups(path.absolute(), engine="h5netcdf", phony_dims="sort", **_OPEN_LAZILY)
        with contextlib.ExitStack() as stack:
            for group in groups.values():
                stack.enter_context(group)
            # Only SciPy's reader needs closing after each read, so `close` does nothing here.
            return _named_arrays(path, Format.NETCDF, groups, functools.partial(_of_a_file, path, lambda: None))


def dataset_arrays(dataset: Any, name: str) -> NamedArrays:
    """List the variables of a Dataset or a DataArray, which messages call `name`."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=dataset.name or name)
    return _named_arrays(Path(name), Format.DATASET, {"/": dataset}, functools.partial(_of_a_dataset, Path(name)))


def _named_arrays(path: Path, format: Format, groups: Mapping[str, Any], convert: Converter) -> NamedArrays:
    """Collect the variables of Datasets that are given by their group's path, and note which are coordinates.

    The cells' bounds count as coordinates too. So does each attribute of a group that is a single number, which becomes
    a variable.
    """
    variables: dict[str, Variable] = {}
    coordinates = set()
    for group, dataset in groups.items():
        prefix = f"{group.strip('/')}/".lstrip("/")
        bounds = [array.attrs.get("bounds") or array.encoding.get("bounds") for array in dataset.variables.values()]
        coordinates |= {f"{prefix}{name}" for name in (*dataset.coords, *bounds) if isinstance(name, str)}
        for key, value in dataset.attrs.items():  # a run's own file may have its inputs here
            if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf" and key not in dataset.variables:
                variables[f"{prefix}{key}"] = Variable.in_memory(f"{prefix}{key}", np.asarray(value))
                coordinates.add(f"{prefix}{key}")
        for key, array in dataset.variables.items():
            if array.dtype.kind in _READABLE_KINDS:
                variables[f"{prefix}{key}"] = convert(f"{prefix}{key}", array)
    return NamedArrays(path, format, variables, frozenset(coordinates))


def _of_a_file(path: Path, close: Callable[[], None], name: str, array: Any) -> Variable:
    """Convert a variable whose values are still in the file. `close` is called after each read of them."""

    def read(part: tuple[slice, ...]) -> Array:
        with library_errors(path, Format.NETCDF):
            values = decode(np.asarray(array[part].values), array.attrs, has_default_fill=True)
            close()  # this lets go of the pages that SciPy has mapped; xarray opens the file again when it needs to
        return values

    # Only the variables of NetCDF 4, which is HDF5, have the key "chunksizes".
    is_hdf5_of_doubles = "chunksizes" in array.encoding and array.encoding.get("dtype") == np.float64
    return replace(
        _variable(name, array, read),
        chunks=array.encoding.get("chunksizes"),
        needs_no_decoding=is_hdf5_of_doubles and not changes_values(array.attrs),
    )


def _of_a_dataset(path: Path, name: str, array: Any) -> Variable:
    """Convert a variable that the user's xarray has decoded. Durations become seconds, and dates become days."""
    encoding = array.encoding
    first = array.values.flat[0] if array.dtype.kind == "O" and array.size else None
    if first is not None and hasattr(first, "calendar"):  # cftime's dates
        days = [(date - first).total_seconds() / 86400 for date in array.values.flat]
        array = array.copy(data=np.reshape(days, array.shape))
        array.attrs.update(units=f"days since {first}", calendar=first.calendar)
        encoding = {}

    def read(part: tuple[slice, ...]) -> Array:
        with library_errors(path, Format.NETCDF):
            values = np.asarray(array[part].values)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s")
        if values.dtype.kind == "M":
            return from_datetime64(values)
        return finish_decoding(name, values, array.attrs, encoding)

    return _variable(name, array, read)


def _variable(name: str, array: Any, read: Callable[[tuple[slice, ...]], Array]) -> Variable:
    """Describe a variable of xarray by its axes and its CF attributes."""
    kind = array.dtype.kind
    variable = Variable(
        name,
        array.shape,
        read,
        axes=tuple(map(str, array.dims)),
        unit={"M": DATES, "m": "s"}.get(kind, str(array.attrs.get("units", ""))),
        is_text=kind in _TEXT_KINDS,
        item_bytes=array.dtype.itemsize,
        points_down=str(array.attrs.get("positive")).lower() == "down",
    )
    return variable.with_dates(str(array.attrs.get("calendar", "standard")))
