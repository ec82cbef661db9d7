"""Gives every sample a time: from the source's clock, from a stated rate, or from when it arrived."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from imu_drivers import doubts
from imu_drivers.readings import Readings
from imu_service.core.block import GYRO, QUATERNION, UNIX, Block, Break, Log, T, size
from imu_service.core.options import Options
from imu_service.core.timing.arrivals import ArrivalClock
from imu_service.core.timing.batches import BatchSpreader
from imu_service.core.timing.clumps import ClumpSpreader
from imu_service.core.timing.stamps import StampRepair
from imu_service.rotation.series import counted, row_of

ASSUMED_HZ = 100.0

ClockKind = Literal["device", "fitted", "assumed"]


class SampleClock:
    """Yields blocks whose time rises strictly, and a Break where the device restarted."""

    def __init__(self, options: Options, log: Log) -> None:
        self._options, self._log = options, log
        self.kind: ClockKind = "assumed"
        self._setting: tuple[ClockKind, float, bool] | None = None
        self._stamps: StampRepair | None = None
        self._batches: BatchSpreader | None = None
        self._clumps = ClumpSpreader(log)
        self._arrivals: ArrivalClock | None = None
        self._count, self._start_s = 0, 0.0
        self._last_s: float | None = None
        self._arrival_s: float | None = None
        self._unix_s: float | None = None

    def feed(
        self, block: Block, readings: Readings, arrival_s: float | None, unix_s: float | None
    ) -> Iterator[Block | Break]:
        away_s = arrival_s - self._arrival_s if arrival_s is not None and self._arrival_s is not None else 0.0
        if readings.description.polled and arrival_s is not None and readings.ticks is None:
            readings = replace(readings, ticks=np.full(len(readings), arrival_s))
        setting = self._choose(readings, live=arrival_s is not None)
        if setting != self._setting:
            yield from self.flush()
            self._start(setting, readings, away_s)
        self._arrival_s, self._unix_s = arrival_s, unix_s
        if self._stamps and readings.ticks is not None:
            values = QUATERNION if readings.has_attitude else GYRO
            yield from self._finished(self._even(self._stamps.feed(block, readings.ticks, values, away_s)))
        else:
            block[T] = counted(self._count, size(block)) / (1 / setting[1]) + self._start_s
            self._count += size(block)
            yield from self._finished((block,))

    def flush(self) -> Iterator[Block | Break]:
        if self._stamps:
            yield from self._finished(self._even(self._stamps.flush()))
            yield from self._finished(self._released())
        if self._arrivals and size(held := self._arrivals.flush()):
            if not self._arrivals.knows_rate:
                self._log.doubt(doubts.ARRIVED_AT_ONCE)
            yield self._dated(held)
        if self.kind != "device":
            self._setting = None  # counting can't tell how long the break lasts: start again from the host's clock

    def _choose(self, readings: Readings, live: bool) -> tuple[ClockKind, float, bool]:
        """The kind of clock, the seconds in a tick or a sample, and whether the ticks are read."""
        options, declared, has_ticks = self._options, readings.description, readings.ticks is not None
        if hz := declared.clock_hz(options.hz):
            return "assumed", 1 / hz, has_ticks and declared.tick_s is None and not declared.polled
        if live and declared.polled:
            return "fitted", 1.0, True
        if has_ticks and (tick_s := declared.tick_s or options.tick_s):
            return "device", tick_s, True
        if has_ticks and declared.hz:
            return "device", 1 / declared.hz, True
        return "fitted" if live else "assumed", 1 / (declared.hz or ASSUMED_HZ), has_ticks

    def _start(self, setting: tuple[ClockKind, float, bool], readings: Readings, away_s: float) -> None:
        self.kind, tick_s, reads_ticks = self._setting = setting
        self._count = 0
        self._start_s = 0.0 if self._last_s is None else self._last_s + (away_s or min(tick_s, 1 / ASSUMED_HZ))
        keeps_stamps = readings.description.processed and self._last_s is None and self.kind == "device"
        start_s = None if keeps_stamps else self._start_s
        self._stamps = StampRepair(tick_s, readings.description.wrap_ticks, start_s, self._log) if reads_ticks else None
        processed, has_attitude = readings.description.processed, readings.has_attitude
        self._batches = BatchSpreader() if self.kind == "device" and has_attitude and not processed else None
        self._clumps = ClumpSpreader(self._log, processed, has_attitude)
        self._arrivals = (
            ArrivalClock(self._start_s) if self.kind == "fitted" and not readings.description.polled else None
        )

    def _even(self, blocks: Iterable[Block | Break]) -> Iterator[Block | Break]:
        for block in blocks:
            if isinstance(block, Break):
                yield from self._released()
                yield block
            else:
                yield self._clumps.feed(self._batches.feed(block) if self._batches else block)

    def _released(self) -> Iterator[Block]:
        if self._batches:
            yield self._clumps.feed(self._batches.flush())
        yield self._clumps.flush()

    def _finished(self, blocks: Iterable[Block | Break]) -> Iterator[Block | Break]:
        for block in blocks:
            if isinstance(block, Break):
                yield block
                continue
            if size(block) and self._arrivals and self._arrival_s is not None:
                block = self._arrivals.feed(block, self._arrival_s)
                if self._arrivals.knows_rate:
                    self._log.withdraw(doubts.ARRIVED_AT_ONCE)
            if size(block):
                yield self._dated(block)

    def _dated(self, block: Block) -> Block:
        """The host's calendar time, where the source has none of its own."""
        self._last_s = block.item(T, -1)
        if self._unix_s is not None and math.isnan(block.item(UNIX, -1)):
            block[UNIX] = row_of(block, T) + (self._unix_s - self._last_s)
        return block
