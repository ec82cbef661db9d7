"""The reader's side of an I2C link: from polls to Readings."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from imu_drivers.readings import Floats, Readings
from imu_drivers.transports.i2c.bit_flips import BitFlipFilter
from imu_drivers.transports.i2c.chip import BIT_FLIP, QUATERNION_COUNTS, Chip, Counts, Polled, Sample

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
