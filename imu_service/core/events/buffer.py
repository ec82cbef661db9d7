"""The latest samples, with C, the running sum of body steps. Rates are its slope, and body spins its straight runs."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core import block as rows
from imu_service.core.block import ALIASED, BRIDGED, SATURATED, Block
from imu_service.rotation.series import anywhere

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
_TINY_S = 1e-300  # the first sample has no span, and a rate of 0


class Columns:
    """Columns numbered from 0 for ever, of which the latest are kept. Row 0 is time."""

    def __init__(self, height: int, keep_s: float, keep_least: int, keep_most: int) -> None:
        self._keep = keep_s, keep_least, keep_most
        self._store = np.empty((height, 256))
        self.clear()

    def clear(self) -> None:
        self.first = self.end = 0
        self.kept = self._store[:, :0]
        self._times_s = self.kept[T].data  # `bisect` finds one time sooner than NumPy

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
        self._times_s = self.kept[T].data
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
        return self.first + bisect_right(self._times_s, t)

    def index_from(self, t: float) -> int:
        """The first column at this time or later."""
        return self.first + bisect_left(self._times_s, t)

    def during(self, start_s: float, end_s: float) -> Floats:
        """The columns that span these times: from the last at or before the start, to the first at or after the end."""
        return self.between(self.index_after(start_s) - 1, self.index_from(end_s) + 1)


class RotationBuffer(Columns):
    """One segment's samples."""

    def __init__(self, keep_s: float) -> None:
        super().__init__(HEIGHT, keep_s, 2, MAX_SAMPLES)
        self.keep_s = keep_s
        self.last = [0.0] * HEIGHT  # the latest column

    def add(self, block: Block) -> None:
        previous = self.last if self.end else [0.0] * HEIGHT
        new = self.extend(block.shape[1])
        if block.shape[1] == 1 and not (sample := block.ravel().tolist())[rows.FLAGS]:
            (x, y, z), (dx, dy, dz) = previous[SUM], sample[rows.STEP]
            stamp = [sample[rows.T], x + dx, y + dy, z + dz, sample[rows.UNIX]]
            new[:, 0] = self.last = stamp + previous[FLAG_COUNTS] + sample[rows.QUATERNION]
            return
        new[T], new[UNIX], new[QUATERNION] = block[rows.T], block[rows.UNIX], block[rows.QUATERNION]
        new[SUM] = block[rows.STEP]
        new[SUM, 0] += previous[SUM]
        np.add.accumulate(new[SUM], axis=1, out=new[SUM])
        new[FLAG_COUNTS].T[:] = previous[FLAG_COUNTS]
        if anywhere(flags := block[rows.FLAGS]):
            new[FLAG_COUNTS] += np.cumsum([flags // bit % 2 for bit in FLAG_BITS.values()], axis=1)
        self.last = new[:, -1].tolist()

    def add_columns(self, columns: Floats) -> None:
        """From another buffer."""
        self.extend(columns.shape[1])[:] = columns
        self.last = columns[:, -1].tolist()

    def body_rates_dps(self, count: int, window_s: float) -> Floats:
        """(count, 3): the slope of C over the window, or one step if that is longer, for the latest samples."""
        kept, window_s = self.kept, max(window_s - WINDOW_SLACK_S, 0)
        now = kept[: SUM.stop, -count:]
        starts = kept[T].searchsorted(now[T] - window_s) - 1
        moved = now - self._store[: SUM.stop].take(starts, axis=1, mode="clip")  # `take` would copy a slice of `kept`
        return (moved[SUM] / (moved[T] + _TINY_S)).T  # type: ignore[no-any-return]

    def hz(self, span_s: float) -> float | None:
        """The sample rate over the latest seconds."""
        first = max(min(self.index_after(self.latest_s - span_s), self.end - 2), self.first)
        steps = self.end - 1 - first
        return steps / (self.latest_s - self.item(T, first)) if steps else None


def flags_between(start: list[float], end: list[float], cut: bool) -> tuple[str, ...]:
    """Those of a spin or trick from one column to another."""
    flags = ("cut",) if cut else ()
    if start[FLAG_COUNTS] == end[FLAG_COUNTS]:
        return flags
    counts = zip(FLAG_BITS, start[FLAG_COUNTS], end[FLAG_COUNTS], strict=True)
    return (*flags, *(flag for flag, before, after in counts if after > before))


def unix_of(column: list[float]) -> float | None:
    return column[UNIX] if math.isfinite(column[UNIX]) else None
