"""The convention and the mount of a sensor, from poses that a person holds its object in.

Two poses give the mount once the convention is known (see `mount.py`). To find the convention too, each is followed by
a quarter turn to the left: read rightly, both are quarter turns about the world's up, wherever the sensor sits.

That leaves two readings of the 24. Taking xyzw for wxyz is the same as inverting the attitude and relabelling the axes
of world and body, so a twin with another mount always fits as well, and gives the same verticals, turns and spins.
The plainer of the two is chosen.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from imu_drivers.hints import Axis, Order
from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.core.mount import Mount, PoseError, check_nose_up, find_mount, held_attitude, mount_quaternion
from imu_service.core.options import AXES
from imu_service.core.states import AXIS_VECTORS

MAX_POSE_ERROR_DEG = 25.0  # a hand is good to 10 or 15, and a wrong reading misses a turn by over 60
QUARTER_TURN_DEG = 90.0


class Pose(NamedTuple):
    name: str
    instruction: str


LEVEL = Pose("level", "Hold the object level, as it is used (a bare board: flat, with its z axis up)")
NOSE_UP = Pose("nose_up", "Point its nose straight up, with no lean to the side (a bare board: its x axis)")
TURN = Pose("turn", "Keep the same side up, and turn it a quarter turn to the left (counter-clockwise from above)")


class Reading(NamedTuple):
    """One way to read four numbers as an attitude."""

    order: Order
    inverse: bool
    up: Axis

    def attitudes(self, sent: Floats) -> Floats:
        quaternions = sent[..., [3, 0, 1, 2]] if self.order == "xyzw" else sent
        return rotation.conjugate(quaternions) if self.inverse else quaternions

    def verticals(self, sent: Floats) -> Floats:
        return rotation.rotate(rotation.conjugate(self.attitudes(sent)), AXIS_VECTORS[self.up])


class PoseFit(NamedTuple):
    reading: Reading
    mount: Mount

    @property
    def needs_mount(self) -> bool:
        """A smaller one can't be told from the error of a hand that holds a bare board."""
        return math.degrees(rotation.angle_between(mount_quaternion(self.mount), (1, 0, 0, 0))) > MAX_POSE_ERROR_DEG


class Poses:
    def __init__(self, expected: Reading, *, is_known: bool, with_turns: bool, has_order: bool = True) -> None:
        """`expected` is how the source is read so far; `is_known` says that no part of that is assumed."""
        self.wanted = (LEVEL, TURN, NOSE_UP, TURN) if with_turns else (LEVEL, NOSE_UP)
        self._expected, self._is_known, self._has_order = expected, is_known, has_order
        self.held: list[Floats] = []  # a quaternion as sent, for each pose so far

    @property
    def next(self) -> Pose | None:
        return self.wanted[len(self.held)] if len(self.held) < len(self.wanted) else None

    def add(self, sent: Floats) -> None:
        """Take the next pose from unit quaternions as sent, if it was held still and is the one asked for."""
        held = held_attitude(sent)
        if self.held and TURN not in self.wanted:
            check_nose_up(*self._expected.verticals(np.array([self.held[0], held])))
        elif self.held:
            # The angle between two attitudes is the same in every reading, so it can be checked before one is known.
            angle_deg = math.degrees(rotation.angle_between(self.held[-1], held))
            if angle_deg < QUARTER_TURN_DEG - MAX_POSE_ERROR_DEG:
                raise PoseError(f"it moved only {angle_deg:.0f}° from the pose before, and 90° are needed")
            if self.next is TURN and angle_deg > QUARTER_TURN_DEG + MAX_POSE_ERROR_DEG:
                raise PoseError(f"it turned {angle_deg:.0f}°, and a quarter turn is 90°")
        self.held.append(held)

    def fit(self) -> PoseFit:
        if TURN not in self.wanted:
            return PoseFit(self._expected, find_mount(*self._expected.verticals(np.array(self.held))))
        fits = self._fits(QUARTER_TURN_DEG)
        if not fits:
            raise PoseError(
                "the two turns were not about the same vertical: hold each pose square, and make both turns to the left"
            )
        if self._is_known and (confirmed := [fit for fit in fits if fit.reading == self._expected]):
            return confirmed[0]
        best = min(fits, key=lambda fit: (fit.needs_mount, self._changes(fit.reading)))
        if best.needs_mount and not all(fit.needs_mount for fit in self._fits(-QUARTER_TURN_DEG)):
            order, inverse, up = best.reading
            flags = f"--order {order} " * self._has_order + f"--{'' if inverse else 'no-'}inverse --up {up}"
            raise PoseError(f"both turns seem to have been to the right: try again, or if they were not, add {flags}")
        return best

    def _changes(self, reading: Reading) -> int:
        return sum(found != expected for found, expected in zip(reading, self._expected, strict=True))

    def _fits(self, turn_deg: float) -> list[PoseFit]:
        orders: tuple[Order, ...] = ("wxyz", "xyzw") if self._has_order else ("wxyz",)
        fits, sent = [], np.array(self.held)
        for reading in itertools.starmap(Reading, itertools.product(orders, (False, True), AXES)):
            attitudes = reading.attitudes(sent)
            turn = rotation.from_rotvec(np.multiply(AXIS_VECTORS[reading.up], math.radians(turn_deg)))
            misses = rotation.angle_between(rotation.product(turn, attitudes[::2]), attitudes[1::2])
            if math.degrees(misses.max()) <= MAX_POSE_ERROR_DEG:
                verticals = reading.verticals(sent).reshape(2, 2, 3).sum(axis=1)  # a pose and its turn share theirs
                level, nose_up = verticals / np.linalg.norm(verticals, axis=1, keepdims=True)
                fits.append(PoseFit(reading, find_mount(level, nose_up)))
        return fits
