"""What the driver of every chip offers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from imu_drivers.protocols.base import Rates
from imu_drivers.readings import Description
from imu_drivers.transports.i2c.bus import I2cTarget

Counts = tuple[int, ...]

QUATERNION_COUNTS = 2**14  # of a unit quaternion, in both chips that send one
BIT_FLIP = "bit_flip"


class Sample(NamedTuple):
    ticks: float
    gyro: Counts
    accel: Counts
    quaternion: Counts = ()
    calibration: Mapping[str, int] | None = None


Polled = Sample | str  # a sample, or the reason why one was lost


class ChipRestartedError(Exception):
    """The chip answers, but is no longer set up as we left it."""


class Chip(Protocol):
    """Its methods raise OSError where the bus fails."""

    @property
    def name(self) -> str: ...

    @property
    def description(self) -> Description: ...

    @property
    def poll_hz(self) -> float: ...

    @property
    def rates(self) -> Rates: ...

    def start(self, target: I2cTarget) -> None:
        """Reset it and set it up. The chip keeps none of this beyond its next reset."""

    def poll(self, target: I2cTarget) -> list[Polled]: ...
