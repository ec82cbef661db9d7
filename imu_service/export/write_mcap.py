"""MCAP for ROS 2 and Foxglove: `/NAME/imu` and `/tf`, and beside them what those can't hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from imu_drivers.errors import InputError, import_extra
from imu_drivers.hints import Axis
from imu_drivers.provenance import FORMAT_VERSION, Provenance
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import States, level_runs
from imu_service.export import ros_messages as ros
from imu_service.export.earlier_output import MCAP_LIBRARY
from imu_service.export.robot_frame import origin_s
from imu_service.export.writer import Writer

_TOPICS = {
    "imu": ros.IMU,
    "spins": ros.STRING,
    "tricks": ros.STRING,
    "segment": ros.UINT32,
    "provenance": ros.STRING,
    "mag": ros.VECTOR,
    "level_axis": ros.STRING,
}
_DEFAULT_QOS = {"offered_qos_profiles": ""}  # rosbag2 expects the key


@dataclass
class _Sensor:
    frame_id: str
    channels: dict[str, int]
    origin_ns: int
    segment: int = -1
    provenance: Provenance | None = None
    level_axis: Axis | None = None


class McapWriter(Writer):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self._mcap = import_extra("mcap.writer", "ros", "Writing MCAP").Writer(file)
        self._mcap.start(profile="ros2", library=MCAP_LIBRARY)
        self._schemas = {
            schema: self._mcap.register_schema(schema.name, "ros2msg", schema.definition.encode())
            for schema in dict.fromkeys([*_TOPICS.values(), ros.TF])
        }
        self._tf_channel = self._mcap.register_channel(ros.TF_TOPIC, "cdr", self._schemas[ros.TF], _DEFAULT_QOS)
        self._sensors: dict[str, _Sensor] = {}

    def write(self, states: States, provenance: Provenance) -> None:
        sensor = self._sensors.get(states.sensor) or self._register(states)
        if states.t.min() < 0 or sensor.origin_ns / 1e9 + states.t.max() >= ros.MAX_STAMP_S:
            raise InputError("ROS stamps end in 2038, and these times lie outside them: check --time-unit")
        stamps_ns = sensor.origin_ns + np.rint(states.t * 1e9).astype(np.int64)
        if provenance != sensor.provenance:
            sensor.provenance = provenance
            self._publish(
                sensor.channels["provenance"], stamps_ns.item(0), ros.string_message(provenance.to_text().encode())
            )
        for rows, axis in level_runs(states):
            if axis != sensor.level_axis:
                sensor.level_axis = axis
                self._publish(
                    sensor.channels["level_axis"], stamps_ns.item(rows.start), ros.string_message(axis.encode())
                )
            self._write_samples(sensor, states[rows], stamps_ns[rows])

    def write_events(self, events: Sequence[Spin | Trick]) -> None:
        """Last in the file, with their final flags. Its index puts them in order of time."""
        for event in events:
            if sensor := self._sensors.get(event.sensor):  # --resample may leave a short take without a state
                channel = sensor.channels["spins" if isinstance(event, Spin) else "tricks"]
                end_ns = sensor.origin_ns + round((event.start_t + event.duration_s) * 1e9)
                self._publish(channel, end_ns, ros.string_message(orjson.dumps(event.to_json())))

    def finish(self) -> None:
        self._mcap.finish()

    def _register(self, states: States) -> _Sensor:
        frame_id = ros.ros_name(states.sensor, taken={sensor.frame_id for sensor in self._sensors.values()})
        origin_ns = round(origin_s(states) * 1e6) * 1000
        # What a ROS message can't say, for our own reader.
        metadata = {
            "imu_service_format": str(FORMAT_VERSION),
            "sensor": states.sensor,
            "origin_ns": str(origin_ns),  # the stamp at t = 0
            "north": "+y" if states.north else "",
            "angular_velocity": "derived" if states.gyro_dps is None else "measured",
            **_DEFAULT_QOS,
        }
        channels = {
            topic: self._mcap.register_channel(f"/{frame_id}/{topic}", "cdr", self._schemas[schema], metadata)
            for topic, schema in _TOPICS.items()
        }
        self._sensors[states.sensor] = _Sensor(frame_id, channels, origin_ns)
        return self._sensors[states.sensor]

    def _write_samples(self, sensor: _Sensor, states: States, stamps_ns: NDArray[np.int64]) -> None:
        """What belongs to an Imu message comes before it, so that a reader has it all by then."""
        mags = ros.mag_messages(states, stamps_ns, sensor.frame_id)
        imus = ros.imu_messages(states, stamps_ns, sensor.frame_id)
        transforms = ros.tf_messages(states, stamps_ns, sensor.frame_id)
        for stamp_ns, segment, mag, imu, tf in zip(
            stamps_ns.tolist(), states.segment.tolist(), mags, imus, transforms, strict=True
        ):
            if segment != sensor.segment:
                sensor.segment = segment
                self._publish(sensor.channels["segment"], stamp_ns, ros.uint32_message(segment))
            if mag:
                self._publish(sensor.channels["mag"], stamp_ns, mag)
            self._publish(sensor.channels["imu"], stamp_ns, imu)
            self._publish(self._tf_channel, stamp_ns, tf)

    def _publish(self, channel: int, stamp_ns: int, message: bytes) -> None:
        self._mcap.add_message(channel, stamp_ns, message, stamp_ns)
