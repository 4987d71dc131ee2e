"""From rows of cells to a sheet of numbers, in one pass and with one copy in memory."""

import array
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bispectral._files._names import fold, is_id_name, tidy
from bispectral._files._numbers import Notation, find_notation, is_number, to_number
from bispectral._files._options import ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._files.formats._layout import Layout, filled, find_layout
from bispectral._files.formats._splitting import Row
from bispectral._files.formats._two_rows import with_one_header
from bispectral._support.checks import MAX_POINTS, MAX_RUNS, MAX_VALUES
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_HEAD_ROWS, _HEAD_CELLS = 60, 200_000


def _head(rows: Iterator[Row]) -> list[Row]:
    """Enough rows to judge the layout by."""
    head, numeric, cells = [], 0, 0
    for row in rows:
        head.append(row)
        numeric += not row.comment and any(map(is_number, row.cells[:50]))
        cells += len(row.cells)
        if numeric >= _HEAD_ROWS or (cells > _HEAD_CELLS and (numeric >= 4 or len(head) > 10_000)):
            break
    return head


def _label_columns(layout: Layout, options: ReadOptions) -> list[int]:
    """The columns to keep as written: those with words, possible ids, and those to be ignored."""
    chosen = {fold(key) for key in [options.id_column or "", *(options.ignore_columns or "").split(",")]}
    columns = {0, *layout.text, *(int(key) - 1 for key in chosen if key.isdecimal())}
    for column, name in enumerate(layout.header.cells if layout.header else ()):
        if is_id_name(name) or fold(name) in chosen:
            columns.add(column)
    return sorted(column for column in columns if 0 <= column < layout.width)


def _plain_floats(cells: list[str], decimal: str) -> list[float] | None:
    """A row's numbers, if all are plain: many times quicker than cell by cell."""
    text = "\n".join(cells)
    if "_" in text or (decimal == "," and "." in text):  # float() would read 1_0 as 10
        return None
    if decimal == "," or "D" in text:
        cells = text.replace(decimal, ".").replace("D", "e").split("\n")
    try:
        return list(map(float, cells))
    except ValueError:
        return None


def _floats(row: Row, notation: Notation, layout: Layout, source: str) -> list[float]:
    """A row's numbers, cell by cell."""
    numbers = []
    for column, cell in enumerate(row.cells):
        if (number := notation.read(cell)) is None:
            name = repr(layout.header.cells[column]) if layout.header else column + 1
            place = f"{source}, line {row.line}, column {name}: {cell.strip()[:40]!r}"
            if is_number(cell):
                raise InputError(
                    f"{place} does not fit the decimal mark {notation.decimal!r}. Write all numbers one way, "
                    "or set the option decimal to point or comma."
                )
            raise InputError(
                f"{place} is not a number. Mend it, write NaN for no value, or leave the column out with the "
                "option ignore_columns."
            )
        numbers.append(number)
    return numbers


def _notation(head: list[Row], layout: Layout, options: ReadOptions, source: str) -> Notation:
    if options._decimal_mark:
        return Notation(options._decimal_mark, thousands=True)
    cells = (
        (row.line, cell)
        for row in head[layout.start :]
        if not row.comment
        for column, cell in enumerate(row.cells)
        if column not in layout.text
    )
    return find_notation(cells, source)


def _with_points(cells: list[str], decimal: str) -> tuple[str, ...]:
    """A header in which numbers, which may be a grid, have decimal points."""
    return tuple(
        repr(number) if decimal == "," and "," in cell and (number := to_number(cell, ",")) is not None else cell
        for cell in cells
    )


def parse_rows(rows: Iterator[Row], path: Path, options: ReadOptions) -> Sheet:
    """The sheet that these rows hold."""
    source = str(path)
    head = _head(rows) if options.header is False else with_one_header(_head(rows))
    layout = find_layout(head, options.header, source)
    notation = _notation(head, layout, options, source)
    width, header = layout.width, layout.header
    labels: dict[int, list[str]] = {column: [] for column in _label_columns(layout, options)}
    values, lines = array.array("d"), array.array("q")
    most_rows = min(MAX_RUNS + 1, MAX_VALUES // width) if width <= MAX_POINTS + 1 else 0
    first_row, gaps, commented = None, [], []
    for row in itertools.chain(head[layout.start :], rows):
        line, cells, comment = row
        if comment:
            if len(cells) == width and is_number(cells[-1]):
                commented.append(line)
            continue
        if not (count := filled(cells)):
            if cells or width == 1:
                gaps.append(len(lines))
            continue
        if len(cells) < width or count > width:
            raise InputError(
                f"{path}, line {line} has {count} cells, but the table has {width} columns. Mend or remove "
                "the line, and write NaN where a value is missing."
            )
        if len(lines) == most_rows:
            raise InputError(
                f"{path} is past the limit of {MAX_RUNS:,} rows, {MAX_POINTS:,} columns or {MAX_VALUES:,} "
                "values; use fewer runs or grid points."
            )
        del cells[width:]
        if not lines and header is None:
            first_row = _with_points([tidy(cell) for cell in cells], notation.decimal)
        if (numbers := _plain_floats(cells, notation.decimal)) is None:
            if header and cells[-1].strip() == header.cells[-1] and list(map(tidy, cells)) == header.cells:
                continue  # the header again, where files were joined
            rest = cells.copy()
            for column in labels:
                rest[column] = "nan"
            numbers = _plain_floats(rest, notation.decimal) or _floats(Row(line, rest), notation, layout, source)
            for column in labels:
                number = notation.read(cells[column])
                numbers[column] = math.nan if number is None else number
        for column, written in labels.items():
            written.append(cells[column])
        values.fromlist(numbers)
        lines.append(line)
    if not lines:
        raise InputError(f"{path} has a header but no rows of numbers. Check that it is the right file.")
    sheet = Sheet(
        path,
        np.frombuffer(values).reshape(-1, width),
        np.frombuffer(lines, dtype=np.int64),
        names=_with_points(header.cells, notation.decimal) if header else None,
        labels={column: tuple(written) for column, written in labels.items()},
        first_row=first_row,
        gaps=tuple(gaps),
        units=layout.units,
    )
    above = [row for row in head[: layout.start] if filled(row.cells) and not (header and row.line == header.line)]
    commented += [row.line for row in above if row.comment and len(row.cells) == width and is_number(row.cells[-1])]
    if titles := [row.line for row in above if not row.comment]:
        sheet = sheet.noting(f"passed over line {listing(titles)}, as a title or units.")
    if commented:
        sheet = sheet.noting(f"passed over line {listing(sorted(commented))}, as comments.")
    return sheet.noting("read with decimal commas.") if notation.decimal == "," else sheet
