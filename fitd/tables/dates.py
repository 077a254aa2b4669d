"""Dates and times of day, as seconds from the first of them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest

ORDERS = ("dmy", "mdy", "ymd")
_DAY = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = (
    r"(?P<clock>\d{1,6}:\d{1,2}(?::\d{1,2}(?:,\d+)?)?(?:\.\d+)?|(?<=\dT)\d{6}(?:\.\d+)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>(?:utc|gmt)?[+-]\d{1,2}(?::?\d\d)?|z|utc|[a-z]{1,3}t)?"
)


def _date_pattern(year: str) -> str:
    return (
        rf"\d{{1,4}}(?:-\d{{1,2}}-|/\d{{1,2}}/)\d{{1,4}}|\d{{1,2}}\.\d{{1,2}}\.{year}|\d{{4}}\.\d{{1,2}}\.\d{{1,2}}"
        rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}\.?[-/ ]?\d{{1,4}}|{_MONTH}\.?[-/ ]+\d{{1,2}},?[-/ ]+{year}|\d{{8}}(?=T)"
    )


def _stamp_pattern(year: str) -> re.Pattern[str]:
    return re.compile(rf"(?=.){_WEEKDAY}(?P<date>{_date_pattern(year)})?(?:(?:^|[T_]|,? +){_CLOCK})?", re.I | re.A)


_STAMP = _stamp_pattern(r"(?:\d{4}|\d\d)")
_STAMP_SHAPE = _stamp_pattern(r"\d")
_CTIME = re.compile(rf"{_WEEKDAY}({_MONTH} +\d+) (\d+:\d+:\d+(?: [a-z]+)?) (\d+)", re.I | re.A)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?", re.A)


class _Stamp(NamedTuple):
    date: str
    clock: str
    half: str
    zone: str


def _parse(cell: str) -> _Stamp | None:
    if found := _STAMP.fullmatch(cell) or _STAMP.fullmatch(_CTIME.sub(r"\1 \3 \2", cell)):
        return _Stamp._make(found.groups(""))
    return None


def is_stamp(cell: str) -> bool:
    """Whether the cell is a date, a time or both."""
    return _parse(cell) is not None


def is_stamp_shape(shape: str) -> bool:
    """`is_stamp` for a cell in which each run of digits has become one 0."""
    return bool(_STAMP_SHAPE.fullmatch(shape) or _CTIME.fullmatch(shape)) or shape in ("0T0", "0T0Z")


def are_date_and_time(left: str, right: str) -> bool:
    """Whether two cells are the halves of one time stamp."""
    date, time = _parse(left), _parse(right)
    return date is not None and time is not None and not date.clock and not time.date


def to_seconds(
    cells: Sequence[str], order: str | None, short: str | None, label: str, where: Callable[[int], str]
) -> tuple[np.ndarray, list[str]]:
    """Seconds from the first cell, and notes. `short` says what 0:30 is; `where` names the place of a cell."""
    notes = [f"In {label}, times are given as seconds from {cells[0]}."]
    if order in (None, "ymd") and all(map(_ISO.fullmatch, cells)):
        try:
            moments = np.array(cells, dtype="datetime64[us]")
            return (moments - moments[0]) / np.timedelta64(1, "s"), notes
        except ValueError:
            pass  # the long way finds the cell

    def refuse(row: int, reason: str, field: str = "file") -> InvalidRequest:
        return InvalidRequest(f"{where(row)}: {cells[row][:60]!r} {reason}", field)

    stamps: list[_Stamp] = []
    clock = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (stamp := _parse(cell)) is None or (seconds := _time_of_day(stamp, short)) is None:
            raise refuse(row, "is not a date or a time")
        stamps.append(stamp)
        if bool(stamp.date) != bool(stamps[0].date) or _zone(stamp.zone)[0] != _zone(stamps[0].zone)[0]:
            raise refuse(row, f"cannot be compared with {cells[0]!r}; give all or none a date, and an offset from UTC")
        clock[row] = seconds - _zone(stamp.zone)[1]
    if stamps[0].date:
        days = _days([stamp.date for stamp in stamps], order, notes, refuse)
    else:
        days = _midnights(clock)
        if days[-1]:
            notes.append(f"In {label}, a step back of more than 12 hours was taken to pass midnight.")
        if stamps[0].clock.count(":") == 1 and not short:
            fields = "minutes and seconds" if "." in stamps[0].clock else "hours and minutes"
            notes.append(f"In {label}, {cells[0]} was read as {fields}; if not, give --clock.")
    return (days - days[0]) * float(_DAY) + np.round(clock - clock[0], 9), notes


def _midnights(clock: np.ndarray) -> np.ndarray:
    """How many midnights have passed at each time of day. Durations, which may exceed a day, pass none."""
    return np.cumsum((np.diff(clock, prepend=clock[0]) < -_DAY / 2) & (clock.max() < _DAY))


def _time_of_day(stamp: _Stamp, short: str | None) -> float | None:
    if not stamp.clock:
        return 0.0
    fields = stamp.clock.replace(",", ".").split(":")
    if len(fields) == 1:
        fields = [stamp.clock[:2], stamp.clock[2:4], stamp.clock[4:]]
    elif len(fields) == 2:
        has_seconds = short == "m:s" if short and not (stamp.date or stamp.half) else "." in stamp.clock
        fields = ["0", *fields] if has_seconds else [*fields, "0"]
    try:
        hours, minutes, seconds = map(float, fields)
    except ValueError:
        return None
    if (minutes >= 60 and hours) or seconds >= 61 or (stamp.date and hours > 24) or (stamp.half and hours > 12):
        return None
    if stamp.half:
        hours = hours % 12 + 12 * (stamp.half.lower() == "pm")
    return hours * 3600 + minutes * 60 + seconds


@lru_cache(maxsize=64)
def _zone(zone: str) -> tuple[str, int]:
    """What the time is counted from, and the offset in seconds. A name such as CST has no one offset."""
    if found := re.search(r"([+-])(\d{1,2}):?(\d\d)?$", zone):
        return "UTC", (int(found[2]) * 3600 + int(found[3] or 0) * 60) * (-1 if found[1] == "-" else 1)
    return "UTC" if zone.upper() in ("Z", "GMT") else zone.upper(), 0


def _days(dates: list[str], order: str | None, notes: list[str], refuse: Callable[..., InvalidRequest]) -> np.ndarray:
    """The day numbers under the one order of day, month and year that the column allows."""
    distinct = list(dict.fromkeys(dates))
    orders = [order] if order else list(ORDERS)
    readings = {each: [_ordinal(date, each) for date in distinct] for each in orders}
    valid = {each: np.array(days) for each, days in readings.items() if all(days)}
    if not valid:
        first_bad = max(days.index(0) for days in readings.values())
        reason = f"is not a date under --date-order {order}" if order else "is not a date in the order of the others"
        raise refuse(dates.index(distinct[first_bad]), reason)
    # Where the usual order makes sense, 24/01/31 is not in 2024, and 01.02.2024 and 01-Feb-24 start with the day.
    if "/" in dates[0] and len(valid) > 1:
        valid.pop("ymd", None)
    if "dmy" in valid and re.search(r"[.A-Za-z]", dates[0]):
        valid = {"dmy": valid["dmy"]}
    (chosen, days), *others = valid.items()
    if any(not np.array_equal(days - days[0], other - other[0]) for _, other in others):
        flags = " or ".join(f"--date-order {each}" for each in valid)
        raise refuse(0, f"is ambiguous, as are all dates in the column; give {flags}", "--date-order")
    if not order and not others and not re.search(r"^\d{4}|[A-Za-z].*\d{4}", dates[0]):
        notes.append(f"{dates[0]} was read as {datetime.date.fromordinal(int(days[0]))} (--date-order {chosen}).")
    by_date = dict(zip(distinct, days.tolist(), strict=True))
    return np.array([by_date[date] for date in dates])


def _ordinal(date: str, order: str) -> int:
    """The day's number, or 0 if there is no such day. A year in front or a month's name overrides `order`."""
    parts = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.findall(r"\d+|[a-z]+", date.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and order != "ymd":
        order = "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    try:
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)  # as POSIX does
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(full_year, number, int(day)).toordinal() if len(year) in (2, 4) else 0
    except ValueError:
        return 0
