"""Where a table's header and numbers are, judged from its first rows.

Above the numbers there may be comments, a title, the header, a row of units, and *rules* such as -----. A *word* is a
cell of text that is neither a number nor a sign for no value. A *run* is a row of data, and its *id* is its label, such
as run_7. The *corner* is the first cell of the header, and a *grid* is a header of numbers, such as times.
"""

import re
from collections import Counter
from dataclasses import dataclass

from bispectral._files._gaps import is_missing
from bispectral._files._names import is_unit, tidy
from bispectral._files._numbers import censored_number, is_number, is_text, percentage, starts_like_a_number, to_number
from bispectral._files._options import OptionError
from bispectral._files._roles import Role, has_role
from bispectral._files.formats.text._splitting import Row, filled_length

_RULE = re.compile(r"[-=_:+\s]*")
_INTRODUCES_NAMES = re.compile(r"(?:parameter|column|field|variable|name|label)s?:?", re.IGNORECASE)  # in a comment
_ROWS_VOTING = 9  # on whether a column holds words: enough that a mistyped number is outvoted
_TOO_MANY_FOR_A_HEADER = 3  # rows of a word and then numbers; a header has at most two


@dataclass(frozen=True)
class Layout:
    """The data begins at position `start` among the first rows, and has `width` cells a row.

    `text_columns` hold words, and `units` is the row below the `header`, if there is one.
    """

    start: int
    width: int
    text_columns: frozenset[int]
    header: Row | None
    units: tuple[str, ...] | None = None


def find_layout(head: list[Row], has_header: bool | None, source: str) -> Layout:
    """Return the layout of the table `source`, whose first rows are `head`. `has_header` is the user's option.

    A first row of only numbers is left in the data, since only the number of runs in the other file (of inputs or
    of outputs) can show whether it is a grid. Raise if no row has a number, or if the header does not fit the rows.
    """
    rows = [row for row in head if not row.comment and filled_length(row.cells)]
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        example = f" (line {rows[-1].line} starts with {rows[-1].cells[0][:40]!r})" if rows else ""
        raise OptionError(
            f"{source} holds no rows of numbers{example}. Check that it is the right file, or set the option "
            "delimiter or skip_rows.",
            "delimiter",
            path=source,
        )
    # From the bottom up, so that a tie goes to the data and not to a title.
    usual_length = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
    numeric = [row for row in numeric if len(row.cells) == usual_length]
    width = max(filled_length(row.cells) for row in numeric)
    first, text_columns = _first_row_of_data(rows, numeric[-1], width, _text_columns(numeric, width))
    start = head.index(rows[first])

    has_full_row_above = first > 0 and filled_length(rows[first - 1].cells) >= width
    may_be_header = has_header is not False and not has_full_row_above
    if may_be_header and _is_header_above_ids(rows[first], rows[first + 1 :], text_columns):
        return Layout(start + 1, width, text_columns, _tidied(head[start], width))
    header = _written_header(head[:start], width, text_columns, has_header, source)
    if header is None and has_header is not False:
        header = _commented_header(head[:start], width)
    if header is None:
        return Layout(start, width, text_columns, None)
    if len(header.cells) > usual_length:
        raise OptionError(
            f"{source}, line {header.line} has {len(header.cells)} cells, but the rows below have {width}. Put "
            "quotes around names with spaces, set the option delimiter, or set the option skip_rows to "
            f"{header.line} if it is a title.",
            "skip_rows",
            path=source,
            value=header.line,
        )
    width = len(header.cells)
    below = [row for row in head[:start] if row.line > header.line and len(row.cells) >= width and not _is_rule(row)]
    units = tuple(map(tidy, below[0].cells)) if below else None
    # Empty rows right below the header may be runs that failed.
    while start and head[start - 1].line > header.line and not filled_length(head[start - 1].cells):
        start -= 1
    return Layout(start, width, text_columns, _tidied(header, width), units)


def _tidied(row: Row, width: int) -> Row:
    """Return the first `width` cells of a row as names."""
    return Row(row.line, [tidy(cell) for cell in row.cells[:width]])


def _is_rule(row: Row) -> bool:
    """True if a row is only a line such as ----- or =====, or is empty."""
    return all(map(_RULE.fullmatch, row.cells))


def _are_units(cells: list[str]) -> bool:
    """True if each cell is empty or looks like a unit."""
    return all(is_unit(cell) for cell in cells)


def _text_columns(rows: list[Row], width: int) -> frozenset[int]:
    """Return the columns that hold more words than numbers in the last of these rows, which are surely data.

    Where neither is in the majority, a column counts if it has words in any of the `rows`, and nothing like a number.
    """
    words_less_numbers = [0] * width
    for row in rows[len(rows) // 2 :][-_ROWS_VOTING:]:
        for column, cell in enumerate(row.cells[:width]):
            if is_number(cell):
                words_less_numbers[column] -= 1
            elif not is_missing(cell):
                words_less_numbers[column] += 1
    columns = set()
    for column, balance in enumerate(words_less_numbers):
        if balance > 0:
            columns.add(column)
        elif balance == 0:  # a column of remarks may be empty in most rows
            cells = [row.cells[column] for row in rows if not is_missing(row.cells[column])]
            if cells and not any(map(starts_like_a_number, cells)):
                columns.add(column)
    return frozenset(columns)


def _is_data(row: Row, width: int, text_columns: frozenset[int]) -> bool:
    """True if a row is wide enough, and outside the `text_columns` has no words and is not empty.

    Beside a number, a measurement such as <0.4 or 5% is no word. A row of nothing but such cells may be a header.
    """
    cells = [cell for column, cell in enumerate(row.cells[:width]) if column not in text_columns]
    only_dashes = width > 1 and all(cell.strip() in ("", "-") for cell in row.cells)  # units, or a rule
    words = list(filter(is_text, cells))
    if words and (any(map(is_number, row.cells)) or (width == 1 and censored_number(words[0]))):
        words = [word for word in words if not censored_number(word) and percentage(word) is None]
    return len(row.cells) >= width and not only_dashes and not words and filled_length(cells) > 0


def _first_row_of_data(
    rows: list[Row], fallback: Row, width: int, text_columns: frozenset[int]
) -> tuple[int, frozenset[int]]:
    """Return the position among `rows` at which the data starts, and the `text_columns`, perhaps with 0 added.

    The search starts at the first row of data that has a number, or else at `fallback`, and goes upwards.
    """
    candidates = (row for row in rows if _is_data(row, width, text_columns) and any(map(is_number, row.cells)))
    first = rows.index(next(candidates, fallback))
    if first >= _TOO_MANY_FOR_A_HEADER and width > 1:
        above = [row.cells[:width] for row in rows[first - _TOO_MANY_FOR_A_HEADER : first]]
        if all(len(cells) == width and all(map(is_number, cells[1:])) for cells in above):
            text_columns |= {0}  # the rows above are runs too, with ids such as "base" before the ids 1, 2, ...
    while first and _is_data(rows[first - 1], width, text_columns):
        first -= 1
    if 0 in text_columns:  # a run that failed may have nothing but its id
        while first > 1 and filled_length(rows[first - 1].cells) == 1 and filled_length(rows[first - 2].cells) > 1:
            first -= 1
    return first, text_columns


def _is_header_above_ids(row: Row, below: list[Row], text_columns: frozenset[int]) -> bool:
    """True if a row of numbers is a header, because its first cell is the corner above a column of ids."""
    corner = row.cells[0].strip()
    if not below or not any(map(is_number, row.cells[1:])):
        return False
    if 0 in text_columns:
        return not corner or has_role(corner, Role.ID)
    ids = [other.cells[0].strip() for other in below]
    return not corner and all(map(str.isdecimal, ids)) and len(set(ids)) == len(ids)


def _commented_header(above: list[Row], width: int) -> Row | None:
    """Return the last comment above the data, not counting one of units, if it has a name for each column."""
    comments = [row for row in above if row.comment and not _is_rule(row)]
    if len(comments) > 1 and _are_units(comments[-1].cells):
        comments.pop()
    if not comments:
        return None
    line, cells, mark = comments[-1]
    cells = cells[: filled_length(cells)]
    if len(cells) == 1 and width > 1:  # names with spaces between them, above another delimiter
        cells = cells[0].split()
    elif len(cells) == width > 1 and _INTRODUCES_NAMES.fullmatch(word := (cells[0].split() or [""])[0]) and ":" in word:
        cells = [cells[0].strip().removeprefix(word), *cells[1:]]
    elif width == 1 and len(cells[0].split()) > 1:  # a sentence
        return None
    if len(cells) == width + 1 and _INTRODUCES_NAMES.fullmatch(cells[0].strip()):
        cells = cells[1:]
    # A comment such as "# created: today" is no header.
    if len(cells) != width or any(map(is_number, cells)) or cells[0].endswith(":"):
        return None
    return Row(line, [cells[0].strip() or mark, *cells[1:]])  # "#" alone may be the name of the ids


def _written_header(
    above: list[Row], width: int, text_columns: frozenset[int], has_header: bool | None, source: str
) -> Row | None:
    """Return the row of names among the rows above the data; or None if they are only a title or comments.

    Raise if that row does not fit the table, or may as well be a run with a mistyped number.
    """
    rows = [row for row in above if not row.comment and not _is_rule(row)]
    if not rows:
        return None
    last = rows[-1]
    ends_in_units = len(rows) > 1 and _are_units(last.cells[1:] or last.cells)
    line, cells, _ = rows[-2] if ends_in_units and filled_length(rows[-2].cells) >= width else last
    cells = [cell.strip() for cell in cells[: filled_length(cells)]]
    has_numbers = any(map(is_number, cells))
    # Above two columns, a single word without spaces is R's header, which is handled next.
    if len(cells) == 1 and width > 1 and not has_numbers and (width > 2 or " " in cells[0]):  # a title
        return None
    if len(cells) == width - 1 and not has_numbers:  # R leaves out the cell above its row names
        return Row(line, ["", *cells])
    if len(cells) < width or (len(cells) > width and has_numbers):
        raise OptionError(
            f"{source}, line {line} has {len(cells)} cells, but the rows below have {width}. Mend the line, "
            f"set the option delimiter, or set the option skip_rows to {line} if it is a title.",
            "skip_rows",
            path=source,
            value=line,
        )
    header = Row(line, cells)
    words = [cell for column, cell in enumerate(cells) if column not in text_columns and is_text(cell)]
    if has_header is False or (has_header is None and _may_be_a_run(header, words, rows, width, len(text_columns))):
        raise OptionError(
            f"{source}, line {line}: {(words or cells)[0]!r} is not a number. Mend it, or write NaN for no "
            "value; if the line is a header, set the option header to true.",
            "header",
            path=source,
        )
    return header


def _may_be_a_run(candidate: Row, words: list[str], rows: list[Row], width: int, n_text_columns: int) -> bool:
    """True if a `candidate` for the header may be a faulty run, which would be lost in silence if taken for names.

    `words` are its cells that stand where the data has numbers, and `rows` all the rows above the data.
    """
    cells = candidate.cells
    n_numbers = sum(map(is_number, cells))
    earlier = [row.cells for row in rows if row.line < candidate.line and any(map(is_text, row.cells))]
    # Is there already a header above the candidate? Above one column, a line with spaces is more likely a title.
    if not earlier:
        is_below_a_header = False
    elif width == 1:
        is_below_a_header = " " not in earlier[-1][0].strip() or any(map(is_number, cells[0].split()))
    else:
        has_names_above = filled_length(earlier[-1]) == width and all(map(is_text, earlier[-1][1:width]))
        is_below_a_header = n_numbers > 0 and has_names_above
    # One word in the corner, before a grid, is usual.
    mixes_words_and_numbers = n_numbers > 0 and words not in ([], cells[:1]) and not _is_names_and_a_grid(cells)
    has_one_typo = len(words) == 1 and starts_like_a_number(words[0]) and n_numbers + n_text_columns == width - 1
    repeats_one_word = len(rows) > 1 and len(words) > 1 and len(set(words)) == 1  # such as FAILED,FAILED
    return is_below_a_header or mixes_words_and_numbers or has_one_typo or repeats_one_word


def _is_names_and_a_grid(cells: list[str]) -> bool:
    """True if a row has different names, as of inputs, beside three or more adjacent numbers that rise."""
    numbers = [to_number(cell.replace(",", ".")) for cell in cells]
    columns = [column for column, number in enumerate(numbers) if number is not None]
    points = [number for number in numbers if number is not None]
    names = [cell for cell, number in zip(cells, numbers, strict=True) if number is None]
    is_grid = len(points) > 2 and columns[-1] - columns[0] == len(points) - 1 and points == sorted(set(points))
    return is_grid and len(set(names)) == len(names) and not any(map(starts_like_a_number, names))
