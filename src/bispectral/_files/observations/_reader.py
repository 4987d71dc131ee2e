"""Measurements from a table or from named arrays.

They are read to calibrate a surrogate, which the `Target` describes. A *place* is the time or position of a
measurement, its *noise* is a standard deviation, and a *quantity* is what was measured, such as pressure. A `Sheet` is
a table.
"""

from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._names import fold, without_unit
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.formats import as_sheet
from bispectral._files.observations._measurements import MeasurementRequest, Measurements, Target
from bispectral._files.observations._table import from_table
from bispectral._files.runs import Curve, Request, SeveralQuantitiesError, is_table, read_run
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing


def read_measurements(
    data: Sheet | NamedArrays, options: ReadOptions, request: MeasurementRequest, target: Target
) -> Measurements:
    """Return the measurements in a loaded file.

    Named arrays are read as a table if they form one, or if the option `grid_column`, `columns` or `sheet` is set.
    """
    if isinstance(data, Sheet) or is_table(data) or request.grid_column or request.columns or options.sheet:
        # "Y" is the usual name of an array of outputs.
        return from_table(as_sheet(data, options, "Y"), options, request, target)
    return _from_arrays(data, options, request, target)


def _from_arrays(
    arrays: NamedArrays, options: ReadOptions, request: MeasurementRequest, target: Target
) -> Measurements:
    """Read the values from one variable, with its coordinates as the places, and any noise from another.

    The noise is read only if the request names it. Raise if a variable is named like noise and the request is silent.
    """
    if request.censored_column not in (None, "none"):
        raise InputError(f"{arrays.path} is no table, so it has no censored_column; write the values as a table.")
    if request.input_columns:
        raise InputError(f"{arrays.path} is no table, so it has no input_columns; give those inputs as fixed.")
    named_like_noise = [name for name in arrays.variables if has_role(name, Role.NOISE)]
    if request.noise_column is None and named_like_noise:
        raise InputError(
            f"{arrays.path}: {listing(named_like_noise)} may hold standard deviations. Name that in the option "
            "noise_column, or set it to none."
        )
    curve = _measured_curve(arrays, options, request, target, {*named_like_noise, request.noise_column})
    read = {without_unit(curve.title), request.quantity, request.named_noise, *(curve.grid.names if curve.grid else ())}
    others = [name for name in arrays.variables if name not in read and without_unit(name) not in read]
    notes = (f"{arrays.path.name}: ignored {listing(others, 8)}.",) if others and len(arrays.variables) > 1 else ()
    measurements = Measurements(curve.values, None, title=curve.title, notes=notes)
    if request.named_noise is not None:
        noise = read_run(arrays, options, Request(quantity=request.named_noise))
        if noise.grid and curve.grid and not np.array_equal(noise.grid.values, curve.grid.values):
            raise InputError(
                f"{arrays.path}: {request.named_noise} lies on other axes than the values; store both alike."
            )
        measurements = replace(measurements, noise=noise.values, noise_source=request.named_noise)

    grid = curve.grid
    if grid is None:
        return measurements
    if grid.values.ndim == 1:
        return replace(measurements, places=grid.values, units=grid.units)
    order = _axis_order(grid.names, target, arrays.path.name) or list(range(grid.values.shape[1]))
    units = tuple(grid.units[axis] for axis in order) if grid.units else ()
    return replace(measurements, places=grid.values[:, order], units=units)


def _measured_curve(
    arrays: NamedArrays, options: ReadOptions, request: MeasurementRequest, target: Target, noise_names: set[str | None]
) -> Curve:
    """Read the requested variable, the one named like the surrogate's output, or the only one that is no noise."""
    variables = {
        name: var for name, var in arrays.variables.items() if name not in noise_names or name == request.quantity
    }
    output_name = without_unit(target.labels.output)
    quantity = request.quantity or (output_name if arrays.find(output_name) else None)
    remedy = "Set the option quantity to the surrogate's."  # replaces the usual advice to study each in turn
    try:
        return read_run(replace(arrays, variables=variables), options, Request(quantity=quantity))
    except SeveralQuantitiesError as error:
        names = error.quantities
        raise InputError(f"{arrays.path} has {len(names)} quantities: {listing(names, 40)}. {remedy}") from None
    except ChoiceError as error:
        raise InputError(f"{error} {remedy}") from None


def _axis_order(axis_names: tuple[str, ...], target: Target, file_name: str) -> list[int] | None:
    """Return the position among a file's axes of each axis of the surrogate; or warn and return None if names differ.

    A surrogate whose axes have no names is taken to have x, y and z.
    """
    in_file = [fold(name) for name in axis_names]
    in_surrogate = [fold(without_unit(title)) for title in target.labels.axes] or list("xyz"[: len(in_file)])
    for letters in (None, 3):  # by whole names, and then by their first three letters, so that lat is latitude
        ours, theirs = ([name[:letters] for name in names] for names in (in_surrogate, in_file))
        if sorted(ours) == sorted(theirs):
            return [theirs.index(name) for name in ours]
    finding = Finding(
        "axes_taken_in_order",
        "The axes of {file} ({in_file}) are taken in that order for the surrogate's ({in_surrogate}).",
        "Check that, or give them its names.",
        {"file": file_name, "in_file": listing(in_file), "in_surrogate": listing(in_surrogate)},
    )
    warn(finding, stacklevel=5)
    return None
