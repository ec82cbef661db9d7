"""Gyro, accelerometer and magnetometer from the files beside a recording, interpolated onto its times."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import InputError
from imu_drivers.formats.neighbours import SIBLING_WORDS, neighbours_by_word
from imu_drivers.formats.source import Source
from imu_drivers.hints import Hints
from imu_drivers.readings import Floats, Readings
from imu_drivers.tables.columns.interpreter import Interpreter
from imu_drivers.tables.columns.layout import Layout, SensorColumns
from imu_drivers.tables.columns.names import quantity_in
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.ticks import is_readable
from imu_drivers.tables.columns.vendors import SETTINGS_FILES

MAX_START_APART_S = 60  # files that start further apart are from different recordings
MAX_STEPS_BRIDGED = 5  # across a longer gap in a sibling, its values are unknown


@dataclass
class Sibling:
    name: str
    read: Callable[[Layout], Generator[Readings, None, None]]
    sensor: SensorColumns  # with only the vectors that it contributes


def find_siblings(
    source: Source, table: Table, layout: Layout, hints: Hints, open_table: Callable[[Source], Table | None]
) -> list[Sibling]:
    """The files that add vectors to this one.

    Their units are added to the layout. A sibling that can't be used is left out.
    """
    sensor = layout.sensors[0]
    lacking = {"gyro", "accel", "mag"} - sensor.columns.keys()
    if not sensor.clock or len(layout.sensors) > 1 or layout.sensor_column is not None:
        return []
    by_word = neighbours_by_word(source)
    if read_settings := SETTINGS_FILES.get(layout.format):
        for word in read_settings(sensor, lambda word: _head(by_word.get(word))):
            by_word.pop(word, None)
    siblings = []
    for other in SIBLING_WORDS:
        with suppress(InputError, OSError):
            if lacking and other in by_word and (found := open_table(by_word[other])) and found.reread:
                companion = Interpreter(found, Hints(time_unit=hints.time_unit), quantity_in(other)).companion()
                companion.columns = {field: at for field, at in companion.columns.items() if field in lacking}
                if companion.columns and _share_a_clock(table, sensor, found, companion):
                    lacking -= companion.columns.keys()
                    siblings.append(Sibling(found.file_name, found.reread, companion))
                    _adopt_units(sensor, companion)
    return siblings


def joined(blocks: Iterator[Readings], siblings: list[Sibling]) -> Generator[Readings, None, None]:
    with ExitStack() as stack:
        followers = [stack.enter_context(closing(_Follower(sibling))) for sibling in siblings]
        for block in blocks:
            if block.ticks is not None and len(block):
                for follower in followers:
                    follower.fill(block, block.ticks)
            yield block


def _head(source: Source | None) -> bytes:
    """Empty for a file that is missing or can't be read."""
    with suppress(InputError, OSError):
        return source.head if source else b""
    return b""


def _share_a_clock(table: Table, sensor: SensorColumns, other_table: Table, other: SensorColumns) -> bool:
    """Whether two files' time columns have the same name, unit and start. A plain row number is no shared clock."""
    if not sensor.clock or not other.clock or sensor.clock.tick_s != other.clock.tick_s:
        return False
    same_name = table.names[sensor.clock.column].lower() == other_table.names[other.clock.column].lower()
    apart = np.abs(table.values(sensor.clock.column)[:1] - other_table.values(other.clock.column)[:1])
    if (apart * (sensor.clock.tick_s or 0) > MAX_START_APART_S).any():
        return False
    return same_name and (sensor.clock.tick_s is not None or sensor.clock.only_orders)


def _adopt_units(sensor: SensorColumns, companion: SensorColumns) -> None:
    for field in companion.columns.keys() & {"gyro", "accel"}:
        unit = {"gyro": "gyro_to_dps", "accel": "accel_to_g"}[field]
        if scale := getattr(companion.description, unit):
            sensor.declare(**{unit: scale})


class _Follower:
    """Reads a sibling just as far as the recording has come, and forgets what lies behind."""

    def __init__(self, sibling: Sibling) -> None:
        self._fields = list(sibling.sensor.columns)
        self._blocks = sibling.read(Layout("", [sibling.sensor], keeps_order=True))
        self._name = sibling.name
        self._origin: Any = None  # integer ticks are taken from it before they become floats
        self._latest = -np.inf  # of the recording
        self._times: Floats = np.empty(0)
        self._values: Floats = np.empty((0, 3 * len(self._fields)))
        self._longest_step = 0.0
        self._ended = False

    def close(self) -> None:
        self._blocks.close()

    def fill(self, block: Readings, ticks: NDArray[Any]) -> None:
        times = self._from_origin(ticks)
        peaks = np.fmax.accumulate(np.concatenate(([self._latest], times)))
        self._latest = peaks[-1]
        values = np.full((len(times), self._values.shape[1]), np.nan)
        pending = times >= peaks[1:]  # after a restart, the same stamps mean other moments
        while True:
            ready = pending if self._ended else pending & (times <= self._times.max(initial=-np.inf))
            values[ready] = self._at(times[ready])
            pending = pending & ~ready
            if not pending.any():
                break
            self._read_on(block)
        for index, field in enumerate(self._fields):
            setattr(block, field, values[:, 3 * index : 3 * index + 3])

    def _from_origin(self, ticks: NDArray[Any]) -> Floats:
        readable = is_readable(ticks)
        if self._origin is None and readable.any():
            self._origin = ticks[readable][0]
        return np.where(readable, ticks - (self._origin or 0), np.nan)

    def _read_on(self, served: Readings) -> None:
        try:
            block = next(self._blocks, None)
        except (InputError, OSError):
            block = None
            served.warnings += (f"{self._name} is damaged, so the rest of it was not used",)
        self._ended = block is None
        if block is None or block.ticks is None:
            return
        times = np.concatenate((self._times[-1:], self._from_origin(block.ticks)))
        values = np.concatenate((self._values[-1:], np.hstack([getattr(block, field) for field in self._fields])))
        rising = times > np.fmax.accumulate(np.concatenate(([-np.inf], times[:-1])))
        self._times, self._values = times[rising], values[rising]
        if not self._longest_step and len(self._times) > 1:
            self._longest_step = MAX_STEPS_BRIDGED * float(np.diff(self._times[:100]).mean())

    def _at(self, times: Floats) -> Floats:
        known = self._times
        if not len(known):
            return np.full((len(times), self._values.shape[1]), np.nan)
        values = np.column_stack([np.interp(times, known, column) for column in self._values.T])
        after = np.searchsorted(known, times)
        reach = np.maximum(times - known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)] - times)
        values[(reach > self._longest_step) & (known[np.minimum(after, len(known) - 1)] != times)] = np.nan
        return values
