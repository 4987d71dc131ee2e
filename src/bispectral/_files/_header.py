"""Deciding whether a table's first row, which holds only numbers, is a header or data.

pandas writes the header 0, 1, 2, ... above a bare array, and such a row may also be data. A `Sheet` is a table as it
was loaded; its `first_row` holds the text of a first row that is still undecided, and is otherwise None.
"""

import numpy as np

from bispectral._files._names import is_numbering
from bispectral._files._options import OptionError
from bispectral._files._sheet import Sheet

_ROWS_COMPARED = 200  # enough to see what the data looks like, and quick for any table
# Up to this width, a row such as 0, 1, 2 may be data among round numbers, so only long decimals speak against it.
_NARROW, _DECIMALS_IF_NARROW = 3, 3
_NO_SMALL_COUNT = 1e9  # a number past this is unlike a column's number, even if it is whole


def unclear_header(sheet: Sheet) -> OptionError:
    """Return the error for a first row of numbers that may be either a header or data."""
    start = ", ".join((sheet.first_row or ())[:4])
    return OptionError(
        f"{sheet.path}, line {sheet.lines[0]} ({start}) may be a header or data. Set the option header to true or "
        "false.",
        "header",
        path=sheet.path,
    )


def first_row_only_numbers_columns(sheet: Sheet) -> bool:
    """True if the first row counts from 0 or 1, and cannot be data since most columns hold fractions or huge values."""
    if not is_numbering(sheet.first_row) or sheet.width == 1:
        return False
    below = sheet.values[1:_ROWS_COMPARED]
    decimals = _DECIMALS_IF_NARROW if sheet.width <= _NARROW else 0
    # Rounding to decimals multiplies by a power of ten, which may overflow.
    with np.errstate(over="ignore"):
        is_unlike = (below != below.round(decimals)) | (np.abs(below) > _NO_SMALL_COUNT)
    return bool((np.isfinite(below) & is_unlike).any(axis=0).mean() > 0.5)


def settle_header(sheet: Sheet) -> Sheet:
    """Decide on the first row of a table that has no other file to be compared with.

    A row of numbers is data, unless it goes 0, 1, 2, ... or 1, 2, 3, ... Such a row becomes the header if it cannot be
    data; otherwise this raises, to ask the user. It always stays data in a table of one row, and in a single column
    that starts at 1 or rises from 0.
    """
    if len(sheet.values) == 1 or not is_numbering(sheet.first_row) or sheet.first_row == ("1",):
        return sheet
    if sheet.width == 1 and (np.diff(sheet.values[:, 0]) > 0).all():  # a grid from 0
        return sheet
    if first_row_only_numbers_columns(sheet):
        return sheet.with_header().with_note("the first row only numbers the columns, and is not data.")
    raise unclear_header(sheet)
