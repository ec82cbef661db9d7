"""The figures of a spin, from the keyframes at its ends and a running peak."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from imu_drivers.hints import Axis
from imu_service.core.events.buffer import FLAG_BITS, FLAG_COUNTS, SUM, UNIX, WINDOW_SLACK_S, T
from imu_service.core.events.spin import Spin
from imu_service.core.events.spins.keyframes import PATH, QUATERNION, Keyframe, Keyframes, chord, world_chord
from imu_service.core.states import AXIS_VECTORS, Triple
from imu_service.rotation import components

PEAK_STRETCH_S = 0.1
PEAK_STRETCH_DEG = 30.0


@dataclass
class OpenSpin:
    """A run whose start is settled."""

    start: Keyframe
    first_keyframe: int
    began_cut: bool
    key: str | None = None  # set once it is announced
    measured_keyframes: int = 0  # the peak covers the keyframes before this one
    peak_rate_dps: float = 0.0

    def measure_peak(self, keyframes: Keyframes, last_keyframe: int) -> None:
        """Keyframes fall only where the attitude changes, so held values do not count."""
        if last_keyframe < self.measured_keyframes:
            return
        inside = keyframes.between(self.first_keyframe, last_keyframe + 1)
        new = keyframes.between(max(self.first_keyframe, self.measured_keyframes), last_keyframe + 1)
        self.measured_keyframes = last_keyframe + 1
        starts = np.minimum(
            inside[T].searchsorted(new[T] - (PEAK_STRETCH_S - WINDOW_SLACK_S)),
            inside[PATH].searchsorted(new[PATH] - PEAK_STRETCH_DEG, "right"),
        )
        too_early = starts.searchsorted(1)
        if too_early < len(starts):
            stretch = new[: SUM.stop, too_early:] - inside[: SUM.stop, starts[too_early:] - 1]
            self.peak_rate_dps = max(self.peak_rate_dps, float((components.length(stretch[SUM]) / stretch[T]).max()))

    def describe(self, end: Keyframe, sensor: str, up: Axis, ended: bool = False, ended_cut: bool = False) -> Spin:
        start = self.start
        body = chord(start, end)
        degrees, duration_s = math.hypot(*body), end[T] - start[T]
        path_degrees = max(end[PATH] - start[PATH], degrees)
        world = world_chord(start, end)
        world_axis = unit_vector(world if any(world) else components.rotate(end[QUATERNION], body))
        counts = zip(FLAG_BITS, start[FLAG_COUNTS], end[FLAG_COUNTS], strict=True)
        flags = [flag for flag, before, after in counts if after > before]
        return Spin(
            id=None,
            key=self.key or "",
            sensor=sensor,
            start_t=start[T],
            end_t=end[T] if ended else None,
            start_unix=start[UNIX] if math.isfinite(start[UNIX]) else None,
            duration_s=duration_s,
            degrees=degrees,
            path_degrees=path_degrees,
            body_axis=unit_vector(body),
            world_axis=world_axis,
            vertical=components.dot(world_axis, AXIS_VECTORS[up]),
            mean_rate_dps=degrees / duration_s,
            peak_rate_dps=max(self.peak_rate_dps, degrees / duration_s),
            # The chords' mean cosine to the axis is degrees over path; its angle is their RMS angle, within 2%.
            wobble_deg=math.degrees(math.acos(degrees / path_degrees)),
            flags=("cut", *flags) if self.began_cut or ended_cut else tuple(flags),
        )


def unit_vector(vector: components.Vector) -> Triple:
    x, y, z = vector
    length = math.hypot(x, y, z)
    return x / length, y / length, z / length
