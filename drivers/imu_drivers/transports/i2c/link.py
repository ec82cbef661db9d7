"""Keeps a chip on an I2C bus streaming: finds it, sets it up, polls it, and does all that again after a loss.

A chip keeps no samples, so it is polled on a thread of its own. The reader's thread turns the polls into Readings.
"""

from __future__ import annotations

import itertools
import math
import os
import threading
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from typing import ClassVar

import numpy as np

from imu_drivers.errors import printable
from imu_drivers.hints import Hints
from imu_drivers.readings import Floats, Readings
from imu_drivers.transports.channel import ChannelError
from imu_drivers.transports.i2c.bit_flips import BitFlipFilter
from imu_drivers.transports.i2c.bus import Bus, I2cTarget, bus_path, load_smbus2, parse_i2c_source
from imu_drivers.transports.i2c.chip import (
    BIT_FLIP,
    QUATERNION_COUNTS,
    Chip,
    ChipRestartedError,
    Counts,
    Polled,
    Sample,
)
from imu_drivers.transports.i2c.identities import USUAL_ADDRESSES, ChipFinder
from imu_drivers.transports.link import Arrival, LinkState, QueuedLink

RETRY_S = 0.5
TRIES_BEFORE_COMPLAINT = 2  # a chip that has just got power needs most of a second, and a bit may flip in its identity
OUTAGE_S = 0.5  # of failed transfers, after which the chip is gone; a BNO055 is known to come back from 0.4 s
CLOSE_TIMEOUT_S = 0.5


class I2cLink(QueuedLink[Polled]):
    """Without an address it takes the first chip that no other link has, and then keeps to that one."""

    _taken: ClassVar[set[tuple[str, int]]] = set()
    _choosing: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, source: str, hints: Hints) -> None:
        self._bus_name, self._address = parse_i2c_source(source)
        load_smbus2()
        super().__init__(LinkState(printable(source)))
        self._hz, self._path = hints.hz, bus_path(self._bus_name)
        self._finder = ChipFinder(hints.hz)
        self._bus_key = os.path.realpath(self._path)
        if self._address:
            self._taken.add((self._bus_key, self._address))
        self._stream: SampleStream | None = None
        self._closed = threading.Event()
        self._poller = threading.Thread(target=self._keep_streaming, name=source, daemon=True)

    def read(self, timeout_s: float) -> Arrival | None:
        if not self._poller.ident:  # by now every other link has claimed the address that it was given
            self._poller.start()
        return super().read(timeout_s)

    def decode(self, packets: list[Polled], arrival_s: float) -> Arrival | None:
        if not self._stream:
            return None
        readings = self._stream.readings(packets, arrival_s)
        self.state = self.state.advised(self._stream.advice)
        return Arrival([readings], arrival_s, b"")

    def reinterpret(self, hints: Hints) -> None:
        """A chip is set to its rate as it starts, so it is started again."""
        if hints.hz != self._hz:
            self._finder, self._hz = ChipFinder(hints.hz), hints.hz

    def close(self) -> None:
        self._closed.set()
        if self._poller.ident:
            self._poller.join(CLOSE_TIMEOUT_S)
        self._taken.discard((self._bus_key, self._address or 0))
        self.state = self.state.closed(self.state.message)

    def _keep_streaming(self) -> None:
        for tries in itertools.count(1):
            try:
                with closing(Bus(self._path)) as bus:
                    self._follow(self._hz, *self._find(bus))
            except ChannelError as failure:
                if tries >= TRIES_BEFORE_COMPLAINT or self.state.connections:
                    self._tell(str(failure))
            if self._closed.wait(RETRY_S):
                return

    def _find(self, bus: Bus) -> tuple[Chip, I2cTarget]:
        others = []
        with self._choosing:
            free = [address for address in USUAL_ADDRESSES if (self._bus_key, address) not in self._taken]
            for address in [self._address] if self._address else free:
                found = self._finder.identify(target := I2cTarget(bus, address))
                if isinstance(found, str):
                    others.append(found)
                elif found:
                    self._address = address
                    self._taken.add((self._bus_key, address))
                    return found, target
        where = f"at {self._address:#04x} on {self._path}" if self._address else f"on {self._path}"
        wiring = "check its power and that SDA and SCL are not swapped; `i2cdetect` shows what answers"
        raise ChannelError(f"no IMU answers {where}: {'; '.join(others) or wiring}")

    def _follow(self, hz: float | None, chip: Chip, target: I2cTarget) -> None:
        source = printable(f"i2c:{self._bus_name}:{target.address:#04x}")

        def begin(state: LinkState) -> LinkState:
            self._stream = SampleStream(chip, hz)
            return replace(state.opened(), source=source, protocol=chip.name, device=f"i2c:{chip.name}")

        try:
            chip.start(target)
            self.change(begin)
            self._poll(hz, chip, target)
        except ChipRestartedError:
            self._tell(f"the {chip.name} at {source} has restarted, or another program sets it up: check its power")
        except OSError as error:
            self._tell(f"the {chip.name} at {source} no longer answers ({error.strerror}): check its wires and power")

    def _poll(self, hz: float | None, chip: Chip, target: I2cTarget) -> None:
        period_s = 1 / ((chip.description.polled and chip.rates.nearest(hz)) or chip.poll_hz)
        due_s, failing_since_s = time.monotonic(), math.inf
        while not self._closed.wait(max(0.0, due_s - time.monotonic())) and hz == self._hz:
            now_s = time.monotonic()
            due_s = max(due_s, now_s - period_s / 2) + period_s  # keep to the beat, but make up for no lost poll
            try:
                for polled in chip.poll(target):
                    self.post(polled)
                failing_since_s = math.inf
            except OSError:
                failing_since_s = min(failing_since_s, now_s)
                if now_s - failing_since_s > OUTAGE_S:
                    raise
                self.post("bus_error")

    def _tell(self, message: str) -> None:
        self.change(lambda state: state if state.message == message and not state.connected else state.closed(message))


REVIEW_S = 2.0  # the span over which the rate is counted
TOLERATED_FLIPS = 0.005  # for each sample
MAX_EXCESS_FLIPS = 4  # beyond those; a hard knock can pass for a flip or two
WANTED_HZ = 100
SLOW_SHARE = 0.9  # of the wanted rate

_STRETCHING = (
    "the bus often flips a bit, as a Raspberry Pi's does when a chip stretches the clock: in /boot/firmware/config.txt "
    "replace dtparam=i2c_arm=on by dtoverlay=i2c-gpio,bus=1,i2c_gpio_sda=2,i2c_gpio_scl=3, and reboot"
)
_FASTER = "put dtparam=i2c_arm_baudrate=400000 in /boot/firmware/config.txt and reboot, or give the machine less to do"


class SampleStream:
    """Turns one connection's polls into Readings, and keeps an eye on their rate and damage."""

    def __init__(self, chip: Chip, given_hz: float | None) -> None:
        self._description = replace(chip.description, self_timed=True)
        self._wanted_hz = chip.rates.nearest(given_hz) or WANTED_HZ
        self._request_advice = chip.rates.advice(given_hz)
        self._filter = BitFlipFilter()
        self._since_s: float | None = None
        self._polls, self._excess_flips = 0, 0.0
        self._flip_advice: str | None = None
        self._rate_advice: str | None = None

    @property
    def advice(self) -> str | None:
        return self._flip_advice or self._rate_advice or self._request_advice

    def readings(self, packets: list[Polled], arrival_s: float) -> Readings:
        polled = [
            one for packet in packets for one in ([packet] if isinstance(packet, str) else self._filter.feed(packet))
        ]
        samples = [one for one in polled if isinstance(one, Sample)]
        rejected = Counter(one for one in polled if isinstance(one, str))
        self._count_flips(len(polled), rejected[BIT_FLIP])
        self._count_rate(len(polled), arrival_s)
        if not samples:
            return Readings(self._description, rejected=rejected)
        ticks, gyro, accel, quaternion, calibration = zip(*samples, strict=True)
        return Readings(
            self._description,
            ticks=np.array(ticks, float),
            quaternion=np.array(quaternion) / QUATERNION_COUNTS if quaternion[0] else None,
            gyro=_vectors(gyro),
            accel=_vectors(accel),
            calibration=calibration[-1],
            rejected=rejected,
        )

    def _count_flips(self, polls: int, flips: int) -> None:
        self._excess_flips = max(0.0, self._excess_flips + flips - TOLERATED_FLIPS * polls)
        if self._excess_flips > MAX_EXCESS_FLIPS:
            self._flip_advice = _STRETCHING  # it stays, since the cure needs a reboot

    def _count_rate(self, polls: int, now_s: float) -> None:
        if self._since_s is None:
            self._since_s = now_s
            return
        self._polls += polls
        if now_s - self._since_s >= REVIEW_S:
            hz = self._polls / (now_s - self._since_s)
            slow = f"the chip is read only about {hz:.0f} times a second: {_FASTER}"
            self._rate_advice = (self._rate_advice or slow) if hz < SLOW_SHARE * self._wanted_hz else None
            self._since_s, self._polls = now_s, 0


def _vectors(rows: tuple[Counts, ...]) -> Floats:
    return np.array([row or (math.nan,) * 3 for row in rows], float)
