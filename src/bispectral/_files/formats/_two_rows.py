"""A header of two rows, the quantities above their grid points, as pandas and spreadsheets write it."""

import itertools
from collections import defaultdict

from bispectral._files._dates import is_date
from bispectral._files._names import is_id_name, is_time_name, is_unnamed, joined_name, tidy
from bispectral._files._numbers import is_number, is_text
from bispectral._files.formats._layout import filled
from bispectral._files.formats._splitting import Row


def _is_point(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _merged(words: list[str]) -> list[str]:
    """A merged cell is written once."""
    merged = words[:1]
    for word in words[1:]:
        merged.append(word or merged[-1])
    return merged


def _names(words: list[str], points: list[str]) -> list[str] | None:
    """One name a column, if these rows are quantities and their points, and not a header and a run."""
    if any(map(_is_point, words[:50])) or sum(map(_is_point, points)) < 3:
        return None
    merged = _merged(words)
    grids: dict[str, list[str]] = defaultdict(list)
    for word, point in zip(merged, points, strict=True):
        if word and _is_point(point):
            grids[word].append(point)
    curves = [grid for grid in grids.values() if len(grid) > 1]
    if not curves or any(len(set(grid)) < len(grid) for grid in curves):
        return None
    repeated = len(set(words) - {""}) < sum(map(bool, words))
    corner = not points[0] or is_time_name(points[0]) or is_id_name(points[0])
    shared = len(curves) > 1 and len(set(curves[0]) & set(curves[1])) > 1
    if not (shared or (repeated and (corner or not is_number(curves[0][0])))):
        return None
    names = [
        joined_name(quantity, point) if quantity and _is_point(point) else point or word
        for word, quantity, point in zip(words, merged, points, strict=True)
    ]
    if not _is_point(points[0]) and words[0] not in grids and (is_time_name(points[0]) or not points[0]):
        names[0] = words[0] if words[0] and not points[0] and len(words) > 1 else ""
    return names


def with_one_header(head: list[Row]) -> list[Row]:
    """The first rows of a table, with such a header joined into one row. Either of its rows may be on top."""
    rows = [row for row in head[:12] if not row.comment and filled(row.cells)]
    for number, (upper, lower) in enumerate(itertools.pairwise(rows[:5])):
        if len(upper.cells) != len(lower.cells):
            continue
        top, bottom = (["" if is_unnamed(cell) else cell for cell in map(tidy, row.cells)] for row in (upper, lower))
        names = _names(top, bottom) or (_names(bottom, top) if all(map(is_text, filter(None, bottom))) else None)
        if names:
            gone, after = [upper], rows[number + 2 : number + 3]
            # pandas gives the names of its index a row of their own.
            cells = {k: tidy(cell) for row in after for k, cell in enumerate(row.cells[: len(names)]) if cell.strip()}
            is_apart = all(is_text(cell) and " @ " not in names[k] for k, cell in cells.items())
            if cells and is_apart and not any(cell[-1].isdigit() for cell in cells.values()):  # run_1 has failed
                names = [cells.get(k, name) for k, name in enumerate(names)]
                gone += after
            return [Row(row.line, names) if row is lower else row for row in head if row not in gone]
    return head
