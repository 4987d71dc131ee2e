"""What a user may say about a file, where it cannot be detected, and the error that asks for it."""

import io
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}
_DECIMAL_MARKS = {"point": ".", "comma": ","}


class OptionError(InputError):
    """A refusal that setting some `options` may settle. `runs/_advice.py` tries them, and suggests those that work.

    An option is a field of `ReadOptions`, which then applies to the file at `path`. Or it is a key of `FileSource`, the
    public class that describes a user's files of runs, such as "match" or "read_inputs.header". All the options get the
    same value: `value` if the error knows it, or else each of their usual values in turn.
    """

    def __init__(self, message: str, *options: str, path: object = None, value: object = None) -> None:
        super().__init__(message)
        self.options = options
        self.path = path
        self.value = value


def _option(help_text: str) -> Any:
    """Return a field that is None by default, with its text for `bispectral predict --help`."""
    return field(default=None, metadata={"help": help_text})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table. Whatever is None is detected."""

    encoding: str | None = _option("text encoding of a file with no byte-order mark, such as cp1250")
    delimiter: str | None = _option("between cells: comma, semicolon, tab, space, pipe, or one character")
    decimal: str | None = _option("decimal mark: point or comma")
    header: bool | None = _option("whether the first row is a header")
    skip_rows: int | None = _option("number of lines to pass over at the top")
    sheet: str | None = _option("sheet of a workbook, or array of a file that has several")
    id_column: str | None = _option("name or number of the column of run ids, or none")
    ignore_columns: str | None = _option("names or numbers of columns to leave out, separated by commas")
    dates: str | None = _option("for dates such as 01/02/2024: day_first or month_first")

    def __post_init__(self) -> None:
        for name in ("encoding", "delimiter", "decimal", "sheet", "id_column", "ignore_columns"):
            value = getattr(self, name)
            if not isinstance(value, str | None) or value == "":
                raise InputError(f"The option {name} must be text, and not empty; got {value!r}.")
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)  # raises unless this is a known encoding of text
            except (LookupError, ValueError):
                raise InputError(
                    f"The option encoding must be a name such as utf-8 or cp1252; got {self.encoding!r}."
                ) from None
        mark = self._separator
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"+-.\r\n'):
            raise InputError(
                f"The option delimiter must be one of {', '.join(_DELIMITERS)}, or one character that is no "
                f"part of a number; got {self.delimiter!r}."
            )
        if self._decimal_mark not in (None, ".", ","):
            raise InputError(f"The option decimal must be point or comma; got {self.decimal!r}.")
        if not isinstance(self.header, bool | None):
            raise InputError(f"The option header must be true or false; got {self.header!r}.")
        if self.dates is not None:
            check_choice("The option dates", self.dates, ("day_first", "month_first"))
        if self.skip_rows is not None:
            check_number("The option skip_rows", self.skip_rows, at_least=0, whole=True)

    @property
    def _separator(self) -> str | None:
        """The delimiter as one character; a space stands for any run of whitespace."""
        if self.delimiter is None:
            return None
        return {**_DELIMITERS, "\\t": "\t"}.get(self.delimiter, self.delimiter)

    @property
    def _decimal_mark(self) -> str | None:
        """The decimal mark as one character."""
        return None if self.decimal is None else _DECIMAL_MARKS.get(self.decimal, self.decimal)

    def _updated(self, other: "ReadOptions") -> "ReadOptions":
        """Return these options, overridden by those that `other` sets."""
        given = {item.name: getattr(other, item.name) for item in fields(other)}
        return replace(self, **{name: value for name, value in given.items() if value is not None})


DETECT = ReadOptions()  # nothing is set, so everything is detected


class MeasurementOptions(ReadOptions):
    """The same options, for a file in which any cell may be a limit such as <0.4, or a percentage."""
