"""Dates as people write them, turned into days. To the rest of the readers they are one more unit, `DATES`."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from bispectral._files._numbers import is_missing
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

DATES = "days since 1970-01-01"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(
        (
            "january",
            "february",
            "march",
            "april",
            "may",
            "june",
            "july",
            "august",
            "september",
            "october",
            "november",
            "december",
        ),
        1,
    )
    for length in (3, 4, 9)
}
_CLOCK = r"(\d{1,2}):(\d{1,2})(?::(\d{1,2}(?:[.,]\d+)?))?"
_STAMP = re.compile(rf"(.+?)(?:[T ,_]+{_CLOCK} ?([ap]m)? ?(?:z|utc|gmt|([+-])(\d\d?):?(\d\d)?)?| ?(?:z|utc))?", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})-(\d\d)|((?:19|20|21)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_SPELT = re.compile(r"(?:(\d\d?)\.?[- ]?)?([a-z]{3,9})\.?(?: (\d\d?),?(?= ))?[- ]?(\d{4}|\d\d)", re.I)
_DAYS_IN = {"d": 1.0, "day": 1.0, "h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24, "min": 1 / 1440, "minute": 1 / 1440}
_DAYS_IN |= {f"{part}second": 1e-3**k / 86400 for k, part in enumerate(("", "milli", "micro", "nano"))}
_DAYS_IN |= {"sec": 1 / 86400, "": 1 / 86400, "week": 7.0}


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 69 else 1900)


def _calendar_day(text: str, day_first: bool) -> tuple[int, int, int] | None:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, *day = (int(part) for part in found.groups() if part and part.isdecimal())
        return year, month, day[0] if day else 1
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        return (_year(found[4]), second, first) if day_first else (_year(found[4]), first, second)
    if (found := _SPELT.fullmatch(text)) and found[2].lower() in _MONTHS:
        return _year(found[4]), _MONTHS[found[2].lower()], int(found[1] or found[3] or 1)
    return None


def _day(cell: str, day_first: bool) -> float | None:
    stamp = _STAMP.fullmatch(cell.strip()) if len(cell) < 60 else None
    if not (stamp and (day := _calendar_day(stamp[1], day_first))):
        return None
    hours = int(stamp[2] or 0)
    if stamp[5]:
        hours = hours % 12 + 12 * (stamp[5].lower() == "pm")
    seconds = 3600 * hours + 60 * int(stamp[3] or 0) + float((stamp[4] or "0").replace(",", "."))
    if stamp[6]:
        seconds -= int(f"{stamp[6]}1") * (3600 * int(stamp[7]) + 60 * int(stamp[8] or 0))
    with contextlib.suppress(ValueError):
        return (datetime(*day, tzinfo=UTC) - _EPOCH).days + seconds / 86400
    return None


def is_date(cell: str) -> bool:
    """Whether a cell is a date, with the day or the month first."""
    return _day(cell, True) is not None or _day(cell, False) is not None


def to_days(cells: Sequence[str], order: str | None, source: object) -> Array | None:
    """The cells in `DATES`, with NaN for no value; None unless all the others are dates.

    >>> to_days(["1970-01-02 12:00", "3 Jan 1970", "31.01.1970", ""], None, "").tolist()
    [1.5, 2.0, 30.0, nan]
    """
    written = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if not written or not all(map(is_date, written)):
        return None
    orders = (True, False) if order is None else (order == "day_first",)
    readings = [days for first in orders if None not in (days := [_day(cell, first) for cell in written])]
    if not readings:
        raise InputError(f"{source}: its dates do not all have the day and the month in one order, or in that given.")
    doubtful = [cell for cell, one, other in zip(written, readings[0], readings[-1], strict=True) if one != other]
    if doubtful and not re.match(r"\s*\d+\.", doubtful[0]):  # with points, the day comes first everywhere
        raise InputError(
            f"{source}: the date {doubtful[0].strip()!r} may have the day or the month first. Set the option dates "
            "to day_first or month_first."
        )
    known = dict(zip(written, readings[0], strict=True))
    return np.array([known.get(cell, np.nan) for cell in cells], dtype=float)


def to_hours(cells: Sequence[str]) -> Array | None:
    """Times such as 01:30 or 36:00:15 in hours; None unless all are such."""
    found = [re.fullmatch(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?", cell.strip()) for cell in cells]
    if not all(found):
        return None
    return np.array([[float(part or 0) for part in one.groups()] for one in found if one]) @ [1, 1 / 60, 1 / 3600]


def from_stamps(stamps: Array) -> Array:
    """NumPy's dates in `DATES`, to the same digits as the same dates in text."""
    days = stamps.astype("datetime64[D]")
    seconds = (stamps - days) / np.timedelta64(1, "s")
    return (days - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + seconds / 86400


def counted_from(unit: str, calendar: str = "standard") -> tuple[float, float] | None:
    """For a unit such as "hours since 2000-01-01": its length in days, and its start in `DATES`.

    None for other units, and for a model's own calendar, whose days are no real dates.
    """
    step, _, start = unit.strip().lower().partition(" since ")
    length, first = _DAYS_IN.get(step.removesuffix("s")), _day(start, True)
    real = calendar.lower() == "proleptic_gregorian" or (
        calendar.lower() in ("standard", "gregorian") and start >= "1583"  # before that, days are Julian
    )
    return (length, first) if real and length and first is not None else None


def date_text(days: float) -> str:
    """A number of `DATES` as ISO 8601, to the millisecond.

    >>> date_text(1.0), date_text(1.5)
    ('1970-01-02', '1970-01-02T12:00:00')
    """
    moment = datetime(1970, 1, 1) + timedelta(milliseconds=round(days * 86_400_000))
    return moment.isoformat().removesuffix("T00:00:00")


def dates_after(origin: str, days: Array) -> list[str]:
    """The dates so many days after `origin`."""
    start = _day(origin, True)
    if start is None:
        raise InputError(f"origin must be a date such as 2020-03-02; got {origin!r}.")
    return [date_text(start + day) for day in np.ravel(days).tolist()]
