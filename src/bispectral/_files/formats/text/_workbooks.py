"""Excel workbooks, whose cells are turned into text and then parsed like those of a text file.

A *worksheet* is one tab of a workbook, and a `Sheet` is the package's table that is made from it.
"""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from bispectral._files._names import find_name
from bispectral._files._options import OptionError, ReadOptions
from bispectral._files._sheet import Sheet
from bispectral._files.formats.text._parsing import parse_rows
from bispectral._files.formats.text._splitting import Row, comment_mark
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_MOST_BYTES = 2e9  # unpacked, since a sheet is held in memory whole
_MOST_EMPTY_CELLS = 10_000_000  # beyond the number of filled ones; more are the work of a stray cell
_FORMULA_TAG = re.compile(rb"[<:]f[ >/]")  # in a worksheet's XML
_ROWS_SEARCHED = 100  # for a number, to tell a sheet of data from one of notes


def workbook_sheet(path: Path, options: ReadOptions, usual_title: str | None) -> Sheet:
    """Read one worksheet, with formulas as their last computed values. `_select_worksheet` says which."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            with zipfile.ZipFile(file) as archive:
                unpacked_bytes = sum(member.file_size for member in archive.infolist())
            if unpacked_bytes > _MOST_BYTES:
                raise InputError(f"{path} unpacks to over {_MOST_BYTES / 1e9:g} GB, past the limit; save it as CSV.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            worksheet = _select_worksheet(book.worksheets, options.sheet, usual_title, path)
            table, per_cent = _cells(worksheet, path)
            formulas = _uncomputed_formulas(file, worksheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable .xlsx or .npz file ({error}). Save it again.") from None
    margin = min((column for row in table for column, value in enumerate(row) if value is not None), default=0)
    try:
        sheet = replace(parse_rows(_rows(table, margin, options), path, options), worksheet=worksheet.title)
    except InputError:
        if formulas:
            raise InputError(_never_computed(path, *formulas[0])) from None
        raise
    lines = set(sheet.lines.tolist())
    faults = {column - margin: _never_computed(path, line, column) for line, column in formulas[::-1] if line in lines}
    for column, fault in faults.items():
        if not 0 <= column < sheet.width:  # the table would end before this column, in silence
            raise InputError(fault)
    sheet = replace(sheet, unreadable=faults, per_cent_lines={k - margin: found for k, found in per_cent.items()})
    if len(book.worksheets) > 1:
        sheet = replace(sheet, notes=(f"{path.name}: read the sheet {worksheet.title!r}.", *sheet.notes))
    return sheet


def _cells(worksheet: Any, path: Path) -> tuple[list[tuple[Any, ...]], dict[int, list[int]]]:
    """Return a worksheet's rows, each up to its last value; and by column, the lines that it shows in per cent.

    Raise if a far cell leaves nearly all the others empty.
    """
    table, per_cent = [], defaultdict(list)
    for cells in worksheet.iter_rows():
        row = tuple(cell.value for cell in cells)
        for column, value in enumerate(row):
            if isinstance(value, int | float) and cells[column].number_format.endswith("%"):
                per_cent[column].append(cells[column].row)
        length = len(row)
        while length and row[length - 1] is None:
            length -= 1
        table.append(row[:length])
    last = max((line for line, row in enumerate(table, 1) if row), default=0)
    del table[2 * last :]  # empty rows at the end may be runs that failed, but not so many
    lengths = list(map(len, table))
    if last * max(lengths, default=0) > 2 * sum(lengths) + _MOST_EMPTY_CELLS:
        widest = _cell_name(lengths.index(max(lengths)) + 1, max(lengths) - 1)
        far = listing(dict.fromkeys([_cell_name(last, lengths[last - 1] - 1), widest]))
        raise InputError(f"{path} reaches to the cell {far}, far beyond its table. Clear the stray cell, and save it.")
    return table, per_cent


def _uncomputed_formulas(file: IO[bytes], worksheet: Any) -> list[tuple[int, int]]:
    """Return the line, from 1, and the column, from 0, of each formula that has no stored result.

    Libraries write formulas so, and only a spreadsheet program computes them. A result of "" has the type "str".
    """
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if not any(map(_FORMULA_TAG.search, sheets)):
            return []
    with_formulas = openpyxl.load_workbook(file, read_only=True)[worksheet.title]
    with_formulas.reset_dimensions()
    return [
        (formula.row, formula.column - 1)
        for formulas, results in zip(with_formulas.iter_rows(), worksheet.iter_rows(), strict=True)
        for formula, result in zip(formulas, results, strict=True)
        if formula.data_type == "f" and result.value is None and result.data_type == "n"
    ]


def _never_computed(path: Path, line: int, column: int) -> str:
    """Return the message for a formula that has no stored result."""
    return (
        f"{path}: the formula in {_cell_name(line, column)} was never computed. Open the workbook in a spreadsheet "
        "program and save it, or write the values in place of the formulas."
    )


def _cell_name(line: int, column: int) -> str:
    """Return a cell's name, such as C2, from its line, counted from 1, and its column, counted from 0."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{line}"


def _select_worksheet(worksheets: list[Any], requested: str | None, usual_title: str | None, path: Path) -> Any:
    """Return the `requested` worksheet; with no request, the one with the `usual_title`, or the only one with data.

    Raise if there is no such worksheet.
    """
    for worksheet in worksheets:
        worksheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    titles = [worksheet.title for worksheet in worksheets]
    if matches := find_name(requested or usual_title or "", titles):
        return worksheets[matches[0]]
    candidates = list(filter(_shows_numbers, worksheets)) or worksheets
    if requested is None and len(candidates) == 1:
        return candidates[0]
    message = f"{path} has the sheets {listing(titles, 12)}; set the option sheet to one of them."
    raise OptionError(message, "sheet", path=path, value=titles[0] if titles else None)


def _shows_numbers(worksheet: Any) -> bool:
    """True if a sheet is visible, and has a number in its first rows."""
    if worksheet.sheet_state != "visible":
        return False
    rows = worksheet.iter_rows(max_row=_ROWS_SEARCHED, values_only=True)
    return any(isinstance(value, int | float) for row in rows for value in row)


def _rows(table: list[tuple[Any, ...]], margin: int, options: ReadOptions) -> Iterator[Row]:
    """Yield a worksheet's rows as text, all of one length, and without the `margin` of empty columns on the left.

    The first `skip_rows` rows are left out. A row that starts with a mark such as # is a comment.
    """
    width = max(map(len, table), default=0)
    for line, values in enumerate(table, 1):
        if line <= (options.skip_rows or 0):
            continue
        cells = [_as_text(value, options._decimal_mark) for value in values[margin:]]
        cells += [""] * (width - margin - len(cells))
        mark = comment_mark(cells[0]) if cells else ""
        if mark:
            cells[0] = cells[0][len(mark) :]
        yield Row(line, cells, mark)


def _as_text(value: Any, decimal: str | None) -> str:
    """Return a cell as a text file would hold it. Numbers get the `decimal` mark that the options ask for."""
    if isinstance(value, float):
        return repr(value).replace(".", decimal or ".")
    return "" if value is None else " ".join(str(value).split())
