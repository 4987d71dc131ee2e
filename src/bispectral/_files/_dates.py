"""Dates as people write them, turned into days since 1970. The readers of files treat that as a unit, `DATES`.

pandas is not used here. It guesses where the order of day and month is unclear, and it is slow to import for a question
that is asked of the header of every file.
"""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from bispectral._files._gaps import is_missing
from bispectral._files._options import OptionError
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

DATES = "days since 1970-01-01"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTH_NAMES = "january february march april may june july august september october november december"
# Whole, or cut to three or four letters.
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)}
_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>\d{1,2})(?::(?P<second>\d{1,2}(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r"z|utc|gmt|(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?"
_TIMESTAMP = re.compile(rf"(?P<day>.+?)(?:[T ,_]+{_CLOCK} ?(?:{_ZONE})?| ?(?:z|utc))?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})-(\d\d)|((?:19|20|21)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_MONTH_BY_NAME = re.compile(r"(?:(\d\d?)\.?[- ]?)?([a-z]{3,9})\.?(?: (\d\d?),?(?= ))?[- ]?(\d{4}|\d\d)", re.IGNORECASE)
_DAY_FIRST = {"day_first": [True], "month_first": [False], None: [True, False]}  # what to try, by the option dates
_LONGEST_TIMESTAMP = 59  # characters; longer text is not worth matching
_FIRST_YEAR_OF_THE_1900S = 69  # of two digits, as in POSIX's strptime

# The length in days of each unit of time, by its name without a final s. So the unit "s" is "".
_DAYS_IN = {"d": 1.0, "day": 1.0, "h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24, "min": 1 / 1440, "minute": 1 / 1440}
_DAYS_IN |= {f"{part}second": 1e-3**k / 86400 for k, part in enumerate(("", "milli", "micro", "nano"))}
_DAYS_IN |= {"sec": 1 / 86400, "": 1 / 86400, "week": 7.0}


def _full_year(digits: str) -> int:
    """Return a year of two or four digits as one of four."""
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (2000 if int(digits) < _FIRST_YEAR_OF_THE_1900S else 1900)


def _year_month_day(text: str, day_first: bool) -> tuple[int, int, int] | None:
    """Split a date without a time, or return None. A month with no day stands for its first day."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, *day = (int(part) for part in match.groups() if part and part.isdecimal())
        return year, month, day[0] if day else 1
    if match := _YEAR_LAST.fullmatch(text):
        year, first, second = _full_year(match[4]), int(match[1]), int(match[3])
        return (year, second, first) if day_first else (year, first, second)
    match = _MONTH_BY_NAME.fullmatch(text)
    if match and match[2].lower() in _MONTHS:
        return _full_year(match[4]), _MONTHS[match[2].lower()], int(match[1] or match[3] or 1)
    return None


def _parse_date(cell: str, day_first: bool) -> float | None:
    """Return a date, with any time and zone, as days since 1970 in UTC; or None if the cell is no date."""
    stamp = _TIMESTAMP.fullmatch(cell.strip()) if len(cell) <= _LONGEST_TIMESTAMP else None
    day = _year_month_day(stamp["day"], day_first) if stamp else None
    if not (stamp and day):
        return None
    hours = int(stamp["hour"] or 0)
    if stamp["half"]:
        hours = hours % 12 + (12 if stamp["half"].lower() == "pm" else 0)
    seconds = 3600 * hours + 60 * int(stamp["minute"] or 0) + float((stamp["second"] or "0").replace(",", "."))
    if stamp["sign"]:
        offset = 3600 * int(stamp["zone_hours"]) + 60 * int(stamp["zone_minutes"] or 0)
        seconds -= offset if stamp["sign"] == "+" else -offset
    with contextlib.suppress(ValueError):  # such as 30 February
        return (datetime(*day, tzinfo=UTC) - _EPOCH).days + seconds / 86400
    return None


def is_date(cell: str) -> bool:
    """True if a cell is a date, with either the day or the month first."""
    return _parse_date(cell, True) is not None or _parse_date(cell, False) is not None


def to_days(cells: Sequence[str], order: str | None, source: object) -> Array | None:
    """Return the cells as days since 1970, with NaN for no value; or None unless they are a column of dates.

    `order` is "day_first" or "month_first". With None the dates themselves must settle it, except that 01.02.2024, with
    points, has the day first. Errors about an unclear or mixed order name the file `source`.

    >>> to_days(["1970-01-02 12:00", "3 Jan 1970", "31.01.1970", ""], None, "").tolist()
    [1.5, 2.0, 30.0, nan]
    """
    dates = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if not dates or not all(map(is_date, dates)):
        return None
    readings = []  # one for each order in which all the dates can be read
    for day_first in _DAY_FIRST[order]:
        days = [_parse_date(date, day_first) for date in dates]
        if None not in days:
            readings.append(days)
    if not readings:
        raise InputError(f"{source}: its dates do not all have the day and the month in one order, or in that given.")
    ambiguous = [date for date, one, other in zip(dates, readings[0], readings[-1], strict=True) if one != other]
    if ambiguous and not re.match(r"\s*\d+\.", ambiguous[0]):  # with points, the day comes first everywhere
        raise OptionError(
            f"{source}: the date {ambiguous[0].strip()!r} may have the day or the month first. Set the option dates "
            "to day_first or month_first.",
            "dates",
            path=source,
        )
    days_of = dict(zip(dates, readings[0], strict=True))
    return np.array([days_of.get(cell, np.nan) for cell in cells], dtype=float)


def to_hours(cells: Sequence[str]) -> Array | None:
    """Return times such as 01:30 or 36:00:15 in hours; or None unless all the cells are such times."""
    matches = [re.fullmatch(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?", cell.strip()) for cell in cells]
    if not all(matches):
        return None
    parts = [[float(part or 0) for part in match.groups()] for match in matches if match]
    return np.array(parts) @ [1, 1 / 60, 1 / 3600]


def from_datetime64(stamps: Array) -> Array:
    """Return NumPy's datetime64 values as days since 1970, rounded exactly as the same dates in text are."""
    days = stamps.astype("datetime64[D]")
    seconds = (stamps - days) / np.timedelta64(1, "s")
    return (days - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + seconds / 86400


def parse_time_unit(unit: str, calendar: str = "standard") -> tuple[float, float] | None:
    """For a NetCDF unit such as "hours since 2000-01-01", return its length in days and its start in days since 1970.

    Return None for other units, and for a calendar such as "360_day" or the Julian, whose dates are not Gregorian.
    """
    step, _, start = unit.strip().lower().partition(" since ")
    # The start has its year first, also in 1-1-1. With four digits there, `day_first=True` makes no difference.
    start = re.sub(r"^\s*(\d+)(?=-)", lambda year: year[1].zfill(4), start)
    length, first_day = _DAYS_IN.get(step.removesuffix("s")), _parse_date(start, True)
    is_gregorian = calendar.lower() == "proleptic_gregorian" or (
        calendar.lower() in ("standard", "gregorian") and start >= "1583"  # before that, days are Julian
    )
    return (length, first_day) if is_gregorian and length and first_day is not None else None


def date_text(days: float) -> str:
    """Return a number of days since 1970 in ISO 8601, to the millisecond.

    >>> date_text(1.0), date_text(1.5)
    ('1970-01-02', '1970-01-02T12:00:00')
    """
    moment = datetime(1970, 1, 1) + timedelta(milliseconds=round(days * 86_400_000))
    return moment.isoformat().removesuffix("T00:00:00")


def dates_after(origin: str, days: Array) -> list[str]:
    """Return, in ISO 8601, the dates that lie so many `days` after the date `origin`."""
    start = _parse_date(origin, True)
    if start is None:
        raise InputError(f"origin must be a date such as 2020-03-02; got {origin!r}.")
    return [date_text(start + day) for day in np.ravel(days).tolist()]
