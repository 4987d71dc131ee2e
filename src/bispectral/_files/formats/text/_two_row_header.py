"""A header of two rows, as pandas and spreadsheets write it: one of quantities, and one of their grid points.

A *quantity* is one kind of a simulator's results, a *grid point* is a time or a position, and a *run* is a row of data.

,flux,flux,head,head        becomes        ,flux @ 0,flux @ 1,head @ 0,head @ 1
,0,1,0,1
"""

import itertools
from collections import defaultdict

from bispectral._files._names import AT, is_grid_point, is_unnamed, joined_name, tidy
from bispectral._files._numbers import is_number, is_text
from bispectral._files._roles import Role, has_role
from bispectral._files.formats.text._splitting import Row, filled_length

# Such a header is looked for in the first few rows with cells, among the first lines. That leaves room for a title.
_ROWS_SEARCHED, _LINES_SEARCHED = 5, 12
_CELLS_CHECKED = 50  # of a row, to see that it holds no numbers; the rest of a wide row would only cost time
_FEWEST_POINTS = 3  # a name above one or two numbers is more likely an ordinary header above a run


def with_one_header_row(head: list[Row]) -> list[Row]:
    """Return the first rows of a table, with any header of two rows joined into one. Either row may be on top."""
    rows = [row for row in head[:_LINES_SEARCHED] if not row.comment and filled_length(row.cells)]
    for k, (upper, lower) in enumerate(itertools.pairwise(rows[:_ROWS_SEARCHED])):
        if len(upper.cells) != len(lower.cells):
            continue
        top, bottom = _header_cells(upper), _header_cells(lower)
        names = _joined_names(top, bottom)
        if not names and all(is_text(cell) for cell in bottom if cell):
            names = _joined_names(bottom, top)
        if not names:
            continue
        dropped = [upper]
        if k + 2 < len(rows) and (index_names := _index_names(rows[k + 2], names)):
            names = [index_names.get(column, name) for column, name in enumerate(names)]
            dropped.append(rows[k + 2])
        return [Row(row.line, names) if row is lower else row for row in head if row not in dropped]
    return head


def _header_cells(row: Row) -> list[str]:
    """Return a row's cells as names, with "" for those that pandas or R have made up."""
    return ["" if is_unnamed(cell) else cell for cell in map(tidy, row.cells)]


def _joined_names(words: list[str], points: list[str]) -> list[str] | None:
    """Return a name for each column if `words` are quantities and `points` their grid points, and otherwise None.

    An ordinary header above a first run must not pass, so one of two signs is needed. Either two quantities share
    points, as in the module's example. Or a name repeats, as in flux,flux,flux, and the row of `points` cannot be a
    run: it holds dates, or its first cell is empty or is named like a time or an id.
    """
    if any(map(is_grid_point, words[:_CELLS_CHECKED])) or sum(map(is_grid_point, points)) < _FEWEST_POINTS:
        return None
    quantities = words[:1]
    for word in words[1:]:
        quantities.append(word or quantities[-1])  # a merged cell is written once
    points_of: dict[str, list[str]] = defaultdict(list)
    for quantity, point in zip(quantities, points, strict=True):
        if quantity and is_grid_point(point):
            points_of[quantity].append(point)
    grids = [grid for grid in points_of.values() if len(grid) > 1]
    if not grids or any(len(set(grid)) < len(grid) for grid in grids):
        return None

    corner = points[0]
    share_points = len(grids) > 1 and len(set(grids[0]) & set(grids[1])) > 1
    repeats_a_name = len(set(words) - {""}) < sum(map(bool, words))
    is_no_run = not corner or has_role(corner, Role.TIME) or has_role(corner, Role.ID) or not is_number(grids[0][0])
    if not (share_points or (repeats_a_name and is_no_run)):
        return None
    names = [
        joined_name(quantity, point) if quantity and is_grid_point(point) else point or word
        for word, quantity, point in zip(words, quantities, points, strict=True)
    ]
    if has_role(corner, Role.TIME) and words[0] not in points_of:  # "time" names the row of points, not the column
        names[0] = ""
    return names


def _index_names(row: Row, names: list[str]) -> dict[int, str]:
    """Return the filled cells of `row` by column, if it is the row in which pandas names its index; otherwise {}."""
    cells = {column: tidy(cell) for column, cell in enumerate(row.cells[: len(names)]) if cell.strip()}
    are_names = all(is_text(cell) and AT not in names[column] for column, cell in cells.items())
    is_failed_run = any(cell[-1:].isdigit() for cell in cells.values())  # such as run_1, with nothing but its id
    return cells if are_names and not is_failed_run else {}
