"""Measurements from a file."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_number
from bispectral._errors import BispectralWarning, InputError
from bispectral._tables import DATES, NamedArrays, ReadOptions, as_sheet, fold, load, name_and_unit, settle_header
from bispectral.calibration._columns import Measured, Picks, of_a_table
from bispectral.calibration._observations import Observations, as_numbers, checked_model, labels_of
from bispectral.calibration._placing import since_origin
from bispectral.ensemble import Choice, is_table, read_run
from bispectral.surrogate import BispectralSurrogate

_GAP_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.25, -9999, -99999, 9999, 99999)


def read_observations(
    source: Any,
    model: BispectralSurrogate,
    *,
    quantity: str | None = None,
    columns: Sequence[str] | None = None,
    grid_column: str | None = None,
    noise_column: str | None = None,
    input_columns: Mapping[str, str | int] | None = None,
    factor: float = 1.0,
    noise: Any = None,
    read: ReadOptions | None = None,
) -> Observations:
    """The measurements of a surrogate's quantity in a file, a DataFrame or a Dataset. What is None is detected.

    Columns go by name, or by number from 1. In a table with a row for each measurement, `quantity` is the column of
    the values, `grid_column` that of their places (several, with commas between), and `noise_column` that of their
    standard deviations, or "none". In a table with a curve in each row, `columns` are its points in order.
    `input_columns` hold inputs that are known for each row, by the input's name. `noise` stands in for a column of it.
    `factor` takes the values and the noise to the surrogate's unit.
    """
    check_number("factor", factor)
    if not factor or isinstance(columns, str):
        raise InputError(
            "factor must not be zero." if not factor else "columns must be a list of names, such as [a,b]."
        )
    options, labels = read or ReadOptions(), labels_of(checked_model(model))
    picks = Picks(
        quantity, columns, grid_column, "none" if noise is not None else noise_column, dict(input_columns or {})
    )
    data = load(source, options, "Y")
    if isinstance(data, NamedArrays) and not (is_table(data) or grid_column or columns or options.sheet):
        found = _of_arrays(data, options, picks, name_and_unit(labels.output)[0])
    else:
        found = of_a_table(settle_header(as_sheet(data, options, "Y")), options, picks, model)

    places, (name, unit) = found.places, name_and_unit(found.title)
    if places is not None and DATES in found.units:
        places, axis = places.reshape(len(places), -1).copy(), found.units.index(DATES)
        places[:, axis] = since_origin(places[:, axis], model)
    elif places is not None and model.origin and places.ndim == 1:
        found = replace(
            found, notes=(*found.notes, f"Its places are no dates, and count as days since {model.origin}.")
        )
    units = [
        (unit if factor == 1 else "", labels.output),
        *zip(found.units, labels.axes or [labels.grid], strict=False),
    ]
    for own, title in units:
        if (
            own not in ("", DATES)
            and (other := name_and_unit(title)[1])
            and fold(own).rstrip("s") != fold(other).rstrip("s")
        ):
            message = (
                f"{data.path.name} is in {own}, and the surrogate has {title}. Nothing is converted; check that they "
                "agree."
            )
            warnings.warn(message, BispectralWarning, stacklevel=2)

    values, deviations = found.values, found.noise if noise is None else as_numbers("noise", noise)
    gaps = _are_codes(values, model, factor)
    said = (
        f"Read {np.sum(np.isfinite(values) & ~gaps):,} observations{f' of {name}' * bool(name)} from {data.path.name}"
    )
    said += f", with the standard deviations of {found.noise_title}" * (found.noise is not None)
    said += f", at known {', '.join(found.fixed)}" * bool(found.fixed) + f", times {factor:g}" * (factor != 1)
    notes = (
        f"{said}.",
        *found.notes,
        *[f"{gaps.sum()} values such as {values[gaps][0]:g} are taken for gaps." for _ in values[gaps][:1]],
    )
    deviations = None if deviations is None else deviations * abs(factor)
    return Observations(
        model, places, np.where(gaps, np.nan, values * factor), noise=deviations, fixed=found.fixed, notes=notes
    )


def _of_arrays(arrays: NamedArrays, options: ReadOptions, picks: Picks, usual: str) -> Measured:
    if picks.inputs:
        raise InputError(f"{arrays.path} is no table, so it has no input_columns; give those inputs as fixed.")
    curve = read_run(arrays, options, Choice(quantity=picks.quantity or (usual if arrays.find(usual) else None)))
    grid, noise = curve.grid, None
    if picks.noise not in (None, "none"):
        noise = read_run(arrays, options, Choice(quantity=picks.noise)).values
    places, units = (grid.values, grid.units) if grid else (None, ())
    return Measured(curve.values, places, units, curve.title, noise, str(picks.noise))


def _are_codes(values: Array, model: BispectralSurrogate, factor: float) -> Array:
    """Numbers that stand for no value, and lie far from the runs and from the other values."""
    suspects = np.isin(values, _GAP_CODES) | (np.abs(values) >= 1e20)
    held_out = model._state.held_out
    others = np.append(values[~suspects & np.isfinite(values)], held_out.Y / factor if held_out else [])
    if not (suspects.any() and others.size):
        return suspects
    low, high = others.min(), others.max()
    return suspects & ((values > 3 * high - 2 * low) | (values < (0 if low >= 0 else 3 * low - 2 * high)))
