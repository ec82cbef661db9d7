"""The peak rate of a spin or a trick."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

from imu_service.core.events.keyframes import STRETCH_DPS, STRETCH_START, Keyframes
from imu_service.rotation.series import greatest


@dataclass(slots=True)
class Peak:
    """The highest rate from one keyframe on. Keyframes fall where the attitude changes, so held values don't count."""

    first_index: int
    end_index: int = 0  # it covers the keyframes before this one
    rate_dps: float = 0.0

    def measure(self, keyframes: Keyframes, last_index: int) -> None:
        if last_index < self.end_index:
            return
        new = keyframes.between(max(self.first_index, self.end_index), last_index + 1)
        self.end_index = last_index + 1
        rates_dps = new[STRETCH_DPS, bisect_left(new[STRETCH_START].data, self.first_index) :]
        if len(rates_dps):
            self.rate_dps = max(self.rate_dps, greatest(rates_dps))
