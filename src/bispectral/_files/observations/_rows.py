"""A table with a row for each measurement: which columns are the places, the values and their noise."""

import numpy as np

from bispectral._files._columns import columns_with_role
from bispectral._files._names import find_name, find_patterns, fold, with_unit, without_unit
from bispectral._files._numbers import starts_like_a_number
from bispectral._files._roles import Role, has_role, subject_of_noise
from bispectral._files._sheet import Sheet
from bispectral._files.observations._measurements import NO_NOISE, MeasurementRequest, Measurements, Target
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

Words = tuple[str, ...]  # a column of text, by row

_GENERIC_SUBJECTS = ("", "obs", "measurement", "value")  # as in "sd" or "obs_error", which name no one quantity


def from_rows(
    sheet: Sheet, columns: list[int], ids: list[int], request: MeasurementRequest, target: Target
) -> tuple[Measurements, Array]:
    """Return the measurements among these `columns`, and the rows of the sheet that they are from.

    The columns of `ids` are no numbers to read, but their words may say what a row is of.
    """
    words = {column: sheet.as_words(column) for column in columns if _is_text(sheet, column)}
    left = [column for column in columns if column not in words and column not in ids]
    rows, title = _rows_of_the_quantity(sheet, words, request.quantity, target)
    quantity = None if title else request.quantity  # a quantity that has picked rows does not name a column too

    noise_candidates = _noise_candidates(sheet, left, quantity, request)
    replicates = _replicate_columns(sheet, quantity)
    value = None
    if quantity:
        value = replicates[0] if replicates else _find_column(sheet, quantity, "quantity")
    left = [column for column in left if column not in (*noise_candidates, *replicates, value)]

    point_of_row = next((cells for cells in words.values() if set(cells) & set(target.labels.points)), None)
    if request.grid_column:
        keys = [request.grid_column] if request.grid_column in (sheet.names or ()) else request.grid_column.split(",")
        place_columns = [_find_column(sheet, key.strip(), "grid_column") for key in keys]
    elif point_of_row or len(target.grid) == 1:
        place_columns = []
    else:
        place_columns = _place_columns(sheet, left, target, values_are_among=value is None)
    left = [column for column in left if column not in place_columns]
    if value is None:
        value = _value_column(sheet, left, target)
    if len(place_columns) not in (0, target.dimensions) or value in place_columns:
        raise InputError(
            f"The surrogate's grid has {target.dimensions} coordinates; name so many columns in grid_column, other "
            "than the values'."
        )
    has_other_quantities = any(column != value for column in left)
    noise_column = _noise_column(sheet, noise_candidates, value, has_other_quantities, request)

    rows, places = _rows_and_places(sheet, rows, place_columns, point_of_row, target)
    noise, noise_source = None, ""
    if noise_column is not None:
        noise, noise_source = sheet.numbers([noise_column])[rows, 0], sheet.describe_column(noise_column)
        if sheet.unit(noise_column) not in ("", sheet.unit(value)):
            raise InputError(
                f"{sheet.path}: {noise_source} is in {sheet.unit(noise_column)}; give it in the unit of the values, "
                "or set noise."
            )
    values = sheet.numbers(replicates)[rows].T if replicates else sheet.numbers([value])[rows, 0]
    title = title or with_unit(without_unit(sheet.name(value)), sheet.unit(value))
    return Measurements(values, places, tuple(map(sheet.unit, place_columns)), title, noise, noise_source), rows


def describe_columns(sheet: Sheet, columns: list[int]) -> str:
    """Return columns as a message lists them: "the columns t, p"."""
    noun = "columns" if len(columns) > 1 else "column"
    return f"the {noun} {listing((sheet.names_or_numbers[column] for column in columns), 12)}"


def _bare_name(sheet: Sheet, column: int) -> str:
    """Return a column's name in lower case and without its unit."""
    return fold(without_unit(sheet.name(column)))


def _find_column(sheet: Sheet, key: str, option: str) -> int:
    """As `Sheet.find_column`, but a name always comes before a number: "3" is the gauge "3 (mm)"."""
    matches = find_name(key, sheet.names or (), unit_optional=True)
    return matches[0] if len(matches) == 1 else sheet.find_column(key, option)


def _is_text(sheet: Sheet, column: int) -> bool:
    """True if a column holds only words, and they are not all like numbers, as "5 mm" and "<0.4" are."""
    cells = (sheet.written[column][row] for row in sheet.rows_with_words(column))
    return sheet.has_only_words(column) and not all(map(starts_like_a_number, cells))


def _rows_of_the_quantity(
    sheet: Sheet, words: dict[int, Words], requested: str | None, target: Target
) -> tuple[Array, str]:
    """If a column of words names the requested quantity, or the surrogate's, return those rows and that word.

    Otherwise return all the rows and "". Raise if a column such as "variable" lists several other quantities.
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


def _place_columns(sheet: Sheet, columns: list[int], target: Target, *, values_are_among: bool) -> list[int]:
    """Return those of the `columns` that hold the places, in the order of the surrogate's axes; none if none is left.

    They are found by their names, or else by coming first where the number of columns leaves no other way.
    """
    dimensions, n_values = target.dimensions, 1 if values_are_among else 0
    titles = [fold(without_unit(title)) for title in target.labels.axes or [target.labels.grid]]
    like_the_surrogates = [k for title in titles for k in columns if title and _bare_name(sheet, k) == title]
    dates = [column for column in columns if column in sheet.date_columns]
    times = columns_with_role(sheet, Role.TIME, columns)
    places = columns_with_role(sheet, Role.PLACE, columns)
    candidates = [like_the_surrogates]  # the likeliest first
    if dimensions > 1:
        if not target.labels.axes and all(_bare_name(sheet, column) in ("x", "y", "z") for column in places):
            candidates.append(sorted(places, key=lambda column: _bare_name(sheet, column)))
    else:
        if times and len(columns) == 1 + n_values:  # after a time, a height is what was measured
            places = [column for column in places if column <= times[0]]
        if target.has_dates:
            candidates.insert(0, dates)
        if not places:
            candidates.append(times or dates)
        elif not (times or dates):
            candidates.append(places)

    for candidate in candidates:
        if len(candidate) == dimensions and len(columns) >= dimensions + n_values:
            return candidate
    if len(columns) == n_values:
        return []
    names_allow_it = not sheet.names or (dimensions == 1 and not (times and places))
    if len(columns) == dimensions + n_values and names_allow_it:
        return columns[:dimensions]
    raise InputError(
        f"{sheet.path} has {describe_columns(sheet, columns)}. Say which is which with the options grid_column, "
        "quantity and noise_column, by name or by number."
    )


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
        "predicts, or for replicates to a pattern such as rep*."
    )


def _noise_candidates(sheet: Sheet, columns: list[int], quantity: str | None, request: MeasurementRequest) -> list[int]:
    """Return the requested column of noise, or else those that are named like one. They are no places or values."""
    if request.named_noise is not None:
        return [sheet.find_column(request.named_noise, "noise_column")]
    named = [k for k in columns_with_role(sheet, Role.NOISE, columns) if without_unit(sheet.name(k)) != quantity]
    return named if len(named) < len(columns) else []  # if there is no other column, an error is what was measured


def _noise_column(
    sheet: Sheet, candidates: list[int], value: int, has_other_quantities: bool, request: MeasurementRequest
) -> int | None:
    """Return the candidate that holds the standard deviations of the column `value`, or None. Raise if it is unclear.

    That is the one named after it, as flux_sd is. A plain "sd" will do if the table has no other quantity.
    """
    if request.noise_column == NO_NOISE:
        return None
    if request.noise_column:
        return candidates[0]
    subjects = {column: subject_of_noise(without_unit(sheet.name(column))) for column in candidates}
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
    """Return the rows that have a place, and those places. None stands for one row at each of the surrogate's points.

    The places are in the `place_columns`, or else `point_of_row` names a point of the surrogate in each row.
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
