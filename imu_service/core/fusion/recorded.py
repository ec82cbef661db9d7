"""An attitude for each sample of a recording, from the samples on both sides of it.

The calibrator and the course see a long stretch at once. Stretches overlap, so that only the recording's own
ends lack samples on one side, and memory does not grow with the recording.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.calibration.intervals import INTERVAL_S, Start, integrate, rows_per_interval
from imu_service.core.calibration.parameters import BIAS, DEG, DELAY, GAIN
from imu_service.core.calibration.samples import NO_SAMPLES, Samples, T
from imu_service.core.fusion.course import yawed
from imu_service.core.fusion.navigator import DRIFT, FUSED_HEIGHT, NORTH, QUATERNION, Navigator
from imu_service.rotation import components

STRETCH_ROWS = 131_072  # 22 minutes at 100 Hz
STRETCH_INTERVALS = 16_384  # at a low rate: 68 minutes
MIN_INTERVALS = 16  # in a stretch that is ended early
OVERLAP_S = 30.0  # on each side
FIRST_STEPS, LATER_STEPS = 8, 3
# Corrections that differ by more from those that the gyro was integrated with are worth integrating again.
STALE_BIAS, STALE_GAIN, STALE_DELAY_S = 0.5 * DEG, 0.002, 0.003


class RecordedFusion:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._new: list[Samples] = []
        self._new_rows = 0
        self._stretch_rows = min(STRETCH_ROWS, STRETCH_INTERVALS) - 1  # until the rate is known
        self._samples = NO_SAMPLES  # those of the calibrator's intervals, and then a few more
        self._attitudes = np.zeros((4, 0))  # of those in intervals, in the gyro frame
        self._start: Start | None = None
        self._rows = 0  # in an interval
        self._given = 0  # how many of `_samples` have been passed on

    def feed(self, samples: Samples) -> Iterator[Floats]:
        while samples.shape[1]:
            room = self._stretch_rows - self._samples.shape[1] - self._new_rows
            part, samples = samples[:, :room], samples[:, room:]
            self._new.append(part)
            self._new_rows += part.shape[1]
            if part.shape[1] == room and self._rows:
                yield self._fuse(is_last=False)
            elif part.shape[1] == room:
                self._find_rate()

    def release(self, is_last: bool) -> Iterator[Floats]:
        """End the stretch here."""
        if (rows := self._samples.shape[1] + self._new_rows) > self._given:
            if not self._rows:
                self._find_rate()
            if is_last or rows >= self._given + MIN_INTERVALS * self._rows:
                yield self._fuse(is_last)

    def _find_rate(self) -> None:
        t_s = np.concatenate([part[T] for part in self._new])
        self._rows = min(rows_per_interval(t_s), len(t_s))
        self._stretch_rows = min(STRETCH_ROWS, STRETCH_INTERVALS * self._rows + 1)

    def _fuse(self, is_last: bool) -> Floats:
        self._samples = np.concatenate([self._samples, *self._new], axis=1)
        self._new, self._new_rows = [], 0
        self._calibrate()
        navigator, intervals, rows = self._navigator, self._navigator.calibrator.intervals, self._rows
        navigator.review()
        overlap = min(round(OVERLAP_S / INTERVAL_S), len(intervals) // 8 + 1)
        settled = len(intervals) - overlap
        fused = self._fused(slice(self._given, None if is_last else settled * rows))
        self._given += fused.shape[1]
        if not is_last:
            old = (settled - overlap) * rows
            navigator.retire(settled - overlap, settled - 1)
            self._start = Start(self._samples[:, old - 1].tolist(), self._attitudes[:, old - 1])
            self._samples = self._samples[:, old:].copy()
            self._attitudes, self._given = self._attitudes[:, old : len(intervals) * rows].copy(), self._given - old
        return fused

    def _calibrate(self) -> None:
        calibrator, samples, done = self._navigator.calibrator, self._samples, self._attitudes.shape[1]
        first = self._start or Start(samples[:, 0].tolist())
        used = calibrator.applied
        if done < samples.shape[1]:
            start = Start(samples[:, done - 1].tolist(), self._attitudes[:, -1]) if done else first
            intervals, attitudes = integrate(samples[:, done:], self._rows, start, used)
            self._attitudes = np.concatenate([self._attitudes, attitudes], axis=1)
            calibrator.add(intervals)
        for steps in (FIRST_STEPS, LATER_STEPS):
            calibrator.review(steps)
            change = abs(calibrator.applied.values - used.values)
            is_stale = (
                change[BIAS].max() > STALE_BIAS or change[GAIN].max() > STALE_GAIN or change[DELAY] > STALE_DELAY_S
            )
            if not is_stale and np.array_equal(calibrator.applied[1:], used[1:]):
                break
            used = calibrator.applied
            calibrator.intervals, self._attitudes = integrate(samples, self._rows, first, used)
        else:
            calibrator.review(1)

    def _fused(self, rows: slice) -> Floats:
        course, intervals = self._navigator.course, self._navigator.calibrator.intervals
        turns = yawed(course.turns, -course.north_rad)
        middles_s = intervals["end_s"] - intervals["duration_s"] / 2
        turn = np.array([np.interp(self._samples[T, rows], middles_s, part) for part in turns])
        fused = np.empty((FUSED_HEIGHT, turn.shape[1]))
        fused[QUATERNION] = components.product(turn / np.sqrt(components.dot4(turn, turn)), self._attitudes[:, rows])
        fused[DRIFT] = mending_rad = self._navigator.ledger.mending_rad
        fused[NORTH] = course.north_rad - mending_rad * course.has_north
        return fused
