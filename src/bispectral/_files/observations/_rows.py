"""A table with a row for each measurement: which columns are the places, the values and their noise.

A *place* is where on the surrogate's grid a value was measured: a time, a position, or several coordinates. A *word* is
any cell that is no number. The `Target` describes the surrogate. Its `labels` have the names of its `output`, of its
`grid` if that is a line, of its `axes` if it is a field, and of its `points` if its outputs are named and not placed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bispectral._files._columns import columns_with_role
from bispectral._files._names import find_name, find_patterns, fold, with_unit, without_unit
from bispectral._files._numbers import starts_like_a_number
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.observations._limits import flag_column, sides_of_flags, values_and_sides
from bispectral._files.observations._measurements import NO_NOISE, NO_PLACES, MeasurementRequest, Measurements, Target
from bispectral._files.observations._spreads import (
    Spread,
    StatisticRows,
    is_spread,
    kind_column,
    spread_in_column,
    statistic_rows,
    subject_of_spread,
)
from bispectral._files.runs import FLAG, GRID, LABEL, NOISE, VALUE
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import counted, listing

Words = tuple[str, ...]  # a column of text, by row

# What is left of a name such as "sd" or "obs_error" without its word for noise, if it names no particular quantity.
_GENERIC_SUBJECTS = ("", "obs", "measurement", "value")


def from_rows(
    sheet: Sheet, columns: list[int], ids: list[int], request: MeasurementRequest, target: Target
) -> Measurements:
    """Return the measurements of a table with a row for each.

    A requested column may be anywhere in the sheet. The others are found among `columns` by elimination: first the
    words, the flags of limits and the `ids` are set aside; then the noise, the places, and last the values. Words may
    still say which quantity, statistic or named point a row is of, and whether its noise is relative.

    Replicates in several columns give values of shape (replicates, rows), and each has the noise of its row.
    """
    flags = flag_column(
        sheet, [column for column in columns if sheet.name(column) != request.quantity], request.censored_column
    )
    columns = [column for column in columns if column != flags]
    words = {column: sheet.as_words(column) for column in columns if is_text(sheet, column)}
    remarks = columns_with_role(sheet, Role.REMARK, columns)
    unfilled = [column for column in remarks if np.isnan(sheet.values[:, column]).all()]
    remaining = [column for column in columns if column not in (*words, *ids, *unfilled)]
    rows, word_of_rows = _rows_of_the_quantity(sheet, words, request.quantity, target)
    quantity = None if word_of_rows else request.quantity  # if it has picked rows, it names no column

    noise_candidates = _noise_candidates(sheet, remaining, quantity, request)
    replicates = _replicate_columns(sheet, quantity)
    value = None
    if quantity:
        value = replicates[0] if replicates else _find_column(sheet, quantity, "quantity")
    remaining = [column for column in remaining if column not in (*noise_candidates, *replicates, value)]

    point_of_row = next((cells for cells in words.values() if set(cells) & set(target.labels.points)), None)
    if request.grid_column == NO_PLACES and NO_PLACES not in (sheet.names or ()):
        place_columns = []
    elif request.grid_column:
        is_one_name = request.grid_column in (sheet.names or ())  # otherwise "x,y" is two columns
        keys = [request.grid_column] if is_one_name else request.grid_column.split(",")
        place_columns = [_find_column(sheet, key.strip(), "grid_column") for key in keys]
    elif point_of_row or len(target.grid) == 1:
        place_columns = []
    else:
        place_columns = _place_columns(sheet, remaining, target, one_holds_values=value is None)
    remaining = [column for column in remaining if column not in place_columns]
    if value is None:
        value = _value_column(sheet, remaining, target)
    if len(place_columns) not in (0, target.dimensions) or value in place_columns:
        raise InputError(
            f"The surrogate's grid has {target.dimensions} coordinates; name so many columns in grid_column, other "
            "than the values'."
        )
    has_other_quantities = any(column != value for column in remaining)
    noise_column = _noise_column(sheet, noise_candidates, value, has_other_quantities, request)

    value_columns = replicates or [value]
    numbers, sides = values_and_sides(sheet, value_columns)
    statistics = next(
        filter(
            None,
            (statistic_rows(sheet, cells, rows) for cells in words.values() if _are_statistics(cells, word_of_rows)),
        ),
        None,
    )
    rows, places = _rows_and_places(
        sheet, statistics.values if statistics else rows, place_columns, point_of_row, target
    )
    values, sides = (numbers[rows].T, sides[rows].T) if replicates else (numbers[rows, 0], sides[rows, 0])
    if flags is not None:
        sides = np.where(sides, sides, sides_of_flags(sheet, flags, rows, values))

    uses = dict.fromkeys(place_columns, GRID) | dict.fromkeys(value_columns, VALUE)
    uses |= {
        column: LABEL for column, cells in words.items() if cells is point_of_row or word_of_rows in set(cells) - {""}
    }
    uses |= {} if flags is None else {flags: FLAG}
    spread, noise_source = Spread(), ""
    if noise_column is not None:
        kinds = kind_column(words)
        spread = Spread(
            *(
                None if part is None else part[rows]
                for part in spread_in_column(sheet, noise_column, value, sheet.unit(value), kinds)
            )
        )
        noise_source = sheet.describe_column(noise_column)
        uses |= {column: NOISE for column in (noise_column, kinds) if column is not None}
    elif statistics and request.noise_column != NO_NOISE:
        spread, noise_source = (
            Spread(_deviations_in_rows(sheet, statistics, numbers[:, 0], place_columns, rows)),
            "its own rows",
        )
    title = word_of_rows or with_unit(without_unit(sheet.name(value)), sheet.unit(value))
    units = tuple(map(sheet.unit, place_columns))
    found = Measurements(values, places, units, title, spread.absolute, noise_source, sides=sides, rows=rows, uses=uses)
    used_too = statistics.spreads if statistics and noise_source == "its own rows" else ()
    return replace(found, relative_noise=spread.relative, notes=unused_rows(sheet, [*rows, *used_too]))


def _are_statistics(cells: Words, word_of_rows: str) -> bool:
    """True if a column's words name a mean and a spread, and it is not the one that has picked the quantity's rows."""
    names = set(map(fold, cells))
    return (
        bool(names & {"mean", "average", "value"})
        and word_of_rows not in set(cells) - {""}
        and any(map(is_spread, names))
    )


def _deviations_in_rows(
    sheet: Sheet, statistics: StatisticRows, numbers: Array, place_columns: list[int], rows: Array
) -> Array:
    """Return the standard deviations of the values in these `rows`; raise unless each is at its value's place."""
    places = sheet.numbers(place_columns)
    if not np.array_equal(places[statistics.values], places[statistics.spreads], equal_nan=True):
        raise InputError(
            f"{sheet.path}: the rows of the values and of their spread are in different orders; sort them."
        )
    return statistics.deviations(numbers, sheet)[np.isin(statistics.values, rows)]


def unused_rows(sheet: Sheet, used: Sequence[int]) -> tuple[str, ...]:
    """Return a note on the rows that are not among the `used` ones, if there are any."""
    unused = np.setdiff1d(np.arange(len(sheet.values)), used) + 1
    if not len(unused):
        return ()
    return (
        f"{sheet.path.name}: ignored {counted(len(unused), 'row')} of other quantities or statistics: "
        f"{listing(unused, 8)}.",
    )


def describe_columns(sheet: Sheet, columns: list[int]) -> str:
    """Return columns as a message lists them: "the columns t, p"."""
    noun = "columns" if len(columns) > 1 else "column"
    return f"the {noun} {listing((sheet.names_or_numbers[column] for column in columns), 12)}"


def _bare_name(sheet: Sheet, column: int) -> str:
    """Return a column's name in lower case and without its unit."""
    return fold(without_unit(sheet.name(column)))


def _find_column(sheet: Sheet, key: str, option: str) -> int:
    """Return the column that an option asks for. A key such as "3" is a column called "3 (mm)", or else the third."""
    matches = find_name(key, sheet.names or (), unit_optional=True)
    return matches[0] if len(matches) == 1 else sheet.find_column(key, option)


def is_text(sheet: Sheet, column: int) -> bool:
    """True if a column holds labels or remarks, and no number.

    A column in which every cell is like "5 mm" or "<0.4" is meant as numbers, so it is not set aside in silence.
    """
    cells = (sheet.written[column][row] for row in sheet.rows_with_words(column))
    return sheet.has_only_words(column) and not all(map(starts_like_a_number, cells))


def _rows_of_the_quantity(
    sheet: Sheet, words: dict[int, Words], requested: str | None, target: Target
) -> tuple[Array, str]:
    """Return the rows in which a column of words names the quantity, and that word; or else all the rows and "".

    The quantity is the `requested` one, and by default the surrogate's. Columns are tried from the left. One called
    "variable" or the like raises if it lists several other things, unless some are names of the surrogate's points.
    """
    quantity = fold(requested or without_unit(target.labels.output))
    for column, cells in words.items():
        rows = np.flatnonzero([fold(cell) == quantity for cell in cells])
        if len(rows):
            return rows, cells[rows[0]]
        others = sorted(set(cells) - {""})
        are_points = set(others) & set(target.labels.points)
        if has_role(sheet.name(column), Role.QUANTITY) and len(others) > 1 and not are_points:
            raise InputError(
                f"{sheet.path} has rows of {listing(others, 12)}. Set the option quantity to one, or if all are of the "
                f"surrogate's, set read.ignore_columns={sheet.name(column)}."
            )
    return np.arange(len(sheet.values)), ""


def _replicate_columns(sheet: Sheet, quantity: str | None) -> list[int]:
    """Return the columns that a `quantity` such as rep* or rep1:rep3 asks for; none if it is a plain name."""
    if not quantity or not sheet.names or quantity in sheet.names or not ("*" in quantity or ":" in quantity):
        return []
    return find_patterns([quantity], sheet.names, "quantity")


def _place_columns(sheet: Sheet, columns: list[int], target: Target, *, one_holds_values: bool) -> list[int]:
    """Return those of the `columns` that hold the places, one for each coordinate; or none if no column is spare.

    `one_holds_values` says that one of the `columns` must be left for the values. Names decide first. Failing those, a
    table with just enough columns has its places first, as in `position, value`. Otherwise the user is asked.
    """
    dimensions = target.dimensions
    n_spare = len(columns) - 1 if one_holds_values else len(columns)
    times = columns_with_role(sheet, Role.TIME, columns)
    positions = columns_with_role(sheet, Role.PLACE, columns)
    if dimensions == 1 and times and n_spare == 1:
        positions = [column for column in positions if column <= times[0]]  # in `time, height`, the height is the value

    for candidate in _named_like_places(sheet, columns, times, positions, target):
        if len(candidate) == dimensions and n_spare >= dimensions:
            return candidate
    if n_spare == 0:
        return []
    # The order is no guide in `depth, time`, where either may be the place, nor for a field with other names.
    order_decides = not sheet.names or (dimensions == 1 and not (times and positions))
    if n_spare == dimensions and order_decides and _bare_name(sheet, columns[0]) not in target.observables:
        return columns[:dimensions]
    raise InputError(
        f"{sheet.path} has {describe_columns(sheet, columns)}. Say which is which with the options grid_column, "
        "quantity and noise_column, by name or by number."
    )


def _named_like_places(
    sheet: Sheet, columns: list[int], times: list[int], positions: list[int], target: Target
) -> list[list[int]]:
    """Return the sets of columns that may be the places by their names, in the order in which to try them.

    `times` and `positions` are the columns that are named like a time, and like a coordinate in space.
    """
    axis_names = [fold(without_unit(title)) for title in target.labels.axes or [target.labels.grid]]
    like_the_surrogates = [k for name in axis_names for k in columns if name and _bare_name(sheet, k) == name]
    if target.dimensions > 1:
        # Axes with no names are x, y and z. For named ones, such as lat and lon, x and y would be a guess.
        if not target.labels.axes and all(_bare_name(sheet, column) in ("x", "y", "z") for column in positions):
            return [like_the_surrogates, sorted(positions, key=lambda column: _bare_name(sheet, column))]
        return [like_the_surrogates]

    dates = [column for column in columns if column in sheet.date_columns]
    # Dates come first on a grid of dates, since a column of day numbers may count from another origin.
    candidates = [dates, like_the_surrogates] if target.has_dates else [like_the_surrogates]
    # Any time or any position will do, unless the table has both.
    if not positions:
        candidates.append(times or dates)
    elif not (times or dates):
        candidates.append(positions)
    return candidates


def _value_column(sheet: Sheet, columns: list[int], target: Target) -> int:
    """Return the one of the `columns` that is named like the surrogate's output, is the only one, or is "value"."""
    output_name = fold(without_unit(target.labels.output))
    named_like_output = [column for column in columns if _bare_name(sheet, column) == output_name]
    named_value = [column for column in columns if _bare_name(sheet, column) == "value"]
    for candidates in (named_like_output, columns, named_value):
        if len(candidates) == 1:
            return candidates[0]
    if not columns:
        raise InputError(f"{sheet.path} has no column of numbers left for the values; name it in the option quantity.")
    raise InputError(
        f"{sheet.path} has {describe_columns(sheet, columns)}. Set the option quantity to the one that the surrogate "
        "predicts, or for replicates to a pattern such as rep*. If one holds the noise or flags limits, name it in "
        "noise_column or censored_column."
    )


def _noise_candidates(sheet: Sheet, columns: list[int], quantity: str | None, request: MeasurementRequest) -> list[int]:
    """Return the column that the user has named for the noise; or else, even with "none", those named like noise.

    None of them is then taken for the places or the values. The requested `quantity` is never one, as spelt.
    """
    if request.named_noise is not None:
        return [sheet.find_column(request.named_noise, "noise_column")]
    named = [k for k in columns if is_spread(sheet.name(k)) and without_unit(sheet.name(k)) != quantity]
    return named if len(named) < len(columns) else []  # a lone column "error" holds the values


def _noise_column(
    sheet: Sheet, candidates: list[int], value: int, has_other_quantities: bool, request: MeasurementRequest
) -> int | None:
    """Return the candidate that holds the standard deviations of the column `value`, or None. Raise if it is unclear.

    If the user has named a column, that is the only candidate. Otherwise it is the one named after the values, as
    flux_sd is after flux. A plain "sd" will do, unless `has_other_quantities` says that it may be another column's.
    """
    if request.noise_column == NO_NOISE:
        return None
    if request.noise_column:
        return candidates[0]
    # What each is the noise of, by its name: "flux" for flux_sd.
    subjects = {column: subject_of_spread(sheet.name(column)) for column in candidates}
    named_after_value = [k for k in candidates if subjects[k] and subjects[k] == _bare_name(sheet, value)]
    other_names = {_bare_name(sheet, column) for column in range(sheet.width) if column != value} - {""}
    possible = named_after_value or [column for column in candidates if subjects[column] not in other_names]
    if not possible:
        return None
    is_plain = subjects[possible[0]] in _GENERIC_SUBJECTS and not has_other_quantities
    if len(possible) == 1 and (named_after_value or is_plain):
        return possible[0]
    raise InputError(
        f"{sheet.path}: {describe_columns(sheet, possible)} may hold the standard deviations of "
        f"{sheet.describe_column(value)}. Name the one that does in the option noise_column, or set that to none."
    )


def _rows_and_places(
    sheet: Sheet, rows: Array, place_columns: list[int], point_of_row: Words | None, target: Target
) -> tuple[Array, Array | None]:
    """Return the rows to use, and their places.

    The places are in the `place_columns`. Without those, `point_of_row` may name a point of the surrogate in each row,
    and rows that name none are dropped. Without that either, a scalar output has only one place, and otherwise there
    must be a row for each of the surrogate's points, for which the places are None.
    """
    if place_columns:
        places = sheet.numbers(place_columns)[rows]
    elif point_of_row:
        rows = rows[np.isin(np.array(point_of_row)[rows], target.labels.points)]
        places = target.grid[[target.labels.points.index(point_of_row[row]) for row in rows]]
    elif len(target.grid) == 1:
        places = np.repeat(target.grid, len(rows), axis=0)
    elif len(rows) == len(target.grid):
        return rows, None
    else:
        raise InputError(
            f"{sheet.path} has {len(rows)} values and no places, where the surrogate has {len(target.grid)} "
            "points. Add a column of the places, or name it in the option grid_column."
        )
    return rows, places[:, 0] if places.shape[1:] == (1,) else places
