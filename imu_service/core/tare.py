"""A tare: fixed rotations on the way out, which the tracking never sees and so never takes for motion."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from imu_drivers.hints import Axis
from imu_service.core.events.steering import turn_about
from imu_service.core.events.trick import SpinOrTrick
from imu_service.core.states import AXIS_VECTORS, BODY_FRAME_COLUMNS, States
from imu_service.rotation import components

TareKind = Literal["heading", "full"]

_IDENTITY = (1.0, 0.0, 0.0, 0.0)
_NOSE = (1.0, 0.0, 0.0)
_VERTICAL_NOSE = 1e-6  # with less than this in the level plane, the nose has no heading


class Origin(NamedTuple):
    """What attitudes count from. A device's own are taken to count from the same thing for ever."""

    start: str | None = None  # names the start of the fusion
    has_vertical: bool = True  # else the pose at that start passes for level
    is_lasting: bool = True  # else the heading counts from that start, or from a north that is in doubt
    north_deg: float = 0.0  # by how much north has been moved since that start


DEVICE = Origin()


@dataclass(frozen=True)
class Tare:
    """Shows an attitude α as `world` α `body`. `world` turns about `up`, so the vertical stays true."""

    kind: TareKind | None = None
    up: Axis | None = None
    world: components.Quaternion = _IDENTITY
    body: components.Quaternion = _IDENTITY
    turns: float = 0.0  # the count that now reads 0
    origin: Origin = DEVICE  # of the attitudes on which it was taken

    def replaced(self, kind: TareKind | None, states: States, origin: Origin = DEVICE) -> Tare:
        """The tare that zeroes the last of these untared states, or none. Its sign carries on from this one's."""
        attitude = tuple(states.quaternion[-1].tolist())
        tare = NO_TARE
        if kind:
            world = _undo_heading(attitude, states.up, states.north)
            body = components.conjugate(components.product(world, attitude)) if kind == "full" else _IDENTITY
            tare = Tare(kind, states.up, world, body, states.turns.item(-1), origin)
        return tare._signed_like(self, attitude)

    def retaken(self, states: States, shown_by: Tare) -> Tare:
        """For attitudes of another origin: the first of these reads yaw 0. Its sign carries on from `shown_by`'s.

        `body` rests on the vertical alone, so it stays, unless it was taken where there was none.
        """
        if not self.origin.has_vertical:
            return shown_by.replaced(self.kind, states[:1])
        attitude = tuple(states.quaternion[0].tolist())
        world = _undo_heading(components.product(attitude, self.body), states.up, states.north)
        return replace(self, world=world)._signed_like(shown_by, attitude)

    def after_north_moved(self, by_deg: float) -> Tare:
        """Shows the same as before."""
        if not (self.up and by_deg):
            return self
        return replace(self, world=tuple(map(float, components.product(self.world, turn_about(self.up, -by_deg)))))

    def north(self, north: Axis | None) -> Axis | None:
        """The axis from which the heading counts: the one along which the tare laid the nose."""
        return _forward(self.up, north) if self.up and north else north

    def states(self, states: States) -> States:
        if self == NO_TARE:
            return states
        changes: dict[str, Any] = {"north": self.north(states.north), "turns": states.turns - self.turns}
        if self.kind == "full":  # the tared pose is the level one, and has its axes along the world's
            changes["level_axis"] = None
        if self._rotates:
            changes["quaternion"] = states.quaternion @ np.array(self._shown(np.eye(4))).T
            to_body = np.array(self._in_body(np.eye(3))).T
            for name in BODY_FRAME_COLUMNS:
                if (column := getattr(states, name)) is not None:
                    changes[name] = column @ to_body
        return replace(states, **changes)

    def spin(self, spin: SpinOrTrick) -> SpinOrTrick:
        if not self._rotates:
            return spin
        world_axis = components.rotate(self.world, spin.world_axis)
        return replace(spin, body_axis=self._in_body(spin.body_axis), world_axis=world_axis)

    @property
    def _rotates(self) -> bool:
        return bool(self.world != _IDENTITY or self.body != _IDENTITY)

    def _signed_like(self, other: Tare, attitude: components.Quaternion) -> Tare:
        if np.dot(self._shown(attitude), other._shown(attitude)) < 0:
            return replace(self, world=tuple(-part for part in self.world))
        return self

    def _shown(self, attitude: components.Quaternion) -> components.Quaternion:
        return components.product(components.product(self.world, attitude), self.body)

    def _in_body(self, vector: components.Vector) -> Any:
        return components.rotate(components.conjugate(self.body), vector)


NO_TARE = Tare()


def _forward(up: Axis, north: Axis | None) -> Axis | None:
    """Along +x both the yaw and the heading are 0."""
    return north if up[1] == "x" else "+x"


def _undo_heading(attitude: components.Quaternion, up: Axis, north: Axis | None) -> components.Quaternion:
    axis = AXIS_VECTORS[up]
    angle = 2 * math.atan2(components.dot(attitude[1:], axis), attitude[0])  # the twist, for a nose with no heading
    if forward := _forward(up, north):
        nose, ahead = components.rotate(attitude, _NOSE), AXIS_VECTORS[forward]
        left = components.product((0, *axis), (0, *ahead))[1:]
        across, along = components.dot(nose, left), components.dot(nose, ahead)
        if math.hypot(across, along) > _VERTICAL_NOSE:
            angle = math.atan2(across, along)
    return (math.cos(angle / 2), *(-math.sin(angle / 2) * part for part in axis))
