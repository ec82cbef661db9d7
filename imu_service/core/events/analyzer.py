"""The last stage: from steps that can be summed to states, spin events and tricks, all from one rotation buffer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.block import ACCEL, GYRO, NORM, QUATERNION, UNIX, Block, T, has, size
from imu_service.core.convention import Convention
from imu_service.core.events.buffer import SUM, RotationBuffer
from imu_service.core.events.keyframes import Keyframes
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.spins.detector import SpinDetector
from imu_service.core.events.spins.rules import SpinRules
from imu_service.core.events.trick import Trick
from imu_service.core.events.tricks.detector import CONTEXT_S, TrickDetector
from imu_service.core.events.turns import TurnCounter
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.rotation import components
from imu_service.rotation.series import anywhere, as_series, numbers_from, shifted_rows

RECENT_S = 5.0  # over which a live sensor's sample rate is taken
# Looking at a few samples costs the detectors no more than at one, so live samples gather: briefly where a spin may be
# about to start, and else for longer. What is found does not depend on when they look.
DETECT_EVERY_S, DETECT_SOON_S = 0.1, 0.035
TURNING_DEG = 5.0  # since the last look

_NEVER = [-math.inf, 0.0, 0.0, 0.0]


class _Detectors(NamedTuple):
    keyframes: Keyframes
    spins: SpinDetector
    tricks: TrickDetector


class MotionAnalyzer:
    def __init__(self, options: Options, sensor: str, key_prefix: str) -> None:
        self._sensor, self._rate_window_s, self._rules = sensor, options.rate_window, SpinRules(options)
        self._keys = (f"{key_prefix}{number}" for number in itertools.count(1))
        self._buffer = RotationBuffer(
            max(self._rules.memory_s, options.rate_window, RECENT_S, 2 * options.max_trick + CONTEXT_S)
        )
        self._options, self._trick_keys = options, (f"{key_prefix}t{number}" for number in itertools.count(1))
        self._detectors: _Detectors | None = None  # None between segments
        self._last_quaternion: list[float] | None = None
        self._segment = -1
        self._measured_s = self._last_s = 0.0  # the time inside segments, and the latest sample's
        self._looked = _NEVER  # the time and the running sum when the detectors last looked
        self._recent_hz: float | None = None
        self.turns = TurnCounter()
        self.samples = 0
        self._tricks: list[Trick] = []

    def feed(
        self, block: Block, convention: Convention, calibration: Mapping[str, int] | None
    ) -> tuple[States, list[SpinEvent]]:
        count, up = size(block), convention.up
        if not self._detectors:
            self._buffer.clear()
            self._looked = _NEVER
            self._segment, self._last_s = self._segment + 1, block.item(T, 0)
        self._buffer.add(block)
        detectors = self._detectors = self._detectors or self._new_detectors(up)
        states = States(
            sensor=self._sensor,
            up=up,
            north=convention.north,
            seq=np.array([self.samples]) if count == 1 else numbers_from(self.samples, count),
            segment=np.array([self._segment]) if count == 1 else np.full(count, self._segment),
            t=block[T],
            unix=None if math.isnan(block.item(UNIX, 0)) and np.isnan(block[UNIX]).all() else block[UNIX],
            quaternion=self._lifted(block[QUATERNION]).T,
            norm=block[NORM],
            body_rate_dps=self._buffer.body_rates_dps(count, self._rate_window_s),
            turns=self.turns.feed(block, up),
            gyro_dps=block[GYRO].T if has(block, GYRO) else None,
            accel_g=block[ACCEL].T if has(block, ACCEL) else None,
            calibration=calibration,
        )
        self.samples += count
        before_s, self._last_s = self._last_s, block.item(T, -1)
        self._measured_s += self._last_s - before_s
        waited_s = self._last_s - self._looked[0]
        if waited_s < DETECT_SOON_S or (waited_s < DETECT_EVERY_S and not self._may_start_spin(detectors)):
            return states, []
        self._looked, self._recent_hz = self._buffer.last[: SUM.stop], None
        detectors.keyframes.update()
        self._tricks += detectors.tricks.feed()
        return states, detectors.spins.feed()

    def flush(self) -> list[SpinEvent]:
        self.turns.flush()
        if not self._detectors:
            return []
        detectors, self._detectors = self._detectors, None
        detectors.keyframes.update()
        self._tricks += detectors.tricks.flush()
        return detectors.spins.flush()

    def take_tricks(self) -> list[Trick]:
        """Those found since the last call."""
        tricks, self._tricks = self._tricks, []
        return tricks

    @property
    def spin(self) -> Spin | None:
        return self._detectors.spins.spin if self._detectors else None

    def hz(self, recent: bool) -> float | None:
        if recent and self._buffer.end > 1:
            self._recent_hz = self._recent_hz or self._buffer.hz(RECENT_S)
            return self._recent_hz
        # Rounded, since the sum's last digits depend on the blocks.
        return round((self.samples - self._segment - 1) / self._measured_s, 6) if self._measured_s else None

    def _may_start_spin(self, detectors: _Detectors) -> bool:
        return not detectors.spins.is_spinning and math.dist(self._buffer.last[SUM], self._looked[SUM]) > TURNING_DEG

    def _new_detectors(self, up: Axis) -> _Detectors:
        keyframes = Keyframes(self._buffer, self._options.max_trick + CONTEXT_S, self._rules.slow_chord_s)
        spins = SpinDetector(self._rules, keyframes, self._sensor, up, self._keys)
        return _Detectors(keyframes, spins, TrickDetector(self._options, keyframes, self._sensor, up, self._trick_keys))

    def _lifted(self, quaternion: Floats) -> Floats:
        """With signs chosen so that none changes between samples."""
        rows = as_series(quaternion)
        before = shifted_rows(self._last_quaternion or quaternion[:, 0].tolist(), rows)
        if anywhere(flips := components.dot4(before, rows) < 0):
            signs = 1 - 2.0 * np.logical_xor.accumulate(np.array(flips, ndmin=1))
            quaternion = quaternion * signs + 0.0  # adding 0 turns -0.0 into 0.0
        self._last_quaternion = quaternion[:, -1].tolist()
        return quaternion
