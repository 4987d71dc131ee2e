"""Where the header and the numbers are, judged from the first rows of a table."""

import re
from collections import Counter
from dataclasses import dataclass

from bispectral._files._names import is_id_name, tidy
from bispectral._files._numbers import is_missing, is_number, is_text, to_number
from bispectral._files.formats._splitting import Row
from bispectral._support.errors import InputError

_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-%1]|\S+[/^]\S+|°.?|[kMGmµμunc]?(?:m[23²³]?|s|g|Pa|N|J|W|K|V|A|Hz|mol|bar|D|L)|h|yr|deg|rad"
)
_RULE = re.compile(r"[-=_:+\s]*")
_LIKE_A_NUMBER = re.compile(r"[-+<>~$€£(]*[.,]?\d")


@dataclass(frozen=True)
class Layout:
    """The data begin at row `start` of the head, with `width` cells a row; `text` lists columns of words."""

    start: int
    width: int
    text: frozenset[int]
    header: Row | None
    units: tuple[str, ...] | None = None


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def like_a_number(cell: str) -> bool:
    """Whether text starts as a number does, as a slip of the hand, a date or '5 mm' would."""
    return bool(_LIKE_A_NUMBER.match(cell.strip()))


def _text_columns(rows: list[Row], width: int) -> frozenset[int]:
    """The columns that hold more words than numbers in the later rows, which are surely data."""
    later = [row.cells for row in rows[len(rows) // 2 :][-9:]]
    balance = [0] * width
    for cells in later:
        for column, cell in enumerate(cells[:width]):
            balance[column] += -1 if is_number(cell) else not is_missing(cell)
    # A column of remarks may be empty in most rows.
    for column in (column for column in range(width) if balance[column] == 0):
        written = [row.cells[column] for row in rows if not is_missing(row.cells[column])]
        balance[column] = bool(written) and not any(map(like_a_number, written))
    return frozenset(column for column in range(width) if balance[column] > 0)


def _heads_ids(first: Row, below: list[Row], text: frozenset[int]) -> bool:
    """Whether a row of numbers is a header, because its first cell is the corner above a column of ids."""
    corner = first.cells[0].strip()
    if not below or not any(map(is_number, first.cells[1:])):
        return False
    if 0 in text:
        return not corner or is_id_name(corner)
    column = [row.cells[0].strip() for row in below]
    return not corner and all(map(str.isdecimal, column)) and len(set(column)) == len(column)


def _commented_header(above: list[Row], width: int) -> Row | None:
    """The last comment, if it has a name for each column."""
    comments = [row for row in above if row.comment and not all(map(_RULE.fullmatch, row.cells))]
    if len(comments) > 1 and all(_UNIT.fullmatch(cell.strip()) for cell in comments[-1].cells):
        comments.pop()
    if not comments:
        return None
    line, cells, mark = comments[-1]
    cells = cells[: filled(cells)]
    if len(cells) == 1 and width > 1:
        cells = cells[0].split()
    elif width == 1 and len(cells[0].split()) > 1:
        return None
    if len(cells) != width or any(is_number(cell) for cell in cells) or cells[0].endswith(":"):
        return None
    return Row(line, [cells[0].strip() or mark, *cells[1:]])


def _names_and_a_grid(cells: list[str]) -> bool:
    """Whether a row is different names, as of inputs, beside the rising points of a grid."""
    points = [to_number(cell.replace(",", ".")) for cell in cells]
    places = [column for column, point in enumerate(points) if point is not None]
    words = [cell for cell, point in zip(cells, points, strict=True) if point is None]
    grid = [point for point in points if point is not None]
    together = len(grid) > 2 and places[-1] - places[0] == len(grid) - 1 and grid == sorted(set(grid))
    return together and len(set(words)) == len(words) and not any(map(like_a_number, words))


def _written_header(above: list[Row], width: int, text: frozenset[int], said: bool | None, source: str) -> Row | None:
    """The row of names among the rows above the numbers, or None if they are only a title."""
    rows = [row for row in above if not row.comment and not all(map(_RULE.fullmatch, row.cells))]
    if not rows:
        return None
    units = len(rows) > 1 and all(_UNIT.fullmatch(cell.strip()) for cell in rows[-1].cells[1:] or rows[-1].cells)
    line, cells, _ = rows[-2] if units and filled(rows[-2].cells) >= width else rows[-1]
    cells = [cell.strip() for cell in cells[: filled(cells)]]
    words = [cell for column, cell in enumerate(cells) if column not in text and is_text(cell)]
    numbers = sum(map(is_number, cells))
    if len(cells) == 1 and width > 1 and not numbers and (width > 2 or " " in cells[0]):
        return None
    if len(cells) == width - 1 and not numbers:  # R leaves out the cell above its row names
        return Row(line, ["", *cells])
    if len(cells) < width or (len(cells) > width and numbers):
        raise InputError(
            f"{source}, line {line} has {len(cells)} cells, but the rows below have {width}. Mend the line, "
            f"set the option delimiter, or set the option skip_rows to {line} if it is a title."
        )
    # Below a row of names, a row with numbers in it is a run with a slip, not a second header.
    earlier = [row.cells for row in rows if row.line < line and any(map(is_text, row.cells))][-1:]
    if width == 1:
        second = any(" " not in row[0].strip() or any(map(is_number, cells[0].split())) for row in earlier)
    else:
        second = numbers > 0 and any(filled(row) == width and all(map(is_text, row[1:width])) for row in earlier)
    spoilt = (
        second
        or (numbers > 0 and words not in ([], cells[:1]) and not _names_and_a_grid(cells))
        or (len(words) == 1 and like_a_number(words[0]) and numbers + len(text) == width - 1)
        or (len(rows) > 1 and len(words) > 1 and len(set(words)) == 1)
    )
    if said is False or (spoilt and not said):
        raise InputError(
            f"{source}, line {line}: {(words or cells)[0]!r} is not a number. Mend it, or write NaN for no "
            "value; if the line is a header, set the option header to true."
        )
    return Row(line, cells)


def find_layout(head: list[Row], header: bool | None, source: str) -> Layout:
    """The layout of a table that starts with these rows. A first row of only numbers is left in the data."""
    rows = [row for row in head if not row.comment and filled(row.cells)]
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        example = f" (line {rows[-1].line} starts with {rows[-1].cells[0][:40]!r})" if rows else ""
        raise InputError(
            f"{source} holds no rows of numbers{example}. Check that it is the right file, or set the option "
            "delimiter or skip_rows."
        )
    length = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
    numeric = [row for row in numeric if len(row.cells) == length]
    width = max(filled(row.cells) for row in numeric)
    text = _text_columns(numeric, width)

    def is_data(row: Row) -> bool:
        cells = [cell for column, cell in enumerate(row.cells[:width]) if column not in text]
        only_dashes = width > 1 and all(cell.strip() in ("", "-") for cell in row.cells)  # units, or a rule
        return len(row.cells) >= width and not (only_dashes or any(map(is_text, cells))) and filled(cells) > 0

    first = next((row for row in rows if is_data(row) and any(map(is_number, row.cells))), numeric[-1])
    index = rows.index(first)
    above = [row.cells[:width] for row in rows[max(index - 3, 0) : index]]
    if len(above) == 3 and all(len(cells) == width > 1 and all(map(is_number, cells[1:])) for cells in above):
        text |= {0}  # these are no header, but runs whose ids are words, where later ones have numbers
    while index and is_data(rows[index - 1]):
        index -= 1
    # A run that failed may have nothing but its id.
    while index > 1 and 0 in text and filled(rows[index - 1].cells) == 1 and filled(rows[index - 2].cells) > 1:
        index -= 1
    start = head.index(rows[index])
    named_above = index > 0 and filled(rows[index - 1].cells) >= width
    if header is not False and not named_above and _heads_ids(rows[index], rows[index + 1 :], text):
        return Layout(start + 1, width, text, Row(head[start].line, list(map(tidy, head[start].cells[:width]))))
    names = _written_header(head[:start], width, text, header, source)
    if names is None and header is not False:
        names = _commented_header(head[:start], width)
    if names is None:
        return Layout(start, width, text, None)
    if len(names.cells) > length:
        raise InputError(
            f"{source}, line {names.line} has {len(names.cells)} cells, but the rows below have {width}. Put "
            "quotes around names with spaces, set the option delimiter, or set the option skip_rows to "
            f"{names.line} if it is a title."
        )
    below = [row.cells for row in head[:start] if row.line > names.line and len(row.cells) >= len(names.cells)]
    units = next((tuple(map(tidy, cells)) for cells in below if not all(map(_RULE.fullmatch, cells))), None)
    while start and head[start - 1].line > names.line and not filled(head[start - 1].cells):
        start -= 1
    return Layout(start, len(names.cells), text, Row(names.line, [tidy(cell) for cell in names.cells]), units)
