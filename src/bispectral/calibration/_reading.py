"""Measurements from a file."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._files import (
    DATES,
    NOISE,
    Choice,
    Measured,
    NamedArrays,
    Picks,
    ReadOptions,
    Target,
    as_sheet,
    fold,
    is_table,
    load,
    name_and_unit,
    of_a_table,
    read_run,
)
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning, ChoiceError, InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing
from bispectral.calibration._observations import Observations, as_numbers, checked_model, labels_of
from bispectral.calibration._placing import since_origin
from bispectral.surrogate import (
    BispectralSurrogate,
    domain_of,
    evidence_of,
)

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
    if noise is not None and noise_column not in (None, "none"):
        raise InputError("noise and noise_column each give the standard deviations; set only one of them.")
    options, labels = read or ReadOptions(), labels_of(checked_model(model))
    picks = Picks(
        quantity, columns, grid_column, "none" if noise is not None else noise_column, dict(input_columns or {})
    )
    data = load(source, options, "Y")
    if isinstance(data, NamedArrays) and not (is_table(data) or grid_column or columns or options.sheet):
        found = _of_arrays(data, options, picks, labels)
    else:
        found = of_a_table(
            as_sheet(data, options, "Y"),
            options,
            picks,
            Target(model.full_grid_, labels, model.origin, model.input_names_, tuple(domain_of(model).levels)),
        )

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
    count = np.sum(np.isfinite(values) & ~gaps)
    said = f"Read {count:,} observation{'s' * int(count != 1)}{f' of {name}' * bool(name)} from {data.path.name}"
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


def _of_arrays(arrays: NamedArrays, options: ReadOptions, picks: Picks, labels: Labels) -> Measured:
    if picks.inputs:
        raise InputError(f"{arrays.path} is no table, so it has no input_columns; give those inputs as fixed.")
    usual, noises = name_and_unit(labels.output)[0], [name for name in arrays.variables if NOISE.search(fold(name))]
    if picks.noise is None and noises:
        raise InputError(
            f"{arrays.path}: {listing(noises)} may hold standard deviations. Name that in the option noise_column, or "
            "set it to none."
        )
    others = {
        name: one
        for name, one in arrays.variables.items()
        if name not in (*noises, picks.noise) or name == picks.quantity
    }
    try:
        wanted = picks.quantity or (usual if arrays.find(usual) else None)
        curve = read_run(replace(arrays, variables=others), options, Choice(quantity=wanted))
    except ChoiceError as error:  # its advice is for a study
        raise InputError(f"{str(error).partition(' A study')[0]} Set the option quantity to the surrogate's.") from None
    noise = None if picks.noise in (None, "none") else read_run(arrays, options, Choice(quantity=picks.noise))
    if noise and noise.grid and curve.grid and not np.array_equal(noise.grid.values, curve.grid.values):
        raise InputError(f"{arrays.path}: {picks.noise} lies on other axes than the values; store both alike.")
    found = Measured(curve.values, None, (), curve.title, noise.values if noise else None, str(picks.noise))
    if not (grid := curve.grid) or grid.values.ndim == 1:
        return replace(found, places=grid.values, units=grid.units) if grid else found
    order = _axes_in_order([fold(name) for name in grid.names], labels, arrays.path.name) or list(
        range(grid.values.shape[1])
    )
    return replace(found, places=grid.values[:, order], units=tuple(grid.units[k] for k in order if grid.units))


def _axes_in_order(names: list[str], labels: Labels, file: str) -> list[int] | None:
    """A file's axes as the surrogate has them. Without names there, it has x, y and z."""
    wanted = [fold(name_and_unit(title)[0]) for title in labels.axes] or list("xyz"[: len(names)])
    for cut in (None, 3):  # lat is latitude
        if sorted(name[:cut] for name in names) == sorted(name[:cut] for name in wanted):
            return [[name[:cut] for name in names].index(name[:cut]) for name in wanted]
    message = f"The axes of {file} ({listing(names)}) are taken in that order for the surrogate's ({listing(wanted)})."
    warnings.warn(f"{message} Check that, or give them its names.", BispectralWarning, stacklevel=4)
    return None


def _are_codes(values: Array, model: BispectralSurrogate, factor: float) -> Array:
    """Numbers that stand for no value, and lie far from the runs and from the other values."""
    suspects = np.isin(values, _GAP_CODES) | (np.abs(values) >= 1e20)
    held_out = evidence_of(model).held_out
    others = np.append(values[~suspects & np.isfinite(values)], held_out.Y / factor if held_out else [])
    if not (suspects.any() and others.size):
        return suspects
    low, high = others.min(), others.max()
    return suspects & ((values > 3 * high - 2 * low) | (values < (0 if low >= 0 else 3 * low - 2 * high)))
