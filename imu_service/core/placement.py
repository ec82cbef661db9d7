"""The stage that puts samples where they were asked for: in the object's frame, the chosen world, and time from 0."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.core.block import ACCEL, GYRO, MAG, QUATERNION, Block, T, has
from imu_service.core.context import Context
from imu_service.core.options import WORLDS
from imu_service.core.states import AXIS_VECTORS, STAND_IN_NORTH
from imu_service.rotation import components


class Placement:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._zero_s: float | None = None

    def feed(self, block: Block) -> Iterable[Block]:
        context = self._context
        if mount := context.given_mount:
            block[QUATERNION] = components.product(block[QUATERNION], components.conjugate(mount))
            for rows in (GYRO, ACCEL, MAG):
                if has(block, rows):
                    block[rows] = components.rotate(mount, block[rows])
        if world := context.options.world:
            source = context.source_convention
            turn = _between_worlds(source.up, source.north or STAND_IN_NORTH[source.up], *WORLDS[world])
            block[QUATERNION] = components.product(turn, block[QUATERNION])
        if self._zero_s is None:  # our own recordings keep the time of their run
            self._zero_s = 0.0 if context.source.processed else block.item(T, 0)
        if self._zero_s:
            block[T] -= self._zero_s
        return (block,)

    def flush(self) -> Iterable[Block]:
        return ()


@cache
def _between_worlds(up: Axis, north: Axis, to_up: Axis, to_north: Axis) -> components.Quaternion:
    def east_north_up(up: Axis, north: Axis) -> Floats:
        return np.array([np.cross(AXIS_VECTORS[north], AXIS_VECTORS[up]), AXIS_VECTORS[north], AXIS_VECTORS[up]])

    return rotation.from_matrix(east_north_up(to_up, to_north).T @ east_north_up(up, north)).tolist()
