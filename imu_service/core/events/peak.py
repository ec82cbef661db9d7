"""The peak rate of a spin or a trick."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from imu_service.core.events.buffer import SUM, WINDOW_SLACK_S, T
from imu_service.core.events.keyframes import PATH, Keyframes

# The rate is taken over at least this much of both, so that neither jitter in the stamps nor noise makes a peak.
PEAK_STRETCH_S = 0.1
PEAK_STRETCH_DEG = 30.0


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
