"""Evens out rows that were stamped one by one while a batch of them was read or printed.

Such stamps come in bursts with a pause after each. So do those of a logger that really samples in bursts, say between
two writes to its card. The attitude tells them apart: across a real pause the body turns for the whole pause, and
between two batches by one ordinary step. After one burst, the next is held until its pause is over, and is then either
spread over burst and pause together, or left as it is. Bursts so tight that they are clumps are left to `clumps`.
"""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.block import EMPTY, QUATERNION, Block, T, join, size
from imu_service.core.timing.clumps import LONG_WAIT_RATIO, LONG_WAIT_S, MAX_BATCH_PERIOD_S, clump_step_s
from imu_service.core.timing.lost_rows import steps_deg

MIN_BURST_ROWS = 3  # two rows close together are jitter
MIN_PAUSE_FRACTION = 0.25  # of burst and pause together; a shorter pause barely shows in the rate
MAX_PERIOD_GROWTH = 1.5  # a burst that lasts this much longer than the period before it is none
MIN_TURN_DEG = 1.0  # in a burst; less may be noise, and makes no rate worth mending
MAX_HELD = 4096  # rows; bounds the memory, and is far more than a link buffers


class BatchSpreader:
    def __init__(self) -> None:
        self._held = EMPTY
        self._last_s = self._last_wait_s = math.nan
        self._run_start_s, self._run_rows = math.nan, 0  # of the rows since the last pause
        self._hold_until_s = -math.inf

    def feed(self, block: Block) -> Block:
        if not size(block):
            return block
        pauses = self._pauses(block[T])
        if not pauses and not size(self._held):
            self._run_rows += size(block)
            return block
        new = size(self._held)
        block = join(self._held, block)
        start = new - self._run_rows  # negative where the run's first rows were passed on
        for row, pause_s in pauses:
            self._end_run(block, start, new + row, pause_s)
            start = new + row
        self._run_rows = size(block) - start
        if self._last_s > self._hold_until_s or self._run_rows > MAX_HELD:
            start = size(block)
        self._held = block[:, start:].copy()
        return block[:, :start]

    def flush(self) -> Block:
        block, self._held = self._held, EMPTY
        self._last_s = self._last_wait_s = math.nan
        self._run_rows, self._hold_until_s = 0, -math.inf
        return block

    def _pauses(self, t: Floats) -> list[tuple[int, float]]:
        """The rows that come after a pause, and its length."""
        if math.isnan(self._last_s):
            self._run_start_s = t.item(0)
        waits_s = np.concatenate(([self._last_wait_s, t.item(0) - self._last_s], t[1:] - t[:-1]))
        self._last_s, self._last_wait_s = t.item(-1), waits_s.item(-1)
        rows = ((waits_s[1:] > LONG_WAIT_S) & (waits_s[1:] > LONG_WAIT_RATIO * waits_s[:-1])).nonzero()[0]
        return list(zip(rows.tolist(), waits_s[rows + 1].tolist(), strict=True))

    def _end_run(self, block: Block, start: int, stop: int, pause_s: float) -> None:
        """The rows from `start` were followed by a pause, and `stop` is the first after it."""
        count, next_s = stop - start, block.item(T, stop)
        period_s = next_s - self._run_start_s
        step_s = (period_s - pause_s) / max(1, count - 1)
        is_burst = (
            MIN_BURST_ROWS <= count <= MAX_HELD
            and period_s * MIN_PAUSE_FRACTION <= pause_s < period_s <= MAX_BATCH_PERIOD_S
            and clump_step_s(pause_s) < step_s < pause_s / LONG_WAIT_RATIO
        )
        was_held = start >= 0 and stop > 0 and block.item(T, stop - 1) <= self._hold_until_s
        if is_burst and was_held and (late := _came_late(block[QUATERNION, start : stop + 1], pause_s / step_s)):
            block[T, start:stop] = self._run_start_s + np.arange(count) * (period_s / count)
        elif is_burst and was_held:
            is_burst = late is None
        self._run_start_s = next_s
        self._hold_until_s = next_s + MAX_PERIOD_GROWTH * period_s if is_burst else -math.inf


def _came_late(quaternions: Floats, pause_steps: float) -> bool | None:
    """Whether the last of these is nearer to one step from the others than to a pause. None where nothing turned."""
    steps = steps_deg(quaternions)
    if not steps_deg(quaternions[:, [0, -2]]).item() > MIN_TURN_DEG:
        return None
    return bool(steps[-1] < max(steps[:-1].mean(), steps[-2]) * math.sqrt(pause_steps))
