"""From lines of text to rows of cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bispectral._files._numbers import is_missing, is_number
from bispectral._files._options import ReadOptions
from bispectral._support.errors import InputError

Lines = Iterator[tuple[int, str]]

_COMMENT = re.compile(r"\s*(?:#+|%+|!+|//+)")
_DECIMAL_OR_PAIR = re.compile(r"\s*[+\u2212-]?\d+,\d+(?:[eEdD][+-]?\d+)?\s*")
_ONE_COLUMN, _EITHER = "\0", "either"
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _LINES_IN_A_CELL = 60, 600, 50


class Row(NamedTuple):
    """The cells of one line. Those of a comment come without its mark."""

    line: int
    cells: list[str]
    comment: str = ""


def comment_mark(text: str) -> str:
    """The mark that makes a line a comment, or ''. A spreadsheet's #N/A is a cell, not a comment."""
    mark = _COMMENT.match(text)
    if mark is None or is_missing(re.split(r"[,;|\s]", text.lstrip(), maxsplit=1)[0]):
        return ""
    return mark[0]


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line."""
    if '"' not in text:
        return text.split() if delimiter == " " else text.split(delimiter)
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def _vote(text: str) -> str | None:
    """The delimiter that leaves the fewest cells of a line unread, or None if none finds a number."""
    if _DECIMAL_OR_PAIR.fullmatch(text):
        return _EITHER
    unread = {}
    for delimiter in "\t;|, ":
        cells = [cell.strip() for cell in split(text, delimiter)]
        numbers = sum(is_number(cell) and " " not in cell for cell in cells)
        if numbers and len(cells) > 1:
            unread[delimiter] = len(cells) - numbers - sum(map(is_missing, cells))
    if "\xa0" in text or "\u202f" in text:  # these separate thousands, never cells
        unread.pop(" ", None)
    if unread:
        return min(unread, key=unread.__getitem__)
    return _ONE_COLUMN if is_number(text.strip().strip('"')) else None


def _comma_or_decimal(sample: list[tuple[int, str]], options: ReadOptions, vector: bool, source: str) -> str:
    """Whether lines such as 1,5 hold one number or two."""
    if options._decimal_mark is not None:
        return "," if options._decimal_mark == "." else _ONE_COLUMN
    first = next(i for i, (_, text) in enumerate(sample) if _vote(text) in (_EITHER, _ONE_COLUMN))
    body = [text for _, text in sample[first:]]
    if any("," not in text or re.search(r",0\d|-0,", text) for text in body):
        return _ONE_COLUMN
    if first and re.search(r"\S,\S", sample[first - 1][1]):
        return ","
    if vector or (first and not re.search(r"[,\s]", sample[first - 1][1].strip())):
        return _ONE_COLUMN
    raise InputError(
        f"{source}, line {sample[first][0]}: {body[0]!r} may be one number or two. Set the option decimal to "
        "comma for one, or to point for two."
    )


def _find_delimiter(head: list[tuple[int, str]], options: ReadOptions, vector: bool, source: str) -> str:
    sample = [(line, text[:_SAMPLE_CHARACTERS]) for line, text in head if text.strip() and not comment_mark(text)]
    # From the bottom up, so that a tie goes to the data and not to a title.
    votes = Counter(vote for _, text in reversed(sample) if (vote := _vote(text)))
    winner = votes.most_common(1)[0][0] if votes else ","
    if winner in (_EITHER, _ONE_COLUMN) and votes[_EITHER]:
        return "," if votes[","] else _comma_or_decimal(sample, options, vector, source)
    return winner


def _without_remark(text: str) -> str:
    """A line less a comment that follows its last number."""
    data, mark, _ = text.partition(" # ")
    return data if mark and '"' not in data and is_number(re.split(r"[\s,;|]", data.strip())[-1]) else text


def _whole_record(line: int, text: str, rest: Lines, delimiter: str, source: str) -> str:
    """A line, joined to the next ones while a quoted cell is open."""
    closed = re.compile(rf'(?:^|(?<={re.escape(delimiter)})) *"(?:[^"]|"")*+("?)')
    for _ in range(_LINES_IN_A_CELL):
        if all(closed.findall(text)):
            return text
        text += " " + next(rest, (0, ""))[1]
    raise InputError(f"{source}, line {line}: a quotation mark is never closed. Close or remove it.")


def split_rows(lines: Lines, options: ReadOptions, vector: bool, source: str) -> Iterator[Row]:
    """The rows of a text file. `vector` says that one column is expected."""
    head, wanted = [], _SAMPLE_LINES
    delimiter = options._separator
    for line, text in lines:
        if line == 1 and (declared := re.fullmatch(r'"?sep=(.)"?', text)):
            delimiter = delimiter or declared[1]
        elif line > (options.skip_rows or 0):
            head.append((line, text))
            wanted -= bool(text.strip()) and not comment_mark(text)
            if not wanted:
                break
    mark = delimiter or _find_delimiter(head, options, vector, source)

    def rows(rest: Lines) -> Iterator[Row]:
        for line, text in rest:
            if comment := comment_mark(text):
                yield Row(line, split(text[len(comment) :], mark), comment.strip())
                continue
            text = _without_remark(text)
            if mark == _ONE_COLUMN and text == '""':  # how CSV writers tell an empty cell from a blank line
                text = "nan"
            if '"' in text:
                text = _whole_record(line, text, rest, mark, source)
            yield Row(line, split(text, mark) if text.strip(" ") else [])

    return rows(itertools.chain(head, lines))
