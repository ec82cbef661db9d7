"""Spins and tricks from one sensor's rotation buffer. They need nothing else, so they can be sought on another core."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from imu_drivers.hints import Axis
from imu_service.core.events.buffer import SUM, RotationBuffer, T
from imu_service.core.events.keyframes import Keyframes
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.spins.detector import SpinDetector
from imu_service.core.events.spins.rules import SpinRules
from imu_service.core.events.trick import Trick
from imu_service.core.events.tricks.detector import CONTEXT_S, TrickDetector
from imu_service.core.options import Options

# Looking at a few samples costs the detectors no more than at one, so live samples gather: briefly where a spin may be
# about to start, and else for longer. What is found does not depend on when they look.
DETECT_EVERY_S, DETECT_SOON_S = 0.1, 0.035
TURNING_DEG = 5.0  # since the last look

_NEVER = [-math.inf, 0.0, 0.0, 0.0]

Found = list[SpinEvent | Trick]


class EventSearch(Protocol):
    """What `feed` and `flush` find may come with a later call, but by `wait` at the latest."""

    def feed(self, count: int, up: Axis) -> Found:
        """The buffer has taken so many more samples."""

    def flush(self) -> Found:
        """The segment ends. The buffer is cleared before the next one."""

    def wait(self) -> Found:
        """All that is still to come from earlier calls."""

    @property
    def spin(self) -> Spin | None:
        """The spin under way, if that is known."""


NewDetection = Callable[
    [RotationBuffer, Options, str, str], EventSearch
]  # the last two: the sensor, and the key prefix


class _Segment(NamedTuple):
    keyframes: Keyframes
    spins: SpinDetector
    tricks: TrickDetector


class Detectors:
    """The search on the caller's own thread, so that there is never anything to wait for."""

    def __init__(self, buffer: RotationBuffer, options: Options, sensor: str, key_prefix: str) -> None:
        self._buffer, self._options, self._sensor, self._rules = buffer, options, sensor, SpinRules(options)
        self._spin_keys = (f"{key_prefix}{number}" for number in itertools.count(1))
        self._trick_keys = (f"{key_prefix}t{number}" for number in itertools.count(1))
        self._segment: _Segment | None = None
        self._looked = _NEVER  # the time and the running sum at the last look

    def feed(self, count: int, up: Axis) -> Found:
        segment = self._segment = self._segment or self._new_segment(up)
        waited_s = self._buffer.last[T] - self._looked[T]
        if waited_s < DETECT_SOON_S or (waited_s < DETECT_EVERY_S and not self._may_start_spin(segment)):
            return []
        self._looked = self._buffer.last[: SUM.stop]
        segment.keyframes.update()
        return [*segment.tricks.feed(), *segment.spins.feed()]

    def flush(self) -> Found:
        segment, self._segment, self._looked = self._segment, None, _NEVER
        if not segment:
            return []
        segment.keyframes.update()
        return [*segment.tricks.flush(), *segment.spins.flush()]

    def wait(self) -> Found:
        return []

    @property
    def spin(self) -> Spin | None:
        return self._segment.spins.spin if self._segment else None

    def _may_start_spin(self, segment: _Segment) -> bool:
        return not segment.spins.is_spinning and math.dist(self._buffer.last[SUM], self._looked[SUM]) > TURNING_DEG

    def _new_segment(self, up: Axis) -> _Segment:
        keyframes = Keyframes(self._buffer, self._options.max_trick + CONTEXT_S, self._rules.slow_chord_s)
        spins = SpinDetector(self._rules, keyframes, self._sensor, up, self._spin_keys)
        return _Segment(keyframes, spins, TrickDetector(self._options, keyframes, self._sensor, up, self._trick_keys))


def look_back_s(options: Options) -> float:
    """How long the detectors need samples kept."""
    return max(SpinRules(options).memory_s, 2 * options.max_trick + CONTEXT_S)
