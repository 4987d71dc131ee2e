"""From lines of text to rows of cells, by a delimiter that is given or detected."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bispectral._files._gaps import is_missing
from bispectral._files._numbers import is_number
from bispectral._files._options import OptionError, ReadOptions
from bispectral._support.errors import InputError

Line = tuple[int, str]  # its number from 1, and its text

_COMMENT_MARK = re.compile(r"\s*(?:#+|%+|!+|//+)")
_DECIMAL_OR_PAIR = re.compile(r"\s*[+\u2212-]?\d+,\d+(?:[eEdD][+-]?\d+)?\s*")  # such as 1,5
_NO_DELIMITER = "\0"  # the delimiter of a file with one column: a character that no line has
_UNCLEAR_COMMA = "either"  # the vote of a line such as 1,5
# The delimiter is judged on the start of the first lines: enough to outvote a title, and quick however wide the table.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 60, 600
_MOST_LINES_IN_A_CELL = 50  # past this, a quotation mark is taken to be stray, before it swallows the whole file


class Row(NamedTuple):
    """The `cells` of one `line`. If the line is a comment, `comment` is its mark, which the cells come without."""

    line: int
    cells: list[str]
    comment: str = ""


def filled_length(cells: list[str]) -> int:
    """Return the number of cells up to and with the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def comment_mark(text: str) -> str:
    """Return the mark that makes a line a comment, or "". A spreadsheet's #N/A is a cell, and no comment."""
    mark = _COMMENT_MARK.match(text)
    if mark is None or is_missing(re.split(r"[,;|\s]", text.lstrip(), maxsplit=1)[0]):
        return ""
    return mark[0]


def split_rows(lines: Iterator[Line], options: ReadOptions, vector: bool, source: str) -> Iterator[Row]:
    """Yield the rows of the text file `source`. `vector` says that one column is expected."""
    delimiter = options._separator
    head, sampled = [], 0
    for number, text in lines:
        if number == 1 and (declared := re.fullmatch(r'"?sep=(.)"?', text)):  # as Excel understands
            delimiter = delimiter or declared[1]
        elif number > (options.skip_rows or 0):
            head.append((number, text))
            if _has_cells(text):
                sampled += 1
            if sampled == _SAMPLE_LINES:
                break
    delimiter = delimiter or _find_delimiter(head, options, vector, source)

    remaining = itertools.chain(head, lines)
    for number, text in remaining:
        if mark := comment_mark(text):
            yield Row(number, _split(text[len(mark) :], delimiter), mark.strip())
            continue
        text = _without_trailing_comment(text)
        if delimiter == _NO_DELIMITER and text == '""':  # how CSV writers tell an empty cell from a blank line
            text = "nan"
        if '"' in text:
            text = _whole_record(number, text, remaining, delimiter, source)
        yield Row(number, _split(text, delimiter) if text.strip(" ") else [])


def _has_cells(text: str) -> bool:
    """True if a line is neither blank nor a comment."""
    return bool(text.strip()) and not comment_mark(text)


def _split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line. A space as the delimiter stands for any run of whitespace."""
    if '"' not in text:
        return text.split() if delimiter == " " else text.split(delimiter)
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def _find_delimiter(head: list[Line], options: ReadOptions, vector: bool, source: str) -> str:
    """Return the delimiter that most of the first lines vote for, or a comma if none of them has a number."""
    sample = [(number, text[:_SAMPLE_CHARACTERS]) for number, text in head if _has_cells(text)]
    # From the bottom up, so that a tie goes to the data and not to a title.
    votes = Counter(filter(None, (_vote(text) for _, text in reversed(sample))))
    winner = votes.most_common(1)[0][0] if votes else ","
    if winner in (_UNCLEAR_COMMA, _NO_DELIMITER) and votes[_UNCLEAR_COMMA]:
        return "," if votes[","] else _settle_unclear_comma(sample, options, vector, source)
    return winner


def _vote(text: str) -> str | None:
    """Return the delimiter that leaves the fewest cells of a line that are neither numbers nor empty.

    A line such as 1,5 gives `_UNCLEAR_COMMA`, any other single number `_NO_DELIMITER`, and a line with no number None.
    """
    if _DECIMAL_OR_PAIR.fullmatch(text):
        return _UNCLEAR_COMMA
    unread = {}
    for delimiter in "\t;|, ":
        cells = [cell.strip() for cell in _split(text, delimiter)]
        numbers = sum(is_number(cell) and " " not in cell for cell in cells)
        if numbers and len(cells) > 1:
            unread[delimiter] = len(cells) - numbers - sum(map(is_missing, cells))
    if "\xa0" in text or "\u202f" in text:  # these spaces separate thousands, never cells
        unread.pop(" ", None)
    if unread:
        return min(unread, key=unread.__getitem__)
    return _NO_DELIMITER if is_number(text.strip().strip('"')) else None


def _settle_unclear_comma(sample: list[Line], options: ReadOptions, vector: bool, source: str) -> str:
    """Return "," if lines such as 1,5 hold two numbers, and `_NO_DELIMITER` if one. Raise if nothing shows which."""
    if options._decimal_mark is not None:
        return "," if options._decimal_mark == "." else _NO_DELIMITER
    first = next(k for k, (_, text) in enumerate(sample) if _vote(text) in (_UNCLEAR_COMMA, _NO_DELIMITER))
    body = [text for _, text in sample[first:]]
    # In two columns, every line has a comma, and no whole number is written as 05 or -0.
    if any("," not in text or re.search(r",0\d|-0,", text) for text in body):
        return _NO_DELIMITER
    header = sample[first - 1][1].strip() if first else ""
    if re.search(r"\S,\S", header):  # two names
        return ","
    if vector or (header and not re.search(r"[,\s]", header)):  # one name
        return _NO_DELIMITER
    raise OptionError(
        f"{source}, line {sample[first][0]}: {body[0]!r} may be one number or two. Set the option decimal to "
        "comma for one, or to point for two.",
        "decimal",
        path=source,
    )


def _without_trailing_comment(text: str) -> str:
    """Return a line without a " # ..." that follows its last number."""
    data, mark, _ = text.partition(" # ")
    return data if mark and '"' not in data and is_number(re.split(r"[\s,;|]", data.strip())[-1]) else text


def _whole_record(number: int, text: str, remaining: Iterator[Line], delimiter: str, source: str) -> str:
    """Return the line `text`, joined to as many of the `remaining` ones as it takes to close its quoted cells."""
    # The group is a quoted cell's closing mark, which is empty while the cell is open.
    quoted_cell = re.compile(rf'(?:^|(?<={re.escape(delimiter)})) *"(?:[^"]|"")*+("?)')
    for _ in range(_MOST_LINES_IN_A_CELL):
        if all(quoted_cell.findall(text)):
            return text
        text += " " + next(remaining, (0, ""))[1]
    raise InputError(f"{source}, line {number}: a quotation mark is never closed. Close or remove it.")
