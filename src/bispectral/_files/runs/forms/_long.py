"""Long tables: a row for each run and grid point, in any order, with a column a quantity or a variable and a value."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from bispectral._files._names import fold, is_id_name, is_time_name, is_unnamed, name_and_unit, positions
from bispectral._files._options import ReadOptions
from bispectral._files._roles import id_columns, ids_in, ignored_columns, words_in
from bispectral._files._sheet import Sheet, words_sheet
from bispectral._files.runs.forms._choice import Choice, choose
from bispectral._files.runs.forms._folder import stack
from bispectral._files.runs.forms._grid import Curve, Grid, is_place_name, titled
from bispectral._files.runs.forms._readings import Reading
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.text import listing


def _codes(sheet: Sheet, column: int) -> Array:
    """A number for each distinct value of a column."""
    cells = np.array(words_in(sheet, column)) if sheet.words(column) else sheet.values[:, column]
    return np.unique(cells, return_inverse=True)[1]


def _joint(first: Array, second: Array) -> Array:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def shared_key(inputs: Sheet, outputs: Sheet, options: ReadOptions) -> str | None:
    """The name of a column that both tables have, and whose words or whole numbers tell the inputs' rows apart."""
    named = id_columns(inputs, options)
    for column in sorted(range(inputs.width), key=lambda column: column not in named) if inputs.names else ():
        assert inputs.names is not None
        name, values = inputs.names[column], inputs.values[:, column]
        if re.search(r"[^\W\d]{2}", name) and not is_unnamed(name) and len(positions(name, outputs.names or ())) == 1:
            is_key = column in named or (not named and (inputs.words(column) or (values == values.round()).all()))
            if is_key and _codes(inputs, column).max() + 1 == len(values):
                return name
    return None


@dataclass(frozen=True)
class LongTable:
    """`run` numbers each row's run among `ids`. A row's `coordinates` and `labels` are columns that say where it
    lies and what it is of, and the `others` hold values."""

    sheet: Sheet
    run: Array
    ids: tuple[str, ...]
    coordinates: list[int]
    labels: list[int]
    others: list[int]

    @classmethod
    def of(cls, sheet: Sheet, options: ReadOptions, choice: Choice, runs: int | None = None) -> LongTable | None:
        """None unless a column of ids repeats each, and others tell a run's rows apart.

        A column of any name will do if it alone has as many ids as there are `runs`. One run needs none.
        """
        rows, ignored = len(sheet.values), ignored_columns(sheet, options)
        if sheet.width < 3 - (runs == 1) or (sheet.names is None and (sheet.shape or sheet.width > 50)):
            return None
        names = sheet.names or tuple(f"column {k + 1}" for k in range(sheet.width))
        sheet = replace(sheet, names=names, first_row=None)
        columns = [k for k in range(sheet.width) if k not in ignored and not is_unnamed(names[k])]
        keys = id_columns(sheet, options) if options.id_column else [k for k in columns if is_id_name(names[k])]
        if not keys and runs and 1 < runs <= rows / 2:
            plain = [k for k in columns[:20] if not is_time_name(names[k]) and not is_place_name(names[k])]
            whole = [k for k in plain if not (sheet.values[:, k] % 1 > 0).any()]
            keys = [k for k in whole if _codes(sheet, k).max() + 1 == runs]
            keys *= len(keys) == 1
        # Of "run" and "name", the first is the run, and the second may be the variable.
        keys.sort(key=lambda k: fold(names[k]) in ("name", "label", "index", "file", "case", "experiment"))
        key = None if runs == 1 else next((k for k in keys if 1 < _codes(sheet, k).max() + 1 <= rows / 1.5), None)
        if key is None and runs != 1:
            return None
        written = np.array(ids_in(sheet, key) if key is not None else [""] * rows)
        ids, first, run = np.unique(written, return_index=True, return_inverse=True)
        columns = [k for k in columns if k != key and not (k in keys and _codes(sheet, k).max() + 1 == rows)]
        sheet = sheet.with_dates(options.dates, columns)
        coordinates, labels, place = _keys(sheet, run, columns, choice)
        if not (coordinates or labels):
            return None
        if place.max() + 1 < rows:
            same = sheet.lines[place == np.bincount(place).argmax()]
            raise InputError(
                f"{sheet.path} is a long table, but lines {listing(same, 3)} have the same "
                f"{listing(names[k] for k in (key, *coordinates, *labels) if k is not None)}. Remove the repeats, or "
                "name the columns of the run and of the grid in the options read_outputs.id_column and grid_column."
            )
        numeric = not np.isnan(sheet.values[:, key or 0]).any()
        order = np.argsort(sheet.values[first, key or 0] if numeric else first, kind="stable")
        others = [k for k in columns if k not in (*coordinates, *labels)]
        by = listing(repr(names[k]) for k in (key, *coordinates, *labels) if k is not None)
        sheet = sheet.noting(f"read as a long table, with a row for each {by}.")
        return cls(sheet, np.argsort(order)[run], tuple(ids[order].tolist()), coordinates, labels, others)

    def _follows(self, column: int, codes: Array) -> bool:
        """Whether a column has one value wherever `codes` have."""
        return bool(_joint(codes, _codes(self.sheet, column)).max() == codes.max())

    def of_each_run(self, key: str = "run") -> Sheet:
        """The columns that have one value in each run, as a table with one row a run."""
        sheet, rows = self.sheet, np.unique(self.run, return_index=True)[1]
        assert sheet.names is not None
        columns = [k for k in self.others if self._follows(k, self.run) and _codes(sheet, k).any()]
        cells = [
            tuple(sheet.labels[k][row] for row in rows) if sheet.words(k) else sheet.values[rows, k] for k in columns
        ]
        return words_sheet(sheet.path, [key, *(sheet.names[k] for k in columns)], [self.ids, *cells])

    def pivoted(self) -> Sheet | None:
        """A table of a parameter and a value, as one with a column for each parameter."""
        if self.coordinates or len(self.labels) != 1 or len(self.others) != 1:
            return None
        sheet, (column,) = self.sheet, self.others
        written = sheet.labels.get(column) or list(map(repr, sheet.values[:, column].tolist()))
        table: dict[str, list[str]] = {}
        for run, name, cell in zip(self.run.tolist(), words_in(sheet, self.labels[0]), written, strict=True):
            table.setdefault(name, [""] * len(self.ids))[run] = cell
        found = words_sheet(sheet.path, ["run", *table], [self.ids, *map(tuple, table.values())])
        return replace(found, notes=sheet.notes)

    def _quantity(self, choice: Choice, taken: tuple[str, ...]) -> tuple[Array, int, str]:
        """The rows and the column of the quantity, and its title."""
        sheet, names = self.sheet, self.sheet.names or ()
        numeric = [k for k in self.others if k not in sheet.dated and not np.isnan(sheet.values[:, k]).all()]
        numeric = [k for k in numeric if names[k] not in taken]
        if choice.value_column:
            numeric = [sheet.find(choice.value_column, "value_column")]
        parts = zip(*(words_in(sheet, k) for k in self.labels), strict=True)
        kinds = np.array([".".join(words) for words in parts] or [""] * len(self.run))
        place = np.unique(kinds, return_inverse=True)[1]
        for column in self.coordinates:
            place = _joint(place, _codes(sheet, column))
        # What is the same in every run, such as the year beside the date, is not offered.
        offered = [k for k in numeric if not self._follows(k, place)] or numeric
        found = {
            ".".join(filter(None, (kind, names[k] * (not kind or offered != [k])))): (kind, k)
            for k in numeric
            for kind in dict.fromkeys(np.sort(np.unique(kinds)).tolist())
        }
        listed = [name for name, (_, k) in found.items() if k in offered]
        name = choose(listed, choice.quantity, sheet.path, [name for name in found if name not in listed])
        rows, column = np.flatnonzero(kinds == found[name][0]), found[name][1]
        units = {sheet.unit(column)}
        for k in self.others:
            if fold(names[k]) in ("unit", "units") and k in sheet.labels:
                units = set(np.array(words_in(sheet, k))[rows].tolist())
        if len(units) > 1:
            raise InputError(f"{sheet.path} gives {name} in the units {listing(sorted(units))}; convert it to one.")
        return rows, column, titled(name_and_unit(name)[0], units.pop())

    def _grid(self, values: Array) -> Grid:
        sheet, names = self.sheet, self.sheet.names or ()
        titles = tuple(name_and_unit(names[k])[0] for k in self.coordinates)
        units = tuple(map(sheet.unit, self.coordinates))
        return Grid(values[:, 0] if len(titles) == 1 else values, f"the column {listing(titles)}", titles, units)

    def reading(
        self, choice: Choice, grid: Array | None = None, points: int | None = None, taken: tuple[str, ...] = ()
    ) -> Reading:
        """One quantity of all runs, on `grid` or on so many even `points`. The columns `taken` are inputs."""
        sheet, (rows, column, title) = self.sheet, self._quantity(choice, taken)
        run, values = self.run[rows], sheet.numbers([column])[rows, 0]
        places = sheet.numbers(self.coordinates)[rows]
        found = Reading(sheet.path, values, ids=self.ids, notes=sheet.notes, title=title, settled=True)
        if np.isnan(places).all() and len(np.unique(run)) == len(run):  # a scalar, with no place on the grid
            places = np.zeros((len(rows), 0))
        elif not np.isfinite(places).all():
            row = rows[np.isfinite(places).all(axis=1).argmin()]
            raise InputError(f"{sheet.path}, line {sheet.lines[row]} has no place on the grid. Fill it in.")
        nodes, point = np.unique(places, axis=0, return_inverse=True)
        most_have_all = np.median(np.bincount(run)) == len(nodes)
        if places.shape[1] != 1 or (most_have_all and grid is None and points is None):
            check_size(len(self.ids), 0, len(nodes))
            table = np.full((len(self.ids), len(nodes)), np.nan)
            table[run, point.ravel()] = values
            return replace(found, values=table, grid=self._grid(nodes) if places.shape[1] else None)
        order = np.lexsort([places[:, 0], run])
        parts = np.split(order, np.searchsorted(run[order], np.arange(1, len(self.ids))))

        def curve(number: int) -> Curve:
            if not len(parts[number]):
                raise InputError(f"no rows in {sheet.path.name}")
            return Curve(values[parts[number]], self._grid(places[parts[number]]), title)

        stacked = stack(sheet.path, [f"run {name}" for name in self.ids], curve, grid, points)
        return replace(stacked, ids=self.ids, notes=(*sheet.notes, *stacked.notes))


def _keys(sheet: Sheet, run: Array, columns: list[int], choice: Choice) -> tuple[list[int], list[int], Array]:
    """The fewest likely columns that, with the run, tell the rows apart; and a number for each combination."""
    names, rows = sheet.names or (), len(run)
    words = [k for k in columns if sheet.words(k) and np.isnan(sheet.values[:, k]).all()]
    numbers = [k for k in columns if k not in words and names[k] not in (choice.quantity, choice.value_column)]
    if choice.grid_column:
        given = [choice.grid_column] if positions(choice.grid_column, names) else choice.grid_column.split(",")
        times, places = [], [sheet.find(name.strip(), "grid_column") for name in given]
    else:
        times = [k for k in numbers if k in sheet.dated] + [k for k in numbers if is_time_name(names[k])]
        places = [k for k in numbers if is_place_name(names[k])]
    coordinates: list[int] = []
    labels: list[int] = []
    place = run

    def telling(column: int) -> int:
        return int(_joint(place, _codes(sheet, column)).max() - place.max())

    # The finest of the times, such as the day beside the week; a clock time beside the model's is not shared.
    shared = [k for k in times if _codes(sheet, k).max() < rows / 1.5 or not run.any()] or times
    time = [max(shared, key=telling)] if times else []
    labelling = sorted(words, key=lambda k: (fold(names[k]) in ("unit", "units"), _codes(sheet, k).max() > rows / 4))
    labelling = [k for k in labelling if _codes(sheet, k).max() < rows / 2]
    for column in (*places, *labelling) if choice.grid_column else (*time, *labelling, *places):
        if telling(column) or (choice.grid_column and column in places):
            (labels if column in words else coordinates).append(column)
            place = _joint(place, _codes(sheet, column))
    if not coordinates:  # the first column whose values the runs share
        for column in numbers[:-1]:
            if telling(column) and _codes(sheet, column).max() < rows / max(1.5, (run.max() + 1) / 2):
                coordinates.append(column)
                place = _joint(place, _codes(sheet, column))
    return coordinates, labels, place
