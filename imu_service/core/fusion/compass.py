"""The heading of a fused attitude, from a magnetometer that may be uncalibrated or disturbed.

A filter that trusts the magnetometer turns every passing magnet into rotation. This one takes north from the first
reading, and from then on corrects only what looks like the slow drift of a gyro.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from imu_drivers.claims import Doubt
from imu_drivers.readings import Floats
from imu_service.rotation import components
from imu_service.rotation.series import as_series

MAX_CORRECTION_DPS = 0.2  # above a gyro's drift once its bias is learnt, and far below any spin
MAX_DISAGREEMENT_DEG = 10.0  # drift never gets this far while it is corrected, so more is a disturbance
MAX_DIP_CHANGE_DEG = 5.0
MAX_STRENGTH_CHANGE = 0.05
MAX_DISTURBED_REVIEWS = 10  # in a row, before the user is told
TIME_CONSTANT_S = 5.0
READING_STRIDE = 7  # rows: enough for a mean, and a prime, so that it keeps no step with a slower magnetometer

DISTURBED = Doubt(
    "magnetometer",
    ("heading",),
    "the magnetometer was ignored for a time, so the heading may be off: calibrate it, and keep magnets away",
    contradicted=True,
)


class Compass:
    """Turns attitudes about +z so that +y is north. Each stretch of rows sets the pace of the next one's correction."""

    def __init__(self) -> None:
        self.usable = True  # False without a vertical, which a compass needs
        self.knows_north = False
        self.doubt: Doubt | None = None
        self._rows = 0
        self._since_s = self._offset_rad = self._correction_rad_s = 0.0  # at the start of the stretch
        self._field_sum = [0.0] * 4  # in the filter's world, over the stretch: x, y, z and the number of readings
        self._reference: tuple[float, float, float] | None = None  # strength, dip and bearing
        self._disturbed_reviews = 0

    def turned(self, t_s: Floats, attitude: Floats, mag: Floats | None, starts: list[int]) -> Floats:
        """`starts` has the rows at which a stretch begins."""
        if not self.usable or (mag is None and not self._offset_rad):
            self._rows += len(t_s)
            return attitude
        if not self._rows and mag is not None and np.isfinite(mag[0]).all() and mag[0].any():
            self._offset_rad = _polar(components.rotate(attitude[0].tolist(), mag[0].tolist()))[2]
            self.knows_north = True
        paces = []
        for place, sums in enumerate(self._field_sums(attitude, mag, starts)):
            if place:
                self._review(t_s.item(starts[place - 1]))
            self._field_sum = list(map(operator.add, self._field_sum, sums))
            paces.append((self._since_s, self._offset_rad / 2, self._correction_rad_s / 2))
        self._rows += len(t_s)
        since_s, offset, pace = (
            np.repeat(np.transpose(paces), np.diff([0, *starts, len(t_s)]), axis=1) if starts else paces[0]
        )
        half_rad = offset + pace * (as_series(t_s[None])[0] - since_s)
        cosine, sine, (w, x, y, z) = np.cos(half_rad), np.sin(half_rad), as_series(attitude.T)
        turned = cosine * w - sine * z, cosine * x - sine * y, cosine * y + sine * x, cosine * z + sine * w
        return np.reshape(turned, (4, -1)).T

    def _field_sums(self, attitude: Floats, mag: Floats | None, starts: list[int]) -> list[list[float]]:
        """For each stretch, or part of one, in these rows."""
        first = -self._rows % READING_STRIDE
        if mag is None or first >= len(mag):
            return [[0.0] * 4] * (len(starts) + 1)
        rows = slice(first, None, READING_STRIDE)
        with np.errstate(invalid="ignore"):
            field = np.reshape(components.rotate(as_series(attitude[rows].T), as_series(mag[rows].T)), (3, -1))
        has_reading = np.isfinite(field.sum(axis=0)) & field.any(axis=0)
        totals = np.zeros((4, field.shape[1] + 1))
        totals[:3, 1:], totals[3, 1:] = np.where(has_reading, field, 0), has_reading
        ends = (np.array([0, *starts, len(mag)]) - first + READING_STRIDE - 1) // READING_STRIDE
        sums: list[list[float]] = np.diff(totals.cumsum(axis=1)[:, ends]).T.tolist()
        return sums

    def _review(self, t_s: float) -> None:
        self._offset_rad += self._correction_rad_s * min(t_s - self._since_s, TIME_CONSTANT_S)
        (x, y, z, readings), self._field_sum = self._field_sum, [0.0] * 4
        self._since_s, self._correction_rad_s = t_s, 0.0
        if not readings:
            return
        strength, dip, bearing = _polar((x / readings, y / readings, z / readings))
        bearing -= self._offset_rad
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


def _polar(field: components.Vector) -> tuple[float, float, float]:
    """Strength, dip, and the bearing from +y towards +x."""
    x, y, z = field
    return math.hypot(x, y, z), math.atan2(-z, math.hypot(x, y)), math.atan2(x, y)
