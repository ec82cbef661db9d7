"""Tells an attitude that has frozen from one that repeats because the sensor rests."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.block import GYRO, QUATERNION, Block, T
from imu_service.core.steps.abrupt import HOLD_S
from imu_service.core.steps.steps import step_deg
from imu_service.rotation.components import length

MIN_TURN_DPS = 3.0  # a smaller change of the gyro's reading may be its bias warming up
SUSPECT_DEG, FROZEN_DEG = 1.0, 12.0  # that the gyro alone has seen. The second is far more than any device's rounding
MIN_TURNING_ROWS = 4  # fewer may be garbled, or too far apart to follow
TURN_S = 5.0  # what was missed is forgotten after this, so that noise can't add up
BEFORE_S = 0.5  # over which gyro and attitude are compared, to find the bias
LAG_SHARE = 0.25  # of the attitude's rate: how far off that bias may be, since filters lag
NOISE_MARGIN = 2.0  # the same, in standard errors of the gyro's mean


class Repeat:
    """The samples that repeat one attitude, and how far the gyro has turned meanwhile."""

    def __init__(self, since_s: float) -> None:
        self.since_s = since_s
        self.suspect_s: float | None = None  # samples wait from this one on, until it is known what they are
        self.missed_deg = np.zeros(3)  # the gyro's turn up to the first sample that waits
        self._rests: list[tuple[Floats, float]] = []  # what the gyro may read at rest, and how far off that may be
        self._bias_dps, self._is_noisy = np.zeros(3), False
        self._begin_turn(-math.inf)

    def is_rest(self, gyro_dps: list[float]) -> bool:
        """Whether this reading is already known to be no turn."""
        return any(math.dist(gyro_dps, level_dps) <= MIN_TURN_DPS + error_dps for level_dps, error_dps in self._rests)

    def has_frozen(self, rows: Block, before: Callable[[float], Block]) -> bool:
        """`rows` starts with the last sample that is not new here. `before` gives the recent ones before a time."""
        t_s, gyro_dps = rows[T], rows[GYRO]
        turning = np.flatnonzero(length(gyro_dps[:, 1:]) > MIN_TURN_DPS) + 1
        while len(turning) and not self._rests:
            if not self._find_rests(before(t_s.item(turning[0]))):
                turning = turning[1:]
        for level_dps, error_dps in self._rests:
            turning = turning[length(gyro_dps[:, turning] - level_dps[:, None]) > MIN_TURN_DPS + error_dps]
        if self._is_noisy:  # a gyro that repeats itself too has stopped with the rest of the device
            turning = turning[(gyro_dps[:, turning] != gyro_dps[:, turning - 1]).any(axis=0)]
        for row in turning.tolist():
            if self._ends_wait_frozen(t_s.item(row)):
                return True
            self._turn(t_s.item(row - 1), t_s.item(row), gyro_dps[:, row])
        return self._ends_wait_frozen(t_s.item(-1))

    def _begin_turn(self, t_s: float) -> None:
        self._turn_s, self._suspect_deg = t_s, SUSPECT_DEG
        self._read_deg, self._turning_s, self._turning_rows = np.zeros(3), 0.0, 0
        self._turned_deg = 0.0  # at the least, whatever the bias

    def _turn(self, before_s: float, t_s: float, gyro_dps: Floats) -> None:
        if self.suspect_s is None:
            if t_s > self._turn_s + TURN_S:
                self._begin_turn(t_s)
            self.missed_deg = self._read_deg - self._bias_dps * self._turning_s
        step_s = min(t_s - before_s, HOLD_S)
        self._read_deg += gyro_dps * step_s
        self._turning_s += step_s
        self._turning_rows += 1
        self._turned_deg = min(
            math.dist(self._read_deg, level_dps * self._turning_s) - error_dps * self._turning_s
            for level_dps, error_dps in self._rests
        )
        if self.suspect_s is None and self._turned_deg > self._suspect_deg:
            self.suspect_s, self._suspect_deg = t_s, FROZEN_DEG  # a slow turn has to wait only once more

    def _ends_wait_frozen(self, t_s: float) -> bool:
        """Whether the suspect samples have waited for as long as a device may take to renew its value, and it froze."""
        if self.suspect_s is None or t_s <= self.suspect_s + HOLD_S:
            return False
        if self._turned_deg > FROZEN_DEG and self._turning_rows >= MIN_TURNING_ROWS:
            return True
        self.suspect_s = None
        return False

    def _find_rests(self, past: Block) -> bool:
        """Work out what the gyro may read at rest. False while too few samples have come."""
        first = int(past[T].searchsorted(past.item(T, -1) - BEFORE_S, "right")) - 1
        if first < 0 or not (is_read := np.isfinite(past[GYRO.start, first:])).any():
            return False
        past = past[:, first:]
        readings_dps = past[GYRO, is_read]
        gyro_dps = readings_dps.mean(axis=1)
        seen_dps = np.sum(step_deg(past[QUATERNION, :-1], past[QUATERNION, 1:]), axis=1) / np.ptp(past[T])
        self._is_noisy = 2 * np.diff(readings_dps).any(axis=0).sum() > readings_dps.shape[1]
        noise_dps = float(np.median(length(np.diff(readings_dps)))) if readings_dps.shape[1] > 1 else 0.0
        error_dps = NOISE_MARGIN * noise_dps / math.sqrt(readings_dps.shape[1])
        self._rests = [(np.zeros(3), 0.0), (gyro_dps - seen_dps, error_dps + LAG_SHARE * length(seen_dps))]
        if length(gyro_dps - seen_dps) > length(gyro_dps) / 2:  # the attitude did not follow the gyro then either
            self._rests.append((gyro_dps, error_dps))
        if length(seen_dps) < MIN_TURN_DPS:
            self._bias_dps = gyro_dps - seen_dps
        return True
