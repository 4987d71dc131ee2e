"""Which columns of a table of measurements are the places, the values, their noise and the known inputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bispectral._files._dates import to_hours
from bispectral._files._names import fold, is_time_name, name_and_unit, positions
from bispectral._files._options import ReadOptions
from bispectral._files._roles import id_columns, ignored_columns, settle_header, words_in
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.formats import like_a_number
from bispectral._files.runs import grid_in_header, is_place_name, picked
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing

NOISE = re.compile(
    r"(?:^|[\s_.(-])(?:std[ _.]?dev|sd|std|stdev|standard[ _](?:deviation|error)|sigma|\N{GREEK SMALL LETTER SIGMA}|se"
    r"|stderr|uncertainty|unc|err|error|noise)(?=$|[\s_.()-])"
)
_KINDS = ("variable", "quantity", "vector", "parameter", "name", "key")


@dataclass(frozen=True)
class Picks:
    """The options of `read_observations` that name columns."""

    quantity: str | None
    columns: Sequence[str] | None
    grid: str | None
    noise: str | None
    inputs: dict[str, str | int]


@dataclass(frozen=True)
class Measured:
    """`values` (values,) or (curves, values) at `places` in `units`. None is the surrogate's grid."""

    values: Array
    places: Array | None
    units: tuple[str, ...] = ()
    title: str = ""
    noise: Array | None = None
    noise_title: str = ""
    fixed: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def of_a_table(sheet: Sheet, options: ReadOptions, picks: Picks, model: "Target") -> Measured:
    """A table with a row for each measurement, or with a curve in each row."""
    sheet = _with_places_as_header(sheet, options, picks, model.grid) or settle_header(sheet)
    sheet = _with_times_of_day(sheet.with_dates(options.dates, [*sheet.labels, *range(min(sheet.width, 2))]))
    bare = [name_and_unit(name)[0] for name in sheet.names or ()]
    taken = {
        sheet.find(key, option)
        for option, key in (("quantity", picks.quantity), ("grid_column", picks.grid))
        if key and positions(key, bare)
    }
    inputs = {
        name: found[0]
        for name in model.input_names
        if len(found := positions(name, sheet.names or ()) or positions(name, bare)) == 1 and found[0] not in taken
    }
    inputs |= {name: sheet.find(key, "input_columns") for name, key in picks.inputs.items()}
    words = model.categories
    fixed = {
        name: np.array(words_in(sheet, k)) if name in words else sheet.numbers([k])[:, 0] for name, k in inputs.items()
    }
    left = [k for k in range(sheet.width) if k not in {*inputs.values(), *ignored_columns(sheet, options)}]
    ids = id_columns(sheet, options)
    if curves := _of_curves(sheet, [k for k in left if k not in ids], options, picks, model):
        if picks.noise not in (None, "none"):
            column = sheet.find(picks.noise, "noise_column")
            curves = replace(curves, noise=sheet.numbers([column]), noise_title=sheet.title(column))
        return replace(
            curves, fixed={name: column[:, None] for name, column in fixed.items()}, notes=(*sheet.notes, *curves.notes)
        )
    try:
        measured, rows = _of_rows(sheet, left, ids, picks, model)
    except InputError as error:
        known = f" Taken for known inputs: {_described(sheet, [*inputs.values()])}." if inputs else ""
        raise InputError(f"{error}{known}") from None
    return replace(
        measured, fixed={name: column[rows] for name, column in fixed.items()}, notes=(*sheet.notes, *measured.notes)
    )


def _with_places_as_header(sheet: Sheet, options: ReadOptions, picks: Picks, grid: Array) -> Sheet | None:
    """A first row of numbers that are places on the grid, above curves."""
    if sheet.names or len(sheet.values) < 2 or options.header is False or picks.quantity or picks.grid or grid.ndim > 1:
        return None
    numbers = [str(k + 1) for k in range(sheet.width)]
    first = sheet.values[0, picked(picks.columns, numbers, "columns") if picks.columns else slice(None)]
    slack, steps = 1e-5 * np.ptp(grid), np.diff(first)
    is_grid = len(first) == len(grid) > 1 and np.abs(first - grid).max() <= slack
    could_be = (
        (steps > 0).all() or (steps < 0).all()
    ) and grid.min() - slack <= first.min() <= first.max() <= grid.max() + slack
    if is_grid or (could_be and len(first) > 3 and len(first) != len(grid)):
        return sheet.with_header().noting("the first row holds the places.")
    if could_be and len(first) == len(grid) > 3:
        raise InputError(
            f"{sheet.path}: the first row may be places or a curve. Add +read.header=true if it is places, or else "
            "false."
        )
    return None


def _with_times_of_day(sheet: Sheet) -> Sheet:
    """A column such as 12:30 beside one of dates is a part of those."""
    clocks = {
        k: hours for k, cells in sheet.labels.items() if k not in sheet.dated and (hours := to_hours(cells)) is not None
    }
    if len(clocks) != 1 or len(sheet.dated) != 1:
        return sheet
    (column, hours), (date,) = *clocks.items(), sheet.dated
    return sheet.with_numbers({date: sheet.values[:, date] + hours / 24}).without([column])


def _of_curves(sheet: Sheet, left: list[int], options: ReadOptions, picks: Picks, model: "Target") -> Measured | None:
    names, points, grid = (
        sheet.names or [str(k + 1) for k in range(sheet.width)],
        model.labels.points,
        model.grid,
    )
    named = {k: found[0] for k, point in enumerate(points) if len(found := positions(point, sheet.names or ())) == 1}
    if picks.columns:
        left, named = picked(picks.columns, names, "columns"), {}
    elif picks.noise not in (None, "none") and not (picks.quantity or picks.grid):
        left = [k for k in left if k != sheet.find(picks.noise, "noise_column")]
    elif picks.quantity or picks.grid:
        return None
    if named:
        notes = [f"It has no column {listing(point for k, point in enumerate(points) if k not in named)}."] * (
            len(named) < len(points)
        )
        return Measured(sheet.numbers([*named.values()]), grid[list(named)], notes=tuple(notes))
    if (
        sheet.names
        and len(left) > 1
        and not points
        and (own := grid_in_header(tuple(names[k] for k in left), sheet.path, options.dates))
    ):
        return Measured(sheet.numbers(left), own.values, own.units)
    if picks.columns and len(left) != len(grid):
        raise InputError(
            f"The option columns picks {len(left)} columns, and the surrogate has {len(grid)} points; pick one for "
            "each."
        )
    if is_numbering(own_names := sheet.names and tuple(names[k] for k in left)) and 3 < len(left) != len(grid):
        return Measured(sheet.numbers(left), np.array(own_names, dtype=float))
    is_curve = is_numbering(own_names) or (not sheet.names and len(left) > 3 and len(sheet.values) != len(grid))
    is_curve &= len(left) == len(grid)
    if picks.columns or is_curve:
        return Measured(sheet.numbers(left), None)
    if points and len(sheet.values) == 1 and len(left) > 3:
        raise InputError(
            f"{sheet.path} has the columns {listing(names, 12)}, and the surrogate {listing(points, 12)}. List those "
            "that match, in its order, in the option columns."
        )
    return None


def _of_rows(sheet: Sheet, left: list[int], ids: list[int], picks: Picks, model: "Target") -> tuple[Measured, Array]:
    labels, dimensions = model.labels, model.grid[0].size
    names = [name_and_unit(name)[0] for name in sheet.names or [""] * sheet.width]
    texts = {k: words_in(sheet, k) for k in left if _is_text(sheet, k)}
    left, quantity = [k for k in left if k not in texts and k not in ids], picks.quantity
    rows, quantity, title = _rows_of_the_quantity(sheet, texts, quantity, labels.output, labels.points)

    noises = [k for k in left if NOISE.search(fold(names[k])) and names[k] != quantity]
    noises = (
        noises * (len(noises) < len(left))
        if picks.noise in (None, "none")
        else [sheet.find(picks.noise, "noise_column")]
    )
    repeats = (
        picked([quantity], sheet.names, "quantity")
        if quantity and sheet.names and set("*:") & set(quantity) and quantity not in sheet.names
        else []
    )
    value = repeats[0] if repeats else _find(sheet, quantity, "quantity") if quantity else None
    left = [k for k in left if k not in (*noises, *repeats, value)]
    by_name = next((words for words in texts.values() if set(words) & set(labels.points)), None)
    if picks.grid:
        keys = [picks.grid] if picks.grid in (sheet.names or ()) else picks.grid.split(",")
        grid = [_find(sheet, key.strip(), "grid_column") for key in keys]
    else:
        grid = [] if by_name or len(model.grid) == 1 else _places(sheet, names, left, value is None, model)
    left = [k for k in left if k not in grid]
    if value is None:
        value = _value(sheet, names, left, name_and_unit(labels.output)[0])
    if len(grid) not in (0, dimensions) or value in grid:
        raise InputError(
            f"The surrogate's grid has {dimensions} coordinates; name so many columns in grid_column, other than the "
            "values'."
        )

    noise = (
        None
        if picks.noise == "none"
        else noises[0]
        if picks.noise
        else _noise(sheet, names, noises, value, len(left) > 1 or bool(quantity and left))
    )
    places = sheet.numbers(grid)[rows] if grid else None
    if by_name and not grid:
        rows = rows[np.isin(np.array(by_name)[rows], labels.points)]
        places = model.grid[[labels.points.index(by_name[row]) for row in rows]]
    elif places is None and len(model.grid) == 1:
        places = np.repeat(model.grid, len(rows), axis=0)
    elif places is None and len(rows) != len(model.grid):
        raise InputError(
            f"{sheet.path} has {len(rows)} values and no places, where the surrogate has {len(model.grid)} "
            "points. Add a column of the places, or name it in the option grid_column."
        )
    title = title or names[value] + f" [{sheet.unit(value)}]" * bool(sheet.unit(value))
    deviations = (None, "") if noise is None else (sheet.numbers([noise])[rows, 0], sheet.title(noise))
    if noise is not None and sheet.unit(noise) not in ("", sheet.unit(value)):
        raise InputError(
            f"{sheet.path}: {sheet.title(noise)} is in {sheet.unit(noise)}; give it in the unit of the values, or set "
            "noise."
        )
    places = places[:, 0] if places is not None and places.shape[1:] == (1,) else places
    values = sheet.numbers(repeats)[rows].T if repeats else sheet.numbers([value])[rows, 0]
    return Measured(values, places, tuple(map(sheet.unit, grid)), title, *deviations), rows


def _find(sheet: Sheet, key: str, option: str) -> int:
    """A name may be given without its unit."""
    found = positions(key, [name_and_unit(name)[0] for name in sheet.names or ()])
    return found[0] if len(found) == 1 else sheet.find(key, option)


def _is_text(sheet: Sheet, column: int) -> bool:
    words = [sheet.labels[column][row] for row in sheet.words(column)]
    return bool(words) and bool(np.isnan(sheet.values[:, column]).all()) and not all(map(like_a_number, words))


def _rows_of_the_quantity(
    sheet: Sheet, texts: dict[int, tuple[str, ...]], quantity: str | None, usual: str, points: tuple[str, ...]
) -> tuple[Array, str | None, str]:
    """Where a column of words says what each row is of: those rows, no column for the values yet, and its name."""
    wanted = fold(quantity or name_and_unit(usual)[0])
    for column, words in texts.items():
        if len(rows := np.flatnonzero([fold(word) == wanted for word in words])):
            return rows, None, words[rows[0]]
        kinds = sorted(set(words) - {""})
        if sheet.names and fold(sheet.names[column]) in _KINDS and len(kinds) > 1 and not set(kinds) & set(points):
            raise InputError(
                f"{sheet.path} has rows of {listing(kinds, 12)}. Set the option quantity to one, or if all are of the "
                f"surrogate's, set read.ignore_columns={sheet.names[column]}."
            )
    return np.arange(len(sheet.values)), quantity, ""


def _places(sheet: Sheet, names: list[str], left: list[int], holds_values: bool, model: "Target") -> list[int]:
    labels, dimensions = model.labels, model.grid[0].size
    titles = [name_and_unit(title)[0] for title in labels.axes or [labels.grid]]
    own = [k for title in titles for k in left if title and fold(names[k]) == fold(title)]
    dated, timed = [k for k in left if k in sheet.dated], [k for k in left if is_time_name(names[k])]
    placed = [k for k in left if is_place_name(names[k])]
    if dimensions > 1:
        placed = (
            sorted(placed, key=lambda k: fold(names[k]))
            if {fold(names[k]) for k in placed} <= set("xyz") and not labels.axes
            else []
        )
        likely = [own, placed]
    else:  # beside a time, a height may be what is measured, and the reverse
        placed = [k for k in placed if not (timed and k > timed[0] and len(left) == 1 + holds_values)]
        likely = [
            dated if model.origin else [],
            own,
            [] if placed else timed or dated,
            [] if timed or dated else placed,
        ]
    if found := next(
        (one for one in likely if len(one) == dimensions and len(left) >= dimensions + holds_values), None
    ):
        return found
    if len(left) == holds_values:
        return []
    if len(left) == dimensions + holds_values and (not sheet.names or (dimensions == 1 and not (timed and placed))):
        return left[:dimensions]
    raise InputError(
        f"{sheet.path} has {_described(sheet, left)}. Say which is which with the options grid_column, quantity and "
        "noise_column, by name or by number."
    )


def _value(sheet: Sheet, names: list[str], left: list[int], usual: str) -> int:
    for found in (
        [k for k in left if fold(names[k]) == fold(usual)],
        left,
        [k for k in left if fold(names[k]) == "value"],
    ):
        if len(found) == 1:
            return found[0]
    if not left:
        raise InputError(f"{sheet.path} has no column of numbers left for the values; name it in the option quantity.")
    raise InputError(
        f"{sheet.path} has {_described(sheet, left)}. Set the option quantity to the one that the surrogate predicts, "
        "or for replicates to a pattern such as rep*."
    )


def _noise(sheet: Sheet, names: list[str], noises: list[int], value: int, several: bool) -> int | None:
    """The column that is named after the values', or else one that is named after no other."""
    rest = {k: NOISE.sub("", fold(names[k])).strip(" _.()-") for k in noises}
    own = [k for k in noises if rest[k] and rest[k] == fold(names[value])]
    others = {fold(name) for k, name in enumerate(names) if k != value and name}
    found = own or [k for k in noises if rest[k] not in others]
    if len(found) > 1 or (found and not own and (several or rest[found[0]] not in ("", "obs", "measurement", "value"))):
        raise InputError(
            f"{sheet.path}: {_described(sheet, found)} may hold the standard deviations of {sheet.title(value)}. Name "
            "the one that does in the option noise_column, or set that to none."
        )
    return found[0] if found else None


def _described(sheet: Sheet, columns: list[int]) -> str:
    return (
        f"the column{'s' * (len(columns) > 1)} "
        f"{listing((sheet.names[k] if sheet.names else k + 1 for k in columns), 12)}"
    )


@dataclass(frozen=True)
class Target:
    grid: Array
    labels: Labels
    origin: str | None
    input_names: tuple[str, ...]
    categories: tuple[str, ...]
