"""What the report plots of a sensor: a bounded envelope of its states, which keeps every peak."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.export.results import Results

MAX_SLOTS = 2000  # the time axis has between half as many and this many, which is more than a plot has pixels
MAX_PLOTTED = 24  # sensors; a full-body suit has 17
SERIES = ("yaw", "pitch", "roll", "x", "y", "z", "rate", "turns", "norm", "step_s")


@dataclass(frozen=True)
class Envelope:
    """Stretches of time, a column each. Values have a row for each of SERIES; yaw and roll are unwrapped."""

    start_t: Floats
    end_t: Floats
    first_segment: NDArray[np.int64]
    last_segment: NDArray[np.int64]
    first: Floats
    last: Floats
    low: Floats
    high: Floats

    @property
    def after_break(self) -> NDArray[np.bool_]:
        """For each stretch, whether a line to it from the one before would be false."""
        return np.append(True, self.first_segment[1:] != self.last_segment[:-1])

    def extremes(self, series: str) -> tuple[float, float]:
        row = SERIES.index(series)
        return float(self.low[row].min()), float(self.high[row].max())

    def followed_by(self, later: Envelope) -> Envelope:
        return Envelope(*(np.hstack([getattr(self, part.name), getattr(later, part.name)]) for part in fields(self)))

    def thinned(self, slots: int) -> Envelope:
        """Merge the stretches of each slot of time. Breaks keep them apart, unless there are too many to see."""
        span_s = float(self.end_t.max() - self.start_t.min())
        # A power of two, so that a later, wider slot holds whole earlier ones.
        slot = np.floor(self.start_t / 2.0 ** math.ceil(math.log2(max(span_s, 1e-6) / slots)))
        begins = np.append(True, slot[1:] != slot[:-1])
        if np.count_nonzero(self.after_break) <= slots // 2:
            begins |= self.after_break
        starts = np.flatnonzero(begins)
        ends = np.append(starts[1:], len(begins)) - 1
        return Envelope(
            *(self.start_t[starts], self.end_t[ends], self.first_segment[starts], self.last_segment[ends]),
            *(self.first[:, starts], self.last[:, ends]),
            *(np.minimum.reduceat(self.low, starts, axis=1), np.maximum.reduceat(self.high, starts, axis=1)),
        )


class Tracer:
    """Listens to a replay, and keeps an Envelope for each of its first sensors."""

    def __init__(self) -> None:
        self.envelopes: dict[str, Envelope] = {}

    def __call__(self, results: Results) -> None:
        states = results.states
        earlier = self.envelopes.get(states.sensor)
        if not len(states) or (earlier is None and len(self.envelopes) >= MAX_PLOTTED):
            return
        steps_s = np.diff(states.t, prepend=states.t[0] if earlier is None else earlier.end_t[-1])
        values = np.vstack([states.euler_deg.T, states.vertical.T, states.rate_dps, states.turns, states.norm, steps_s])
        for row in map(SERIES.index, ("yaw", "roll")):
            steps = np.diff(values[row], prepend=values[row, 0] if earlier is None else earlier.last[row, -1])
            values[row] -= 360 * np.cumsum(np.rint(steps / 360))
        block = Envelope(states.t, states.t, states.segment, states.segment, values, values, values, values)
        whole = block if earlier is None else earlier.followed_by(block)
        self.envelopes[states.sensor] = whole.thinned(MAX_SLOTS)
