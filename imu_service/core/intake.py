"""Puts what a source sends into one form: scalar first, body to world, in the object's frame, in °/s and g."""

from __future__ import annotations

import numpy as np

from imu_drivers.readings import Description, Floats, Readings
from imu_service import rotation
from imu_service.core.block import ACCEL, FLAGS, GYRO, MAG, QUATERNION, SATURATED, STEP, UNIX, Block, Log, has
from imu_service.core.convention import Convention, Findings
from imu_service.core.options import Options
from imu_service.rotation import components

NEAR_RANGE = 0.005
# With no range stated, a gyro counts as saturated where it sticks at one of these. The lower ones are rates that a real
# spin may keep, so they must match to the count: 32767 over the usual counts for each °/s. 2293.76 is ST's 2000.
HIGH_RANGES_DPS = np.array([2000.0, 2293.76, 4000.0])
LOW_LIMITS_DPS = 32767 / np.array([131.072, 131, 65.536, 65.5, 32.768, 32.8])
LOW_LIMIT_SLACK_DPS = 0.004


class Intake:
    def __init__(self, options: Options, findings: Findings, log: Log) -> None:
        self._options, self._findings, self._log = options, findings, log
        self._mount = rotation.from_euler("ZYX", np.radians(options.mount)).tolist() if options.mount else None
        self._last_gyro_dps = np.zeros((3, 1))

    def block(self, readings: Readings, convention: Convention) -> Block:
        """All but the time. Raw readings have no attitude yet, and are mounted once they do."""
        raw = is_raw(readings)
        declared = readings.description
        gyro = None if self._findings.gyro_is_foreign and not raw else readings.gyro
        accel = None if self._findings.accel_is_foreign else readings.accel
        mag = readings.mag if raw else None
        last = MAG if mag is not None else ACCEL if accel is not None else GYRO if gyro is not None else STEP
        block = np.empty((last.stop, len(readings)))
        block[FLAGS], block[UNIX] = 0, _unix(readings)
        if (gyro is None or accel is None) and last is not STEP:
            block[STEP.stop :] = np.nan
        if not raw:
            block[QUATERNION] = self._attitude(readings, convention)
        if gyro is not None:
            block[GYRO] = gyro.T * self._gyro_scale(declared)
            self._flag_saturation(block, self._options.gyro_range or declared.gyro_range_dps)
        if accel is not None:
            block[ACCEL] = accel.T * (self._accel_scale(declared) * declared.accel_sign)
        if mag is not None:
            block[MAG] = mag.T
        return block

    def mount(self, block: Block) -> None:
        """From the sensor's frame to that of the object that carries it."""
        if self._mount:
            block[QUATERNION] = components.product(block[QUATERNION], components.conjugate(self._mount))
            for rows in (GYRO, ACCEL):
                if has(block, rows):
                    block[rows] = components.rotate(self._mount, block[rows])

    def _attitude(self, readings: Readings, convention: Convention) -> components.Quaternion:
        if readings.quaternion is not None:
            quaternion = readings.quaternion.T
            if convention.order == "xyzw":
                quaternion = quaternion[[3, 0, 1, 2]]
        elif readings.euler_rad is not None:
            quaternion = rotation.from_euler(readings.description.euler_sequence, readings.euler_rad).T
        else:
            quaternion = rotation.from_matrix(np.asarray(readings.matrix)).T
        return components.conjugate(quaternion) if convention.inverse else quaternion

    def _gyro_scale(self, declared: Description) -> float:
        given = self._options.gyro_to_dps
        if scale := given or self._findings.gyro_to_dps or declared.gyro_to_dps:
            return scale
        self._warn_of_unit("gyro", "deg/s", "--gyro-unit")
        return 1.0

    def _accel_scale(self, declared: Description) -> float:
        given = self._options.accel_to_g
        if scale := given or self._findings.accel_to_g or declared.accel_to_g:
            return scale
        self._warn_of_unit("accelerometer", "g", "--accel-unit")
        return 1.0

    def _warn_of_unit(self, sensor: str, unit: str, flag: str) -> None:
        if not any(flag in warning for warning in self._log.warnings):
            self._log.warn(f"the {sensor}'s unit is not stated, so {unit} was assumed: set {flag}")

    def _flag_saturation(self, block: Block, range_dps: float | None) -> None:
        rates_dps, before_dps = abs(block[GYRO]), self._last_gyro_dps
        self._last_gyro_dps = rates_dps[:, -1:]
        near = rates_dps >= (range_dps or LOW_LIMITS_DPS[0]) * (1 - NEAR_RANGE)
        if not np.count_nonzero(near):
            return
        if not range_dps:
            near &= rates_dps == np.concatenate((before_dps, rates_dps[:, :-1]), axis=1)
            stuck_dps = rates_dps[near][:, None]
            at_high = (abs(stuck_dps / HIGH_RANGES_DPS - 1) < NEAR_RANGE).any(axis=1)
            near[near] = at_high | (abs(stuck_dps - LOW_LIMITS_DPS) < LOW_LIMIT_SLACK_DPS).any(axis=1)
        block[FLAGS] = near.any(axis=0) * SATURATED


def is_raw(readings: Readings) -> bool:
    return readings.quaternion is None and readings.euler_rad is None and readings.matrix is None


def _unix(readings: Readings) -> Floats | float:
    declared = readings.description
    if readings.unix is not None:
        return readings.unix
    if readings.ticks is None or declared.unix_origin_s is None or declared.tick_s is None:
        return np.nan
    return np.asarray(readings.ticks * declared.tick_s + declared.unix_origin_s)
