"""MCAP for ROS 2 and Foxglove: `/NAME/imu`, with `/NAME/spins` and `/NAME/segment` beside it."""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from imu_drivers.errors import InputError, import_extra
from imu_drivers.readings import G_PER_M_S2
from imu_service.core.events.spin import Spin
from imu_service.core.states import States
from imu_service.outputs.files.robot_frame import origin_s, z_up
from imu_service.outputs.files.state_csv import FORMAT_VERSION
from imu_service.outputs.files.writer import Writer

MAX_STAMP_S = 2**31  # a ROS stamp has 32 signed bits of seconds
_CDR_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_ABSENT = -1.0  # as a covariance's first entry; all zeros means that it is unknown

_IMU_DEFINITION = f"\n{'=' * 80}\nMSG: ".join(
    [
        "std_msgs/Header header\n"
        "geometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n"
        "geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n"
        "geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance",
        "std_msgs/Header\nbuiltin_interfaces/Time stamp\nstring frame_id",
        "builtin_interfaces/Time\nint32 sec\nuint32 nanosec",
        "geometry_msgs/Quaternion\nfloat64 x\nfloat64 y\nfloat64 z\nfloat64 w",
        "geometry_msgs/Vector3\nfloat64 x\nfloat64 y\nfloat64 z",
    ]
)
_SCHEMAS = {
    "imu": ("sensor_msgs/msg/Imu", _IMU_DEFINITION),
    "spins": ("std_msgs/msg/String", "string data"),
    "segment": ("std_msgs/msg/UInt32", "uint32 data"),
}


@dataclass
class _Sensor:
    frame_id: str
    channels: dict[str, int]
    origin_ns: int
    segment: int = -1


class McapWriter(Writer):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self._mcap = import_extra("mcap.writer", "ros", "Writing MCAP").Writer(file)
        self._mcap.start(profile="ros2", library="imu-service")
        self._schemas = {
            kind: self._mcap.register_schema(name, "ros2msg", f"{definition}\n".encode())
            for kind, (name, definition) in _SCHEMAS.items()
        }
        self._sensors: dict[str, _Sensor] = {}
        self._early_spins: list[Spin] = []  # --resample may give a sensor's spins before any of its states

    def write(self, states: States) -> None:
        sensor = self._sensors.get(states.sensor) or self._register(states)
        if states.t.min() < 0 or sensor.origin_ns / 1e9 + states.t.max() >= MAX_STAMP_S:
            raise InputError("ROS stamps end in 2038, and these times lie outside them: check --time-unit")
        stamps_ns = sensor.origin_ns + np.rint(states.t * 1e9).astype(np.int64)
        messages = _imu_messages(states, stamps_ns, sensor.frame_id)
        for stamp_ns, segment, message in zip(stamps_ns.tolist(), states.segment.tolist(), messages, strict=True):
            if segment != sensor.segment:
                sensor.segment = segment
                self._publish(sensor, "segment", stamp_ns, struct.pack("<I", segment))
            self._publish(sensor, "imu", stamp_ns, message)

    def write_spins(self, spins: Sequence[Spin]) -> None:
        waiting, self._early_spins = [*self._early_spins, *spins], []
        for spin in waiting:
            if sensor := self._sensors.get(spin.sensor):
                end_ns = sensor.origin_ns + round((spin.start_t + spin.duration_s) * 1e9)
                self._publish(sensor, "spins", end_ns, _cdr_string(orjson.dumps(spin.to_json())))
            else:
                self._early_spins.append(spin)

    def finish(self) -> None:
        self._mcap.finish()

    def _register(self, states: States) -> _Sensor:
        frame_id = _ros_name(states.sensor, taken={sensor.frame_id for sensor in self._sensors.values()})
        origin_ns = round(origin_s(states) * 1e6) * 1000
        # What a ROS message can't say, for our own reader.
        metadata = {
            "imu_service_format": str(FORMAT_VERSION),
            "sensor": states.sensor,
            "origin_ns": str(origin_ns),  # the stamp at t = 0
            "north": "+y" if states.north else "",
            "angular_velocity": "derived" if states.gyro_dps is None else "measured",
            "offered_qos_profiles": "",
        }
        channels = {
            kind: self._mcap.register_channel(f"/{frame_id}/{kind}", "cdr", schema, metadata)
            for kind, schema in self._schemas.items()
        }
        self._sensors[states.sensor] = _Sensor(frame_id, channels, origin_ns)
        return self._sensors[states.sensor]

    def _publish(self, sensor: _Sensor, kind: str, stamp_ns: int, body: bytes) -> None:
        self._mcap.add_message(sensor.channels[kind], stamp_ns, _CDR_LITTLE_ENDIAN + body, stamp_ns)


def _imu_messages(states: States, stamps_ns: NDArray[np.int64], frame_id: str) -> list[bytes]:
    """Every message has the same size, so a block's CDR is one array of records."""
    name = _cdr_string(frame_id.encode())
    fields: list[Any] = [("sec", "<i4"), ("nanosec", "<u4"), ("frame_id", f"S{-(-len(name) // 8) * 8}")]
    for part, size in (("orientation", 4), ("angular_velocity", 3), ("linear_acceleration", 3)):
        fields += [(part, "<f8", size), (f"{part}_covariance", "<f8", 9)]
    records = np.zeros(len(states), fields)
    records["sec"], records["nanosec"] = np.divmod(stamps_ns, 10**9)
    records["frame_id"] = name
    records["orientation"] = z_up(states.quaternion, states.up, states.north)[:, [1, 2, 3, 0]]
    rate_dps = states.body_rate_dps if states.gyro_dps is None else states.gyro_dps
    accel_g = np.full((len(states), 3), np.nan) if states.accel_g is None else states.accel_g
    for part, values in (("angular_velocity", np.radians(rate_dps)), ("linear_acceleration", accel_g / G_PER_M_S2)):
        known = np.isfinite(values).all(axis=1)
        records[part][known] = values[known]
        records[f"{part}_covariance"][~known, 0] = _ABSENT
    return records.view(f"V{records.itemsize}").tolist()  # type: ignore[no-any-return]


def _cdr_string(text: bytes) -> bytes:
    return struct.pack("<I", len(text) + 1) + text + b"\0"


def _ros_name(sensor: str, taken: set[str]) -> str:
    """ROS allows letters, digits and single underscores, and no digit first."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", sensor).strip("_")
    name = name if name[:1].isalpha() else f"imu_{name}".rstrip("_")
    return next(
        free for number in range(len(taken) + 1) if (free := name + f"_{number + 1}" * bool(number)) not in taken
    )
