"""Tells a few glitches close together from a sensor that refreshes its attitude slowly while it turns.

Both are long steps with repeated values between them. A real motion has a shorter step where it starts or ends, or
goes on for many steps, or shows in the gyro. A short series of long steps between two rests has none of these.
"""

from __future__ import annotations

import numpy as np

from imu_service.core.block import GYRO, STEP, Block, T, has, size
from imu_service.core.steps.abrupt import GYRO_SHORTFALL, HOLD_S, MAX_CONTEXT, gyro_step_deg, moves
from imu_service.rotation.components import length

MIN_STEP_DEG = 45.0  # a real motion has a shorter step than this at its start or its end
MIN_STILL_S, MIN_STILL_ROWS = 0.15, 4  # between two of them; a sensor that is polled too often repeats for less
MAX_STEPS = 8  # more than a filter takes to settle


def isolated_steps(samples: Block, row: int, final: bool) -> list[int] | None:
    """The rows of such a series, which starts at `row` after a rest. Empty if it is none; None if too early to say."""
    t, series, limit = samples[T], [row], row + MAX_CONTEXT
    while len(series) <= MAX_STEPS and length(samples[STEP, last := series[-1]]) >= MIN_STEP_DEG:
        stop = min(limit, max(last + 2, int(t.searchsorted(t[last] + HOLD_S))))
        later = next(iter(moves(samples, last + 1, stop)), None)
        if later is None:
            if stop >= size(samples) and not final:
                return None
            return series if len(series) > 1 and not _gyro_saw(samples, series) else []
        if t[later] - t[last] < MIN_STILL_S or later - last < MIN_STILL_ROWS:
            break
        series.append(later)
    return []


def _gyro_saw(samples: Block, series: list[int]) -> bool:
    if not has(samples, GYRO):
        return False
    seen_deg = length(gyro_step_deg(samples, series[0] + 1, series[-1]))
    return bool(GYRO_SHORTFALL * seen_deg > length(np.sum(samples[STEP, series[1:]], axis=1)))
