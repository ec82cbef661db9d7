"""Turns batches of rows into Readings, as a Layout says. The result does not depend on where batches end."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import ContentError
from imu_drivers.readings import Description, Floats, Readings
from imu_drivers.tables.columns.cells import RowBatch
from imu_drivers.tables.columns.layout import Layout, SensorColumns
from imu_drivers.tables.columns.own import OwnStates
from imu_drivers.tables.columns.ticks import TickReader, is_readable

MAX_SENSORS = 256  # more names than this mean that the column names something else
MAX_HELD_ROWS = 100  # in a sparse table, a value fills the empty cells of up to this many rows below it
CALIBRATION_LEVELS = ("system", "gyro", "accel", "mag")


class RowReader:
    """One pass over a table. Every row is passed on or counted, but for those of a sparse table that are no samples."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.wanted = layout, layout.wanted
        numbered = (column for column, kind in self.wanted.items() if kind == "number")
        self._places = {column: place for place, column in enumerate(numbered)}
        self._sensors: dict[str, list[_SensorReader]] = {}  # by the cell that names them
        self._rejected: Counter[str] = Counter()
        self._latest: tuple[Description, str | None] | None = None  # of the first sensor

    def read(self, batch: RowBatch) -> list[Readings]:
        blocks, rejected = [], self._rejected
        for cell, rows in self._by_sensor(batch):
            if cell not in self._sensors:
                if len(self._sensors) == MAX_SENSORS:
                    raise ContentError(f"names over {MAX_SENSORS} sensors in one column: rename that column")
                self._sensors[cell] = [_SensorReader(self.layout, t, cell, self._places) for t in self.layout.sensors]
            for sensor in self._sensors[cell]:
                blocks += sensor.read(rows, rejected)
        for block in blocks:
            if self._latest is None or block.sensor == self._latest[1]:
                self._latest = block.description, block.sensor
        if rejected:
            blocks = blocks or [self.empty()]
            blocks[0].rejected = dict(rejected)
            rejected.clear()
        return blocks

    def empty(self) -> Readings:
        """A block for what belongs to no row. It goes to the first sensor."""
        sensor = self.layout.sensors[0]
        return Readings(*(self._latest or (sensor.description, sensor.name)))

    def _by_sensor(self, batch: RowBatch) -> Iterator[tuple[str, RowBatch]]:
        if self.layout.sensor_column is not None:
            cells = batch.others[self.layout.sensor_column]
            distinct = dict.fromkeys(cells)
            yield from ((cell, batch if len(distinct) == 1 else batch[cells == cell]) for cell in distinct)
        elif len(batch.numbers):
            yield "", batch


class _SensorReader:
    def __init__(self, layout: Layout, sensor: SensorColumns, cell: str, places: dict[int, int]) -> None:
        self._layout, self._sensor = layout, sensor
        self._own = OwnStates(layout) if sensor.description.processed else None
        self._name = "/".join(filter(None, (self._own.name(cell) if self._own else cell, sensor.name))) or None
        self._fields = {field: _index([places[at] for at in columns]) for field, columns in sensor.columns.items()}
        self._to_rad = sensor.description.angle_to_rad * np.array(sensor.description.euler_signs)
        self._lead = next(iter(self._fields.values()))
        self._levels = [places[column] for column in layout.calibration]
        self._ticks, self._wall_ticks = (
            TickReader(c, places) if c else None for c in (sensor.clock, sensor.wall_clock)
        )
        self._calibration: dict[str, int] | None = None
        self._held = np.full(len(places), np.nan)  # the latest number in each column
        self._held_at: int | NDArray[np.int64] = -1  # and its row, counted from the next batch's first

    def read(self, batch: RowBatch, rejected: Counter[str]) -> list[Readings]:
        sensor = self._sensor
        if self._levels:
            self._note_calibration(batch.numbers[:, self._levels])
        if self._layout.is_sparse:
            batch = self._samples(batch, rejected)
        fields: dict[str, Any] = {}
        if self._ticks and sensor.clock and (self._layout.keeps_order or not sensor.clock.only_orders):
            fields["ticks"] = ticks = self._ticks.read(batch)
            if not sensor.clock.only_orders and np.count_nonzero(timed := is_readable(ticks)) < len(ticks):
                rejected["bad_time"] += int((~timed).sum())
                batch, fields["ticks"] = batch[timed], ticks[timed]
        if not len(batch.numbers):
            return []
        for field, index in self._fields.items():
            fields[field] = self._converted(field, batch.numbers[:, index])
        if self._wall_ticks and sensor.wall_clock:
            ticks = self._wall_ticks.read(batch)
            fields["unix"] = np.where(is_readable(ticks), ticks * (sensor.wall_clock.tick_s or 1.0), np.nan)
        block = Readings(sensor.description, self._name, **fields, calibration=self._calibration)
        return self._own.split(block, batch) if self._own else [block]

    def _converted(self, field: str, numbers: Floats) -> Floats:
        if field == "quaternion" and numbers.shape[1] == 3:
            return _with_scalar(numbers)
        if field == "euler_rad":
            radians = numbers * self._to_rad
            return self._sensor.convert_angles(radians) if self._sensor.convert_angles else radians
        return numbers.reshape(-1, 3, 3) if field == "matrix" else numbers

    def _samples(self, batch: RowBatch, rejected: Counter[str]) -> RowBatch:
        """The rows that hold the attitude, with their empty cells filled from the rows above."""
        count = len(batch.numbers)
        if batch.empty is None:
            self._held, self._held_at = batch.numbers[-1], -1
            return batch
        numbers, lead_is_empty = batch.numbers, batch.empty[:, self._lead]
        if not self._own:
            rows = np.arange(count)[:, None]
            filled_at = np.maximum.accumulate(np.where(batch.empty, self._held_at, rows))
            numbers = np.where(filled_at < 0, self._held, np.take_along_axis(numbers, filled_at.clip(0), 0))
            numbers[rows - filled_at > MAX_HELD_ROWS] = np.nan
            self._held, self._held_at = numbers[-1].copy(), filled_at[-1] - count
        lacking = lead_is_empty.sum(axis=1)
        if partial := np.count_nonzero(lacking % lead_is_empty.shape[1]):
            rejected["unreadable"] += int(partial)
        return RowBatch(numbers, batch.others)[lacking == 0]

    def _note_calibration(self, levels: Floats) -> None:
        if len(valid := levels[((levels >= 0) & (levels <= 3)).all(axis=1)]):
            self._calibration = dict(zip(CALIBRATION_LEVELS, map(int, valid[-1]), strict=True))


def _index(places: Sequence[int]) -> slice | Sequence[int]:
    """A slice if the places are consecutive, since indexing with a slice copies nothing."""
    is_run = all(after == before + 1 for before, after in itertools.pairwise(places))
    return slice(places[0], places[-1] + 1) if is_run else places


def _with_scalar(vectors: Floats) -> Floats:
    """Rounding can take x, y and z a little past unit length; anything longer fails the length check later."""
    squares = np.square(vectors.clip(-2, 2)).sum(axis=1)
    return np.column_stack((np.sqrt(np.maximum(0, 1 - squares)), vectors))
