"""NetCDF 3 and 4 files, and the Datasets of xarray, which reads them."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files._arrays import NamedArrays, Variable, reading
from bispectral._files._dates import DATES, from_stamps
from bispectral._support.arrays import Array

_FORM = "NetCDF"


def netcdf_arrays(path: Path, *, classic: bool) -> NamedArrays:
    """Fill values and packing are undone. SciPy reads the classic files: it notices one that is cut short."""
    # Without indexes, nothing is read before its size is checked.
    options: dict[str, Any] = {
        "decode_times": False,
        "decode_timedelta": False,
        "cache": False,
        "create_default_indexes": False,
    }
    with reading(path, _FORM):
        import xarray

        if classic:
            with contextlib.closing(xarray.backends.ScipyDataStore(str(path.absolute()))) as store:
                return _arrays(path, _FORM, {"/": xarray.open_dataset(store, **options)}, store.close)
        import h5netcdf  # noqa: F401

        groups = xarray.open_groups(path.absolute(), engine="h5netcdf", phony_dims="sort", **options)
        with contextlib.ExitStack() as stack:
            return _arrays(path, _FORM, {name: stack.enter_context(one) for name, one in groups.items()}, lambda: None)


def dataset_arrays(dataset: Any, name: str) -> NamedArrays:
    """A Dataset or a DataArray."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=dataset.name or name)
    return _arrays(Path(name), "an xarray Dataset", {"/": dataset}, None)


def _arrays(path: Path, form: str, groups: Mapping[str, Any], close: Callable[[], None] | None) -> NamedArrays:
    variables, coordinates, ours = {}, set(), close is not None
    for group, dataset in groups.items():
        prefix = f"{group.strip('/')}/".lstrip("/")
        bounds = [one.attrs.get("bounds") or one.encoding.get("bounds") for one in dataset.variables.values()]
        coordinates |= {f"{prefix}{name}" for name in (*dataset.coords, *bounds) if isinstance(name, str)}
        for key, value in dataset.attrs.items():  # a run's own file may have its inputs here
            if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf" and key not in dataset.variables:
                variables[f"{prefix}{key}"] = Variable.of(f"{prefix}{key}", np.asarray(value))
                coordinates.add(f"{prefix}{key}")
        for key, array in dataset.variables.items():
            name, kind, unit = f"{prefix}{key}", array.dtype.kind, str(array.attrs.get("units", ""))
            first: Any = array.values.flat[0] if kind == "O" and array.size and not ours else None
            if hasattr(first, "calendar"):  # cftime's dates
                days = [(one - first).total_seconds() / 86400 for one in array.values.flat]
                array = array.copy(data=np.reshape(days, array.shape))
                kind, unit, array.attrs["calendar"] = "f", f"days since {first}", first.calendar
            if kind in "biufMmOSUT":
                read = functools.partial(_read, path, close, array)
                chunks = array.encoding.get("chunksizes") if ours else None
                unit = {"M": DATES, "m": "s"}.get(kind, unit)
                one = Variable(name, array.shape, read, tuple(map(str, array.dims)), unit, kind in "OSUT", chunks)
                fills = [
                    array.encoding.get(key, np.nan)
                    for key in ("_FillValue", "missing_value", "scale_factor", "add_offset")
                ]
                if ours and "chunksizes" in array.encoding and array.encoding.get("dtype") == np.float64:
                    one = replace(one, as_stored=all(np.isnan(fill).all() for fill in fills))
                one = replace(one, downward=str(array.attrs.get("positive")).lower() == "down")
                variables[name] = one.dated(str(array.attrs.get("calendar", "standard")))
    return NamedArrays(path, form, variables, frozenset(coordinates))


def _read(path: Path, close: Callable[[], None] | None, array: Any, part: tuple[slice, ...]) -> Array:
    """xarray opens a closed file again when it needs to. Closing it lets go of the pages that SciPy has mapped."""
    with reading(path, _FORM):
        values = np.asarray(array[part].values)
        if close:
            close()
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    return from_stamps(values) if values.dtype.kind == "M" else values
