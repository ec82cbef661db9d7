"""An attitude from raw sensors: VQF for gyro and accelerometer, and a cautious compass on top."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from imu_drivers.claims import Doubt
from imu_drivers.hints import Axis
from imu_drivers.readings import G_PER_M_S2, Floats
from imu_service.core.fusion.compass import Compass
from imu_service.rotation import components
from imu_service.rotation.series import Series, as_series, shifted

TILT_TIME_CONSTANT_S = 3.0  # VQF's default: long enough for shaking to average out
MAX_BIAS_DPS = 1.0  # a steady reading above this is a slow turn; below it, nothing can tell the two apart
MAX_STEP_S = 2.0  # two readings say nothing of what happened in a longer silence between them
MAX_WAIT_FOR_GRAVITY_S = 1.0  # first rows without an accelerometer get no attitude, rather than a level one
STRETCH_S = 1.0  # the sample rate and the compass are reviewed this often

_FIRST_STEP_S = 1e-3  # until the rate is known: so short that VQF only averages gravity, and learns no bias
_RETUNE_RATIO = 1.2


class Fusion:
    """Causal, and independent of how the rows are cut into blocks. One instance serves one unbroken segment."""

    def __init__(self) -> None:
        self._step_s = _FIRST_STEP_S
        self._filter = _new_filter(self._step_s)
        self._compass = Compass()
        self._waiting_since_s: float | None = None
        self._start_s = 0.0
        self._last: tuple[float, list[float]] | None = None  # the time and gyro of the row before
        self._stretch = 0  # counted from the first row
        self._stretch_rows = 0
        self._stretch_s = 0.0

    @property
    def north(self) -> Axis | None:
        return "+y" if self._compass.knows_north else None

    @property
    def doubt(self) -> Doubt | None:
        return self._compass.doubt

    def feed(self, t_s: Floats, gyro_dps: Floats, accel_g: Floats | None = None, mag: Floats | None = None) -> Floats:
        """Body to world with +z up, as (n, 4) wxyz: a row for each row, NaN where there is no usable reading."""
        accel = np.zeros((len(t_s), 3)) if accel_g is None else _in_rows(accel_g.T, 1 / G_PER_M_S2)
        if self._last and math.isfinite(t_s.sum() + gyro_dps.sum()):
            return self._fused(t_s, gyro_dps, accel, mag)
        rows = np.flatnonzero(np.isfinite(t_s + gyro_dps[:, 0] + gyro_dps[:, 1] + gyro_dps[:, 2]))
        if accel_g is not None and not self._last and len(rows):
            rows = self._skip_until_gravity(rows, t_s, accel)
        if len(rows) == len(t_s) > 0:
            return self._fused(t_s, gyro_dps, accel, mag)
        attitude = np.full((len(t_s), 4), np.nan)
        if len(rows):
            attitude[rows] = self._fused(t_s[rows], gyro_dps[rows], accel[rows], None if mag is None else mag[rows])
        return attitude

    def _skip_until_gravity(self, rows: Any, t_s: Floats, accel: Floats) -> Any:
        if self._waiting_since_s is None:
            self._waiting_since_s = float(t_s[rows[0]])
        if accel[rows[0]].any():
            return rows
        ready = accel[rows].any(axis=1) | (t_s[rows] > self._waiting_since_s + MAX_WAIT_FOR_GRAVITY_S)
        return rows[np.maximum.accumulate(ready)]

    def _fused(self, t_s: Floats, gyro_dps: Floats, accel_m_s2: Floats, mag: Floats | None) -> Floats:
        if not self._last:
            self._start_s, self._last = t_s.item(0), (t_s.item(0), gyro_dps[0].tolist())
            self._compass.usable = bool(accel_m_s2[0].any())
        (last_s, last_dps), (t,), rates = self._last, as_series(t_s[None]), as_series(gyro_dps.T)
        self._last = t_s.item(-1), gyro_dps[-1].tolist()
        steps_s = t - shifted(last_s, t)
        steps_s *= (steps_s > 0) & (steps_s <= MAX_STEP_S)
        turns = _turns_rad(list(map(shifted, last_dps, rates)), rates, steps_s)
        starts = self._stretch_starts(t_s)
        parts = []
        for rows, step_s in self._even_runs(np.atleast_1d(steps_s), starts):
            self._tune(step_s)
            # VQF's step is fixed, so the rate is scaled to give each row's true angle.
            rates_rad_s = _in_rows([np.atleast_1d(turn)[rows] for turn in turns], 1 / self._step_s)
            parts.append(self._filter.updateBatch(rates_rad_s, accel_m_s2[rows])["quat6D"])
        return self._compass.turned(t_s, parts[0] if len(parts) == 1 else np.concatenate(parts), mag, starts)

    def _stretch_starts(self, t_s: Floats) -> list[int]:
        """The rows that are the first of their stretch, but for the very first."""
        before, self._stretch = self._stretch, math.floor((t_s.item(-1) - self._start_s) / STRETCH_S)
        if before == self._stretch:
            return []
        stretches = np.floor((t_s - self._start_s) / STRETCH_S)
        starts: list[int] = np.flatnonzero(stretches != shifted(before, stretches)).tolist()
        return starts

    def _even_runs(self, steps_s: Floats, starts: list[int]) -> Iterator[tuple[slice, float]]:
        """Runs of rows that one filter serves, and its step: the mean one of the stretch before the run."""
        edges = starts if starts[:1] == [0] else [0, *starts]
        first, step_s = 0, self._step_s
        for start, stop, sum_s in zip(
            edges, [*edges[1:], len(steps_s)], np.add.reduceat(steps_s, edges).tolist(), strict=True
        ):
            if start or edges is starts:
                mean_s = self._stretch_s / self._stretch_rows if self._stretch_s else step_s
                if not 1 / _RETUNE_RATIO < mean_s / step_s < _RETUNE_RATIO:
                    if start > first:
                        yield slice(first, start), step_s
                    first, step_s = start, mean_s
                self._stretch_rows, self._stretch_s = 0, 0.0
            self._stretch_rows += stop - start
            self._stretch_s += sum_s
        yield slice(first, None), step_s

    def _tune(self, step_s: float) -> None:
        """Carry the state over to a filter for this step, so that its time constants and thresholds hold."""
        if step_s == self._step_s:
            return
        self._filter.setTauAcc(TILT_TIME_CONSTANT_S * self._step_s / step_s)  # gives it the new filter's coefficients
        state = self._filter.state
        self._filter, self._step_s = _new_filter(step_s), step_s
        self._filter.state = state | {key: value for key, value in self._filter.state.items() if key.startswith("rest")}


def _new_filter(step_s: float) -> Any:
    from vqf import VQF

    return VQF(step_s, tauAcc=TILT_TIME_CONSTANT_S, biasClip=MAX_BIAS_DPS)


def _turns_rad(before_dps: components.Vector, after_dps: components.Vector, steps_s: Series) -> components.Vector:
    """Each step's rotation vector, for a rate that changes evenly: its mean, and a term for the axis that moves."""
    (a, b, c), (x, y, z), half = before_dps, after_dps, steps_s * (math.pi / 360)
    coning = half * half / 3
    return (
        (a + x) * half + (b * z - c * y) * coning,
        (b + y) * half + (c * x - a * z) * coning,
        (c + z) * half + (a * y - b * x) * coning,
    )


def _in_rows(vector: components.Vector, factor: float) -> Floats:
    """(n, 3), as VQF takes it. Zero is how it is told that a row has no reading."""
    rows = np.empty((len(vector[0]), 3))
    for axis in range(3):
        np.multiply(vector[axis], factor, out=rows[:, axis])
    if not math.isfinite(rows.sum()):
        rows[~np.isfinite(rows).all(axis=1)] = 0
    return rows
