"""The heading of a fused attitude, from a magnetometer that may be uncalibrated or disturbed.

A filter that trusts the magnetometer turns every passing magnet into rotation. This one takes north from the first
reading, and from then on corrects only what looks like the slow drift of a gyro.
"""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.claims import Doubt
from imu_drivers.readings import Floats
from imu_service.rotation import components

MAX_CORRECTION_DPS = 0.2  # above a gyro's drift once its bias is learnt, and far below any spin
MAX_DISAGREEMENT_DEG = 10.0  # drift never gets this far while it is corrected, so more is a disturbance
MAX_DIP_CHANGE_DEG = 5.0
MAX_STRENGTH_CHANGE = 0.05
MAX_DISTURBED_REVIEWS = 10  # in a row, before the user is told
TIME_CONSTANT_S = 5.0

DISTURBED = Doubt(
    "magnetometer",
    ("heading",),
    "the magnetometer was ignored for a time, so the heading may be off: calibrate it, and keep magnets away",
    contradicted=True,
)


class Compass:
    """Turns attitudes about +z so that +y is north. `review` sets the pace of the correction for the rows after it."""

    def __init__(self) -> None:
        self.usable = True  # False without a vertical, which a compass needs
        self.knows_north = False
        self.doubt: Doubt | None = None
        self._t_s: float | None = None
        self._offset_rad = 0.0
        self._correction_rad_s = 0.0
        self._field_sum = np.zeros(3)  # in the world, since the last review
        self._readings = 0
        self._reference: tuple[float, float, float] | None = None  # strength, dip and bearing
        self._disturbed_reviews = 0

    def turned(self, t_s: Floats, attitude: Floats, mag: Floats | None) -> Floats:
        """Rows of `mag` are zero where there is no reading."""
        if self._t_s is None:
            self._t_s = float(t_s[0])
            if self.usable and mag is not None and mag[0].any():
                self._offset_rad = _polar(components.rotate(attitude[0], mag[0]))[2]
                self.knows_north = True
        offset = self._offset_rad + self._correction_rad_s * np.minimum(t_s - self._t_s, TIME_CONSTANT_S)
        self._t_s, self._offset_rad = float(t_s[-1]), float(offset[-1])
        if offset.any():
            cosine, sine = np.cos(offset / 2)[:, None], np.sin(offset / 2)[:, None]
            attitude = cosine * attitude + sine * attitude[:, ::-1] * (-1, -1, 1, 1)
        if self.usable and mag is not None:
            self._add(attitude, mag)
        return attitude

    def review(self) -> None:
        self._correction_rad_s = 0.0
        if not self._readings:
            return
        strength, dip, bearing = _polar(self._field_sum / self._readings)
        self._field_sum, self._readings = np.zeros(3), 0
        self._reference = self._reference or (strength, dip, 0.0 if self.knows_north else bearing)
        error = components.wrap(bearing - self._reference[2])
        if (
            abs(strength - self._reference[0]) < MAX_STRENGTH_CHANGE * self._reference[0]
            and abs(dip - self._reference[1]) < math.radians(MAX_DIP_CHANGE_DEG)
            and abs(error) < math.radians(MAX_DISAGREEMENT_DEG)
        ):
            limit = math.radians(MAX_CORRECTION_DPS)
            self._correction_rad_s = min(max(error / TIME_CONSTANT_S, -limit), limit)
            self._disturbed_reviews = 0
        else:
            self._disturbed_reviews += 1
            if self._disturbed_reviews == MAX_DISTURBED_REVIEWS and self.knows_north:
                self.doubt = DISTURBED

    def _add(self, attitude: Floats, mag: Floats) -> None:
        if len(mag) == 1:  # a live row: plain floats are ten times quicker than arrays of one
            self._field_sum += components.rotate(attitude[0].tolist(), mag[0].tolist())
        else:
            self._field_sum += np.sum(components.rotate(attitude.T, mag.T), axis=1)
        self._readings += int(np.count_nonzero(mag.any(axis=1)))


def _polar(field: components.Vector) -> tuple[float, float, float]:
    """Strength, dip, and the bearing from +y towards +x."""
    x, y, z = field
    return math.hypot(x, y, z), math.atan2(-z, math.hypot(x, y)), math.atan2(x, y)
