"""Observations from a file: what `_files` has read, in the surrogate's units and with its gaps marked.

A quantity is the measured output, and a place the coordinate on the surrogate's grid, such as a time, at which a value
was measured. A gap is a missing value, which a file may write as a code such as -9999. The surrogate's origin is the
date from which its grid counts days, if it has one.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._files import (
    DATES,
    NO_NOISE,
    MeasurementOptions,
    MeasurementRequest,
    Measurements,
    ReadOptions,
    Target,
    fold,
    gaps_in_measurements,
    is_number,
    load,
    load_sheet,
    name_and_unit,
    percentage,
    read_measurements,
)
from bispectral._support.arrays import Array
from bispectral._support.checks import MAX_OBSERVATIONS, check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.labels import Labels
from bispectral._support.text import counted, listing
from bispectral.analysis import BUILT_IN_NAMES
from bispectral.calibration._noise import as_numbers, is_covariance
from bispectral.calibration._observations import Observations, checked_model
from bispectral.calibration._placing import since_origin
from bispectral.surrogate import BispectralSurrogate, domain_of, ensemble_info_of, evidence_of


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
    offset: float = 0.0,
    grid_factor: float = 1.0,
    noise: Any = None,
    censored_column: str | None = None,
    observable: Any = None,
    read: ReadOptions | None = None,
) -> Observations:
    """Read the measurements of a surrogate's quantity from a file, a DataFrame or a Dataset. What is None is detected.

    Columns go by name, or by number from 1. In a table with a row for each measurement, `quantity` is the column of
    the values, `grid_column` that of their places (several, with commas between), and `noise_column` that of their
    standard deviations, or "none". In a table with a curve in each row, `columns` are its points in order.
    `input_columns` hold inputs that are known for each row, by the input's name. `censored_column` flags the values
    that are limits, or is "none". `observable` says that the values are of that, as for `Observations`; a column that
    is named like a built-in one needs no setting. `noise` replaces `noise_column`: it is as for `Observations`, or a
    text such as "5%", or the path of a covariance matrix. `factor` takes the values and the noise to the surrogate's
    unit, and `offset` is then added to the values, as 273.15 is from °C to K. `grid_factor` multiplies the places.
    """
    for name, number in {"factor": factor, "offset": offset, "grid_factor": grid_factor}.items():
        check_number(name, number)
        if not number and name != "offset":
            raise InputError(f"{name} must not be zero.")
    if isinstance(columns, str):
        raise InputError("columns must be a list of names, such as [a,b].")
    if noise is not None:
        if noise_column not in (None, NO_NOISE):
            raise InputError("noise and noise_column each give the standard deviations; set only one of them.")
        noise_column = NO_NOISE
    options, labels = MeasurementOptions(**vars(read or ReadOptions())), ensemble_info_of(checked_model(model)).labels
    request = MeasurementRequest(
        quantity, columns, grid_column, noise_column, dict(input_columns or {}), censored_column, observable is not None
    )
    target = Target(
        model.full_grid_, labels, bool(model.origin), model.input_names_, domain_of(model).levels, BUILT_IN_NAMES
    )
    data = load(source, options, "Y", most_rows=MAX_OBSERVATIONS)  # "Y" is the usual name of the wanted sheet
    measured = read_measurements(data, options, request, target)

    places, place_notes = _places_on_the_grid(measured, model, grid_factor)
    observable = measured.observables if observable is None else observable
    if observable is None:  # an observable may be a time, and so in another unit than the output
        _warn_of_other_units(measured, labels, data.path.name, (factor, offset) != (1, 0), grid_factor != 1)
    measured = _with_noise_of_limits(measured)
    absolute, relative, noise_notes = _noise_of(noise, measured, factor)
    held_out = evidence_of(model).held_out
    # A code such as -9999 is a gap only if it is far from the simulated outputs too, here in the file's unit.
    is_gap = gaps_in_measurements(
        measured.values, (held_out.Y - offset) / factor if held_out and observable is None else np.empty(0)
    )
    notes = [_summary(measured, is_gap, data.path.name, factor, offset), *measured.notes, *place_notes, *noise_notes]
    if is_gap.any():
        notes.append(f"{is_gap.sum()} values such as {measured.values[is_gap][0]:g} are taken for gaps.")
    if measured.row_names is not None and (is_lacking := is_gap | np.isnan(measured.values)).any():
        rows = np.broadcast_to(measured.row_names, is_lacking.shape)[is_lacking]
        notes.append(f"No value is in {listing(rows, 4)}.")
    has_limits = measured.sides is not None and measured.sides.any()
    return Observations(
        model,
        places,
        np.where(is_gap, np.nan, measured.values * factor + offset),
        noise=absolute,
        relative_noise=relative,
        censored=np.asarray(measured.sides) * int(np.sign(factor)) if has_limits else None,
        replicate=measured.replicates,
        observable=observable,
        fixed=measured.fixed,
        notes=tuple(notes),
        _rows=measured.row_names,
    )


def _with_noise_of_limits(measured: Measurements) -> Measurements:
    """Return the measurements with a noise for each limit whose cell for it is empty, as laboratories leave it."""
    if measured.sides is None or measured.noise is None:
        return measured
    values, noise = measured.values, np.broadcast_to(measured.noise, measured.values.shape).copy()
    is_lacking, is_source = np.isnan(noise) & (measured.sides != 0), np.isfinite(noise + values)
    if not (is_lacking.any() and is_source.any()):
        return measured
    noise[is_lacking] = [noise[is_source][np.abs(values[is_source] - limit).argmin()] for limit in values[is_lacking]]
    note = "A limit without a standard deviation takes that of the nearest value."
    return replace(measured, noise=noise, notes=(*measured.notes, note))


def _noise_of(noise: Any, measured: Measurements, factor: float) -> tuple[Array | None, Any, list[str]]:
    """Return the arguments `noise` and `relative_noise` of `Observations`, and notes; by the option or the file."""
    if noise is None:
        return None if measured.noise is None else measured.noise * abs(factor), measured.relative_noise, []
    if isinstance(noise, str) and (share := percentage(noise)) is not None:
        return None, share, []
    if isinstance(noise, os.PathLike) or (isinstance(noise, str) and not is_number(noise)):
        covariance, labels = _covariance_in(noise)
        order = _order_by_places(labels, measured.places)
        how = "in the order of the values" if order is None else "matched to the values by its labels"
        covariance = covariance if order is None else covariance[np.ix_(order, order)]
        return covariance * factor**2, None, [f"The covariance is that of {os.path.basename(noise)}, {how}."]
    given = as_numbers("noise", noise)
    return given * (factor**2 if is_covariance(given, measured.values.shape) else abs(factor)), None, []


def _order_by_places(labels: Array, places: Array | None) -> Array | None:
    """Return the position of each place among the `labels`, if those are the same distinct numbers; else None."""
    if places is None or places.shape != labels.shape or len(np.unique(places)) < len(places):
        return None
    if not np.allclose(np.sort(labels), np.sort(places), rtol=0, atol=1e-4 * np.ptp(places)):
        return None
    return np.argsort(labels)[np.argsort(np.argsort(places))]


def _covariance_in(path: str | os.PathLike[str]) -> tuple[Array, Array]:
    """Return the square matrix in a file, and the numbers that its first column or header has as labels, or NaN."""
    if not os.path.exists(os.path.expanduser(path)):
        raise InputError(
            f"noise must be numbers, a share such as 5%, or the file of a covariance; there is no file {path}."
        )
    sheet = load_sheet(path, ReadOptions())
    n_rows, n_columns = sheet.values.shape
    has_corner = np.isnan(sheet.values[0, 0]) and n_rows == n_columns and np.isfinite(sheet.values[0]).any()
    has_header = sheet.names is None and (n_rows == n_columns + 1 or has_corner)
    if has_header:
        sheet, n_rows = sheet.with_header(), n_rows - 1
    if n_columns - n_rows not in (0, 1) or n_rows < 2:
        raise InputError(
            f"{path} has {n_rows} rows and {n_columns} columns, so it is no covariance. Give one of each for every "
            "value; or for standard deviations, a column beside the values."
        )
    in_header = np.array(
        [float(name) if name.replace(".", "", 1).isdecimal() else np.nan for name in sheet.names or ()]
    )
    labels = sheet.values[:, 0] if n_columns > n_rows else in_header
    return sheet.numbers(list(range(n_columns - n_rows, n_columns))), labels


def _places_on_the_grid(
    measured: Measurements, model: BispectralSurrogate, factor: float
) -> tuple[Array | None, list[str]]:
    """Return the places, with any dates as days since the surrogate's origin, and a list of notes.

    There is a note if the surrogate's grid has dates and the file has plain numbers, which then count as such days.
    """
    places = measured.places
    if factor != 1:
        if places is None or DATES in measured.units:
            raise InputError("grid_factor needs a column of places that are numbers; leave it out.")
        return places * factor, [f"Its places are multiplied by {factor:g}."]
    if places is not None and DATES in measured.units:
        places, axis = places.reshape(len(places), -1).copy(), measured.units.index(DATES)
        places[:, axis] = since_origin(places[:, axis], model)
    elif places is not None and model.origin and places.ndim == 1:
        return places, [f"Its places are no dates, and count as days since {model.origin}."]
    return places, []


def _warn_of_other_units(
    measured: Measurements, labels: Labels, file_name: str, values_converted: bool, places_converted: bool
) -> None:
    """Warn where the file and the surrogate both state a unit, and they differ by more than case or a plural.

    A unit is not compared if the user has converted from it.
    """
    units_and_titles = [] if places_converted else list(zip(measured.units, labels.axes or [labels.grid], strict=False))
    if not values_converted:
        units_and_titles.insert(0, (name_and_unit(measured.title)[1], labels.output))
    for unit, title in units_and_titles:
        expected = name_and_unit(title)[1]
        if unit not in ("", DATES) and expected and fold(unit).rstrip("s") != fold(expected).rstrip("s"):
            finding = Finding(
                "units_differ",
                "{file} is in {unit}, and the surrogate has {title}. Nothing is converted;",
                "if they differ, set factor and offset for the values, or grid_factor for the places.",
                {"file": file_name, "unit": unit, "title": title},
            )
            warn(finding, stacklevel=3)


def _summary(measured: Measurements, is_gap: Array, file_name: str, factor: float, offset: float) -> str:
    """Return the sentence that tells the user what was read."""
    count = int(np.sum(np.isfinite(measured.values) & ~is_gap))
    name = name_and_unit(measured.title)[0]
    subject = f" of {name}" if name else ""
    parts = [f"Read {counted(count, 'observation')}{subject} from {file_name}"]
    if measured.noise_source:
        kind = "" if measured.relative_noise is None else "relative " if measured.noise is None else "partly relative "
        parts.append(f"with the {kind}standard deviations of {measured.noise_source}")
    if measured.sides is not None and (n_limits := np.count_nonzero(measured.sides * np.isfinite(measured.values))):
        parts.append(f"among them {counted(int(n_limits), 'limit')}")
    if measured.fixed:
        parts.append(f"at known {', '.join(measured.fixed)}")
    if factor != 1:
        parts.append(f"times {factor:g}")
    if offset:
        parts.append(f"with {offset:g} added to the values")
    return f"{', '.join(parts)}."
