"""Puts what a source sends into one form: scalar first, body to world, in °/s and g."""

from __future__ import annotations

import numpy as np

from imu_drivers.readings import Floats, Readings
from imu_service import rotation
from imu_service.core.block import (
    ACCEL,
    FLAGS,
    GYRO,
    LEVEL,
    MAG,
    QUATERNION,
    SATURATED,
    STEERING,
    STEP,
    UNIX,
    Block,
)
from imu_service.core.clipping.limit import GyroLimit
from imu_service.core.events.steering import turn_about
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import AXES, Options
from imu_service.rotation import components


class Intake:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._limit = GyroLimit()

    def block(self, readings: Readings, verdict: Verdict) -> Block:
        """All but the time. Raw readings have no attitude yet."""
        declared = readings.description
        gyro = readings.gyro if verdict.gyro else None
        accel = readings.accel if verdict.accel else None
        mag = readings.mag if verdict.keeps_mag else None
        last = MAG if mag is not None else ACCEL if accel is not None else GYRO if gyro is not None else STEP
        last = last if readings.steering_deg is None else STEERING
        block = np.empty((last.stop, len(readings)))
        block[FLAGS], block[UNIX] = 0, _unix(readings)
        block[LEVEL] = AXES.index(declared.level_axis or verdict.convention.up)
        if (gyro is None or accel is None or mag is None) and last is not STEP:
            block[STEP.stop :] = np.nan
        block[QUATERNION] = verdict.form.attitude(_attitude_as_sent(readings)) if verdict.form else np.nan
        if gyro is not None and verdict.gyro:
            block[GYRO] = verdict.gyro.applied(gyro).T
            if (
                clipped := self._limit.feed(block[GYRO], self._options.gyro_range or declared.gyro_range_dps)
            ) is not None:
                block[FLAGS] = clipped * SATURATED
        if accel is not None and verdict.accel:
            block[ACCEL] = verdict.accel.applied(accel).T * declared.accel_sign
        if mag is not None:
            block[MAG] = mag.T
        if readings.steering_deg is not None:  # taken off again, so that it is no motion this time either
            block[STEERING] = np.nan_to_num(readings.steering_deg.T)
            undone = turn_about(verdict.convention.up, -block[STEERING].sum(axis=0))
            block[QUATERNION] = components.product(undone, block[QUATERNION])
        return block


def _attitude_as_sent(readings: Readings) -> Floats:
    if readings.quaternion is not None:
        return readings.quaternion
    return rotation.from_matrix(np.asarray(readings.matrix)) if readings.euler_rad is None else readings.euler_rad


def _unix(readings: Readings) -> Floats | float:
    declared = readings.description
    if readings.unix is not None:
        return readings.unix
    if readings.ticks is None or declared.unix_origin_s is None or declared.tick_s is None:
        return np.nan
    return np.asarray(readings.ticks * declared.tick_s + declared.unix_origin_s)
