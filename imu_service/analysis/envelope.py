"""What the pages and the report plot, thinned with no peak lost.

Time is cut into slots, and each slot keeps the lowest and the highest value of every series. A slot's length is a power
of two seconds, so a long slot holds whole short ones: an Envelope can be thinned again, and does not shimmer when the
view pans. Yaw and roll wrap, so their ranges are arcs: `low` lies within ±180°, and `high` may go on past 180°.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.states import States

ALWAYS = ("rate", "turns", "yaw", "pitch", "roll", "x", "y", "z")
GYRO, ACCEL = ("gx", "gy", "gz"), ("ax", "ay", "az")
WRAPPING = ("yaw", "roll")
_BOUNDS = 4  # rows of `Envelope.bounds`
MIN_SLOT_S = 1e-9  # for a span of no length


class Envelope(NamedTuple):
    """A column for each stretch of time, and in `low` and `high` a row for each series."""

    series: tuple[str, ...]
    bounds: Floats  # start_t, end_t, and the segments at each
    low: Floats
    high: Floats

    @classmethod
    def of(cls, states: States, **more_series: Floats) -> Envelope:
        """A stretch for each state."""
        series = (*series_names(states.gyro_dps is not None, states.accel_g is not None), *more_series)
        readings = [column.T for column in (states.gyro_dps, states.accel_g) if column is not None]
        rows = [states.rate_dps, states.turns, states.euler_deg.T, states.vertical.T, *readings, *more_series.values()]
        values = np.vstack(rows)
        return cls(series, np.vstack([states.t, states.t, states.segment, states.segment]), values, values)

    @classmethod
    def joined(cls, parts: Sequence[Envelope]) -> Envelope:
        if len(parts) == 1:
            return parts[0]
        return cls(parts[0].series, *map(np.hstack, zip(*(part[1:] for part in parts), strict=True)))

    @classmethod
    def from_table(cls, series: tuple[str, ...], table: Floats) -> Envelope:
        return cls(series, table.T[:_BOUNDS], *np.split(table.T[_BOUNDS:], 2))

    def to_table(self) -> Floats:
        """A row for each stretch, of `table_width` numbers."""
        return np.ascontiguousarray(np.vstack([self.bounds, self.low, self.high]).T)

    @property
    def start_t(self) -> Floats:
        return self.bounds[0]  # type: ignore[no-any-return]

    @property
    def end_t(self) -> Floats:
        return self.bounds[1]  # type: ignore[no-any-return]

    @property
    def follows_break(self) -> NDArray[np.bool_]:
        """For each stretch, whether a line to it from the one before would be false."""
        return self.bounds[2] != np.append(-1, self.bounds[3, :-1])  # type: ignore[no-any-return]

    @property
    def holds_break(self) -> NDArray[np.bool_]:
        return self.bounds[2] != self.bounds[3]  # type: ignore[no-any-return]

    def extremes(self, name: str) -> tuple[float, float]:
        row = self.series.index(name)
        return float(self.low[row].min()), float(self.high[row].max())

    def fitted(self, slots: int) -> Envelope:
        """In about so many slots. Breaks keep stretches apart, unless there are too many to see."""
        has_few_breaks = np.count_nonzero(self.follows_break) <= slots // 2
        return self.thinned(slot_for(self.end_t.max() - self.start_t.min(), slots), bool(has_few_breaks))

    def thinned(self, slot_s: float, parted_at_breaks: bool = False) -> Envelope:
        """The stretches of each slot, merged."""
        begins = np.diff(np.floor(self.start_t / slot_s), prepend=-np.inf) != 0
        starts = np.flatnonzero(begins | self.follows_break if parted_at_breaks else begins)
        if not len(starts):
            return self
        ends = np.append(starts[1:], self.bounds.shape[1]) - 1
        bounds = self.bounds[:, starts]
        bounds[1::2] = self.bounds[1::2, ends]
        low, high = np.fmin.reduceat(self.low, starts, axis=1), np.fmax.reduceat(self.high, starts, axis=1)
        for row in map(self.series.index, WRAPPING):
            low[row], high[row] = _arcs(self.low[row], self.high[row], starts)
        return Envelope(self.series, bounds, low, high)

    def to_json(self) -> dict[str, Any]:
        """`high` is null where each stretch is one sample. `joined` is whether a line may lead to a stretch."""

        def columns(table: Floats) -> dict[str, Any]:
            # Single precision is half as long in JSON, but too coarse for a count of many thousand turns.
            kinds = (np.float64 if name == "turns" else np.float32 for name in self.series)
            return dict(zip(self.series, map(np.ascontiguousarray, table, kinds), strict=True))

        return {
            "t": (self.start_t + self.end_t) / 2,
            "joined": ~self.follows_break,
            "low": columns(self.low),
            "high": None if self.high is self.low else columns(self.high),
        }


def series_names(has_gyro: bool, has_accel: bool) -> tuple[str, ...]:
    return ALWAYS + GYRO * has_gyro + ACCEL * has_accel


def table_width(names: Sequence[str]) -> int:
    return _BOUNDS + 2 * len(names)


def slot_for(span_s: float, slots: float) -> float:
    """The shortest slot of which the span holds no more than so many."""
    return float(2.0 ** math.ceil(math.log2(max(span_s / slots, MIN_SLOT_S))))


def window_of_states(states: States, columns: int) -> dict[str, Any]:
    """For a plot so many columns wide."""
    envelope = Envelope.of(states)
    if len(states) > columns:
        envelope = envelope.thinned(slot_for(states.t[-1] - states.t[0], columns))
    return envelope.to_json()


def _arcs(low: Floats, high: Floats, starts: Any) -> tuple[Floats, Floats]:
    """The arc that covers each group of arcs, found by following them round the circle."""
    shift = 360 * np.cumsum(np.rint(np.diff(low, prepend=low[0]) / 360))
    lowest = np.minimum.reduceat(low - shift, starts)
    length = np.maximum.reduceat(high - shift, starts) - lowest
    lowest = np.where(length < 360, (lowest + 180) % 360 - 180, -180)
    return lowest, lowest + np.minimum(length, 360)
