"""An attitude from the gyro and the accelerometer that goes on from the device's, in the device's world."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from imu_drivers.doubts import STAND_IN_BIAS_UNKNOWN, DoubtKind
from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.block import DRIFT, EMPTY, FLAGS, GYRO, JUMP, MAG, QUATERNION, Block, Break, Log, T, join, size
from imu_service.core.calibration.corrections import NO_CORRECTIONS
from imu_service.core.events.steering import turn_about
from imu_service.core.fusion.fusion import MAX_RATE_DPS, Fusion
from imu_service.core.states import AXIS_VECTORS
from imu_service.rotation import components
from imu_service.rotation.components import Quaternion, conjugate, from_rotation_vector, product

CATCH_UP_S = 1.0  # what was missed before the samples were held back is made up for over this time
MAX_CATCH_UP_RAD = math.radians(30)  # a larger gap means that the device's last attitude was already wrong


class StandIn:
    def __init__(
        self, past: Block, shown: Quaternion, missed_deg: Floats, up: Axis, has_gravity: bool, log: Log
    ) -> None:
        """`past` lets the fusion learn the bias and the tilt. The sensor has turned by `missed_deg` since `shown`."""
        self._fusion, self._up, self._has_gravity, self._log = Fusion(NO_CORRECTIONS, True, False), up, has_gravity, log
        self._from_s = past.item(T, -1) if size(past) else -math.inf
        self._shown, self._true = shown, product(shown, from_rotation_vector(np.radians(missed_deg)))
        self._fused: Quaternion | None = None  # at `_from_s`
        self._to_world: Quaternion | None = None
        self._lag_rad = np.zeros(3)
        self.feed(past)

    @property
    def doubts(self) -> list[DoubtKind]:
        return [doubt for doubt in self._fusion.doubts if "heading" not in doubt.affects]  # north stays the device's

    def feed(self, block: Block) -> Block:
        """Rows may come back later. Those without a gyro reading are rejected."""
        if not size(block):
            return EMPTY
        block = block.copy()
        block[QUATERNION] = np.nan
        is_read = abs(block[GYRO]).max(axis=0) < MAX_RATE_DPS
        self._log.reject("not_finite", (~is_read & (block[T] > self._from_s)).sum())
        return self._placed(self._fusion.feed(block[:, is_read], self._has_gravity)) if is_read.any() else EMPTY

    def finish(self) -> Block:
        block = self._placed(self._fusion.release(is_last=True))
        for doubt in self.doubts:  # the count of turns carries them on
            self._log.doubt(doubt, self._from_s)
        return block

    def _placed(self, blocks: Iterable[Block | Break]) -> Block:
        placed = EMPTY
        for block in blocks:
            if isinstance(block, Break):
                self._log.doubt(STAND_IN_BIAS_UNKNOWN, self._from_s)
                self._true, self._fused, self._to_world = self._shown, None, None
                continue
            is_fused, is_new = np.isfinite(block[QUATERNION.start]), block[T] > self._from_s
            self._log.reject("not_finite", (is_new & ~is_fused).sum())
            if is_fused.any():
                block, past_rows = block[:, is_fused], np.count_nonzero(is_fused & ~is_new)
                block[QUATERNION] = product(turn_about("+z", block[DRIFT]), block[QUATERNION])
                self._fused = block[QUATERNION, past_rows - 1].tolist() if past_rows else self._fused
                placed = join(placed, self._in_world(block[: MAG.stop, past_rows:]))
        return placed

    def _in_world(self, block: Block) -> Block:
        if not size(block):
            return block
        if self._to_world is None:
            self._to_world = self._join(self._fused or block[QUATERNION, 0].tolist())
            if components.length(self._lag_rad) > MAX_CATCH_UP_RAD:
                block[FLAGS, 0] += JUMP
                self._lag_rad = np.zeros(3)
        left = np.clip(1 - (block[T] - self._from_s) / CATCH_UP_S, 0, 1)
        lag = from_rotation_vector(np.outer(self._lag_rad, left))
        block[QUATERNION] = product(lag, product(self._to_world, block[QUATERNION]))
        self._shown = block[QUATERNION, -1].tolist()
        return block

    def _join(self, fused: Quaternion) -> Quaternion:
        """From the fusion's world to the device's. Gravity gives the tilt, and the device only the heading."""
        to_world = product(self._true, conjugate(fused))
        if self._has_gravity:
            upright = _from_z_to(self._up)
            w, *vector = product(to_world, conjugate(upright))
            heading_deg = math.degrees(2 * math.atan2(components.dot(vector, AXIS_VECTORS[self._up]), w))
            to_world = product(turn_about(self._up, heading_deg), upright)
        lag = product(self._shown, conjugate(product(to_world, fused)))
        self._lag_rad = np.array(components.rotation_vector(lag))
        return to_world


def _from_z_to(up: Axis) -> Quaternion:
    if up[1] == "z":
        return (1.0, 0.0, 0.0, 0.0) if up == "+z" else (0.0, 1.0, 0.0, 0.0)
    return from_rotation_vector(np.cross((0, 0, 1), AXIS_VECTORS[up]) * math.pi / 2)
