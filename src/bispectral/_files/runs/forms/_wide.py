"""The quantities in a table with one row a run: the curves that its header names, and single columns.

A *quantity* is one kind of a simulator's results. It is a *curve* if it has a column for each grid point, such as p_0,
p_5, p_10, or "p @ 0" (with `AT`) from a header of two rows. The `Request` says which quantity or columns the user has
asked for, and whether to `scale` each column by its spread.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bispectral._files._columns import counts_rows, data_columns
from bispectral._files._names import (
    AT,
    find_patterns,
    is_grid_point,
    is_numbering,
    name_and_unit,
    quantity_and_point,
    with_unit,
)
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.runs._account import OTHER_QUANTITY, uses_of
from bispectral._files.runs._request import Request, requested_quantity
from bispectral._files.runs._run_table import RunTable
from bispectral._files.runs.forms._orientation import names_are_runs
from bispectral._files.runs.forms._unlike_columns import refuse_unlike_columns
from bispectral._support.text import listing

UNNAMED_CURVE = "output"  # the name of a curve whose header has only its grid points
_FEWEST_POINTS = 3  # two columns such as p1 and p2 are more likely two quantities than a curve


def curves_in_header(names: Sequence[str], columns: Sequence[int]) -> dict[str, dict[int, str]]:
    """Return the curves that these columns make, by name. Each maps its columns to their grid points, as text.

    >>> curves_in_header(["gain", "p_0", "p_5", "p_10"], range(4))
    {'p': {1: '0', 2: '5', 3: '10'}}
    """
    curves: dict[str, dict[int, str]] = defaultdict(dict)
    for column in columns:
        name = names[column]
        quantity, point = (UNNAMED_CURVE, name) if is_grid_point(name) else quantity_and_point(name) or ("", "")
        if AT not in name:  # columns such as x1_y1, x1_y2, x2_y1 are one field
            quantity = re.sub(r"\d+(?=\D*[^\W\d_]$)", "", quantity)
        if quantity:
            curves[quantity][column] = point
    return {
        quantity: points
        for quantity, points in curves.items()
        if len(points) >= _FEWEST_POINTS or AT in names[min(points)]
    }


def with_one_quantity(sheet: Sheet, options: ReadOptions, request: Request) -> tuple[Sheet, Request, str]:
    """Skip all columns but those of the requested quantity, if the header names curves.

    Return the sheet, in which a curve's columns are named by their grid points; what is left of the request, for
    `with_requested_columns`; and the curve's title. Raise if there are several quantities and none is requested. All
    the columns stay if the request has no quantity, but has `columns` or `scale`.
    """
    names, columns = sheet.names, data_columns(sheet, options)
    if names is None or names_are_runs(names) or (request.columns and not request.quantity):
        return sheet, request, ""
    curves = curves_in_header(names, columns)
    if not curves:
        return sheet, request, ""
    in_curves = {column for points in curves.values() for column in points}
    others = [column for column in columns if column not in in_curves]
    if others[:1] == columns[:1] and _may_be_index_or_grid(sheet, columns[0]):  # no quantity; it is judged later
        others = others[1:]
    scalars = {names[column]: column for column in others if sheet.has_words(column) or sheet.has_numbers(column)}
    for column in set(others) - set(scalars.values()):
        sheet = sheet.without([column], "formulas that were never computed" if column in sheet.unreadable else "empty")
    if request.scale and not request.quantity:
        return sheet, request, ""

    single_columns = {names[column]: column for column in in_curves} | scalars
    points_of_curves = [name for name in single_columns if name not in scalars]
    quantity = requested_quantity([*curves, *scalars], request.quantity, sheet.path, points_of_curves)
    points = curves.get(quantity) or {single_columns[quantity]: quantity}
    sheet = sheet.without((in_curves | set(scalars.values())) - points.keys(), OTHER_QUANTITY)
    if quantity not in curves:
        return sheet, replace(request, quantity=None), ""
    # Unless it was requested, V1, V2, V3 may be separate outputs as well as a curve, so they keep their names.
    is_numbered = all(point.isdecimal() and AT not in names[column] for column, point in points.items())
    if is_numbered and not request.quantity:
        return sheet, request, ""
    if len(set(points.values())) == len(points):
        sheet = replace(sheet, names=tuple(points.get(column, name) for column, name in enumerate(names)))
    if has_role(quantity, Role.TIME) or quantity in (UNNAMED_CURVE, "x", "z"):  # the t of t_0, t_5 is no output's name
        title = ""
    else:
        name, unit = name_and_unit(quantity)
        title = with_unit(name, unit or sheet.unit(min(points)))
    return sheet, replace(request, quantity=None), title


def _may_be_index_or_grid(sheet: Sheet, column: int) -> bool:
    """True if a first column has no numbers, counts or rises: as an index does, or the grid of runs in columns."""
    values = sheet.values[:, column]
    return not sheet.has_numbers(column) or counts_rows(values) or bool((np.diff(values) > 0).all())


def with_requested_columns(outputs: RunTable, request: Request, is_one_curve: bool) -> RunTable:
    """Return the outputs with only the column of the requested quantity, or only the requested columns.

    If neither is requested, all the columns stay. Named ones must then be alike in unit and size, unless they are
    scaled, have a grid, or are known by the options to be one curve; otherwise this raises.
    """
    if not (outputs.names or request.quantity or request.columns):
        return outputs
    names = outputs.names or tuple(str(column + 1) for column in range(outputs.values.shape[1]))
    columns = None
    if request.quantity and (request.quantity != UNNAMED_CURVE or UNNAMED_CURVE in names):
        columns = [names.index(requested_quantity(outputs.names or [UNNAMED_CURVE], request.quantity, outputs.path))]
    elif request.columns:
        columns = find_patterns(request.columns, names, "columns")
    if columns is not None:
        others = sorted(set(range(len(names))) - set(columns)) if outputs.sources else []
        uses = outputs.uses + uses_of(map(outputs.label, others), OTHER_QUANTITY)
        return replace(outputs.with_columns(columns), uses=uses)
    if len(names) == 1 or is_numbering(names) or request.scale or outputs.grid or is_one_curve:
        return outputs
    refuse_unlike_columns(outputs, names)
    return outputs.with_note(f"the columns {listing(names, 3)} are alike in unit and size, and are taken as one curve.")
