"""Undoing the fill values, the valid range and the packing of a NetCDF or HDF5 file.

The rules are those of the NetCDF User Guide's attribute conventions, and of CF, which stands for Climate and Forecast.
A *fill value* stands for no value, and *packed* values are stored as (value - add_offset) / scale_factor.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bispectral._files._gaps import NETCDF_DEFAULT_FILL
from bispectral._support.arrays import Array
from bispectral._support.findings import Finding, warn

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_CF_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
# What NetCDF leaves in values that were never written, by their type. The Guide has readers assume none for bytes.
_DEFAULT_FILLS = {
    "int16": -(2**15) + 1,
    "int32": -(2**31) + 1,
    "int64": -(2**63) + 2,
    "uint16": 2**16 - 1,
    "uint32": 2**32 - 1,
    "uint64": 2**64 - 2,
    "float32": NETCDF_DEFAULT_FILL,
    "float64": NETCDF_DEFAULT_FILL,
}


def changes_values(attributes: Mapping[str, Any]) -> bool:
    """True if decoding could change an array of floats with these attributes. A fill value of NaN changes nothing."""
    declared = [np.asarray(attributes[key]) for key in (*_CF_ATTRIBUTES, *RANGE_ATTRIBUTES) if key in attributes]
    return not all(value.dtype.kind == "f" and np.isnan(value).all() for value in declared)


def decode(stored: Array, attributes: Mapping[str, Any], *, has_default_fill: bool) -> Array:
    """Return part of an array with NaN for fill values and for those outside the valid range, and the rest unpacked.

    `has_default_fill` is True for NetCDF, where a variable that declares no `_FillValue` has that of its type.
    """
    if stored.dtype.kind not in "iuf":
        return stored
    values = stored
    if changes_values(attributes):
        import xarray

        declared = {key: attributes[key] for key in _CF_ATTRIBUTES if key in attributes}
        variable = xarray.Variable([f"axis_{k}" for k in range(stored.ndim)], stored, declared)
        values = xarray.decode_cf(xarray.Dataset({"part": variable}), concat_characters=False)["part"].values
    return _without_invalid(values, stored, attributes, has_default_fill)


def finish_decoding(name: str, values: Array, attributes: Mapping[str, Any], encoding: Mapping[str, Any]) -> Array:
    """Return values that xarray has read from NetCDF, with NaN for the default fills, which it overlooks.

    xarray keeps the packing and the stored type in `encoding`. It overlooks the valid range too, but the user may have
    changed the unit since, so values outside that range only get a warning, about the variable of this `name`.
    """
    if values.dtype.kind not in "iuf" or "source" not in encoding or np.dtype(encoding.get("dtype")).kind not in "iuf":
        return values
    stored_type = np.dtype(encoding.get("dtype"))
    stored = (values.astype(float) - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    if stored_type.kind != "f":
        stored = np.nan_to_num(stored).round().astype(np.int64)  # by way of a type that holds unsigned values too
    stored = stored.astype(stored_type)
    values = _without_invalid(values, stored, encoding, has_default_fill=True)
    if (np.isnan(_without_invalid(values, stored, {**encoding, **attributes}, False)) & ~np.isnan(values)).any():
        finding = Finding(
            "outside_valid_range",
            "{name} has values outside its valid range, which xarray does not mask, and they are taken as they are.",
            "If they stand for no value, give the file's path in place of the Dataset.",
            {"name": name},
        )
        warn(finding)
    return values


def _without_invalid(values: Array, stored: Array, attributes: Mapping[str, Any], has_default_fill: bool) -> Array:
    """Return the unpacked `values`, with NaN where the `stored` ones are a default fill or outside the valid range."""
    stored_type = stored.dtype
    if str(attributes.get("_Unsigned")).lower() == "true" and stored_type.kind == "i":
        stored, has_default_fill = stored.astype(f"u{stored_type.itemsize}"), False
    marks = []
    if has_default_fill and "_FillValue" not in attributes and stored_type.name in _DEFAULT_FILLS:
        marks.append(stored == np.float64(_DEFAULT_FILLS[stored_type.name]))
    for limit, is_past in zip(_valid_range(attributes), (np.less, np.greater), strict=True):
        if limit is None:
            continue
        if limit.dtype.kind == "f" and stored_type.kind != "f":  # such a limit is of the unpacked values
            marks.append(is_past(values, limit))
        else:
            marks.append(is_past(stored, limit.astype(stored.dtype) if _is_same_kind(limit, stored_type) else limit))
    is_invalid = np.logical_or.reduce(marks)
    return np.where(is_invalid, np.nan, values) if is_invalid.any() else values


def _is_same_kind(limit: Array, stored_type: np.dtype) -> bool:
    """True if a limit is meant in the type of the values: rounded as floats are, or unsigned as integers may be."""
    return stored_type.kind == "f" or limit.dtype.name == stored_type.name


def _valid_range(attributes: Mapping[str, Any]) -> list[Array | None]:
    """Return the least and the greatest valid value, each None unless it is declared as a single number."""
    limits = attributes.get("valid_range")
    if limits is None or np.size(limits) != 2:
        limits = [attributes.get("valid_min"), attributes.get("valid_max")]
    arrays = map(np.ravel, limits)
    return [limit[0] if limit.size == 1 and limit.dtype.kind in "iuf" else None for limit in arrays]
