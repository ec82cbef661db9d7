"""Dates and clock times, in the usual spellings, as nanoseconds."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
from numpy.typing import NDArray

from imu_drivers.tables.columns.cells import NO_INTEGER

_DAY_S = 86_400
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"""(?P<whole>
          (?:(?P<date>.{5,32}?)(?:[T_]|,?\ +|[-/](?=\d+:|\d\d-\d\d-\d\d(?:$|\.))))??
          (?P<hour>\d{1,2})(?P<mark>[:._-])(?P<minute>\d{1,2})(?P=mark)(?P<second>\d{1,2})
        | (?P<minutes>\d{1,3}):(?P<seconds>\d\d)(?=[.,])
        | (?P<packed_date>\d{8})[T_ -]?(?P<packed_time>\d{6})
        )
        (?:(?P<point>[.,:_ ])(?P<fraction>\d+))?
        (?P<suffix>\s*(?P<half>[AP]\.?M\.?)?\s*(?P<zone>Z|UTC|GMT)?(?P<offset>[-+]\d{1,2}(?::?\d\d)?)?)""",
    re.VERBOSE | re.IGNORECASE,
)


class DateTimeReader:
    """Reads one column from its first row on: a time with no date is taken to be near the one before it."""

    def __init__(self, fraction_digits: int = 0) -> None:
        self.is_unix = False  # the stamps have had a sure date and a time zone
        self._fraction_digits = fraction_digits  # where leading zeros were lost: with 3, `5.67` is 5 s and 67 ms
        self._whole: tuple[str, ...] = ()
        self._whole_s: int | None = None
        self._latest_s: int | None = None
        self._latest_days: tuple[int | None, ...] = ()
        self._day = 0

    def read(self, cells: Iterable[str]) -> NDArray[np.int64]:
        return np.array([self._nanoseconds(cell) for cell in cells], dtype=np.int64)

    def _nanoseconds(self, cell: str) -> int:
        stamp = _STAMP.fullmatch(cell)
        if stamp is None:
            return NO_INTEGER
        if (whole := stamp.group("whole", "suffix")) != self._whole:
            self._whole, self._whole_s = whole, self._seconds(stamp)
        if self._whole_s is None:
            return NO_INTEGER
        point, fraction = stamp.group("point", "fraction")
        if fraction:
            fraction = fraction.zfill(self._fraction_digits or 3 * (point in ": "))
        return self._whole_s * 10**9 + (int(fraction[:9].ljust(9, "0")) if fraction else 0)

    def _seconds(self, stamp: re.Match[str]) -> int | None:
        if stamp["minutes"]:  # how spreadsheets show a time with a fraction
            return self._near_latest(60 * int(stamp["minutes"]) + int(stamp["seconds"]), 3600)
        fields = (
            re.findall("..", stamp["packed_time"]) if stamp["packed_time"] else stamp.group("hour", "minute", "second")
        )
        hour, minute, second = map(int, fields)
        if stamp["half"]:
            hour = hour % 12 + 12 * (stamp["half"][0] in "Pp")
        written_date = stamp["date"] or stamp["packed_date"]
        if minute > 59 or second > 60 or (written_date and hour > 24):
            return None
        of_day_s = 3600 * hour + 60 * minute + second - _offset_s(stamp["offset"])
        if not written_date:
            return self._near_latest(of_day_s, _DAY_S)
        days = _days(written_date)
        if all(day is None for day in days):
            return None
        self.is_unix = len(days) == 1 and bool(stamp["zone"] or stamp["offset"])
        return self._day_number(days) * _DAY_S + of_day_s

    def _near_latest(self, seconds: int, period_s: int) -> int:
        if self._latest_s is not None:
            seconds += period_s * max(0, round((self._latest_s - seconds) / period_s))
        self._latest_s = seconds
        return seconds

    def _day_number(self, days: tuple[int | None, ...]) -> int:
        """01/02/2024 is ambiguous. Only elapsed time matters, so take the reading that is nearest to the row before."""
        pairs = zip(days, self._latest_days, strict=False) if len(days) == len(self._latest_days) > 1 else ()
        steps = [now - before for now, before in pairs if now is not None and before is not None]
        self._day = self._day + min(steps, key=abs) if steps else next(day for day in days if day is not None)
        self._latest_days = days
        return self._day


def _offset_s(offset: str | None) -> int:
    if not offset:
        return 0
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return (3600 * int(hours) + 60 * int(minutes)) * (-1 if offset[0] == "-" else 1)


def _days(text: str) -> tuple[int | None, ...]:
    """Days since 1970: one reading of the date, or three where the order of its fields is open."""
    numbers = re.findall(r"\d+", text)
    if re.fullmatch(r"\d{1,4} days?", text):  # a duration, as pandas writes it
        return (int(numbers[0]),)
    month = next((index + 1 for index, name in enumerate(_MONTHS) if name in text.lower()), None)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if month and len(numbers) == 2:
        year, day = map(int, numbers if len(numbers[0]) == 4 else numbers[::-1])
        return (_day(year, month, day),)
    if len(numbers) != 3:
        return ()
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return (_day(first, second, third),)
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def _day(year: int, month: int, day: int) -> int | None:
    year += 2000 * (year < 100)
    if not 1800 < year < 2200:  # beyond these, nanoseconds overflow
        return None
    try:
        return date(year, month, day).toordinal() - _EPOCH_DAY
    except (ValueError, OverflowError):
        return None
