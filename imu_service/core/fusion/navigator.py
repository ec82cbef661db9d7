"""What the live and the recorded fusion share: the calibrator, the course, and what the two leave in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from imu_drivers.claims import Doubt
from imu_service.core.calibration.calibrator import Calibrator
from imu_service.core.calibration.corrections import Corrections
from imu_service.core.fusion.course import Course
from imu_service.core.fusion.ledger import Ledger

# The rows that a fusion gives for its samples. The last two are turns about +z, in rad, that are still to be put on.
QUATERNION, NORTH, DRIFT, FUSED_HEIGHT = slice(0, 4), 4, 5, 6

MAX_UNSETTLED_RAD = math.tau / 10  # that hangs on which steady rate is rest
# The count is doubted from half a turn, as a standard deviation. Among many turns, as a skater's, from a whole one.
COUNT_ERROR_RAD, COUNT_SHARE = (math.tau / 2, math.tau), 0.03

STEADY_RATE = Doubt(
    "gyro_bias",
    ("vertical",),
    "a steady rate about the vertical may be a slow turn or the gyro's bias, so turns may be off: "
    "let the sensor rest for a few seconds, then tilt it on its side and let it rest again",
)
NO_REST = Doubt(
    "gyro_bias",
    ("vertical",),
    "the gyro's bias went unchecked for so long that turns may be off: "
    "let the sensor rest for a few seconds now and then, or add a magnetometer",
)
UNKNOWN_SCALE = Doubt(
    "gyro_scale",
    ("vertical",),
    "nothing shows the gyro's scale, and over so many turns 2% add up: "
    "turn the sensor head over heels a few times about each axis, as `imu-service calibrate` asks",
)
UNKNOWN_IRON = Doubt(
    "magnetometer",
    ("heading",),
    "the magnetometer has not turned enough to tell the earth's field from its own, so north is a guess: "
    "turn the sensor once round on the spot, and tilt it",
)
DISTURBED = Doubt(
    "magnetometer",
    ("heading", "attitude"),
    "the magnetometer's field does not stand still as the earth's does, so north is unsure: "
    "move away from magnets and steel, and check that it has the same axes as the accelerometer",
    contradicted=True,
)


class Navigator:
    def __init__(self, start: Corrections, learns: bool) -> None:
        self.calibrator = Calibrator(start, learns)
        self.course = Course(self.calibrator)
        self._of_review: list[Doubt] | None = None
        self.ledger = Ledger(self.calibrator, self.course)

    @property
    def doubts(self) -> list[Doubt]:
        if self._of_review is None:
            return [UNKNOWN_IRON] * (self.course.has_north and self.calibrator.learns and not self.calibrator.strength)
        return self._of_review

    @property
    def lasting(self) -> Corrections:
        return self.calibrator.lasting(trusts_field=self.course.is_steered)

    def review(self) -> None:
        self.course.review()
        self.ledger.review()
        self._of_review = list(self._find_doubts()) if self.calibrator.learns else []

    def retire(self, count: int, anchor: int) -> None:
        """Forget the oldest intervals. Those up to `anchor`, counted before that, are settled."""
        self.ledger.settle(slice(self.course.anchor, anchor))
        self.course.retire(count, anchor)

    def _find_doubts(self) -> Iterator[Doubt]:
        course, rests = self.course, self.calibrator.rests
        if course.has_north and not course.is_steered:
            yield DISTURBED if course.is_disturbed else UNKNOWN_IRON
        if not course.is_steered and rests.unsettled_rad() > MAX_UNSETTLED_RAD:
            yield STEADY_RATE
        elif self.ledger.bias_error_rad > np.clip(COUNT_SHARE * abs(self.ledger.gain_slopes.sum()), *COUNT_ERROR_RAD):
            yield STEADY_RATE if rests.only_turns else NO_REST
        if self.ledger.gain_error_rad > COUNT_ERROR_RAD[1]:
            yield UNKNOWN_SCALE
