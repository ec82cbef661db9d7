"""How far the body turned while no samples came, where the motion on both sides can tell."""

from __future__ import annotations

from typing import Any

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.block import CONFIRMED, FLAGS, QUATERNION, STEP, Block, T, size
from imu_service.core.steps.abrupt import MAX_COURSE_MISS_DEG, moves
from imu_service.core.steps.steps import nearest_step_deg, step_deg
from imu_service.rotation.components import dot, length
from imu_service.rotation.series import Series

MIN_GAP_S = 0.1  # a shorter pause matters only if the body turns far in it
MAX_BRIDGE_S = 1.0  # over longer, the rates on both sides say little of what lay between
FAR_DEG = 90.0  # at twice the rate, the short way round would be the wrong one
LOST_ROWS_STEPS = 4.5  # any link loses up to three rows together
SIDE_STEPS, SIDE_S = 12, 0.2  # at least this much is taken on each side: the last few samples can fake any rate
MAX_SIDE_STEPS = 512  # bounds the work at high sample rates
STRETCHES = 4  # each side is taken in halves, to see whether its rate is steady
MIN_STRETCH_MOVES = 3  # fewer new values do not show a steady rate
SAFE_DEG = 120.0  # if neither side's rate would turn further in the gap, no whole turn can hide in it
STEADY_FRACTION = 0.2  # along the axis
WOBBLE_FRACTION = 0.5  # in any direction
MAX_MISS_DEG = 60.0  # a step that ends further from where the rate leads may be a whole turn off
MAX_COURSE_MISS_FRACTION = 0.25  # of the way across a few lost rows, by the steps right beside them
UNEVEN_RATIO = 1.5  # a wait this many usual steps long has room for a lost row
PAUSE_RATIO = 2.5  # a value that stays this many times longer than the others is a pause, not a slow refresh


def may_be_gap(dt_s: Series, dt_before_s: Series, square_step_before: Series) -> Series:
    """A wider net than `is_gap`: the step is long in time, or in degrees at the rate before it."""
    return (dt_s > MIN_GAP_S) | (square_step_before * dt_s * dt_s > FAR_DEG**2 * dt_before_s * dt_before_s)


def is_gap(samples: Block, row: int) -> bool | None:
    """None where the next sample must tell: after a segment's first, a long wait may be the sensor's usual pace."""
    if row < 2:
        waits_s = np.diff(samples[T, :3])
        if waits_s[0] <= MAX_BRIDGE_S:
            return False
        return bool(waits_s[0] > LOST_ROWS_STEPS * waits_s[1]) if len(waits_s) > 1 else None
    earlier, last, now = samples[T, row - 2 : row + 1].tolist()
    usual_s = _usual_step_s(samples, row)
    if now - last > max(MIN_GAP_S, LOST_ROWS_STEPS * usual_s):
        return True
    if now - last <= UNEVEN_RATIO * usual_s or int(samples[FLAGS, row]) & CONFIRMED:
        return False
    return bool(length(samples[STEP, row - 1]) * (now - last) > FAR_DEG * max(usual_s, last - earlier))


class Gap:
    """From the last sample that told anything new, to the next."""

    def __init__(self, samples: Block, before: int, after: int) -> None:
        self._samples, self._before, self._after = samples, before, after
        self._length_s = float(samples[T, after] - samples[T, before])
        self._usual_s = _usual_step_s(samples, before + 1) if before else self._length_s
        self._is_short = self._length_s < LOST_ROWS_STEPS * self._usual_s
        self._side = (
            SIDE_STEPS if self._is_short else min(max(SIDE_STEPS, round(SIDE_S / self._usual_s)), MAX_SIDE_STEPS)
        )
        self._too_long = self._length_s > MAX_BRIDGE_S + 1e-9

    @property
    def can_be_judged(self) -> bool:
        return self._too_long or size(self._samples) > self._after + self._side

    def step_deg(self) -> Floats | None:
        """The step across it, whole turns included; None if that can't be known."""
        if self._too_long:
            return None
        samples, before, after = self._samples, self._before, self._after
        sides = samples[:, max(0, before - self._side) : before + 1], samples[:, after : after + self._side + 1]
        stretches = [stretch for side in sides for stretch in _stretches(side, self._usual_s)]
        times_s, counts, *rates = np.array(stretches or [np.zeros(5)]).T
        rates_dps, ends = np.array(rates), (samples[QUATERNION, before], samples[QUATERNION, after])
        mean_dps, seen_deg = rates_dps.mean(axis=1), np.array(step_deg(*ends))
        # It may be that no sample is missing, and only the stamp is late.
        usual_deg = length(mean_dps) * self._usual_s
        may_be_late = length(seen_deg - mean_dps * self._usual_s) < STEADY_FRACTION * usual_deg
        if length(rates_dps).max() * self._length_s < SAFE_DEG:
            return seen_deg if may_be_late or length(seen_deg - mean_dps * self._length_s) < FAR_DEG else None
        steady_dps = (
            self._steady_rate_dps(times_s, rates_dps) if (counts >= MIN_STRETCH_MOVES).sum() == STRETCHES else None
        )
        if steady_dps is not None:
            step, miss_deg = nearest_step_deg(*ends, steady_dps * self._length_s)
            if miss_deg < min(usual_deg if may_be_late else MAX_MISS_DEG, MAX_MISS_DEG):
                return np.asarray(step)
        return seen_deg if may_be_late else self._step_on_course_deg()

    def _step_on_course_deg(self) -> Floats | None:
        """Across a few lost rows, where the step before, the step after or their mean leads to the very attitude.

        It holds on a ramp, and where a glitch near by spoils the rate of one side.
        """
        samples, t = self._samples, self._samples[T]
        beside = [row for row in (self._before, self._after + 1) if 0 < row < size(samples)]
        if not self._is_short or not beside:
            return None
        rates_dps = [samples[STEP, row] / max(t[row] - t[row - 1], self._usual_s) for row in beside]
        expected_deg = np.transpose([*rates_dps, np.mean(rates_dps, axis=0)]) * self._length_s
        ends = samples[QUATERNION, self._before, None], samples[QUATERNION, self._after, None]
        steps_deg, misses_deg = nearest_step_deg(*ends, expected_deg)
        best = misses_deg.argmin()
        limit_deg = min(MAX_COURSE_MISS_DEG, MAX_COURSE_MISS_FRACTION * length(expected_deg[:, best]))
        return np.asarray(steps_deg[:, best]) if misses_deg[best] < limit_deg else None

    def _steady_rate_dps(self, times_s: Floats, rates_dps: Floats) -> Floats | None:
        mean_dps: Floats = rates_dps.mean(axis=1)
        if self._is_short:  # across a few lost rows, a rate that changes evenly is as good as steady
            from_gap_s = times_s - (self._samples[T, self._after] - self._length_s / 2)
            slope, mean_dps = np.polyfit(from_gap_s, rates_dps.T, 1)
            rates_dps = rates_dps - np.outer(slope, from_gap_s)
        rate_dps, deviations_dps = length(mean_dps), rates_dps - mean_dps[:, None]
        along_dps = abs(dot(deviations_dps, mean_dps)).max() / max(rate_dps, 1e-9)
        steady = along_dps < min(STEADY_FRACTION * rate_dps, FAR_DEG / self._length_s)
        return mean_dps if steady and length(deviations_dps).max() < WOBBLE_FRACTION * rate_dps else None


def _usual_step_s(samples: Block, row: int) -> float:
    t = samples[T, max(0, row - SIDE_STEPS - 1) : row]
    return float(np.sort(t[1:] - t[:-1])[(len(t) - 1) // 2])


def _stretches(side: Block, usual_s: float) -> list[Any]:
    """For each half of one side of a gap, leaving out other gaps: its time, its number of moves and its rate."""
    t, rows = side[T], np.array(moves(side, 1, size(side)), int)
    # A sensor that repeats its values is timed from move to move; one that paused, from row to row.
    if len(rows) <= 2 * MIN_STRETCH_MOVES or np.diff([0, *rows, len(t)]).max() > PAUSE_RATIO * len(t) / len(rows):
        rows = np.arange(len(t))
    starts, ends = rows[:-1], rows[1:]
    ordinary = (t[ends] - t[starts] < (ends - starts + 0.5) * usual_s).nonzero()[0]
    return [
        [
            (t[starts[half]] + t[ends[half]]).mean() / 2,
            len(half),
            *(side[STEP, ends[half]].sum(axis=1) / max((t[ends[half]] - t[starts[half]]).sum(), usual_s)),
        ]
        for half in np.array_split(ordinary, 2)
        if len(half)
    ]
