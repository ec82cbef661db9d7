"""An attitude from raw sensors: VQF for gyro and accelerometer, and a cautious compass on top."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from imu_drivers.claims import Doubt
from imu_drivers.hints import Axis
from imu_drivers.readings import G_PER_M_S2, Floats
from imu_service.core.fusion.compass import Compass

TILT_TIME_CONSTANT_S = 3.0  # VQF's default: long enough for shaking to average out
MAX_BIAS_DPS = 1.0  # a steady reading above this is a slow turn; below it, nothing can tell the two apart
MAX_STEP_S = 2.0  # two readings say nothing of what happened in a longer silence between them
MAX_WAIT_FOR_GRAVITY_S = 1.0  # first rows without an accelerometer get no attitude, rather than a level one
STRETCH_S = 1.0  # the sample rate and the compass are reviewed this often

_FIRST_STEP_S = 1e-3  # until the rate is known: so short that VQF only averages gravity, and learns no bias
_RETUNE_RATIO = 1.2
_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


class Fusion:
    """Causal, and independent of how the rows are cut into blocks. One instance serves one unbroken segment."""

    def __init__(self) -> None:
        self._step_s = _FIRST_STEP_S
        self._filter = _new_filter(self._step_s)
        self._compass = Compass()
        self._start_s: float | None = None
        self._last: tuple[float, Floats] | None = None  # the time and gyro of the row before
        self._stretch_end_s = 0.0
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
        attitude = np.full((len(t_s), 4), np.nan)
        rows = np.flatnonzero(np.isfinite(t_s + gyro_dps.sum(axis=1)))
        accel = np.zeros((len(t_s), 3)) if accel_g is None else _zero_where_missing(accel_g) / G_PER_M_S2
        if accel_g is not None and self._last is None and len(rows):
            rows = self._skip_until_gravity(rows, t_s, accel)
        if mag is not None:
            mag = _zero_where_missing(mag)
        times, done = t_s[rows], 0
        while done < len(rows):
            if self._last is None or times[done] >= self._stretch_end_s:
                self._begin_stretch(float(times[done]))
            end = max(done + 1, int(times.searchsorted(self._stretch_end_s)))
            part = rows[done:end]
            tilted = self._filtered(times[done:end], gyro_dps[part], accel[part])
            attitude[part] = self._compass.turned(times[done:end], tilted, None if mag is None else mag[part])
            done = end
        return attitude

    def _skip_until_gravity(self, rows: Any, t_s: Floats, accel: Floats) -> Any:
        if self._start_s is None:
            self._start_s = float(t_s[rows[0]])
        ready = accel[rows].any(axis=1) | (t_s[rows] > self._start_s + MAX_WAIT_FOR_GRAVITY_S)
        return rows[np.maximum.accumulate(ready)]

    def _begin_stretch(self, t_s: float) -> None:
        if self._stretch_s > 0:
            self._tune(self._stretch_s / self._stretch_rows)
        self._compass.review()
        self._stretch_end_s, self._stretch_rows, self._stretch_s = t_s + STRETCH_S, 0, 0.0

    def _filtered(self, t_s: Floats, gyro_dps: Floats, accel_m_s2: Floats) -> Floats:
        if self._last is None:
            self._last = float(t_s[0]), gyro_dps[0]
            self._compass.usable = bool(accel_m_s2[0].any())
        steps_s = t_s - np.concatenate(([self._last[0]], t_s[:-1]))
        steps_s[(steps_s < 0) | (steps_s > MAX_STEP_S)] = 0
        turns_rad = _turns_rad(np.concatenate((self._last[1][None], gyro_dps[:-1])), gyro_dps, steps_s)
        self._last = float(t_s[-1]), gyro_dps[-1]
        self._stretch_rows += len(t_s)
        self._stretch_s += float(steps_s.sum())
        # VQF's step is fixed, so the rate is scaled to give each row's true angle.
        rate = turns_rad / self._step_s
        attitude: Floats = self._filter.updateBatch(np.ascontiguousarray(rate), accel_m_s2)["quat6D"]
        return attitude

    def _tune(self, step_s: float) -> None:
        """Carry the state over to a filter for this step, so that its time constants and thresholds hold."""
        if 1 / _RETUNE_RATIO < step_s / self._step_s < _RETUNE_RATIO:
            return
        self._filter.setTauAcc(TILT_TIME_CONSTANT_S * self._step_s / step_s)  # gives it the new filter's coefficients
        state = self._filter.state
        self._filter, self._step_s = _new_filter(step_s), step_s
        self._filter.state = state | {key: value for key, value in self._filter.state.items() if key.startswith("rest")}


def _new_filter(step_s: float) -> Any:
    from vqf import VQF

    return VQF(step_s, tauAcc=TILT_TIME_CONSTANT_S, biasClip=MAX_BIAS_DPS)


def _turns_rad(before_dps: Floats, after_dps: Floats, steps_s: Floats) -> Floats:
    """Each step's rotation vector, for a rate that changes evenly: its mean, and a term for the axis that moves."""
    scale = (steps_s * (math.pi / 180))[:, None]
    a, b = before_dps * scale, after_dps * scale
    cross = a.take(_NEXT, 1) * b.take(_PREVIOUS, 1) - a.take(_PREVIOUS, 1) * b.take(
        _NEXT, 1
    )  # np.cross is slow to start
    turns: Floats = (a + b) / 2 + cross / 12
    return turns


def _zero_where_missing(vectors: Floats) -> Floats:
    """Zero is how VQF and the compass are told that a row has no reading."""
    return np.ascontiguousarray(np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0.0))
