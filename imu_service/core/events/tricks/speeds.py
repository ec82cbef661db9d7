"""The angular speed on an even grid of ticks, so that the search for bursts is the same at any sample rate."""

from __future__ import annotations

import math

import numpy as np

from imu_service.core.events.buffer import SUM, RotationBuffer, T
from imu_service.rotation import components

TICK_S = 0.02  # twenty of them in the quickest trick
SMOOTHING_TICKS = 5  # 0.1 s: evens out noise and impacts, and still shows a kickflip of 0.4 s
REVERSAL_TICKS = 3  # the rates this far to either side of a dip tell whether the body turned back in it
REVERSAL_COSINE = -0.5  # it did if they are over 120° apart
REACH_S = (SMOOTHING_TICKS / 2 + REVERSAL_TICKS) * TICK_S  # a tick needs the samples this far to either side


def ticks_in(seconds: float) -> int:
    return round(seconds / TICK_S)


class Speeds:
    """Ticks count from the segment's first sample. The lists hold those from `first` to before `end`."""

    def __init__(self, samples: RotationBuffer, fast_dps: float) -> None:
        self._fast_dps = fast_dps
        self._samples, self._start_s = samples, samples.kept.item(T, 0)
        self.first = self.end = 0
        self.dps: list[float] = []
        self.is_fast, self.reverses = bytearray(), bytearray()  # 0 or 1 for each, which is quick to search

    def time_s(self, tick: float) -> float:
        return self._start_s + tick * TICK_S

    def tick_at(self, t: float) -> int:
        return math.floor((t - self._start_s) / TICK_S)

    def extend(self, end: int) -> None:
        """Before the first sample and after the last, the body counts as still."""
        margin = REVERSAL_TICKS
        ticks = np.arange(self.end - margin, end + margin + SMOOTHING_TICKS) - SMOOTHING_TICKS / 2
        t, samples = self._start_s + ticks * TICK_S, self._samples
        near = samples.between(samples.index_after(t[0]) - 1, samples.index_after(t[-1]) + 1)
        sums = np.array([np.interp(t, near[T], row) for row in near[SUM]])
        rates = (sums[:, SMOOTHING_TICKS:] - sums[:, :-SMOOTHING_TICKS]) / (SMOOTHING_TICKS * TICK_S)
        dps = components.length(rates)
        before, here, after = slice(-2 * margin), slice(margin, -margin), slice(2 * margin, None)
        opposed = components.dot(rates[:, before], rates[:, after]) < REVERSAL_COSINE * dps[before] * dps[after]
        lowest = dps[here] <= np.minimum(dps[margin - 1 : -margin - 1], dps[margin + 1 : 1 - margin])
        self.dps += dps[here].tolist()
        self.reverses += (opposed & lowest).tobytes()
        self.is_fast += (dps[here] >= self._fast_dps).tobytes()
        self.end = end

    def forget_before(self, tick: int) -> None:
        """A tick beyond the end skips those between."""
        if tick > self.first:
            del self.dps[: tick - self.first], self.reverses[: tick - self.first], self.is_fast[: tick - self.first]
            self.first, self.end = tick, max(self.end, tick)
