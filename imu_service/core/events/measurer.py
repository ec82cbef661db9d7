"""The last stage: from steps that can be summed to states, spin events and tricks, all from one rotation buffer."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.block import ACCEL, GYRO, MAG, NORM, STEERING, UNIX, Block, T, has, size
from imu_service.core.context import Context
from imu_service.core.events.buffer import RotationBuffer
from imu_service.core.events.detectors import Found, NewDetection, look_back_s
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.steering import Steering
from imu_service.core.events.trick import Trick
from imu_service.core.events.turns import TurnCounter
from imu_service.core.level import LevelAxis
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.core.tare import Origin
from imu_service.core.update import UpdateBuilder
from imu_service.rotation import components
from imu_service.rotation.series import anywhere, as_series, shifted_rows

RECENT_S = 5.0  # over which a live sensor's sample rate is taken,
RETAKE_RATE_S = 0.1  # and how often


class Measurer:
    def __init__(self, context: Context, updates: UpdateBuilder, new_detection: NewDetection) -> None:
        self._context, self._updates, self._new_detection = context, updates, new_detection
        self._origin: Origin | None = None
        self._last_quaternion: list[float] | None = None
        self._segment, self._is_in_segment = -1, False
        self._measured_s = self._last_s = 0.0  # the time inside segments, and the latest sample's
        self._recent_hz: float | None = None
        self._rate_taken_s = -math.inf
        self._sensed: set[int] = set()  # the first row of each sensor that has given a reading
        self.level = LevelAxis(context.options.mount)
        self.turns, self._steering = TurnCounter(), Steering()
        self.samples = 0
        self.use_thresholds(context.options, context.key_prefix)

    def use_thresholds(self, options: Options, key_prefix: str) -> None:
        """Between segments only."""
        self._rate_window_s = options.rate_window
        self._buffer = RotationBuffer(max(look_back_s(options), options.rate_window, RECENT_S))
        self._detection = self._new_detection(self._buffer, options, self._context.sensor, key_prefix)

    @property
    def spin(self) -> Spin | None:
        """The one under way."""
        spin = self._detection.spin
        return spin and self._updates.flagged(self._steering.motion(spin))

    def feed(self, block: Block) -> Iterable[Block]:
        """Nothing is passed on: the results go into the next Update."""
        context = self._context
        count, up = size(block), context.convention.up
        if context.origin != self._origin:
            self._origin = context.origin
            self._updates.origins.append((self.samples, context.origin))
        if not self._is_in_segment:
            self._buffer.clear()
            self._segment, self._is_in_segment = self._segment + 1, True
            self._last_s, self._rate_taken_s = block.item(T, 0), -math.inf
        self._buffer.add(block)
        states = States(
            sensor=self._context.sensor,
            up=up,
            north=context.convention.north,
            seq=np.arange(self.samples, self.samples + count),
            segment=np.full(count, self._segment),
            t=block[T],
            unix=None if math.isnan(block.item(UNIX, 0)) and np.isnan(block[UNIX]).all() else block[UNIX],
            quaternion=self._without_sign_flips(self._steering.attitudes(block, up)).T,
            norm=block[NORM],
            body_rate_dps=self._buffer.body_rates_dps(count, self._rate_window_s),
            turns=self.turns.feed(block, up),
            gyro_dps=self._readings(block, GYRO),
            accel_g=self._readings(block, ACCEL),
            corrected_accel_g=self._corrected_accel_g(block),
            calibration=context.calibration,
            mag=self._readings(block, MAG),
            steering_deg=block[STEERING].T if has(block, STEERING) else None,
            level_axis=self.level.feed(block, up),
        )
        self.samples += count
        before_s, self._last_s = self._last_s, block.item(T, -1)
        self._measured_s += self._last_s - before_s
        self._updates.states.append(states)
        self._report(self._detection.feed(count, up))
        return ()

    def flush(self) -> Iterable[Block]:
        self.turns.flush()
        self._is_in_segment = False
        self._report(self._detection.flush())
        return ()

    def wait(self) -> None:
        """Detectors in another process catch up, so that their finds are flagged under the doubts that stand now."""
        self._report(self._detection.wait())

    def hz(self, recent: bool) -> float | None:
        if recent and self._buffer.end > 1:
            if self._last_s - self._rate_taken_s >= RETAKE_RATE_S:
                self._recent_hz, self._rate_taken_s = self._buffer.hz(RECENT_S), self._last_s
            return self._recent_hz
        # Rounded, since the sum's last digits depend on the blocks.
        return round((self.samples - self._segment - 1) / self._measured_s, 6) if self._measured_s else None

    def _report(self, found: Found) -> None:
        for each in found:
            if isinstance(each, Trick):
                self._updates.add_trick(self._steering.motion(each))
            else:
                self._updates.add_spin(SpinEvent(each.type, self._steering.motion(each.spin)))

    def _readings(self, block: Block, rows: slice) -> Floats | None:
        """None also for a sensor whose rows only fill the block up to another's."""
        if not has(block, rows) or (rows.start not in self._sensed and np.isnan(block[rows]).all()):
            return None
        self._sensed.add(rows.start)
        return block[rows].T

    def _corrected_accel_g(self, block: Block) -> Floats | None:
        """The errors are known along the sensor's own axes, so the mount is undone for them."""
        if not (errors := self._context.accel_errors) or not has(block, ACCEL):
            return None
        mount = self._context.mount
        reading = components.rotate(components.conjugate(mount), block[ACCEL]) if mount else block[ACCEL]
        corrected = [(reading[axis] - errors[axis]) / errors[axis + 3] for axis in range(3)]
        return np.array(components.rotate(mount, corrected) if mount else corrected).T

    def _without_sign_flips(self, quaternion: Floats) -> Floats:
        """With signs chosen so that none changes between samples."""
        rows = as_series(quaternion)
        before = shifted_rows(self._last_quaternion or quaternion[:, 0].tolist(), rows)
        if anywhere(flips := components.dot4(before, rows) < 0):
            signs = 1 - 2.0 * np.logical_xor.accumulate(np.array(flips, ndmin=1))
            quaternion = quaternion * signs + 0.0  # adding 0 turns -0.0 into 0.0
        self._last_quaternion = quaternion[:, -1].tolist()
        return quaternion
