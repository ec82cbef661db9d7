"""Signal K deltas, for a boat's instruments: attitude, heading and rate of turn.

Signal K counts in radians, with roll to starboard, pitch bow up, and yaw and rate of turn to starboard. The angles are
taken from where the bow and the mast point, so they are the same in whichever world the sensor reports.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from imu_drivers.hints import Axis
from imu_service.core.records import Json
from imu_service.core.states import AXIS_VECTORS
from imu_service.live.hub import Hub, to_json
from imu_service.live.relative import knows_north
from imu_service.publish.datagrams import DatagramOutput
from imu_service.publish.targets import Target
from imu_service.rotation import components

_BOW = AXIS_VECTORS["+x"]
_ROUNDING_RAD = 1e-5  # of a recorded quaternion


class SignalKOutput(DatagramOutput):
    default_hz = 10.0  # as a heading sensor sends on NMEA 2000

    def __init__(self, hub: Hub, target: Target) -> None:
        super().__init__(hub, target)
        self._north_kind: str = target.settings.get("north", "magnetic")  # of a source that does not say

    def state_datagrams(self, state: Json) -> Iterator[bytes]:
        name = state["sensor"]
        if (sensor := self._hub.sensors.get(name)) is None:
            return
        mast = sensor.level_axis or state["up"]
        attitude = _attitude(state, "+z" if mast[1] == "x" else mast)  # x is the bow, whatever the world
        described = sensor.describe()
        values = {"navigation.attitude": _measured(attitude, described), "navigation.rateOfTurn": _rate_of_turn(state)}
        if state["heading_deg"] is not None and knows_north(described):
            north_kind = described["north_kind"] or self._north_kind
            values[f"navigation.heading{north_kind.title()}"] = math.radians(state["heading_deg"])
        update = {
            "$source": f"imu-service.{name}",
            # The time of sending: a server shows an old stamp, such as a recording's, as stale data.
            "timestamp": datetime.now(UTC).isoformat(timespec="milliseconds")[:-6] + "Z",
            "values": [{"path": path, "value": value} for path, value in values.items()],
        }
        yield to_json({"context": "vessels.self", "updates": [update]})


def _attitude(state: Json, mast: Axis) -> Json:
    vertical, upward = state["vertical"], AXIS_VECTORS[mast]
    port_side = np.cross(upward, _BOW).tolist()
    roll = math.atan2(components.dot(vertical, port_side), components.dot(vertical, upward))
    pitch = math.atan2(vertical[0], math.hypot(*vertical[1:]))
    return {"roll": roll, "pitch": pitch, "yaw": _yaw(state)}


def _measured(attitude: Json, sensor: Json) -> Json:
    """Without the angles that the source does not send, and which only stand at zero."""
    doubted = {doubt["about"] for doubt in sensor["doubts"]}
    unknown = doubted & {"roll", "pitch"}
    # If a missing angle is not zero, a mount or a tare has mixed the two, and neither can be trusted.
    is_mixed = any(abs(attitude[angle]) > _ROUNDING_RAD for angle in unknown)
    if is_mixed or "tilt" in doubted or (sensor["fused"] and "gravity" in doubted):
        unknown = {"roll", "pitch"}
    return {angle: value for angle, value in attitude.items() if angle not in unknown}


def _yaw(state: Json) -> float:
    """Clockwise from north, or else from the world's x axis (its y axis, where x is vertical). From -π to π."""
    if state["heading_deg"] is not None:
        return math.remainder(math.radians(state["heading_deg"]), math.tau)
    ahead = AXIS_VECTORS["+y" if state["up"][1] == "x" else "+x"]
    to_the_right = np.cross(ahead, AXIS_VECTORS[state["up"]]).tolist()
    bow = components.rotate([state["quaternion"][part] for part in "wxyz"], _BOW)
    return math.atan2(components.dot(bow, to_the_right), components.dot(bow, ahead))


def _rate_of_turn(state: Json) -> float:
    if not state["body_axis"]:
        return 0.0
    return -math.radians(state["rate_dps"]) * float(components.dot(state["body_axis"], state["vertical"]))
