"""A clock's column, how its cells become ticks, and what their steps show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.doubts import Claim
from imu_drivers.readings import Floats
from imu_drivers.tables.columns.cells import NO_INTEGER, CellType, RowBatch
from imu_drivers.tables.columns.stamps import DateTimeReader

_UNIX_RANGE_S = (9e8, 4.2e9)  # 1998 to 2103
_MAX_BACKWARD_SHARE = 0.05  # of a steady clock's steps; one wrap is always allowed
_BURST_ROWS = 32  # stamps that come in bursts even out over this many rows


@dataclass(frozen=True)
class TimeColumn:
    column: int
    kind: CellType  # "text" is a date or a clock time
    tick_s: float | None  # None for a counter
    is_unix: bool = False
    parts: tuple[tuple[int, int], ...] = ()  # of a stamp that is split: each column, and its unit in nanoseconds
    fraction_digits: int = 0  # of a written time whose fraction has lost its leading zeros
    is_interval: bool = False  # each row holds the time since the one above
    is_falling: bool = False  # the newest row comes first
    only_orders: bool = False  # it lines rows up with those of a sibling file, and is not passed on
    claim: Claim | None = None

    @property
    def wanted(self) -> dict[int, CellType]:
        return dict.fromkeys([self.column, *dict(self.parts)], self.kind)


class TickReader:
    """One pass over a clock's column. `is_readable` tells which of its ticks are good."""

    def __init__(self, clock: TimeColumn, places: Mapping[int, int]) -> None:
        self._clock, self._places, self._place = clock, places, places.get(clock.column)
        self._stamps = DateTimeReader(clock.fraction_digits)
        self._elapsed = 0.0

    def read(self, batch: RowBatch) -> NDArray[Any]:
        clock = self._clock
        cells = batch.others[clock.column] if self._place is None else batch.numbers[:, self._place]
        if clock.parts:
            return joined([(batch.numbers[:, self._places[column]], size) for column, size in clock.parts])
        if clock.is_interval:
            sums = np.cumsum(np.append(self._elapsed, np.nan_to_num(cells).clip(0, 2**53)))
            self._elapsed = sums[-1]
            return sums[1:]
        return self._stamps.read(cells) if clock.kind == "text" else cells


def joined(parts: list[tuple[Floats, int]]) -> NDArray[np.int64]:
    """Adds up the parts of a split stamp as integers, since a float can't hold a date's nanoseconds."""
    is_good = np.all([np.abs(counts) < _UNIX_RANGE_S[1] * 1e9 / size for counts, size in parts], axis=0)
    ticks = np.zeros(len(is_good), dtype=np.int64)
    for counts, size in parts:
        fraction, whole = np.modf(np.where(is_good, counts, 0))
        ticks += whole.astype(np.int64) * size + np.round(fraction * size).astype(np.int64)
    return np.where(is_good, ticks, NO_INTEGER)


def is_readable(ticks: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(ticks != NO_INTEGER) if ticks.dtype == np.int64 else np.isfinite(ticks)


def rises_steadily(ticks: Floats) -> bool:
    steps = np.diff(ticks[np.isfinite(ticks)])
    wraps = (steps < 0).sum()
    return bool((steps > 0).sum() > max(2 * wraps - 1, 0) and wraps <= max(1, _MAX_BACKWARD_SHARE * len(steps)))


def is_unix(seconds: float) -> bool:
    return _UNIX_RANGE_S[0] < seconds < _UNIX_RANGE_S[1]


def usual_step(ticks: Floats) -> float:
    """The usual step between ticks, measured over many rows since stamps may come in bursts. Wraps are left out."""
    elapsed = np.cumsum(np.diff(ticks, prepend=ticks[:1]).clip(0))
    lag = max(1, min(_BURST_ROWS, len(ticks) - 3))  # of three spans, a stray first or last stamp spoils only one
    spans = elapsed[lag:] - elapsed[:-lag]
    return float(np.median(spans[spans > 0])) / lag if (spans > 0).any() else 0.0
