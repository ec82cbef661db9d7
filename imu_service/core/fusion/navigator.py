"""What the live and the recorded fusion share: the calibrator, the course, and what the two leave in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from imu_drivers.doubts import FIELD_DISTURBED, GYRO_SCALE_UNKNOWN, IRON_UNKNOWN, NO_REST, STEADY_RATE, DoubtKind
from imu_service.core.calibration.calibrator import Calibrator
from imu_service.core.calibration.corrections import Corrections
from imu_service.core.fusion.course import Course
from imu_service.core.fusion.ledger import Ledger

# The rows that a fusion gives for its samples. The last two are turns about +z, in rad, that are still to be put on.
QUATERNION, NORTH, DRIFT, FUSED_HEIGHT = slice(0, 4), 4, 5, 6

MAX_UNSETTLED_RAD = math.tau / 10  # the count is doubted if more than this depends on which steady rate is rest
# The count is doubted from half a turn, as a standard deviation. Among many turns, as a skater's, from a whole one.
COUNT_ERROR_RAD, COUNT_SHARE = (math.tau / 2, math.tau), 0.03


class Navigator:
    def __init__(self, start: Corrections, learns: bool) -> None:
        self.calibrator = Calibrator(start, learns)
        self.course = Course(self.calibrator)
        self._of_review: list[DoubtKind] | None = None
        self.ledger = Ledger(self.calibrator, self.course)

    @property
    def doubts(self) -> list[DoubtKind]:
        if self._of_review is None:
            return [IRON_UNKNOWN] * (self.course.has_north and self.calibrator.learns and not self.calibrator.strength)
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

    def _find_doubts(self) -> Iterator[DoubtKind]:
        course, rests = self.course, self.calibrator.rests
        if course.has_north and not course.is_steered:
            yield FIELD_DISTURBED if course.is_disturbed else IRON_UNKNOWN
        if not course.is_steered and rests.unsettled_rad() > MAX_UNSETTLED_RAD:
            yield STEADY_RATE
        elif self.ledger.bias_error_rad > np.clip(COUNT_SHARE * abs(self.ledger.gain_slopes.sum()), *COUNT_ERROR_RAD):
            yield STEADY_RATE if rests.only_turns else NO_REST
        if self.ledger.gain_error_rad > COUNT_ERROR_RAD[1]:
            yield GYRO_SCALE_UNKNOWN
