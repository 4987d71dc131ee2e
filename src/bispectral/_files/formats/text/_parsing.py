"""From rows of cells to a sheet of numbers, in one pass and with one copy in memory.

A `Sheet` is the package's table. A *word* is a cell of text that is no number, a *run* is a row of data, and *ids* are
the runs' labels. The *layout* says where the header and the numbers are, and the *notation* which mark is the decimal
one.
"""

import array
import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files._names import find_name, tidy
from bispectral._files._numbers import EXACT_INTEGERS, NOT_DETECTED, Notation, find_notation, is_number, to_number
from bispectral._files._options import MeasurementOptions, OptionError, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files.formats.text._encoding import find_encoding, read_lines
from bispectral._files.formats.text._layout import Layout, find_layout
from bispectral._files.formats.text._splitting import Row, filled_length, split_rows
from bispectral._files.formats.text._two_row_header import with_one_header_row
from bispectral._support.checks import MAX_POINTS, MAX_RUNS, MAX_VALUES
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_MARK = re.compile("[<>≤≥%]")  # of a limit or a percentage
# The layout is judged on this many rows with numbers. Judging is slow, so a wide table stops at a number of cells, once
# it has a few such rows; and a file with no numbers at all stops at a number of lines.
_HEAD_ROWS, _HEAD_CELLS, _FEWEST_HEAD_ROWS, _MOST_HEAD_LINES = 60, 200_000, 4, 10_000
_EXACT_DIGITS = len(str(EXACT_INTEGERS)) - 1
_CELLS_CHECKED = 50  # of a row, to see whether it has numbers


def text_sheet(path: Path, options: ReadOptions, vector: bool, most_rows: int) -> Sheet:
    """Read a text file. `vector` says that one column is expected. Raise if it has plainly more than `most_rows`."""
    if path.stat().st_size > most_rows and _count_lines(path) > most_rows + _MOST_HEAD_LINES:
        raise InputError(f"{path} is past the limit of {most_rows:,} rows; use a part of them, or their averages.")
    encoding, note = find_encoding(path, options.encoding)
    with contextlib.closing(read_lines(path, encoding)) as lines:
        sheet = parse_rows(split_rows(lines, options, vector, str(path)), path, options)
    return replace(sheet, notes=(note, *sheet.notes)) if note else sheet


def _count_lines(path: Path) -> int:
    """Return the number of line feeds in a file, which takes a hundredth of the time that parsing it would."""
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b""))


def parse_rows(rows: Iterator[Row], path: Path, options: ReadOptions) -> Sheet:
    """Find the layout and the decimal mark from the first rows, and then read all the rows into a sheet."""
    head = _head(rows)
    if options.header is not False:
        head = with_one_header_row(head)
    layout = find_layout(head, options.header, str(path))
    notation = _notation(head, layout, options, str(path))
    body: Iterator[Row] = itertools.chain(head[layout.start :], rows)
    as_text = _columns_kept_as_text(head, layout, options)
    if isinstance(options, MeasurementOptions):
        all_rows = list(body)
        marked = (row.cells[: layout.width] for row in all_rows if _MARK.search("".join(row.cells)))
        as_text = sorted({*as_text, *(k for cells in marked for k, cell in enumerate(cells) if _MARK.search(cell))})
        body = iter(all_rows)
    sheet, commented_runs = _read_body(body, layout, notation, as_text, path)

    header_line = layout.header.line if layout.header else None
    above = [row for row in head[: layout.start] if filled_length(row.cells) and row.line != header_line]
    commented_runs += [row.line for row in above if _is_commented_run(row, layout.width)]
    if titles := [row.line for row in above if not row.comment]:
        sheet = sheet.with_note(f"passed over line {listing(titles)}, as a title or units.")
    if commented_runs:
        sheet = sheet.with_note(f"passed over line {listing(sorted(commented_runs))}, as comments.")
    if notation.decimal == ",":
        sheet = sheet.with_note("read with decimal commas.")
    return sheet


def _head(rows: Iterator[Row]) -> list[Row]:
    """Take enough rows from the iterator to judge the layout by."""
    head, n_numeric, n_cells = [], 0, 0
    for row in rows:
        head.append(row)
        n_cells += len(row.cells)
        if not row.comment and any(map(is_number, row.cells[:_CELLS_CHECKED])):
            n_numeric += 1
        if n_numeric >= _HEAD_ROWS:
            break
        if n_cells > _HEAD_CELLS and (n_numeric >= _FEWEST_HEAD_ROWS or len(head) > _MOST_HEAD_LINES):
            break
    return head


def _notation(head: list[Row], layout: Layout, options: ReadOptions, source: str) -> Notation:
    """Return the notation that the options give, or else the one that the first rows of data show."""
    if options._decimal_mark:
        return Notation(options._decimal_mark, thousands=True)
    cells = (
        (row.line, cell)
        for row in head[layout.start :]
        if not row.comment
        for column, cell in enumerate(row.cells)
        if column not in layout.text_columns
    )
    return find_notation(cells, source)


def _columns_kept_as_text(head: list[Row], layout: Layout, options: ReadOptions) -> list[int]:
    """Return the columns in which a word is no error: those of words, possible ids, and those to be ignored."""
    names = layout.header.cells if layout.header else []
    columns = {0, *layout.text_columns, *(column for column, name in enumerate(names) if has_role(name, Role.ID))}
    for row in head[layout.start : layout.start + _FEWEST_HEAD_ROWS]:  # integers that a float would round may be ids
        columns.update(k for k, cell in enumerate(row.cells) if len(cell) > _EXACT_DIGITS and cell.strip().isdecimal())
    # The options name columns by their names, or by their numbers from 1.
    for key in map(str.strip, [options.id_column or "", *(options.ignore_columns or "").split(",")]):
        # An option that is not set is "", and so finds the columns with no name, which may be a saved index.
        columns.update(find_name(key, names, unit_optional=bool(key) and not key.isdecimal()))
        if key.isdecimal():
            columns.add(int(key) - 1)
    return sorted(column for column in columns if 0 <= column < layout.width)


def _is_commented_run(row: Row, width: int) -> bool:
    """True if a row is a comment that would otherwise be data. The user is told of those."""
    return bool(row.comment) and len(row.cells) == width and is_number(row.cells[-1])


def _read_body(
    rows: Iterable[Row], layout: Layout, notation: Notation, text_columns: list[int], path: Path
) -> tuple[Sheet, list[int]]:
    """Return the rows below the header as a sheet, and the numbers of the lines that are runs commented out.

    Empty rows and repeats of the header are passed over. Raise at a row of the wrong length, at a word outside the
    `text_columns`, or if there are no rows or too many.
    """
    width, header = layout.width, layout.header
    # The limits allow one more row and column, for a header of numbers and for ids.
    most_rows = min(MAX_RUNS + 1, MAX_VALUES // width) if width <= MAX_POINTS + 1 else 0
    values, lines = array.array("d"), array.array("q")
    written: dict[int, list[str]] = {column: [] for column in text_columns}
    first_row, empty_rows, commented_runs = None, [], []
    for row in rows:
        line, cells, comment = row
        if comment:
            if _is_commented_run(row, width):
                commented_runs.append(line)
            continue
        count = filled_length(cells)
        if count == 0:
            if cells or width == 1:  # ",,," may be a failed run; a blank line only if there is one column
                empty_rows.append(len(lines))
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
            first_row = _with_decimal_points([tidy(cell) for cell in cells], notation.decimal)
        numbers = _plain_numbers(cells, notation.decimal)
        if numbers is None:
            if header and cells[-1].strip() == header.cells[-1] and list(map(tidy, cells)) == header.cells:
                continue  # the header again, where files were joined
            numbers = _numbers_beside_words(row, text_columns, notation, header, path)
        for column, column_cells in written.items():
            column_cells.append(cells[column])
        values.fromlist(numbers)
        lines.append(line)
    if not lines:
        raise InputError(f"{path} has a header but no rows of numbers. Check that it is the right file.")
    sheet = Sheet(
        path,
        np.frombuffer(values).reshape(-1, width),
        np.frombuffer(lines, dtype=np.int64),
        names=_with_decimal_points(header.cells, notation.decimal) if header else None,
        written={column: tuple(column_cells) for column, column_cells in written.items()},
        first_row=first_row,
        empty_rows=tuple(empty_rows),
        units=layout.units,
    )
    return sheet, commented_runs


def _plain_numbers(cells: list[str], decimal: str) -> list[float] | None:
    """Return a row's numbers if `float` can read them all, and otherwise None. This is the fast path."""
    text = "\n".join(cells)
    if "_" in text or (decimal == "," and "." in text):  # float() would read 1_0 as 10
        return None
    if decimal == "," or "D" in text:  # D is Fortran's exponent, as in 1.5D+02
        cells = text.replace(decimal, ".").replace("D", "e").split("\n")
    try:
        return list(map(float, cells))
    except ValueError:
        return None


def _numbers_beside_words(
    row: Row, text_columns: list[int], notation: Notation, header: Row | None, path: Path
) -> list[float]:
    """Return a row's numbers, with NaN for a word in the `text_columns`. Raise at a word in any other column."""
    cells = row.cells.copy()
    for column in text_columns:
        cells[column] = "nan"
    numbers = _plain_numbers(cells, notation.decimal)
    if numbers is None:
        numbers = []
        for column, cell in enumerate(cells):
            number = notation.read(cell)
            if number is None:
                raise _not_a_number(row, column, notation, header, path)
            numbers.append(number)
    for column in text_columns:
        number = notation.read(row.cells[column])
        numbers[column] = math.nan if number is None else number
    return numbers


def _not_a_number(row: Row, column: int, notation: Notation, header: Row | None, path: Path) -> InputError:
    """Return the error for a cell that cannot be read in the file's notation."""
    cell = row.cells[column]
    name = repr(header.cells[column]) if header else column + 1
    place = f"{path}, line {row.line}, column {name}: {cell.strip()[:40]!r}"
    if is_number(cell):
        return OptionError(
            f"{place} does not fit the decimal mark {notation.decimal!r}. Write all numbers one way, "
            "or set the option decimal to point or comma.",
            "decimal",
            path=path,
        )
    if cell.strip().lower() in NOT_DETECTED:  # as NaN it would be dropped, which would bias the rest upwards
        return InputError(f"{place} is not a number, and names no limit. Write it, as in <0.4.")
    return InputError(
        f"{place} is not a number. Mend it, write NaN for no value, or leave the column out with the "
        "option ignore_columns."
    )


def _with_decimal_points(cells: list[str], decimal: str) -> tuple[str, ...]:
    """Return the cells of a header with a point for each decimal comma, since its numbers may be a grid."""
    converted = []
    for cell in cells:
        number = to_number(cell, ",") if decimal == "," and "," in cell else None
        converted.append(cell if number is None else repr(number))
    return tuple(converted)
