"""Holds a device's attitude against its accelerometer, wherever that feels gravity and nothing else."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from imu_drivers.doubts import ATTITUDE_FROZE_OFF_GRAVITY, ATTITUDE_OFF_GRAVITY
from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.block import ACCEL, GYRO, QUATERNION, Block, Log, T
from imu_service.core.states import vertical_of
from imu_service.rotation.components import dot, length

MAX_STRAY_DEG = 25.0  # a level push that tilts the accelerometer so far also makes it read over
CALM_G = 0.1  # this much more than 1 g
SPOT_S, SPOTS = 1.0, 3  # one sample in this time is looked at, and so many in a row must agree
STILL_G, STILL_DPS = 0.1, 30.0  # the most change between those samples, and rate in each. A runner passes 1 g too

ASTRAY = (ATTITUDE_OFF_GRAVITY, ATTITUDE_FROZE_OFF_GRAVITY)


def strays_deg(block: Block, up: Axis) -> Floats:
    """The angle from the attitude's vertical to the accelerometer's. NaN where that is not calm."""
    sizes_g = length(block[ACCEL])
    sizes_g = np.where(abs(sizes_g - 1) < CALM_G, sizes_g, np.nan)
    cosines = dot(vertical_of(block[QUATERNION], up), block[ACCEL]) / sizes_g
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))  # type: ignore[no-any-return]


class SpotChecks:
    """Doubts an attitude that stays far from gravity while the sensor is still, or while it never changes."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._spot = -math.inf
        self._strays: deque[Floats] = deque(maxlen=SPOTS)

    def feed(self, block: Block, up: Axis) -> None:
        if (last_spot := block.item(T, -1) // SPOT_S) == self._spot:
            return
        spots, self._spot = block[:, np.diff(block[T] // SPOT_S, prepend=self._spot) != 0], last_spot
        for row, stray_deg in enumerate(strays_deg(spots, up).tolist()):
            if not stray_deg > MAX_STRAY_DEG:
                self._strays.clear()
                continue
            self._strays.append(spots[: ACCEL.stop, row])
            if len(self._strays) == SPOTS:
                self._judge(np.transpose(self._strays), stray_deg)

    def _judge(self, strays: Block, stray_deg: float) -> None:
        is_frozen, t_s = not np.ptp(strays[QUATERNION], axis=1).any(), strays.item(T, 0)
        if is_frozen or (np.ptp(strays[ACCEL], axis=1).max() < STILL_G and not abs(strays[GYRO]).max() > STILL_DPS):
            kind = ATTITUDE_FROZE_OFF_GRAVITY if is_frozen else ATTITUDE_OFF_GRAVITY
            if kind not in self._log.doubts:  # the first time is the one to name
                self._log.doubt(kind, t_s, at_s=t_s, stray_deg=stray_deg)
