"""Turns about the vertical: the twist that a cable hanging from above would take."""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.block import FLAGS, JUMP, QUATERNION, STEP, Block
from imu_service.core.states import AXIS_VECTORS
from imu_service.rotation import components
from imu_service.rotation.series import Series, anywhere, as_series, last, rounded, running_sum, shifted

MAX_TILT_DEG = 120.0  # towards 180° the twist is ill-defined, and the rate about the vertical is summed in its place
PLAIN_STEP_DEG = 45.0  # below this the twist changes by well under half a turn, at any tilt up to the limit

_MIN_UPRIGHTNESS = math.cos(math.radians(MAX_TILT_DEG / 2)) ** 2


class TurnCounter:
    def __init__(self) -> None:
        self._turns = 0.0
        self._origin: tuple[components.Quaternion, components.Quaternion] | None = None  # α₀, and `up` times it
        self._last: components.Quaternion | None = None
        self._last_twist: tuple[float, bool] | None = None

    def zero(self) -> None:
        """Count from the latest attitude."""
        self._turns = 0.0
        self.change_frame()

    def change_frame(self) -> None:
        """Keep the count, but not the attitude that it started from."""
        self._origin = self._last_twist = None

    def flush(self) -> None:
        self._last = self._last_twist = None

    def feed(self, block: Block, up: Axis) -> Floats:
        """The count at each sample."""
        rows = as_series(block)
        quaternion, steps = rows[QUATERNION], rows[STEP]
        if not self._last_twist:
            start = self._last or block[QUATERNION, 0].tolist()
            self._origin = self._origin or (start, components.product((0, *AXIS_VECTORS[up]), start))
            self._last_twist = self._twist(start)
        twist, tilted = self._twist(quaternion)
        changes = twist - shifted(self._last_twist[0], twist)
        changes -= rounded(changes)
        summed = tilted | shifted(self._last_twist[1], tilted) | (rows[FLAGS] >= JUMP)
        if anywhere(summed) or anywhere(components.dot(steps, steps) > PLAIN_STEP_DEG**2):
            vertical = components.matrix_row(quaternion, "xyz".index(up[1]))
            about_up = components.dot(vertical, steps) / (360 if up[0] == "+" else -360)
            changes = np.where(summed, about_up, changes + np.rint(about_up - changes))[()]
        turns = running_sum(self._turns, changes)
        self._turns, self._last_twist = last(turns), (last(twist), last(tilted))
        self._last = list(map(last, quaternion))
        return np.array(turns, ndmin=1, copy=None)

    def _twist(self, quaternion: components.Quaternion) -> tuple[Series, Series]:
        """In turns, and whether the tilt is past the limit.

        The scalar and upward parts of α·ᾱ₀ are a point whose angle is half the twist, and whose radius falls with tilt.
        """
        cosine, sine = (components.dot4(quaternion, origin) for origin in self._origin or ())
        return components.arctan2(sine, cosine) / math.pi, cosine * cosine + sine * sine < _MIN_UPRIGHTNESS
