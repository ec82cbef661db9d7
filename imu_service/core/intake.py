"""Puts what a source sends into one form: scalar first, body to world, in the object's frame, in °/s and g."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from imu_drivers.hints import Axis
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
    has,
)
from imu_service.core.clipping.limit import GyroLimit
from imu_service.core.convention import Convention
from imu_service.core.events.steering import turn_about
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import AXES, WORLDS, Options
from imu_service.core.states import AXIS_VECTORS, STAND_IN_NORTH
from imu_service.rotation import components


class Intake:
    def __init__(self, options: Options) -> None:
        self._options = options
        self.mount = rotation.from_euler("ZYX", np.radians(options.mount)).tolist() if options.mount else None
        self._limit = GyroLimit()

    def block(self, readings: Readings, verdict: Verdict) -> Block:
        """All but the time. Raw readings have no attitude yet, and are mounted once they do."""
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

    def place(self, block: Block, source: Convention) -> None:
        """From the sensor's frame to that of the object that carries it, and into the world that was asked for."""
        if self.mount:
            block[QUATERNION] = components.product(block[QUATERNION], components.conjugate(self.mount))
            for rows in (GYRO, ACCEL, MAG):
                if has(block, rows):
                    block[rows] = components.rotate(self.mount, block[rows])
        if self._options.world:
            turn = _between_worlds(source.up, source.north or STAND_IN_NORTH[source.up], *WORLDS[self._options.world])
            block[QUATERNION] = components.product(turn, block[QUATERNION])

    def in_output_world(self, source: Convention) -> Convention:
        if not self._options.world:
            return source
        up, north = WORLDS[self._options.world]
        return replace(source, up=up, north=source.north and north)


def _attitude_as_sent(readings: Readings) -> Floats:
    if readings.quaternion is not None:
        return readings.quaternion
    return rotation.from_matrix(np.asarray(readings.matrix)) if readings.euler_rad is None else readings.euler_rad


@cache
def _between_worlds(up: Axis, north: Axis, to_up: Axis, to_north: Axis) -> components.Quaternion:
    def east_north_up(up: Axis, north: Axis) -> Floats:
        return np.array([np.cross(AXIS_VECTORS[north], AXIS_VECTORS[up]), AXIS_VECTORS[north], AXIS_VECTORS[up]])

    return rotation.from_matrix(east_north_up(to_up, to_north).T @ east_north_up(up, north)).tolist()


def _unix(readings: Readings) -> Floats | float:
    declared = readings.description
    if readings.unix is not None:
        return readings.unix
    if readings.ticks is None or declared.unix_origin_s is None or declared.tick_s is None:
        return np.nan
    return np.asarray(readings.ticks * declared.tick_s + declared.unix_origin_s)
