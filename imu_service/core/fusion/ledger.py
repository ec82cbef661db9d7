"""The count of turns over the intervals that are no longer held: how far off it may be, and how to correct it.

Without a compass, each of those intervals turned by a sum that is linear in the bias. So when the next rest shows the
bias again, a few running sums are enough to put the count right, as if the bias had moved evenly in between.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.calibration.calibrator import Calibrator
from imu_service.core.calibration.parameters import BIAS, GAIN
from imu_service.core.calibration.rest import SteadyRate
from imu_service.core.fusion.course import Course

MEAN_INTERVALS = 240  # of a rest, which give its bias: a minute


class _Rest(NamedTuple):
    t_s: float
    bias: Floats


class Ledger:
    def __init__(self, calibrator: Calibrator, course: Course) -> None:
        self._calibrator, self._course = calibrator, course
        self._level: SteadyRate | None = None
        self._last_rest: _Rest | None = None
        self._mended_rad = 0.0
        self._open()
        self.count_from_here()

    @property
    def mending_rad(self) -> float:
        """What to add to the count."""
        return self._mended_rad + (self._mending_rad() or 0.0)

    @property
    def bias_error_rad(self) -> float:
        """How far off an unknown bias may have put the count, as a standard deviation."""
        unchecked_rad = self._unchecked_rad if self._mending_rad() is None else 0.0
        return self._wrong_rad + unchecked_rad + self._bias_error_rad(slice(self._course.anchor, None))

    @property
    def gain_slopes(self) -> Floats:
        """Each axis's part of the count."""
        return self._gain_slopes + self._slopes(slice(self._course.anchor, None))[:, GAIN].sum(axis=0)  # type: ignore[no-any-return]

    @property
    def gain_error_rad(self) -> float:
        slopes, covariance = self.gain_slopes, self._calibrator.estimate.open_minded.covariance[GAIN, GAIN]
        return math.sqrt(max(float(slopes @ covariance @ slopes), 0.0))

    def count_from_here(self) -> None:
        self._mended_rad, self._wrong_rad, self._rest_s, self._gain_slopes = self.mending_rad, 0.0, 0.0, np.zeros(3)
        self._open()

    def review(self) -> None:
        if (level := self._calibrator.rests.rest) is not self._level:
            if level and self._level:  # what was settled as rest was a turn
                self._wrong_rad += math.dist(level.rate, self._level.rate) * self._rest_s
            self._level, self._rest_s, self._last_rest = level, 0.0, None

    def settle(self, rows: slice) -> None:
        """Add these intervals to the sums, before they are forgotten."""
        calibrator = self._calibrator
        intervals, biases = calibrator.intervals[rows], calibrator.biases(calibrator.estimate.values)[rows]
        self._gain_slopes += self._slopes(rows)[:, GAIN].sum(axis=0)
        if len(rests := np.flatnonzero(calibrator.at_rest[rows])):
            self._mended_rad = self.mending_rad
            self._last_rest = _Rest(intervals["end_s"][rests[-1]], biases[rests[-MEAN_INTERVALS:]].mean(axis=0))
            self._rest_s += intervals["duration_s"][rests].sum()
            self._open()
            rows, intervals, biases = (
                slice(rows.start + rests[-1], rows.stop),
                intervals[rests[-1] :],
                biases[rests[-1] :],
            )
        slopes = self._slopes(rows)[:, BIAS]
        self._sums += slopes.sum(axis=0), intervals["end_s"] @ slopes, (slopes * biases).sum(axis=0)
        self._unchecked_rad += self._bias_error_rad(rows)

    def _open(self) -> None:
        """Start three sums: of the count's slopes by the bias, of those × their time, and of those × the bias used."""
        self._sums, self._unchecked_rad = np.zeros((3, 3)), 0.0

    def _mending_rad(self) -> float | None:
        """The correction for the time since the last rest. None until the next rest shows the bias."""
        calibrator, anchor = self._calibrator, self._course.anchor
        if not len(rests := np.flatnonzero(calibrator.at_rest[anchor:])[:MEAN_INTERVALS] + anchor):
            return None
        now = _Rest(calibrator.intervals["end_s"][rests[0]], calibrator.intervals["rate"][rests].mean(axis=0))
        slopes, timed, applied = self._sums
        before = self._last_rest or _Rest(now.t_s - 1, now.bias)
        drift = (now.bias - before.bias) / (now.t_s - before.t_s)
        return float(slopes @ before.bias + (timed - slopes * before.t_s) @ drift - applied.sum())

    def _slopes(self, rows: slice) -> Floats:
        """How the count depends on the gyro's errors: not at all while the compass corrects it."""
        return self._course.count_slopes[rows] * (not self._course.is_steered)

    def _bias_error_rad(self, rows: slice) -> float:
        """A steady rate with no rest may hide any bias, however well the other axes are calibrated."""
        estimate, slopes = self._calibrator.estimate, self._slopes(rows)[:, BIAS].sum(axis=0)
        covariance = estimate.open_minded.covariance if self._calibrator.rests.only_turns else estimate.covariance
        return math.sqrt(max(slopes @ covariance[BIAS, BIAS] @ slopes, 0))
