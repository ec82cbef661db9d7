"""Motion in closed form: nothing is integrated, so attitude and rate are exact at any time.

A move is a product of turns about fixed axes, each with its own angle over time, like a set of gimbals.
The world is east, north, up. Angles are radians.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service.rotation import components

Vector = tuple[float, float, float]
AngleOverTime = Callable[[Floats], tuple[Floats, Floats]]  # from the time into the move, to the angle and its rate

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Turn(NamedTuple):
    axis: Vector  # unit, in the frame that the turns before it leave
    profile: AngleOverTime


@dataclass(frozen=True)
class Move:
    duration_s: float  # may be infinite
    turns: tuple[Turn, ...] = ()  # outermost first
    is_spin: bool = False
    accel_g: Vector = (0.0, 0.0, 0.0)  # along the body's axes, apart from gravity
    trick_deg: tuple[float, float] | None = None  # as an athlete would name it: the rotation, and the twist besides


class Kinematics(NamedTuple):
    quaternion: Floats  # (n, 4), body to world, continuous in sign
    gyro_dps: Floats  # (n, 3)
    accel_g: Floats  # (n, 3), pointing up at rest


@dataclass(frozen=True)
class Leg:
    """A move, with the time and the attitude at which it starts."""

    move: Move
    start_t: float
    start: Floats

    @property
    def end_t(self) -> float:
        return self.start_t + self.move.duration_s

    def at(self, t: Floats) -> Kinematics:
        q, rate = np.outer(self.start, np.ones(len(t))), np.zeros((3, len(t)))
        for axis, profile in self.move.turns:
            angle, speed = profile(t - self.start_t)
            turn = components.from_rotation_vector(np.outer(axis, angle))
            q = components.product(q, turn)
            rate = components.rotate(components.conjugate(turn), rate) + np.outer(axis, speed)
        up = np.transpose(components.matrix_row(q, 2))
        return Kinematics(np.transpose(q), np.degrees(rate.T), up + self.move.accel_g)


def chained(moves: Iterable[Move]) -> Iterator[Leg]:
    """Each move starts where the one before ended; the first starts level, with the body's x axis to the east."""
    start_t, start = 0.0, np.array([1.0, 0.0, 0.0, 0.0])
    for move in moves:
        leg = Leg(move, start_t, start)
        yield leg
        if math.isinf(start_t := leg.end_t):
            return
        if move.turns:
            end = leg.at(np.array([start_t])).quaternion[0]
            start = end / math.hypot(*end)


class MovePlayer:
    """Plays endless moves forwards, and keeps only the current one."""

    def __init__(self, moves: Iterable[Move]) -> None:
        self._legs = chained(moves)
        self._leg = next(self._legs)

    def advance(self, t: Floats) -> Kinematics:
        """The truth at these times, of which there is at least one. They never fall, even from call to call."""
        parts = []
        while len(t):
            while self._leg.end_t <= t[0]:
                self._leg = next(self._legs)
            inside = np.searchsorted(t, self._leg.end_t)
            parts.append(self._leg.at(t[:inside]))
            t = t[inside:]
        return Kinematics(*map(np.concatenate, zip(*parts, strict=True)))
