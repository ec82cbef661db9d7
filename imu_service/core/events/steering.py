"""Turns about the vertical that the fusion asks for, put on after the motion has been measured.

A heading that is corrected has not moved. So spins and tricks are sought in the attitudes as they were, and only then
are these, and each event's world axis, turned.
"""

from __future__ import annotations

import bisect
from dataclasses import replace

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.block import DRIFT, NORTH, QUATERNION, STEERING, Block, T, has
from imu_service.core.events.trick import SpinOrTrick
from imu_service.core.states import AXIS_VECTORS
from imu_service.rotation import components
from imu_service.rotation.series import Series, anywhere, as_series, shifted

MAX_CHANGES = 4096  # over half an hour of the most frequent


class Steering:
    def __init__(self) -> None:
        self._times_s, self._angles_deg = [-np.inf], [0.0]  # each holds from its time on
        self._up: Axis = "+z"

    def attitudes(self, block: Block, up: Axis) -> Floats:
        if not (has(block, STEERING) or self._angles_deg[-1]):
            return block[QUATERNION]
        rows, self._up = as_series(block), up
        angles_deg = rows[NORTH] + rows[DRIFT] if has(block, STEERING) else rows[T] * 0
        if anywhere(changes := angles_deg != shifted(self._angles_deg[-1], angles_deg)):
            self._times_s = [*self._times_s, *np.extract(changes, rows[T]).tolist()][-MAX_CHANGES:]
            self._angles_deg = [*self._angles_deg, *np.extract(changes, angles_deg).tolist()][-MAX_CHANGES:]
        if not anywhere(angles_deg):
            return block[QUATERNION]
        return np.array(components.product(turn_about(up, angles_deg), rows[QUATERNION])).reshape(4, -1)

    def motion(self, motion: SpinOrTrick) -> SpinOrTrick:
        at = bisect.bisect_right(self._times_s, motion.start_t + motion.duration_s)
        if not (angle_deg := self._angles_deg[max(at - 1, 0)]):
            return motion
        x, y, z = map(float, components.rotate(turn_about(self._up, angle_deg), motion.world_axis))
        return replace(motion, world_axis=(x, y, z))


def turn_about(up: Axis, angle_deg: Series) -> components.Quaternion:
    half_rad = angle_deg / (2 * DEGREES_PER_RADIAN)
    sine = np.sin(half_rad)
    return np.cos(half_rad), *(part * sine for part in AXIS_VECTORS[up])
