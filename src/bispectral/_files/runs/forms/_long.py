"""Long tables: a row for each run and grid point, in any order.

Each *quantity* (a kind of result) has a column, as in `run, date, oil, water`. Or a *label*, which is a column of text,
says what a row is of, as in `run, time, variable, value`. *Ids* are the runs' names, and a row's *place* is its
coordinates on the grid. *Codes* number the distinct values of a column from 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bispectral._files._columns import are_too_long_for_floats, columns_with_role, reasons_to_ignore
from bispectral._files._names import is_unnamed, with_unit, without_unit
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.runs._account import GRID, ID, LABEL, OTHER_QUANTITY, OUTPUT, Use, uses_of
from bispectral._files.runs._grid import Curve, Grid
from bispectral._files.runs._request import Request, requested_quantity
from bispectral._files.runs._run_table import RunTable
from bispectral._files.runs._stacking import stack_curves
from bispectral._files.runs.forms._long_layout import (
    codes_of,
    count_distinct,
    find_row_keys,
    is_fixed_by,
    joint_codes,
    possible_run_columns,
    repeats_its_values,
)
from bispectral._support.arrays import Array
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_WIDEST_WITHOUT_HEADER = 50  # columns; a wider table of bare numbers has a curve in each row


@dataclass(frozen=True)
class LongTable:
    """A sheet that is known to be long.

    `run_of_row` (rows,) is the position of each row's run among `ids`. The columns `coordinates` say where a row lies
    on the grid, the columns `labels` say in words what it is of, and the `value_columns` are all the others.
    `uses` says what the columns are that are no `value_columns`.
    """

    sheet: Sheet
    run_of_row: Array
    ids: tuple[str, ...]
    coordinates: list[int]
    labels: list[int]
    value_columns: list[int]
    uses: tuple[Use, ...]

    @classmethod
    def detect(cls, sheet: Sheet, options: ReadOptions, request: Request, runs: int | None = None) -> LongTable | None:
        """Return the sheet as a long table if a column repeats each id, and others tell a run's rows apart; or None.

        `runs` is the number of runs, if it is known. The table of a single run needs no ids. Raise if the table is
        long, but two rows have the same run, place and labels.
        """
        rows, ignored = len(sheet.values), reasons_to_ignore(sheet, options)
        # It needs a column of coordinates or labels, one of values, and for several runs one of ids.
        if sheet.width < (2 if runs == 1 else 3):
            return None
        if sheet.names is None and (sheet.array_shape or sheet.width > _WIDEST_WITHOUT_HEADER):
            return None
        names = sheet.names or tuple(f"column {column + 1}" for column in range(sheet.width))
        sheet = replace(sheet, names=names, first_row=None)
        columns = [column for column in range(sheet.width) if column not in ignored and not is_unnamed(names[column])]

        id_candidates = possible_run_columns(sheet, options, columns, runs)
        run_columns = [] if runs == 1 else [k for k in id_candidates if repeats_its_values(sheet, k)][:1]
        if not run_columns and runs != 1:
            return None
        id_of_row = np.array(sheet.as_ids(run_columns[0]) if run_columns else [""] * rows)
        ids, first_rows, run_of_row = np.unique(id_of_row, return_index=True, return_inverse=True)
        row_numbers = [column for column in id_candidates if count_distinct(sheet, column) == rows]
        columns = [column for column in columns if column not in (*run_columns, *row_numbers)]

        sheet = sheet.with_dates(options.dates, columns)
        coordinates, labels, combinations = find_row_keys(sheet, run_of_row, columns, request)
        if not (coordinates or labels):
            return None
        key_names = [names[column] for column in (*run_columns, *coordinates, *labels)]
        _refuse_repeated_rows(sheet, combinations, key_names)
        sheet = sheet.with_note(f"read as a long table, with a row for each {listing(map(repr, key_names))}.")

        # Runs go by the value of their ids if those are numbers, and otherwise as they first appear.
        id_values = sheet.values[:, run_columns[0] if run_columns else 0]
        order = np.argsort(first_rows if np.isnan(id_values).any() else id_values[first_rows], kind="stable")
        value_columns = [column for column in columns if column not in (*coordinates, *labels)]
        roles = (
            dict.fromkeys(range(sheet.width), "has no name") | ignored | dict.fromkeys(row_numbers, "numbers the rows")
        )
        roles |= dict.fromkeys(run_columns, ID) | dict.fromkeys(coordinates, GRID) | dict.fromkeys(labels, LABEL)
        uses = tuple(Use(sheet.label(k), role) for k, role in roles.items() if role and k not in value_columns)
        run_ids = tuple(ids[order].tolist())
        return cls(sheet, np.argsort(order)[run_of_row], run_ids, coordinates, labels, value_columns, uses)

    def constants_of_runs(self, options: ReadOptions) -> Sheet:
        """Return a table with one row a run: its id, and the columns that vary between runs but not within one.

        The columns that the inputs' `options` ignore are left out.
        """
        sheet, ignored = self.sheet, reasons_to_ignore(self.sheet, options)
        first_rows = np.unique(self.run_of_row, return_index=True)[1]
        names = [next((use.name for use in self.uses if use.as_ == ID), "run")]
        columns: list[Array | tuple[str, ...]] = [self.ids]
        for column in self.value_columns:
            if (
                column not in ignored
                and is_fixed_by(sheet, self.run_of_row, column)
                and count_distinct(sheet, column) > 1
            ):
                names.append(sheet.name(column))
                if sheet.has_words(column) or are_too_long_for_floats(sheet, column):
                    columns.append(tuple(sheet.written[column][row] for row in first_rows))
                else:
                    columns.append(sheet.values[first_rows, column])
        return Sheet.from_columns(sheet.path, names, columns)

    def pivoted(self) -> Sheet | None:
        """Return a table of `run, parameter, value` as one with a column for each parameter; None for any other."""
        if self.coordinates or len(self.labels) != 1 or len(self.value_columns) != 1:
            return None
        sheet, column = self.sheet, self.value_columns[0]
        cells = sheet.written.get(column) or list(map(repr, sheet.values[:, column].tolist()))
        by_parameter: dict[str, list[str]] = {}
        for run, parameter, cell in zip(self.run_of_row.tolist(), sheet.as_words(self.labels[0]), cells, strict=True):
            by_parameter.setdefault(parameter, [""] * len(self.ids))[run] = cell
        wide = Sheet.from_columns(sheet.path, ["run", *by_parameter], [self.ids, *map(tuple, by_parameter.values())])
        return replace(wide, notes=sheet.notes)

    def quantity(
        self, request: Request, grid: Array | None = None, points: int | None = None, input_names: tuple[str, ...] = ()
    ) -> RunTable:
        """Return the requested quantity of all the runs. The columns with the `input_names` are no quantities.

        Curves along one coordinate are interpolated if a `grid` or a number of even `points` is given, or if most runs
        lack some points. Otherwise a point that a run lacks is NaN.
        """
        sheet = self.sheet
        rows, column, title, other_labels = self._find_quantity(request, input_names)
        uses = self.uses + tuple(Use(sheet.label(k), self._use_of(k, column)) for k in self.value_columns)
        uses += uses_of((f"the rows of {label}" for label in other_labels), OTHER_QUANTITY)
        runs, values = self.run_of_row[rows], sheet.numbers([column])[rows, 0]
        places = sheet.numbers(self.coordinates)[rows]
        if np.isnan(places).all() and len(np.unique(runs)) == len(runs):  # a scalar, with no place on the grid
            places = np.zeros((len(rows), 0))
        elif not np.isfinite(places).all():
            row = rows[np.isfinite(places).all(axis=1).argmin()]
            raise InputError(f"{sheet.path}, line {sheet.lines[row]} has no place on the grid. Fill it in.")

        nodes, point_of_row = np.unique(places, axis=0, return_inverse=True)
        most_runs_have_all_points = np.median(np.bincount(runs)) == len(nodes)
        if places.shape[1] == 1 and (grid is not None or points is not None or not most_runs_have_all_points):
            return replace(self._interpolated(runs, places, values, title, grid, points, request), uses=uses)
        check_size(len(self.ids), 0, len(nodes))  # runs, inputs (none here), points
        matrix = np.full((len(self.ids), len(nodes)), np.nan)
        matrix[runs, point_of_row.ravel()] = values
        table = RunTable(sheet.path, matrix, ids=self.ids, notes=sheet.notes, title=title, orientation_is_known=True)
        return replace(table, grid=self._grid(nodes) if places.shape[1] else None, uses=uses)

    def _use_of(self, column: int, output_column: int) -> str:
        """Return what became of one of the `value_columns`."""
        if column == output_column:
            return OUTPUT
        if has_role(self.sheet.name(column), Role.UNIT):
            return LABEL
        if count_distinct(self.sheet, column) == 1:
            return "the same throughout"
        return OTHER_QUANTITY if self.sheet.has_numbers(column) else "words"

    def _interpolated(
        self,
        runs: Array,
        places: Array,
        values: Array,
        title: str,
        grid: Array | None,
        points: int | None,
        request: Request,
    ) -> RunTable:
        """Make a curve of each run's `places` (rows, 1) and `values` (rows,), and bring the curves onto one grid."""
        order = np.lexsort([places[:, 0], runs])
        rows_of_run = np.split(order, np.searchsorted(runs[order], np.arange(1, len(self.ids))))

        def curve(run: int) -> Curve:
            rows = rows_of_run[run]
            if not len(rows):
                raise InputError(f"no rows in {self.sheet.path.name}")
            return Curve(values[rows], self._grid(places[rows]), title)

        table = stack_curves(self.sheet.path, [f"run {name}" for name in self.ids], curve, grid, points, request)
        return replace(table, ids=self.ids, notes=(*self.sheet.notes, *table.notes))

    def _grid(self, places: Array) -> Grid:
        """Return `places` (points, coordinates) as a grid, with the names and units of their columns."""
        names = tuple(without_unit(self.sheet.name(column)) for column in self.coordinates)
        units = tuple(map(self.sheet.unit, self.coordinates))
        return Grid(places[:, 0] if len(names) == 1 else places, f"the column {listing(names)}", names, units)

    def _find_quantity(self, request: Request, input_names: tuple[str, ...]) -> tuple[Array, int, str, list[str]]:
        """Return the rows and the column of the requested quantity, its title with the unit, and the other labels.

        A quantity is named by its rows' labels, by its column, or by both, as in "well_1.rate".
        """
        sheet = self.sheet
        if request.value_column:
            columns = [sheet.find_column(request.value_column, "value_column")]
        else:
            columns = [k for k in self.value_columns if k not in sheet.date_columns and sheet.has_numbers(k)]
            columns = [k for k in columns if sheet.name(k) not in input_names]
        labels = [".".join(words) for words in zip(*map(sheet.as_words, self.labels), strict=True)]
        label_of_row = np.array(labels or [""] * len(self.run_of_row))
        distinct_labels, place_codes = np.unique(label_of_row, return_inverse=True)
        for coordinate in self.coordinates:
            place_codes = joint_codes(place_codes, codes_of(sheet, coordinate))
        # What is the same in every run, such as the year beside the date, may be requested but is not listed.
        results = [column for column in columns if not is_fixed_by(sheet, place_codes, column)] or columns

        quantities = {}
        for column in columns:
            for label in distinct_labels.tolist():
                if not label:
                    name = sheet.name(column)
                else:
                    name = label if results == [column] else f"{label}.{sheet.name(column)}"
                quantities[name] = label, column
        listed = [name for name, (_, column) in quantities.items() if column in results]
        name = requested_quantity(
            listed, request.quantity, sheet.path, [name for name in quantities if name not in listed]
        )
        label, column = quantities[name]
        rows = np.flatnonzero(label_of_row == label)
        title = with_unit(without_unit(name), self._unit(name, rows, column))
        return rows, column, title, [other for other in distinct_labels.tolist() if other != label]

    def _unit(self, quantity: str, rows: Array, column: int) -> str:
        """Return a quantity's unit: from a column of units, or else from its own header. Raise if its rows differ."""
        sheet = self.sheet
        unit_columns = [k for k in columns_with_role(sheet, Role.UNIT, self.value_columns) if k in sheet.written]
        if not unit_columns:
            return sheet.unit(column)
        units = set(np.array(sheet.as_words(unit_columns[-1]))[rows].tolist())
        if len(units) > 1:
            raise InputError(f"{sheet.path} gives {quantity} in the units {listing(sorted(units))}; convert it to one.")
        return units.pop()


def _refuse_repeated_rows(sheet: Sheet, combinations: Array, key_names: list[str]) -> None:
    """Raise if two rows have the same run, place and labels, which `combinations` (rows,) has as one code."""
    if combinations.max() + 1 < len(combinations):
        lines = sheet.lines[combinations == np.bincount(combinations).argmax()]
        raise OptionError(
            f"{sheet.path} is a long table, but lines {listing(lines, 3)} have the same {listing(key_names)}. Remove "
            "the repeats, or name the columns of the run and of the grid in the options read_outputs.id_column and "
            "grid_column.",
            "read_outputs.id_column",
        )
