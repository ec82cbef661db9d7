"""Which column tells the time, and in what unit.

A clock is a column whose name speaks of time and whose values advance. Of several, the finest wins, and the device's
before the host's. With none, the first unnamed column that rises will do, then a column of intervals, then a counter.
A unit that nothing states is the one that makes the stamps a date of our time, or their steps a plausible rate.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers import doubts, units
from imu_drivers.doubts import Claim
from imu_drivers.errors import ContentError
from imu_drivers.hints import Hints
from imu_drivers.readings import Floats
from imu_drivers.tables.columns.names import label_and_unit, labels_of
from imu_drivers.tables.columns.stamps import DateTimeReader
from imu_drivers.tables.columns.table import RECEIVED, Table
from imu_drivers.tables.columns.ticks import TimeColumn, is_readable, is_unix, joined, rises_steadily, usual_step
from imu_drivers.units import word

if TYPE_CHECKING:
    from imu_drivers.tables.columns.known import KnownLayout

PLAUSIBLE_HZ = (0.9, 4200.0)  # from a slow logger to the fastest usual gyro
USUAL_HZ = 50.0  # of two plausible units, the one that gives a rate nearer to this is taken

_SPREADSHEET_DAYS = (36_000, 74_000)  # 1998 to 2102, as a spreadsheet's count of days
_MAX_DATED_STEP_S = 5.0  # if rows would be further apart than this, large stamps are not taken for Unix time
_TIME = re.compile(
    r"time|stamp|epoc|elapsed|millis|micros|nanos|second|clock|zeit|tiempo|temps|tempo|tijd|时间|時間|時刻|время|"
    + word("t|ts|tick|ticks|date|unix|utc|secs?|[mun]s|[mun]sec|t[mun]s")
    + f"|^s$|^{RECEIVED}$"
)
_INTERVAL = re.compile(
    r"(delta|diff)_?t|time_?(delta|diff|step)|interval|period|(loop|cycle)_?time|" + word("dt([mu]s)?")
)
_NOT_TIME = re.compile(r"delta|diff|duration|step|zone|(?<!since_)(?<!since)start|temperat|coarse|" + word("end|temp"))
_COUNTER = re.compile(r"count|packet|sample|frame$|index|" + word("idx|seq|n|i|no|nr|row"))
_GLUED_UNIT = re.compile(r"(?:^d?t|time|stamp)([mun]s|sec)$|(millis|micros|nanos|seconds)")
_STAMP_PARTS = (  # their names, their size in nanoseconds, and what they stay below
    ("(hours?|hrs?|hh?)", 3600 * 10**9, 24),
    ("(minutes?|mins?|mm)", 60 * 10**9, 60),
    ("(ms|msecs?|milli(s|secs?|seconds?)?)", 10**6, 10**3),
    ("(us|usecs?|micro(s|secs?|seconds?)?)", 10**3, 10**6),
    ("(ns|nsecs?|nano(s|secs?|seconds?)?)", 1, 10**9),
)
_ROUNDED_STAMP = re.compile(r"\d(\.\d{1,5})?[eE]\+?\d+")  # as a spreadsheet shows a long number


class ClockFinder:
    """Judges columns by their names, and by one sensor's rows of the sample."""

    def __init__(self, table: Table, known: KnownLayout, hints: Hints, rows: NDArray[np.bool_]) -> None:
        self._table, self._known, self._hints, self._rows = table, known, hints, rows
        self._labels = labels_of(table.names)
        self._samples: dict[TimeColumn, Floats] = {}
        self.claim: Claim | None = None  # why there is no clock, although there are stamps

    def given(self, column: int) -> TimeColumn:
        clock = self._clock(column)
        if clock is None:
            example = next(filter(None, self._table.texts(column)), "")
            raise ContentError(
                f"has no readable time in {self._table.title(column)} ({example[:40]!r}): "
                "give numbers or times such as 2024-01-31 12:00:00.25, or set a rate with --hz"
            )
        if self._advances(clock) and not _INTERVAL.search(self._labels[column]):
            return clock
        return self._falling(clock) or self._interval(column) or clock

    def find(
        self, taken: Collection[int], owner: str = "", lead: int = 0
    ) -> tuple[TimeColumn | None, TimeColumn | None]:
        """The best clock or counter, and a wall clock beside it. `lead` is the first of the sensor's columns."""
        free = [column for column in range(len(self._labels)) if column not in taken]
        intervals = [column for column in free if _INTERVAL.search(self._labels[column])]
        named = [column for column in free if column not in intervals and self._is_named_as_time(column)]
        # Where several time columns have one name, take the last that stands before this sensor's columns.
        own = {self._labels[column]: column for column in named if column < lead}
        named = [column for column in named if own.get(self._labels[column], column) == column]
        found = [clock for column in named if (clock := self._clock(column)) and not self._is_rounded(clock)]
        pieces = {column for clock in found for column, _ in clock.parts[1:]}
        found = [clock for clock in found if clock.column not in pieces]
        clocks = list(filter(self._advances, found)) or list(filter(None, map(self._falling, found)))
        if all(self._labels[clock.column] == RECEIVED for clock in clocks):  # the device's own clock is better
            clocks += filter(None, [self._unnamed([column for column in free if column not in intervals + named])])
            clocks += filter(None, map(self._interval, intervals[:1] if len(clocks) < 2 else []))
        if not clocks:
            return self._counter(free, named), None
        finest = max(map(self._fineness, clocks))
        best = max(clocks, key=lambda clock: (2 * self._fineness(clock) >= finest, self._merit(clock, owner)))
        walls = (clock for clock in clocks if clock.is_unix and not best.is_unix)
        return best, max(walls, key=lambda clock: clock.kind != "text", default=None)

    def _is_named_as_time(self, column: int) -> bool:
        label, (spelled, unit) = self._labels[column], label_and_unit(self._table.names[column])
        if _NOT_TIME.search(label) or unit in ("c", "°c", "degc"):
            return False
        if (
            _COUNTER.search(label)
            and self._counts_rows(TimeColumn(column, "number", None))
            and not self._stated_tick_s(column)
        ):
            return False
        if spelled == "T" or (unit in ("ms", "us", "ns", "s") and not _TIME.search(label)):  # a temperature, a delay?
            values = self._table.values(column)[self._rows]
            return rises_steadily(values) and 2 * len(set(values)) > len(values)
        return bool(_TIME.search(label))

    def _unnamed(self, free: list[int]) -> TimeColumn | None:
        """The first column, or one with no name, if it rises and does more than count the rows."""
        for column in free:
            label = self._labels[column]
            if _COUNTER.search(label) or (column and label and not label.endswith("_0")):
                continue
            clock = self._clock(column)
            if not clock or not self._advances(clock) or not rises_steadily(self._sample(clock)):
                continue
            if clock.kind == "text" or clock.is_unix:
                return clock
            if self._is_measured(clock) or (self._counts_rows(clock) and not self._hints.time_unit):
                continue
            ticks = self._sample(clock)
            is_first = not any(np.isfinite(self._table.values(before)).any() for before in range(column))
            if not is_first and (len(ticks) < self._rows.sum() or (np.diff(ticks) < 0).any()):
                continue
            is_nameless = not label or label.endswith("_0")
            is_even = self._is_even(clock) and (is_nameless or self._table.decimals(column))
            claim = doubts.TIME_COLUMN_GUESSED.claim(column=self._table.title(column))
            is_sure = is_even or (is_first and not label)
            return clock if is_sure else replace(clock, claim=claim)
        return None

    def _is_measured(self, clock: TimeColumn) -> bool:
        """Whether a rising column is a measurement and no clock: it has two neighbours with the same decimals."""
        columns = range(clock.column, min(clock.column + 3, len(self._labels)))
        decimals = [self._table.decimals(column) for column in columns]
        stands = 2 * (np.diff(self._sample(clock)) > 0).sum() < self._rows.sum() - 1
        if not decimals[0]:
            return bool(stands and np.ptp(self._sample(clock)) < self._rows.sum())  # a level or a state
        return len(set(decimals)) == 1 and (stands or not self._is_even(clock) or usual_step(self._sample(clock)) > 0.2)

    def _is_even(self, clock: TimeColumn) -> bool:
        steps = np.diff(self._sample(clock))
        return bool(np.median(np.abs(steps - np.median(steps))) < np.median(steps) / 2)

    def _counter(self, free: list[int], named: list[int]) -> TimeColumn | None:
        for column in free:
            if _COUNTER.search(self._labels[column]) or not column or not self._labels[column]:
                counter = TimeColumn(column, "number", None)
                steps = np.diff(self._sample(counter))
                if column not in named and rises_steadily(self._sample(counter)) and (steps > 0).mean() > 0.5:
                    return replace(counter, only_orders=not self._counts_rows(counter))
        for column in named:
            if not self._hints.hz and any(re.search(r"\d", text) for text in self._table.texts(column)):
                self.given(column)  # refuses time that is written in a way we can't read
        return None

    def _interval(self, column: int) -> TimeColumn | None:
        steps = self._table.values(column)[self._rows]
        steps = steps[np.isfinite(steps)]
        if not len(steps) or (steps < 0).any() or not np.median(steps):
            return None
        clock = TimeColumn(column, "number", self._stated_tick_s(column), is_interval=True)
        return clock if clock.tick_s else self._with_likely_unit(clock, 0, float(np.median(steps)))

    def _falling(self, clock: TimeColumn) -> TimeColumn | None:
        steps = np.diff(self._sample(clock))
        is_falling = len(steps) > 1 and (steps < 0).sum() > 1 + 10 * (steps > 0).sum()
        return replace(clock, is_falling=True) if is_falling else None

    def _is_rounded(self, clock: TimeColumn) -> bool:
        """Whether a spreadsheet has cut Unix stamps to six digits, so that they step by hours."""
        if not all(map(_ROUNDED_STAMP.fullmatch, set(self._table.texts(clock.column)))):
            return False
        is_date = any(is_unix(self._table.values(clock.column)[0] / 1000**power) for power in range(4))
        if is_date and not self._hints.hz:
            self.claim = doubts.STAMPS_CUT_SHORT.claim(column=self._table.title(clock.column))
        return is_date

    def _clock(self, column: int) -> TimeColumn | None:
        table = self._table
        values = table.values(column)
        stamps = DateTimeReader()
        if is_readable(stamps.read(table.texts(column))).sum() >= max(1, np.isfinite(values).sum()):
            return self._written_clock(TimeColumn(column, "text", 1e-9, stamps.is_unix))
        if not np.isfinite(values).any():
            return None
        size = float(np.median(values[np.isfinite(values)]))
        if parts := self._parts(column):
            return TimeColumn(column, "number", 1e-9, is_unix(size), parts)
        clock = TimeColumn(column, "integer" if size > 2**53 else "number", self._stated_tick_s(column))
        ticks = self._sample(clock)
        step = usual_step(-ticks if self._falling(clock) else ticks)
        known = (tick_s for name, tick_s in self._known.clocks.items() if re.fullmatch(name, self._labels[column]))
        # Converters copy a vendor's header, and not always its unit.
        if not clock.tick_s and (tick_s := next(known, None)) and (step * tick_s * PLAUSIBLE_HZ[0] <= 1 or tick_s == 1):
            clock = replace(clock, tick_s=tick_s)
        clock = clock if clock.tick_s else self._with_likely_unit(clock, size, step)
        return replace(clock, is_unix=is_unix(size * (clock.tick_s or 0)))

    def _parts(self, column: int) -> tuple[tuple[int, int], ...]:
        """Seconds with their fraction, or with hours and minutes, in other columns: from ROS, or a clock chip."""
        seconds = re.fullmatch("(.*?)(?:sec(?:ond)?s?|ss)", self._labels[column])
        parts = [(column, 10**9)]
        for spellings, size, limit in _STAMP_PARTS if seconds else ():
            named = (
                at
                for at, label in enumerate(self._labels)
                if seconds and re.fullmatch(re.escape(seconds[1]) + spellings, label)
            )
            parts += [(at, size) for at in named if not (self._table.values(at) >= limit).any()][:1]
        return tuple(parts) if len(parts) > 1 else ()

    def _with_likely_unit(self, clock: TimeColumn, size: float, step: float) -> TimeColumn:
        sizes = {unit: units.TIME.sizes[unit] for unit in ("s", "ms", "us", "ns")}
        if _SPREADSHEET_DAYS[0] < size < _SPREADSHEET_DAYS[1] and 0 < step < 1 / 80_000:  # or over 80 kHz, in seconds
            return replace(clock, tick_s=units.TIME.sizes["days"])
        for tick_s in sizes.values():
            if is_unix(size * tick_s) and step * tick_s < _MAX_DATED_STEP_S:
                return replace(clock, tick_s=tick_s)
        rates = {unit: 1 / ((step or 1 / USUAL_HZ) * tick_s) for unit, tick_s in sizes.items()}
        best, second, *_ = sorted(rates, key=lambda unit: abs(math.log(rates[unit] / USUAL_HZ)))
        if step and [unit for unit, hz in rates.items() if PLAUSIBLE_HZ[0] <= hz <= PLAUSIBLE_HZ[1]] == [best]:
            return replace(clock, tick_s=sizes[best])
        if second == "s" and self._table.decimals(clock.column) > 1:  # as seconds are written, and milliseconds seldom
            best, second = second, best
        claim = doubts.TIME_UNIT_GUESSED.claim(column=self._table.title(clock.column), assumed=best, other=second)
        return replace(clock, tick_s=sizes[best], claim=claim)

    def _written_clock(self, clock: TimeColumn) -> TimeColumn:
        """`5.67` may be 5 s and 67 ms. Take the reading that runs backwards less often; in a tie, the vendor's."""
        widths = {len(cut[1]) for text in self._table.texts(clock.column) if (cut := re.search(r"[.,:](\d+)$", text))}
        digits = dict.fromkeys((self._known.fraction_digits, 0, *([max(3, *widths)] if len(widths) > 1 else [])))
        readings = (replace(clock, fraction_digits=count) for count in digits)
        return min(readings, key=lambda reading: int((np.diff(self._sample(reading)) < 0).sum()))

    def _stated_tick_s(self, column: int) -> float | None:
        if self._hints.time_unit:
            return units.TIME.size_of(self._hints.time_unit)
        label, unit = label_and_unit(self._table.names[column])
        glued = "_".join("".join(parts) for parts in _GLUED_UNIT.findall(label.lower()))
        return next(filter(None, map(units.TIME.size_in, (unit, label, glued))), None)

    def _sample(self, clock: TimeColumn) -> Floats:
        """The readable ticks of the sample."""
        if clock not in self._samples:
            ticks: NDArray[Any] = self._table.values(clock.column)
            if clock.kind == "text":
                ticks = DateTimeReader(clock.fraction_digits).read(self._table.texts(clock.column))
            elif clock.parts:
                ticks = joined([(self._table.values(column), size) for column, size in clock.parts])
            ticks = ticks[self._rows & is_readable(ticks)].astype(np.float64)
            self._samples[clock] = np.cumsum(ticks) if clock.is_interval else ticks
        return self._samples[clock]

    def _advances(self, clock: TimeColumn) -> bool:
        steps = np.diff(self._sample(clock))
        if 2 * (len(steps) + 1) < self._rows.sum():
            return False
        return not len(steps) or (
            bool((steps > 0).sum() > max(0, 2 * (steps < 0).sum() - 2)) and not self._falling(clock)
        )

    def _counts_rows(self, clock: TimeColumn) -> bool:
        ticks = self._sample(clock)
        return bool(2 * (np.diff(ticks) == 1).sum() > len(ticks) - 1 > 0 and (ticks == ticks.round()).all())

    def _fineness(self, clock: TimeColumn) -> float:
        """The share of rows that have a stamp of their own."""
        return len(set(self._sample(clock))) / max(1, int(self._rows.sum()))

    def _merit(self, clock: TimeColumn, owner: str) -> tuple[float, ...]:
        """Ranks clocks: the vendor's choice, then the sensor's own, the finest, the device's, and the leftmost."""
        label = self._labels[clock.column]
        ranks = (-rank for rank, name in enumerate(self._known.clocks) if re.fullmatch(name, label))
        return (
            next(ranks, -len(self._known.clocks)),
            bool(owner) and f"_{owner.lower()}_" in f"_{label}_",
            round(self._fineness(clock), 1),
            not re.search("gps|gnss|itow", label),  # it is empty or stale without a fix
            not (clock.claim and clock.claim.about == "clock"),
            not re.search("host|receiv|arriv|" + word("pc|rx"), label),
            bool(re.search("device|sensor|header|" + word("imu|mcu|hw"), label)),
            clock.kind != "text",
            bool(self._stated_tick_s(clock.column)),
            -clock.column,
        )
