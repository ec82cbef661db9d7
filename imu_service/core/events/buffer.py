"""The latest samples, with C, the running sum of body steps. Rates are its slope, and body spins its straight runs."""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core import block as rows
from imu_service.core.block import ALIASED, BRIDGED, SATURATED, Block
from imu_service.rotation.series import anywhere, as_series, gather, running_sum, store

# The rows of a buffer. Sums run from the segment's start, so any stretch is the difference of two columns.
T = 0
SUM = slice(1, 4)  # C, in degrees
UNIX = 4
FLAG_COUNTS = slice(5, 8)
QUATERNION = slice(8, 12)
HEIGHT = 12

FLAG_BITS = {"bridged": BRIDGED, "aliased": ALIASED, "saturated": SATURATED}
MAX_SAMPLES = 1 << 18  # samples kept; 26 s at 10 kHz
WINDOW_SLACK_S = 1e-6  # so that rounding does not decide whether 5 steps of 0.01 s fill 0.05 s


class Columns:
    """Columns numbered from 0 for ever, of which the latest are kept. Row 0 is time."""

    def __init__(self, height: int, keep_s: float, keep_least: int, keep_most: int) -> None:
        self._keep = keep_s, keep_least, keep_most
        self._store = np.empty((height, 256))
        self.clear()

    def clear(self) -> None:
        self.first = self.end = 0
        self.kept = self._store[:, :0]

    def extend(self, count: int) -> Floats:
        """Room for more columns, to be filled by the caller."""
        used = self.end - self.first
        if used + count > self._store.shape[1]:
            keep_s, least, most = self._keep
            recent = used - int(self.kept[T].searchsorted(self.kept[T, -1] - keep_s)) if used else 0
            used = min(used, most, max(least, recent + 1))
            kept, self.first = self.kept[:, self.kept.shape[1] - used :], self.end - used
            if used * 3 // 2 + count > self._store.shape[1]:
                self._store = np.empty((len(kept), used * 2 + count))
            self._store[:, :used] = kept
        self.end += count
        self.kept = self._store[:, : used + count]
        return self._store[:, used : used + count]

    def between(self, start: int, stop: int) -> Floats:
        return self.kept[:, max(0, start - self.first) : max(0, stop - self.first)]

    def at(self, index: int) -> list[float]:
        return self.kept[:, index - self.first].tolist()  # type: ignore[no-any-return]

    def item(self, row: int, index: int) -> float:
        return self.kept.item(row, index - self.first)

    @property
    def latest_s(self) -> float:
        return self.kept.item(T, -1)

    def index_after(self, t: float) -> int:
        """The first column later than this time."""
        return self.first + int(self.kept[T].searchsorted(t, "right"))

    def index_from(self, t: float) -> int:
        """The first column at this time or later."""
        return self.first + int(self.kept[T].searchsorted(t))

    def during(self, start_s: float, end_s: float) -> Floats:
        """The columns that span these times: from the last at or before the start, to the first at or after the end."""
        t = self.kept[T]
        return self.kept[:, max(t.searchsorted(start_s, "right") - 1, 0) : t.searchsorted(end_s) + 1]


class RotationBuffer(Columns):
    """One segment's samples."""

    def __init__(self, keep_s: float) -> None:
        super().__init__(HEIGHT, keep_s, 2, MAX_SAMPLES)

    def add(self, block: Block) -> None:
        new, previous = as_series(block), self.at(self.end - 1) if self.end else [0.0] * HEIGHT
        sums, counts = map(running_sum, previous[SUM], new[rows.STEP]), previous[FLAG_COUNTS]
        if anywhere(flags := new[rows.FLAGS]):
            counts = [
                running_sum(count, flags // bit % 2) for count, bit in zip(counts, FLAG_BITS.values(), strict=True)
            ]
        store(self.extend(rows.size(block)), [new[rows.T], *sums, new[rows.UNIX], *counts, *new[rows.QUATERNION]])

    def body_rates_dps(self, count: int, window_s: float) -> Floats:
        """(count, 3): the slope of C over the window, or one step if that is longer, for the latest samples."""
        kept = self.kept[: SUM.stop]
        t, *now = as_series(kept[:, -count:])
        starts = kept[T].searchsorted(t - max(window_s - WINDOW_SLACK_S, 0))
        start_t, *then = gather(kept, starts - (starts > 0))
        span_s = t - start_t + 1e-300  # the first sample has no span, and a rate of 0
        return np.array([(after - before) / span_s for before, after in zip(then, now, strict=True)]).T.reshape(-1, 3)

    def hz(self, span_s: float) -> float | None:
        """The sample rate over the latest seconds."""
        t = self.between(min(self.index_after(self.kept[T, -1] - span_s), self.end - 2), self.end)[T]
        return (len(t) - 1) / float(t[-1] - t[0]) if len(t) > 1 else None


def flags_between(start: list[float], end: list[float], cut: bool) -> tuple[str, ...]:
    """Those of a spin or trick from one column to another."""
    flags = ("cut",) if cut else ()
    if start[FLAG_COUNTS] == end[FLAG_COUNTS]:
        return flags
    counts = zip(FLAG_BITS, start[FLAG_COUNTS], end[FLAG_COUNTS], strict=True)
    return (*flags, *(flag for flag, before, after in counts if after > before))


def unix_of(column: list[float]) -> float | None:
    return column[UNIX] if math.isfinite(column[UNIX]) else None
