"""Rotation about a world axis a by a body whose own axis b stays near it, as tricks and world spins both measure it.

The angle between a and b is the swing. What is left of the attitude when the swing is taken out is the twist. It
depends only on where the body starts and ends and on the whole turns between, so nodding and coning add none.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service.rotation import components

_OPPOSED = 1e-3  # keeps the twist finite where b points against a, and has no meaning


class AxisPair(NamedTuple):
    world: Floats
    body: Floats

    def reversed(self) -> AxisPair:
        return AxisPair(-self.world, -self.body)


def matrices(quaternions: Floats) -> Floats:
    """(3, 3, n), from (4, n)."""
    return np.array([components.matrix_row(quaternions, row) for row in range(3)])


def closest_axes(summed_matrix: Floats) -> AxisPair:
    """The pair with the least swing: the greatest mean of a·Rb. Which way they point is left to the caller."""
    world, _, body = np.linalg.svd(summed_matrix)
    return AxisPair(world[:, 0], body[0])


def twist_and_swing(axes: AxisPair, attitudes: Floats, sums_deg: Floats) -> tuple[Floats, Floats]:
    """For each of these matrices: the twist in degrees since the one before (0 for the first), and the swing's cosine.

    The twist grows at ω·(b + Rᵀa) / (1 + a·Rb). It is taken from the body's steps, which hold the turns that are hidden
    between samples and leave out the jumps of a filter.
    """
    seen = components.dot(axes.world.tolist(), attitudes)
    cosines = components.dot(axes.body.tolist(), seen)
    gains = (seen + axes.body[:, None]) / np.maximum(1 + cosines, _OPPOSED)
    steps_deg = np.zeros(len(cosines))
    steps_deg[1:] = components.dot(sums_deg[:, 1:] - sums_deg[:, :-1], gains[:, 1:] + gains[:, :-1]) / 2
    return steps_deg, cosines


def twist_between_deg(
    axes: AxisPair, start: components.Quaternion, end: components.Quaternion, near_deg: float
) -> float:
    """Exact, from the two attitudes alone, with as many whole turns as bring it nearest to `near_deg`."""
    world, body = (0.0, *axes.world.tolist()), (0.0, *axes.body.tolist())

    def without_swing(q: components.Quaternion) -> list[float]:
        mirrored = components.product(components.product(world, q), body)
        return [part - other for part, other in zip(q, mirrored, strict=True)]

    w, *vector = components.product(without_swing(end), components.conjugate(without_swing(start)))
    degrees = math.degrees(2 * math.atan2(components.dot(vector, world[1:]), w))
    return near_deg + math.remainder(degrees - near_deg, 360)
