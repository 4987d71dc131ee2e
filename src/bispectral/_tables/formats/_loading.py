"""From a file of any supported format to a sheet."""

import contextlib
import csv
import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from bispectral._errors import InputError
from bispectral._tables._options import ReadOptions
from bispectral._tables._sheet import Sheet
from bispectral._tables.formats._decoding import find_encoding, read_lines
from bispectral._tables.formats._numpy_files import array_names, array_sheet
from bispectral._tables.formats._parsing import parse_rows
from bispectral._tables.formats._splitting import split_rows
from bispectral._tables.formats._workbooks import workbook_rows

PathLike = str | os.PathLike[str]

_SHEET_NAMES = {"X": "inputs", "Y": "outputs"}


def _load(path: Path, options: ReadOptions, array: str | None, vector: bool) -> Sheet:
    """The format is told from the first bytes, since a simulator's files have any suffix."""
    with path.open("rb") as file:
        start = file.read(6)
    notes: list[str] = []
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    is_zip = start.startswith(b"PK\x03\x04")
    if start == b"\x93NUMPY" or (is_zip and array_names(path)):
        return array_sheet(path, options.sheet, array)
    if is_zip:
        sheet = parse_rows(workbook_rows(path, options, _SHEET_NAMES.get(array or "", array), notes), path, options)
    else:
        with contextlib.closing(read_lines(path, find_encoding(path, options.encoding, notes))) as lines:
            sheet = parse_rows(split_rows(lines, options, vector, str(path)), path, options)
    return replace(sheet, notes=(*notes, *sheet.notes))


def load_sheet(path: PathLike, options: ReadOptions, array: str | None = None, *, vector: bool = False) -> Sheet:
    """A file's sheet, with the option `header` applied. `vector` says that one column is expected."""
    file = Path(os.path.expanduser(path))
    try:
        if file.is_fifo():  # a pipe can be read only once
            with tempfile.TemporaryDirectory() as folder, file.open("rb") as pipe:
                with (Path(folder) / file.name).open("wb") as copy:
                    shutil.copyfileobj(pipe, copy)
                sheet = replace(_load(Path(copy.name), options, array, vector), path=file)
        else:
            sheet = _load(file, options, array, vector)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}. Give the path of a readable file.") from None
    except csv.Error as error:
        raise InputError(f"{file} is not a table ({error}). Check its quotation marks.") from None
    if options.header and sheet.names is None:
        return sheet.with_header()
    return replace(sheet, first_row=None) if options.header is False else sheet
