"""The figures of a spin, from the keyframes at its ends and a running peak."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from imu_service.core.events.buffer import QUATERNION
from imu_service.core.events.keyframes import PATH, Keyframe, Peak, chord, world_chord
from imu_service.rotation import components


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
class BodySpin:
    """A run whose start is settled."""

    start: Keyframe
    first_index: int  # of the first keyframe at or after the start
    peak: Peak
    reached: Keyframe  # where it was when it was last reported
    end: Keyframe | None = None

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
