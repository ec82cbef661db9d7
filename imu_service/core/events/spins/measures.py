"""The figures of a spin, from the keyframes at its ends and a running peak."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_service.core.events.buffer import QUATERNION, SUM, WINDOW_SLACK_S, T
from imu_service.core.events.spins.keyframes import PATH, Keyframe, Keyframes, chord, world_chord
from imu_service.rotation import components

PEAK_STRETCH_S = 0.1
PEAK_STRETCH_DEG = 30.0


class Figures(NamedTuple):
    """What the two kinds of spin measure, each in its own way."""

    start: Keyframe
    end: Keyframe
    degrees: float
    body_axis: tuple[float, float, float]
    world_axis: tuple[float, float, float]
    wobble_deg: float
    peak_rate_dps: float


@dataclass(slots=True)
class Peak:
    """The highest rate from one keyframe on. Keyframes fall only where the attitude changes: held values don't count."""

    first_index: int
    end_index: int = 0  # it covers the keyframes before this one
    rate_dps: float = 0.0

    def measure(self, keyframes: Keyframes, last_index: int) -> None:
        if last_index < self.end_index:
            return
        inside = keyframes.between(self.first_index, last_index + 1)
        new = keyframes.between(max(self.first_index, self.end_index), last_index + 1)
        self.end_index = last_index + 1
        starts = np.minimum(
            inside[T].searchsorted(new[T] - (PEAK_STRETCH_S - WINDOW_SLACK_S)),
            inside[PATH].searchsorted(new[PATH] - PEAK_STRETCH_DEG, "right"),
        )
        too_early = starts.searchsorted(1)
        if too_early < len(starts):
            stretch = new[: SUM.stop, too_early:] - inside[: SUM.stop].take(starts[too_early:] - 1, axis=1)
            t, x, y, z = stretch * stretch
            squares = (x + y + z) / t
            self.rate_dps = max(self.rate_dps, math.sqrt(squares[squares.argmax()]))


@dataclass(slots=True)
class BodySpin:
    """A run whose start is settled."""

    start: Keyframe
    first_index: int  # of the first keyframe at or after the start
    peak: Peak
    reached: Keyframe  # where it was when it was last reported
    end: Keyframe | None = None
    last_index: int = 0  # of its last keyframe, once it has ended

    @classmethod
    def starting(cls, start: Keyframe, first_index: int) -> BodySpin:
        return cls(start, first_index, Peak(first_index), start)

    def figures(self, end: Keyframe) -> Figures:
        body, world = chord(self.start, end), world_chord(self.start, end)
        world_axis = components.unit(world if any(world) else components.rotate(end[QUATERNION], body))
        degrees, wobble = math.hypot(*body), wobble_deg(self.start, end)
        return Figures(self.start, end, degrees, components.unit(body), world_axis, wobble, self.peak.rate_dps)


def wobble_deg(start: Keyframe, end: Keyframe) -> float:
    """The chords' mean cosine to the axis is degrees over path; its angle is their RMS angle, within 2%."""
    degrees, path_deg = math.hypot(*chord(start, end)), end[PATH] - start[PATH]
    return math.degrees(math.acos(degrees / path_deg)) if path_deg > degrees else 0.0
