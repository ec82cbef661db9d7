"""One sensor's attitude as another sees it, in one world and at one instant."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.core.records import Json
from imu_service.core.states import AXIS_VECTORS
from imu_service.live.history import interpolated
from imu_service.live.hub import Latest, Sensor

MIN_AXIS_ANGLE_DEG = 1e-6  # below this the axis is rounding error


class _Moment(NamedTuple):
    sensor: Sensor
    state: Json
    time_s: float  # on a clock that both sensors share


def relative_attitude(sensor: Sensor, latest: Latest, other: Sensor, other_latest: Latest) -> Json:
    """The attitude of `sensor` in the body frame of `other`."""
    states = latest.batch.last(), other_latest.batch.last()
    times_s = _shared_times(states, (latest.arrival_s, other_latest.arrival_s))
    own, theirs = _Moment(sensor, states[0], times_s[0]), _Moment(other, states[1], times_s[1])
    own, theirs = _taken_back(own, theirs), _taken_back(theirs, own)

    descriptions = sensor.describe(), other.describe()
    norths = [description["convention"]["north"] for description in descriptions]
    has_norths = all(north and north[1] != state["up"][1] for north, state in zip(norths, states, strict=True))
    own_attitude, their_attitude = (
        _in_common_world(moment.state, north if has_norths else None)
        for moment, north in zip((own, theirs), norths, strict=True)
    )
    quaternion = rotation.product(rotation.conjugate(their_attitude), own_attitude)
    quaternion = quaternion * math.copysign(1, quaternion[0]) + 0.0  # the short way round; adding 0 mends -0.0
    axis, angle = rotation.to_axis_angle(quaternion)
    euler_deg = np.degrees(rotation.to_euler("ZYX", quaternion)).tolist()
    return {
        "sensor": sensor.name,
        "to": other.name,
        "quaternion": dict(zip("wxyz", quaternion.tolist(), strict=True)),
        "angle_deg": math.degrees(angle),
        "axis": axis.tolist() if math.degrees(angle) > MIN_AXIS_ANGLE_DEG else None,
        "euler_deg": dict(zip(("yaw", "pitch", "roll"), euler_deg, strict=True)),
        "skew_s": abs(own.time_s - theirs.time_s),
        "shared_north": sensor is other or (has_norths and all(map(knows_north, descriptions))),
    }


def knows_north(sensor: Json) -> bool:
    """Whether its heading, if it has one, counts from north. After a tare it counts from where the nose pointed."""
    return not sensor["tare"] and not any("heading" in doubt["affects"] for doubt in sensor["doubts"])


def quaternion_of(state: Json) -> list[float]:
    return [state["quaternion"][part] for part in "wxyz"]


def _shared_times(states: tuple[Json, Json], arrivals_s: tuple[float, float]) -> tuple[float, ...]:
    """Calendar time where both have it. Two that have none are played from one start, so they share `t`."""
    with_unix = sum(state["unix"] is not None for state in states)
    return arrivals_s if with_unix == 1 else tuple(state["unix" if with_unix else "t"] for state in states)


def _taken_back(moment: _Moment, other: _Moment) -> _Moment:
    """Its state at the other's time, if that is earlier. Not if the other has stopped: the answer would freeze."""
    if moment.time_s > other.time_s and other.sensor.status == "streaming":
        t = moment.state["t"] - (moment.time_s - other.time_s)
        if states := interpolated(moment.sensor.history(t, t), t):
            return _Moment(moment.sensor, states[0].to_json(), other.time_s)
    return moment


def _in_common_world(state: Json, north: Axis | None) -> Floats:
    """North, west and up. Without a north, the world's x axis stands in for it, or y where x is vertical."""
    up_vector = AXIS_VECTORS[state["up"]]
    north_vector = AXIS_VECTORS[north or ("+y" if state["up"][1] == "x" else "+x")]
    world = rotation.from_matrix(np.array([north_vector, np.cross(up_vector, north_vector), up_vector]))
    return rotation.product(world, quaternion_of(state))
