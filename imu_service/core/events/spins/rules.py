"""The tests that make a run of keyframes a spin, for walking along it in either direction."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from imu_service.core.events.buffer import QUATERNION, SUM, RotationBuffer, T
from imu_service.core.events.keyframes import (
    KEYFRAME_DEG,
    PATH,
    Keyframe,
    chord,
    chord_deg,
    world_chord,
)
from imu_service.core.options import Options
from imu_service.rotation import components

REACH_DEG = 50.0  # how far a run may stray before it comes back into the cone: judging each 10° loses wobbly spins
STOP_DEG = 30.0  # a stop lasts longer than the spin takes for this
STOP_KEYFRAMES = round(STOP_DEG / KEYFRAME_DEG)
COASTING_STRAIGHTNESS = 0.9  # chord over path: a wheel keeps above it, and a hand does not
STILL_DEG = 0.5  # less progress over the whole wait is a stop
DOUBT_RATIO = 1.5  # a wait of up to this many times the limit may be owed to where the keyframes fell
MAX_SKIPPED_KEYFRAMES = 128  # a body that only shakes stays within reach for ever
SETTLE_DEG = 150.0  # a run's start is fixed by now, so that memory does not grow with --min-degrees
MIN_WORLD_DEG = 300.0  # over less, any tumble has some world axis that it went round
STOPS_KEPT = 6  # samples are kept for so many of the longest stops, since an end is looked for well before one
ROUNDING = 1 - 1e-6  # exactly --min-degrees, or exactly --min-rate, is enough


class SpinRules:
    def __init__(self, options: Options) -> None:
        self.min_degrees = options.min_degrees * ROUNDING
        self.settle_deg = min(self.min_degrees, SETTLE_DEG)
        self.min_world_deg = max(self.min_degrees, MIN_WORLD_DEG)
        self.tolerance_deg = options.axis_tolerance
        self.min_rate_dps = options.min_rate * ROUNDING
        self.max_pause_s = options.max_pause
        self.tolerance_rad = math.radians(options.axis_tolerance)
        self.cosine = math.cos(self.tolerance_rad)
        self.half_cone_cosine = math.cos(self.tolerance_rad / 2 * ROUNDING)
        self._longest_stop_s = max(options.max_pause, STOP_DEG / options.min_rate)
        self.slow_chord_s = min(options.max_pause, KEYFRAME_DEG / 2 / options.min_rate)  # a quicker one is no stop
        self.look_back_s = 2 * self.settle_deg / options.min_rate
        self.memory_s = self.look_back_s + STOPS_KEPT * self._longest_stop_s

    def in_cone(self, step: components.Vector, axis: components.Vector) -> bool:
        (a, b, c), (x, y, z) = step, axis
        along = a * x + b * y + c * z
        return bool(along * abs(along) > self.cosine**2 * ((a * a + b * b + c * c) * (x * x + y * y + z * z)))

    def pause_s(self, rate_dps: float) -> float:
        """The longest wait for the next keyframe that is no stop, at this rate."""
        pace_s = min(STOP_DEG / max(rate_dps, 1e-9), self._longest_stop_s)
        return max(self.max_pause_s, pace_s) + pace_s / STOP_KEYFRAMES

    def patience_s(self, earlier: Keyframe, later: Keyframe, run_dps: float) -> float:
        """The longest wait for the next keyframe that is no stop: by the pace here, or the whole run's."""
        # A wheel that coasts earns more time as it slows; a hand that sways does not.
        coasts = chord_deg(earlier, later) > COASTING_STRAIGHTNESS * (later[PATH] - earlier[PATH])
        return self.pause_s(min(run_dps, mean_rate_dps(earlier, later)) if coasts else run_dps)

    def is_fast_enough(self, start: Keyframe, end: Keyframe) -> bool:
        return chord_deg(start, end) >= self.min_rate_dps * (end[T] - start[T])


def has_stopped(
    samples: RotationBuffer, since_s: float, until_s: float, patience_s: float, axis: components.Vector
) -> bool:
    """Whether the body stopped between keyframes. Near the limit the samples decide, since keyframes are coarse."""
    if not patience_s < until_s - since_s <= DOUBT_RATIO * patience_s:
        return until_s - since_s > patience_s
    stretch = samples.between(samples.index_after(since_s) - 1, samples.index_after(until_s))
    along_deg = components.dot(stretch[SUM], axis) / (math.hypot(*axis) or 1.0)
    starts = stretch[T].searchsorted(stretch[T] - patience_s, "right") - 1
    return bool(((along_deg - along_deg[starts] < STILL_DEG) & (starts >= 0)).any())


def is_out_of_reach(step: components.Vector, axis: components.Vector) -> bool:
    """Too far from the line that goes on along the axis."""
    along_deg = max(0, components.dot(step, axis)) / (math.hypot(*axis) or 1.0)
    return bool(components.dot(step, step) - along_deg * along_deg > REACH_DEG**2)


def mean_rate_dps(start: Keyframe, end: Keyframe) -> float:
    return chord_deg(start, end) / max(end[T] - start[T], 1e-9)


def gains(start: Keyframe, end: Keyframe, axis: components.Vector) -> bool:
    """Progress along the axis, in the cone or not."""
    return bool(components.dot(chord(start, end), axis) > KEYFRAME_DEG / 2 * math.hypot(*axis))


def really_turns(start: Keyframe, end: Keyframe) -> bool:
    """Coning moves C though nothing turns; the sum of world steps then points the other way."""
    return bool(components.dot(world_chord(start, end), components.rotate(end[QUATERNION], chord(start, end))) > 0)


def count_leading(mask: NDArray[np.bool_]) -> int:
    """How many are true before the first that is false."""
    return (mask.tobytes() + b"\0").index(0)
