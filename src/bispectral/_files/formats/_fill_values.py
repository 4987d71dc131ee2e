"""Undoing the fill values and the packing that a NetCDF or HDF5 file declares, by the CF conventions.

CF stands for Climate and Forecast. A *fill value* stands for no value, and *packed* values are stored as (value -
add_offset) / scale_factor.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bispectral._support.arrays import Array

_CF_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def changes_values(attributes: Mapping[str, Any]) -> bool:
    """True if decoding could change an array of floats with these attributes. A fill value of NaN changes nothing."""
    declared = [np.asarray(attributes[key]) for key in _CF_ATTRIBUTES if key in attributes]
    return not all(value.dtype.kind == "f" and np.isnan(value).all() for value in declared)


def decode(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """Return part of an array as xarray decodes it: NaN for fill values, and the others scaled and shifted."""
    if not changes_values(attributes):
        return stored
    import xarray

    declared = {key: attributes[key] for key in _CF_ATTRIBUTES if key in attributes}
    variable = xarray.Variable([f"axis_{k}" for k in range(stored.ndim)], stored, declared)
    return xarray.decode_cf(xarray.Dataset({"part": variable}), concat_characters=False)["part"].values
