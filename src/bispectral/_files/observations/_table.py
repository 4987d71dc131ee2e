"""Measurements in a table: its header, its columns of known inputs, and the form with a whole curve in each row.

A *place* is the time or position of a measurement, and *noise* its standard deviation. The *points* are those of the
grid of the surrogate to be calibrated, which the `Target` describes. A *known input* is an input of that surrogate
whose value the table gives. A `Sheet` is the table as it was loaded.
"""

import re
from dataclasses import replace

import numpy as np

from bispectral._files._columns import id_columns, ignored_columns, reasons_to_ignore
from bispectral._files._dates import to_hours
from bispectral._files._header import settle_header
from bispectral._files._names import find_name, find_patterns, is_numbering, without_unit
from bispectral._files._options import ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._files.observations._limits import values_and_sides
from bispectral._files.observations._measurements import MeasurementRequest, Measurements, Target
from bispectral._files.observations._observables import from_observables
from bispectral._files.observations._rows import describe_columns, from_rows, is_text, unused_rows
from bispectral._files.observations._spreads import spread_in_column, statistic_rows
from bispectral._files.runs import GRID, ID, INPUT, LABEL, NOISE, VALUE, Use, account, grid_in_header
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_REPLICATE = re.compile(r"(?:rep|replicate|repetition|specimen)(?:[ _.-]?(?:id|no|nr|number))?", re.IGNORECASE)
_ROUNDING = 1e-5  # of the grid's extent, by which a place that was printed with six digits may miss its point
_FEWEST_POINTS = 4  # in a row that is a curve; up to three columns are more likely a place, a value and its noise


def from_table(sheet: Sheet, options: ReadOptions, request: MeasurementRequest, target: Target) -> Measurements:
    """Read a table that has a curve in each row, or else a row for each measurement."""
    if _first_row_is_places(sheet, options, request, target.grid):
        sheet = sheet.with_header().with_note("the first row holds the places.")
    else:
        sheet = settle_header(sheet)
    # Dates are looked for in the columns of text, and in the first two, where they may be numbers such as 20240131.
    sheet = _with_times_of_day(sheet.with_dates(options.dates, [*sheet.written, *range(min(sheet.width, 2))]))
    input_columns = _columns_of_known_inputs(sheet, request, target)
    fixed = {
        name: np.array(sheet.as_words(column)) if name in target.categories else sheet.numbers([column])[:, 0]
        for name, column in input_columns.items()
    }
    left_out = {*input_columns.values(), *ignored_columns(sheet, options)}
    named = (request.quantity, request.grid_column)
    replicates = [
        k
        for k in range(sheet.width)
        if _REPLICATE.fullmatch(sheet.name(k)) and k not in left_out and sheet.name(k) not in named
    ][:1]
    left_out.update(replicates)
    columns = [column for column in range(sheet.width) if column not in left_out]
    ids = id_columns(sheet, options)

    if found := _from_curves(sheet, [column for column in columns if column not in ids], options, request, target):
        found = _with_noise_of_curves(found, sheet, request)
        rows = found.rows[:, None]
    else:
        try:
            found = from_observables(sheet, columns, ids, request, target) or from_rows(
                sheet, columns, ids, request, target
            )
        except InputError as error:
            message = str(error)
            if input_columns:
                message += f" Taken for known inputs: {describe_columns(sheet, list(input_columns.values()))}."
            raise InputError(message) from None
        rows = found.rows
    uses = dict.fromkeys(range(sheet.width), "not used") | dict.fromkeys(ids, ID)
    uses |= {
        column: reason or GRID for column, reason in reasons_to_ignore(sheet, options).items()
    }  # "": a time of day
    uses |= dict.fromkeys(input_columns.values(), INPUT) | dict.fromkeys(replicates, LABEL) | found.uses
    summary = account(sheet.path.name, (Use(sheet.label(column), use) for column, use in uses.items()))
    return replace(
        found,
        fixed={name: values[rows] for name, values in fixed.items()},
        replicates=np.array(sheet.as_words(replicates[0]))[rows] if replicates else None,
        row_names=_row_names(sheet, rows, [column for column, use in found.uses.items() if use == VALUE], found),
        notes=(summary, *sheet.notes, *found.notes),
    )


def _row_names(sheet: Sheet, rows: Array, value_columns: list[int], found: Measurements) -> Array:
    """Return what messages call each value: its row below the header, its line, and its column among several."""
    lines = np.char.mod(" (line %d)", sheet.lines[rows]) if sheet.path.is_file() and not sheet.array_shape else ""
    names = np.char.add(np.char.mod("row %d", rows + 1), lines)
    if found.values.ndim == 1:
        return names
    labels = np.array([f", {sheet.describe_column(column)}" for column in value_columns])
    return np.char.add(names, labels if rows.ndim == 2 else labels[:, None])


def _curves_in(sheet: Sheet, columns: list[int], places: Array | None, units: tuple[str, ...] = ()) -> Measurements:
    """Return the curves in these columns, one in each row."""
    values, sides = values_and_sides(sheet, columns)
    return Measurements(
        values, places, units, sides=sides, rows=np.arange(len(values)), uses=dict.fromkeys(columns, VALUE)
    )


def _with_noise_of_curves(curves: Measurements, sheet: Sheet, request: MeasurementRequest) -> Measurements:
    """Return the curves with their noise: from the requested column, or from rows that are labelled as a spread."""
    for column in (column for column in sheet.written if column not in curves.uses and is_text(sheet, column)):
        if statistics := statistic_rows(sheet, sheet.as_words(column), curves.rows):
            rows, used = statistics.values, [*statistics.values]
            if request.noise_column is None:
                noise = statistics.deviations(curves.values, sheet)
                curves, used = replace(curves, noise=noise, noise_source="its own rows"), [*used, *statistics.spreads]
            curves = replace(curves, values=curves.values[rows], sides=np.asarray(curves.sides)[rows], rows=rows)
            curves = replace(
                curves, uses=curves.uses | {column: LABEL}, notes=(*curves.notes, *unused_rows(sheet, used))
            )
            break
    if request.named_noise is None:
        return curves
    column = sheet.find_column(request.named_noise, "noise_column")
    absolute, relative = (
        None if part is None else part[curves.rows, None]
        for part in spread_in_column(
            sheet, column, next(iter(curves.uses)), sheet.unit(column) * (sheet.unit(column) != "%")
        )
    )
    source, uses = sheet.describe_column(column), curves.uses | {column: NOISE}
    return replace(curves, noise=absolute, relative_noise=relative, noise_source=source, uses=uses)


def _first_row_is_places(sheet: Sheet, options: ReadOptions, request: MeasurementRequest, grid: Array) -> bool:
    """True if a first row of numbers holds places on the `grid`, above curves. Raise if it may as well be a curve."""
    has_row_a_measurement = request.quantity or request.grid_column
    if sheet.names or len(sheet.values) < 2 or options.header is False or has_row_a_measurement or grid.ndim > 1:
        return False
    first = sheet.values[0]
    if request.columns:
        first = first[find_patterns(request.columns, sheet.names_or_numbers, "columns")]
    slack = _ROUNDING * np.ptp(grid)
    if len(first) == len(grid) > 1 and np.abs(first - grid).max() <= slack:
        return True
    steps = np.diff(first)
    is_monotone = (steps > 0).all() or (steps < 0).all()
    is_within_grid = grid.min() - slack <= first.min() and first.max() <= grid.max() + slack
    if not (is_monotone and is_within_grid and len(first) >= _FEWEST_POINTS):
        return False
    if len(first) == len(grid):
        raise InputError(
            f"{sheet.path}: the first row may be places or a curve. Add +read.header=true if it is places, or else "
            "false."
        )
    return True


def _with_times_of_day(sheet: Sheet) -> Sheet:
    """If one column has dates and one has times such as 12:30, add the times to the dates, and skip their column."""
    clocks = {}
    for column, cells in sheet.written.items():
        hours = None if column in sheet.date_columns else to_hours(cells)
        if hours is not None:
            clocks[column] = hours
    if len(clocks) != 1 or len(sheet.date_columns) != 1:
        return sheet
    clock_column, hours = clocks.popitem()
    (date_column,) = sheet.date_columns
    return sheet.with_numbers({date_column: sheet.values[:, date_column] + hours / 24}).without([clock_column])


def _columns_of_known_inputs(sheet: Sheet, request: MeasurementRequest, target: Target) -> dict[str, int]:
    """Return the column of each input that the table gives: one with the input's name, or the requested one.

    A column that is requested as the values or the places is no input, even if it has an input's name.
    """
    names = sheet.names or ()
    bare_names = list(map(without_unit, names))
    requested = {
        column for key in (request.quantity, request.grid_column) if key for column in find_name(key, bare_names)
    }
    columns = {}
    for name in target.input_names:
        matches = find_name(name, names, unit_optional=True)
        if len(matches) == 1 and matches[0] not in requested:
            columns[name] = matches[0]
    return columns | {name: sheet.find_column(key, "input_columns") for name, key in request.input_columns.items()}


def _from_curves(
    sheet: Sheet, columns: list[int], options: ReadOptions, request: MeasurementRequest, target: Target
) -> Measurements | None:
    """Read these columns, or the requested ones, as a curve in each row; or return None if the table is not so.

    The header may name the surrogate's points, hold a grid, or number the columns. Raise if the requested columns, or
    the names above a single wide row, cannot be matched to the surrogate's points.
    """
    names, point_names, n_points = sheet.names_or_numbers, target.labels.points, len(target.grid)
    if request.columns:
        columns = find_patterns(request.columns, names, "columns")
    elif request.quantity or request.grid_column or request.is_of_an_observable:
        return None
    else:
        if request.named_noise is not None:
            noise_column = sheet.find_column(request.named_noise, "noise_column")
            columns = [column for column in columns if column != noise_column]
        if by_name := _by_names_of_points(sheet, target):
            return by_name

    header = tuple(names[column] for column in columns) if sheet.names else None
    if len(columns) > 1 and not point_names and (grid := grid_in_header(header, sheet.path, options.dates)):
        return _curves_in(sheet, columns, grid.values, grid.units)
    is_wide = len(columns) >= _FEWEST_POINTS
    if len(columns) == n_points:
        # A square table might as well have a row for each point.
        is_bare_curves = not sheet.names and is_wide and len(sheet.values) != n_points
        if request.columns or is_numbering(header) or is_bare_curves:
            return _curves_in(sheet, columns, None)
    elif request.columns:
        raise InputError(
            f"The option columns picks {len(columns)} columns, and the surrogate has {n_points} points; pick one for "
            "each."
        )
    elif is_numbering(header) and is_wide:  # these are too few or too many to number the points, so they are places
        return _curves_in(sheet, columns, np.array(header, dtype=float))
    if point_names and len(sheet.values) == 1 and is_wide:
        raise InputError(
            f"{sheet.path} has the columns {listing(names, 12)}, and the surrogate {listing(point_names, 12)}. List "
            "those that match, in its order, in the option columns."
        )
    return None


def _by_names_of_points(sheet: Sheet, target: Target) -> Measurements | None:
    """Read the columns that are named like the surrogate's points, such as V4 and V6; None if there are none."""
    points, columns, lacking = [], [], []
    for point, name in enumerate(target.labels.points):
        matches = find_name(name, sheet.names or ())
        if len(matches) == 1:
            points.append(point)
            columns.append(matches[0])
        else:
            lacking.append(name)
    if not points:
        return None
    notes = (f"It has no column {listing(lacking)}.",) if lacking else ()
    return replace(_curves_in(sheet, columns, target.grid[points]), notes=notes)
