"""Rows of cells from an Excel workbook."""

import warnings
import zipfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

from bispectral._files._names import positions
from bispectral._files._options import ReadOptions
from bispectral._files.formats._splitting import Row, comment_mark
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_MOST_BYTES = 2e9  # a sheet is held in memory whole


def _worksheet(book: Any, chosen: str | None, preferred: str | None, path: Path) -> Any:
    """The sheet that is chosen, has the preferred name, or is the only visible one with numbers."""
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    titles = [sheet.title for sheet in sheets]
    if found := positions(chosen or preferred or "", titles):
        return sheets[found[0]]
    used = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(
            isinstance(value, int | float) for row in sheet.iter_rows(max_row=100, values_only=True) for value in row
        )
    ]
    if chosen is None and len(used or sheets) == 1:
        return (used or sheets)[0]
    raise InputError(f"{path} has the sheets {listing(titles, 12)}; set the option sheet to one of them.")


def _text(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal or ".")
    return "" if value is None else " ".join(str(value).split())


def workbook_rows(
    path: Path, options: ReadOptions, preferred: str | None, notes: list[str]
) -> Generator[Row, None, None]:
    """The rows of one sheet, all of one length, with formulas as their last computed values."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                    raise InputError(
                        f"{path} unpacks to over {_MOST_BYTES / 1e9:g} GB, past the limit; save it as CSV."
                    )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _worksheet(book, options.sheet, preferred, path)
            table = list(sheet.iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable .xlsx or .npz file ({error}). Save it again.") from None
    if len(book.worksheets) > 1:
        notes.append(f"{path.name}: read the sheet {sheet.title!r}.")
    width = max(map(len, table), default=0)
    margin = min((i for row in table for i, value in enumerate(row) if value is not None), default=0)
    for line, values in enumerate(table, 1):
        if line > (options.skip_rows or 0):
            cells = [_text(value, options._decimal_mark) for value in values[margin:]]
            cells += [""] * (width - margin - len(cells))
            mark = comment_mark(cells[0]) if cells else ""
            yield Row(line, [cells[0][len(mark) :], *cells[1:]] if mark else cells, mark)
