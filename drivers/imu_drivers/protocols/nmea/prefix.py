"""What a logger or a multiplexer puts before a sentence's `$`: the time, and perhaps the device's name."""

from __future__ import annotations

import re
from typing import NamedTuple

from imu_drivers.tables.columns.cells import NO_INTEGER
from imu_drivers.tables.columns.stamps import DateTimeReader

MAX_PREFIX = 96  # bytes; NMEA's own tag block may have 80
_EPOCH_S = (1e9, 4e9)  # the years 2001 to 2096. A number that is not in there, in any unit, counts from elsewhere
_TICKS_PER_S = (1, 1e3, 1e6, 1e9)

_TAG_BLOCK = re.compile(r"\\([^\\*]*)(?:\*\w\w)?\\$")
_DATE_COMMA = re.compile(r",(?=\d\d?:)")
_NUMBER = re.compile(r"\d{1,19}(?:\.\d+)?")
# From the first digit to the last, with the words that belong to a time. Signal K's log has `;N;` after it.
_TIME = re.compile(r"(?:^|(?<=[\s\[(,;]))\d(?:.*\d)?(?: ?[AP]M)?(?: ?(?:Z|UTC|GMT))?")


class Prefix(NamedTuple):
    time_s: float | None = None
    is_unix: bool = False
    device: str = ""


class PrefixReader:
    def __init__(self, tick_s: float | None) -> None:
        """`tick_s` is the unit of a bare number, if the user gave it."""
        self._tick_s = tick_s
        self._stamps = DateTimeReader()

    def read(self, text: str) -> Prefix:
        if not text:
            return Prefix()
        tags: dict[str, str] = {}
        if block := _TAG_BLOCK.search(text):
            tags, text = dict(tag.partition(":")[::2] for tag in block[1].split(",")), text[: block.start()]
        found = _TIME.search(text.partition(";")[0])
        prefix = self._time(_DATE_COMMA.sub(" ", found[0])) if found else Prefix()
        if prefix.time_s is None:
            prefix = self._time(tags.get("c", ""))
        return prefix._replace(device=tags.get("s", ""))

    def _time(self, stamp: str) -> Prefix:
        if (nanoseconds := self._stamps.read([stamp]).item()) != NO_INTEGER:
            return Prefix(nanoseconds / 1e9, self._stamps.is_unix)
        if not _NUMBER.fullmatch(stamp):
            return Prefix()
        number = float(stamp)
        if self._tick_s:
            return Prefix(number * self._tick_s)
        for ticks_per_s in _TICKS_PER_S:
            if _EPOCH_S[0] <= number / ticks_per_s < _EPOCH_S[1]:
                return Prefix(number / ticks_per_s, is_unix=True)
        return Prefix(number if "." in stamp else None)  # a small whole number may only count the lines
