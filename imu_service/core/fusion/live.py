"""An attitude for each sample as it comes.

VQF follows the tilt, with the corrected gyro. Every few seconds, and sooner while there is much to learn, the
calibrator and the course review the last minutes. What they change in the heading becomes steering: a turn about the
vertical that is put on after spins have been sought, so that no correction is ever taken for motion.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.block import Break
from imu_service.core.calibration.intervals import Start, integrate, rows_per_interval
from imu_service.core.calibration.parameters import BIAS, DEG, GAIN, HARD_IRON, soft_matrix
from imu_service.core.calibration.samples import FIELD, FORCE, RATE, Samples, T, steps_rad
from imu_service.core.fusion.course import yaw_between
from imu_service.core.fusion.navigator import DRIFT, FUSED_HEIGHT, NORTH, QUATERNION, Navigator
from imu_service.rotation import components
from imu_service.rotation.series import as_series, last, running_sum, shifted

TILT_S = 3.7  # a little over VQF's default, since the gyro is better than it expects
# A review is due when the time so far, or the turning so far, has grown by a share.
MIN_WAIT_S, MAX_WAIT_FOR_REST_S, MAX_WAIT_S, TIME_GROWTH = 0.5, 2.0, 8.0, 0.1
FIRST_PATH_RAD, PATH_GROWTH = 10 * DEG, 0.2
MIN_PATH_RAD = 1 * DEG  # in an interval; less is noise
STEPS = 2  # of the calibrator's search in each review. The next review goes on from there
MAX_INTERVALS, KEPT_INTERVALS, SETTLED_INTERVALS = 512, 256, 32  # at two minutes one is kept, and its start is final
SPIN_RAD_S, SPIN_RAD = (
    10 * DEG,
    90 * DEG,
)  # an error of the bias that is this fast, for this far, may have made a false spin
MIN_NORTH_CHANGE_RAD = 0.01 * DEG  # less is rounding
MAX_PENDING_ROWS = 16_384  # bounds a review's work at high sample rates
_LOOK_ROWS = 2048  # how far ahead the next review is sought in a large block


class LiveFusion:
    """Causal, and independent of how the samples are cut into blocks."""

    def __init__(self, navigator: Navigator) -> None:
        from vqf import BasicVQF

        self._navigator = navigator
        self._filter = BasicVQF(1.0, tauAcc=1e9)  # time is in samples; the first review sets the true time constant
        self._start: Start | None = None  # of the pending samples
        self._pending: list[tuple[Samples, Floats]] = []  # with their attitudes
        self._first_s = self._last_s = self._reviewed_s = self._path_rad = 0.0
        self._last_rate: components.Vector = ()
        self._due, self._due_per_s, self._due_per_rad = 0.0, 1 / MIN_WAIT_S, 1 / FIRST_PATH_RAD  # a review is due at 1
        self._attitudes = np.zeros((4, 0))  # VQF's, at the end of each of the calibrator's intervals
        self._drifts_rad = np.zeros(1)  # at the same times
        self._north_rad = self._drift_rad = 0.0
        self._take_corrections()

    def feed(self, samples: Samples) -> Iterator[Floats | Break]:
        """A Break where the bias turns out so large that the motion so far may have been none."""
        while samples.shape[1]:
            yield (fused := self._follow(samples[:, :_LOOK_ROWS]))
            samples = samples[:, fused.shape[1] :]
            if self._due >= 1:
                bias = self._bias
                self._review()
                if (error := math.dist(bias, self._bias)) > SPIN_RAD_S and error * (
                    self._last_s - self._first_s
                ) > SPIN_RAD:
                    self._start_again()
                    yield Break.OVERTURN

    def release(self, is_last: bool) -> Iterator[Floats]:
        """It holds nothing back."""
        return iter(())

    def _follow(self, samples: Samples) -> Floats:
        """Up to the sample at which a review is due."""
        rows = as_series(samples)
        rate: components.Vector = [
            (read - bias) * factor for read, bias, factor in zip(rows[RATE], self._bias, self._factor, strict=True)
        ]
        if is_first := self._start is None:
            self._start, self._last_rate = Start(samples[:, 0].tolist()), [np.ravel(axis)[0] for axis in rate]
            self._first_s = self._last_s = self._reviewed_s = samples.item(T, 0)
        step_s = rows[T] - shifted(self._last_s, rows[T])
        steps = steps_rad(list(map(shifted, self._last_rate, rate)), rate, step_s)
        growth = step_s * self._due_per_s + components.length(steps) * self._due_per_rad + 1 / MAX_PENDING_ROWS
        due = running_sum(self._due, growth)
        if isinstance(due, np.ndarray):
            may_review = (due >= 1) & (rows[T] >= self._reviewed_s + MIN_WAIT_S)
            count = int(may_review.argmax()) + 1 if may_review.any() else len(due)
            samples, rate, steps, due = (
                samples[:, :count],
                np.array(rate)[:, :count],
                np.array(steps)[:, :count],
                due[:count],
            )
        self._last_s, self._last_rate = samples.item(T, -1), list(map(last, rate))
        self._due = last(due)
        forces = np.ascontiguousarray(self._applied.force(samples).T)
        forces = forces if math.isfinite(forces.sum()) else np.nan_to_num(forces)  # VQF takes zero for no reading
        attitudes = self._filter.updateBatch(np.array(steps).reshape(3, -1).T.copy(), forces)["quat6D"].T
        self._pending.append((samples, attitudes))
        if is_first:
            self._find_first_north(samples[:, 0], attitudes[:, 0])
        fused = np.empty((FUSED_HEIGHT, samples.shape[1]))
        fused[QUATERNION], fused[NORTH], fused[DRIFT] = attitudes, self._north_rad, self._drift_rad
        return fused

    def _find_first_north(self, sample: Floats, attitude: Floats) -> None:
        if np.isfinite(sample[FIELD].sum() + sample[FORCE].sum()):
            values, pivot = self._applied.values, self._navigator.calibrator.pivot
            x, y, _ = components.rotate(
                attitude, soft_matrix(values) @ (sample[FIELD] - pivot) + pivot - values[HARD_IRON]
            )
            self._north_rad, self._navigator.course.has_north = math.atan2(x, y), True

    def _review(self) -> None:
        if self._last_s < self._reviewed_s + MIN_WAIT_S:
            return
        navigator, calibrator = self._navigator, self._navigator.calibrator
        samples, attitudes = (np.concatenate(parts, axis=1) for parts in zip(*self._pending, strict=True))
        rows = rows_per_interval(samples[T])
        whole = samples.shape[1] // rows * rows
        self._due, self._reviewed_s = 0.0, self._last_s
        self._pending = [(samples[:, whole:], attitudes[:, whole:])]
        if not whole or not self._start:
            return
        intervals, in_gyro_frame = integrate(samples[:, :whole], rows, self._start, self._applied)
        self._start = Start(samples[:, whole - 1].tolist(), in_gyro_frame[:, -1])
        self._attitudes = np.concatenate([self._attitudes, attitudes[:, rows - 1 : whole : rows]], axis=1)
        self._filter.setTauAcc(max(TILT_S * rows / np.median(intervals["duration_s"]), 1.0))
        calibrator.add(intervals)
        calibrator.review(STEPS)
        navigator.review()
        self._take_corrections()
        self._steer()
        self._path_rad += np.maximum(intervals["path_rad"] - MIN_PATH_RAD, 0).sum()
        longest_s = MAX_WAIT_S if calibrator.knows_bias else MAX_WAIT_FOR_REST_S
        self._due_per_s = 1 / min(max(TIME_GROWTH * (self._last_s - self._first_s), MIN_WAIT_S), longest_s)
        self._due_per_rad = 1 / (FIRST_PATH_RAD + PATH_GROWTH * self._path_rad)
        if (held := len(calibrator.intervals)) >= MAX_INTERVALS:
            old = held - KEPT_INTERVALS
            navigator.retire(old, old + SETTLED_INTERVALS)
            self._attitudes, self._drifts_rad = self._attitudes[:, old:], self._drifts_rad[old:]

    def _start_again(self) -> None:
        """Restart VQF from the course, since it has taken the bias for a rotation."""
        self._attitudes = self._navigator.course.attitudes
        self._drifts_rad, self._north_rad, self._drift_rad = np.zeros(self._attitudes.shape[1]), 0.0, 0.0
        self._filter.resetState()
        self._filter.state = self._filter.state | {"gyrQuat": self._attitudes[:, -1].tolist()}

    def _take_corrections(self) -> None:
        self._applied = self._navigator.calibrator.applied
        values = self._applied.values
        self._bias, self._factor = values[BIAS].tolist(), (1 + values[GAIN]).tolist()

    def _steer(self) -> None:
        """What VQF's heading has drifted since the anchor counts as turns. The remainder only moves north."""
        course = self._navigator.course
        offsets_rad = np.unwrap(yaw_between(self._attitudes, course.attitudes))
        self._drifts_rad = offsets_rad + (self._drifts_rad[course.anchor] - offsets_rad[course.anchor])
        self._drift_rad = self._drifts_rad.item(-1) + self._navigator.ledger.mending_rad
        change_rad = components.wrap(offsets_rad.item(-1) - self._drift_rad - self._north_rad)
        if course.has_north and abs(change_rad) > MIN_NORTH_CHANGE_RAD:
            self._north_rad += change_rad
