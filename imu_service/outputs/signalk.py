"""Signal K deltas, for a boat's instruments: attitude, heading and rate of turn.

Signal K counts in radians, with roll to starboard, pitch bow up, and yaw and rate of turn to starboard. The angles are
taken from where the bow and the mast point, so they are the same in whichever world the sensor reports.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from imu_drivers.hints import Axis
from imu_service.core.states import AXIS_VECTORS
from imu_service.live.hub import Hub, Sensor, to_json
from imu_service.live.sensor import LocalSensor
from imu_service.live.store import Json
from imu_service.outputs.datagrams import DatagramOutput
from imu_service.outputs.targets import Target
from imu_service.rotation import components

_BOW = AXIS_VECTORS["+x"]


class _Frame(NamedTuple):
    """How one sensor's states are read, until its segment or its description changes."""

    segment: int
    mast: Axis  # of the body
    has_north: bool


class SignalKOutput(DatagramOutput):
    default_hz = 10.0  # as a heading sensor sends on NMEA 2000

    def __init__(self, hub: Hub, target: Target) -> None:
        super().__init__(hub, target)
        self._heading_path = f"navigation.heading{target.settings.get('north', 'magnetic').title()}"
        self._frames: dict[str, _Frame] = {}

    def on_sensor(self, description: Json) -> None:
        self._frames.pop(description["name"], None)

    def state_datagrams(self, state: Json) -> Iterator[bytes]:
        name, frame = state["sensor"], self._frames.get(state["sensor"])
        if frame is None or frame.segment != state["segment"]:
            if name not in self._hub.sensors:
                return
            frame = self._frames[name] = _frame_of(state, self._hub.sensors[name])
        values = {"navigation.attitude": _attitude(state, frame.mast), "navigation.rateOfTurn": _rate_of_turn(state)}
        if frame.has_north and state["heading_deg"] is not None:
            values[self._heading_path] = math.radians(state["heading_deg"])
        update = {
            "$source": f"imu-service.{name}",
            # The time of sending: a server shows an old stamp, such as a recording's, as stale data.
            "timestamp": datetime.fromtimestamp(time.time(), UTC).isoformat(timespec="milliseconds")[:-6] + "Z",
            "values": [{"path": path, "value": value} for path, value in values.items()],
        }
        yield to_json({"context": "vessels.self", "updates": [update]})


def _frame_of(state: Json, sensor: Sensor) -> _Frame:
    """A tare moves the heading's zero to where the bow pointed then, and a plotter must not take that for north."""
    description = sensor.describe()
    doubted = any("heading" in doubt["affects"] and doubt["about"] != "up" for doubt in description["doubts"])
    return _Frame(state["segment"], _mast(state, sensor), not description["tare"] and not doubted)


def _mast(state: Json, sensor: Sensor) -> Axis:
    """A level device has its own axes along those of its own world: z up in ENU, z down in NED.

    A mount or --world parts the two. The boat is then taken to be more upright than not, as the segment starts.
    """
    up: Axis = state["up"] if state["up"][1] != "x" else "+z"
    if isinstance(sensor, LocalSensor) and not sensor.options.world and (up == "+z" or not sensor.options.mount):
        return up
    masts: tuple[Axis, ...] = ("+z", "-z", up)
    return max(masts, key=lambda axis: components.dot(state["vertical"], AXIS_VECTORS[axis]))


def _attitude(state: Json, mast: Axis) -> Json:
    vertical, upward = state["vertical"], AXIS_VECTORS[mast]
    port_side = np.cross(upward, _BOW).tolist()
    roll = math.atan2(components.dot(vertical, port_side), components.dot(vertical, upward))
    pitch = math.atan2(vertical[0], math.hypot(*vertical[1:]))
    return {"roll": roll, "pitch": pitch, "yaw": _yaw(state)}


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
