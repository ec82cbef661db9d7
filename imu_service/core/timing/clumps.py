"""Evens out stamps that come in clumps: from a host that reads in batches, or a clock coarser than the samples."""

from __future__ import annotations

import math
import statistics
from collections import deque

import numpy as np

from imu_drivers import doubts
from imu_drivers.readings import Floats
from imu_service.core.block import EMPTY, QUATERNION, Block, Log, T, join, size
from imu_service.core.timing.lost_rows import rows_in_each_step
from imu_service.core.timing.stamps import FALLBACK_STEP_S

WAITS = 8  # the usual wait between clumps, or between lone stamps, is the second longest of the last few
LONE_STAMPS_TO_TRUST = 16  # in a row, before the clock counts as sound again: lost rows thin out clumps
CLUMP_STEP_S = 0.002  # stamps in a clump are at most this far apart,
CLUMP_FRACTION = 0.1  # and this part of the usual wait
FIRST_CLUMP_STEP_S, FIRST_CLUMP_S = 8e-5, 0.02  # before any wait is known
LONG_WAIT_S, LONG_WAIT_RATIO = 0.02, 2.5  # a stall of the host, or lost samples: the clump after it tells
MAX_BATCH_PERIOD_S = 1.1  # stamps in whole seconds, with some jitter
ANCHOR_PERIOD_S = 0.25  # among clumps one stamp in this time is kept, so their jitter barely shows in the rate
MAX_HELD = 4096  # stamps that stay equal for longer are a clock that has stopped
MAX_MISSING_FRACTION = 1 / 3  # of a long wait: a backlog accounts for all but this much of it


def clump_step_s(usual_wait_s: float) -> float:
    """How far apart stamps may be and still count as one clump."""
    return min(CLUMP_STEP_S, CLUMP_FRACTION * usual_wait_s)


class ClumpSpreader:
    """Makes time rise strictly. Anchors keep their stamps; the samples between two are spaced evenly.

    With a sound clock every sample is an anchor, and only one that follows a long wait is held, until the next.
    """

    def __init__(self, log: Log, trusting: bool = False, has_attitude: bool = True) -> None:
        """`trusting` leaves all but equal stamps alone: they were evened out before."""
        self._log, self._trusting = log, trusting
        self._has_attitude = has_attitude
        self._held = self._block = EMPTY
        self._anchor_quaternion = np.full((4, 1), np.nan)  # of the last sample that was passed on
        self._t: Floats = np.empty(0)  # of the block at hand: times before `_done`, stamps from there on
        self._done = 0
        self._last_s = self._stamp_s = self._head_s = -math.inf  # the last time given, stamp, and stamp of a new clump
        self._waits_s: deque[float] = deque(maxlen=WAITS)
        self._lone_stamps = LONE_STAMPS_TO_TRUST  # since the last clump
        self._step_s: float | None = None  # between samples, while there are clumps
        self._late: int | None = None  # the held sample that came after a long wait, counted from `_done`
        self._pause = (-math.inf, 0.0)  # the end and length of the last long wait

    def feed(self, block: Block) -> Block:
        row, block = size(self._held), join(self._held, block)
        self._block, self._t, self._done = block, block[T], 0
        for odd in _odd_rows(self._t, row):
            while row < odd and not self._is_sound(row):
                self._take(row)
                row += 1
            if row < odd:
                self._keep_all(row, odd)
            if (row := odd) < size(block):
                self._take(row)
                row += 1
        self._held = block[:, self._done :].copy() if self._done < size(block) else EMPTY
        if self._done:
            self._anchor_quaternion = block[QUATERNION, self._done - 1, None].copy()
        return block[:, : self._done]

    def flush(self) -> Block:
        block, self._held = self._held, EMPTY
        self._block, self._t, self._done = block, block[T], 0
        if self._late is not None:
            self._settle_late(size(block), self._stamp_s + self._usual_step_s())
        if self._done < size(block):
            self._run_on(size(block), warn=not self._waits_s)
        self._waits_s.clear()  # after a break, a long wait is no surprise
        return block

    def _is_sound(self, row: int) -> bool:
        return self._done == row and self._lone_stamps >= LONE_STAMPS_TO_TRUST and self._last_s == self._stamp_s

    def _keep_all(self, start: int, stop: int) -> None:
        self._waits_s.extend(np.diff(self._t[max(start - 1, stop - WAITS - 1) : stop]).tolist())
        self._last_s = self._stamp_s = self._head_s = self._t.item(stop - 1)
        self._done, self._step_s = stop, None

    def _take(self, row: int) -> None:
        stamp_s = self._t.item(row)
        wait_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        usual_s = sorted(self._waits_s)[-2:][0] if self._waits_s else None
        if wait_s == math.inf:
            self._head_s = self._last_s = stamp_s
            self._done = row + 1
        elif self._is_clumped(stamp_s, wait_s, usual_s):
            self._lone_stamps = 0
        else:
            self._take_head(row, stamp_s, wait_s, usual_s)
        if row + 1 - self._done > MAX_HELD:
            self._late = None
            self._run_on(row + 1, warn=True)

    def _is_clumped(self, stamp_s: float, wait_s: float, usual_s: float | None) -> bool:
        if wait_s <= 0 or self._trusting:
            return wait_s <= 0
        if usual_s is None:
            return wait_s < FIRST_CLUMP_STEP_S and stamp_s - self._head_s < FIRST_CLUMP_S
        return wait_s <= clump_step_s(usual_s) and stamp_s - self._head_s < usual_s / 2

    def _take_head(self, row: int, stamp_s: float, wait_s: float, usual_s: float | None) -> None:
        """A lone stamp, or the first of a clump."""
        if self._late is not None:
            self._settle_late(row, stamp_s)
        self._head_s, self._lone_stamps = stamp_s, min(self._lone_stamps + 1, LONE_STAMPS_TO_TRUST)
        is_long = usual_s is not None and wait_s > max(LONG_WAIT_S, LONG_WAIT_RATIO * usual_s) and not self._trusting
        if is_long and self._recurs(stamp_s, wait_s, usual_s or 0):
            self._waits_s.extend([wait_s] * WAITS)
        elif is_long:
            self._late = row - self._done
        elif stamp_s > self._last_s and (
            self._lone_stamps >= LONE_STAMPS_TO_TRUST or stamp_s - self._last_s >= ANCHOR_PERIOD_S
        ):
            self._step_s = None
            self._spread(row, stamp_s, measures_step=True)
        if usual_s is not None or wait_s <= MAX_BATCH_PERIOD_S:
            self._waits_s.append(wait_s)

    def _recurs(self, stamp_s: float, wait_s: float, usual_s: float) -> bool:
        """Long waits with next to no time between them: what looked like a quick clock is a batch being read."""
        (end_s, length_s), self._pause = self._pause, (stamp_s, wait_s)
        similar = length_s / 2 < wait_s < min(2 * length_s, MAX_BATCH_PERIOD_S)
        return similar and usual_s <= CLUMP_STEP_S and stamp_s - wait_s - end_s < wait_s / 2

    def _settle_late(self, row: int, stamp_s: float) -> None:
        """If the clump after a long wait accounts for it, it is a backlog. Otherwise samples were lost."""
        late, self._late = self._done + (self._late or 0), None
        late_s, step_s = self._t.item(late), self._usual_step_s()
        missing_s = stamp_s - self._last_s - (row + 1 - self._done) * step_s
        if row > late + 1 and missing_s < self._pause[1] * MAX_MISSING_FRACTION:
            return
        if row > late + 1:
            late_s = min(late_s, stamp_s - (row - late) * step_s)
        if late_s <= self._last_s:
            return
        if late > self._done:
            rows = self._rows_sent(late).cumsum()
            self._spread(late - 1, self._last_s + min(step_s, (late_s - self._last_s) / rows[-1]) * rows[-2])
        self._spread(late, late_s)

    def _usual_step_s(self) -> float:
        return self._step_s or (statistics.median_low(self._waits_s) if self._waits_s else FALLBACK_STEP_S)

    def _run_on(self, stop: int, warn: bool) -> None:
        if warn:
            self._log.doubt(doubts.STAMPS_STAND_STILL)
        self._spread(stop - 1, self._last_s + self._usual_step_s() * (stop - self._done))

    def _spread(self, anchor: int, anchor_s: float, measures_step: bool = False) -> None:
        if anchor > self._done:
            rows = self._rows_sent(anchor).cumsum()
            step_s = (anchor_s - self._last_s) / rows.item(-1)
            self._t[self._done : anchor] = rows[:-1] * step_s + self._last_s
            self._step_s = step_s if measures_step else self._step_s
        self._t[anchor] = self._last_s = anchor_s
        self._done = anchor + 1

    def _rows_sent(self, anchor: int) -> Floats:
        """For each step up to the anchor, how many rows the sensor sent: more than one where some were lost."""
        if not self._has_attitude:
            return np.ones(anchor + 1 - self._done)
        quaternions = self._block[QUATERNION]
        before = quaternions[:, self._done - 1, None] if self._done else self._anchor_quaternion
        return rows_in_each_step(np.concatenate((before, quaternions[:, self._done : anchor + 1]), axis=1))


def _odd_rows(stamps: Floats, start: int) -> list[int]:
    """The rows from `start` on that may be clumped or late, even after sound stamps; and then the end."""
    first = start + WAITS + 1
    if len(stamps) <= first:
        return list(range(start, len(stamps) + 1))
    waits = np.diff(stamps[start:])
    longest = waits
    for reach in (1, 2, 4):
        longest = np.maximum(longest[reach:], longest[:-reach])
    clumped = waits[WAITS:] <= np.minimum(CLUMP_STEP_S, CLUMP_FRACTION * longest[:-1])
    late = waits[WAITS:] > LONG_WAIT_RATIO * np.minimum(waits[WAITS - 1 : -1], waits[WAITS - 2 : -2])
    return [
        *range(start, first),
        *((clumped | late & (waits[WAITS:] > LONG_WAIT_S)).nonzero()[0] + first).tolist(),
        len(stamps),
    ]
