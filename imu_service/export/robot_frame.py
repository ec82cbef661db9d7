"""TUM and ROS files can't say which way is up, and have one clock: states as those formats expect them."""

from __future__ import annotations

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.states import AXIS_VECTORS, STAND_IN_NORTH, States
from imu_service.rotation import from_matrix, product


def z_up(quaternion: Floats, up: Axis, north: Axis | None = None) -> Floats:
    """The same attitudes in a world with +z up and, if it is given, north along +y. The body's axes stay."""
    y, z = AXIS_VECTORS[north or STAND_IN_NORTH[up]], AXIS_VECTORS[up]
    return product(from_matrix(np.array([np.cross(y, z), y, z])), quaternion)


def origin_s(states: States) -> float:
    """What to add to `t` for Unix time, or 0 if that is unknown. Taken once, since a wall clock can be set back."""
    first = states[0]
    return 0.0 if first.unix is None else max(first.unix - first.t, 0.0)
