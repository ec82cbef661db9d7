"""The ROS 2 messages that we send, in CDR, and their schemas: for the MCAP export and the Foxglove websocket.

A block's messages all have one size, so they are built at once as an array of records.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Container
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_drivers.units import G_PER_M_S2
from imu_service.core.states import States
from imu_service.export.robot_frame import z_up

MAX_STAMP_S = 2**31  # a ROS stamp has 32 signed bits of seconds
WORLD_FRAME = "world"  # the parent of every sensor's frame: +z up, and east-north-up where north is known
TF_TOPIC = "/tf"

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"  # opens a message; alignment counts from after it
_ABSENT = -1.0  # as a covariance's first entry; all zeros means that it is unknown


class Schema(NamedTuple):
    """In the encoding `ros2msg`, for messages in the encoding `cdr`."""

    name: str
    definition: str


def _schema(name: str, fields: str, *nested: str) -> Schema:
    return Schema(name, f"\n{'=' * 80}\nMSG: ".join([fields, *nested]) + "\n")


_COMMON_TYPES = (
    "std_msgs/Header\nbuiltin_interfaces/Time stamp\nstring frame_id",
    "builtin_interfaces/Time\nint32 sec\nuint32 nanosec",
    "geometry_msgs/Quaternion\nfloat64 x\nfloat64 y\nfloat64 z\nfloat64 w",
    "geometry_msgs/Vector3\nfloat64 x\nfloat64 y\nfloat64 z",
)
IMU = _schema(
    "sensor_msgs/msg/Imu",
    "std_msgs/Header header\n"
    "geometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n"
    "geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n"
    "geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance",
    *_COMMON_TYPES,
)
TF = _schema(
    "tf2_msgs/msg/TFMessage",
    "geometry_msgs/TransformStamped[] transforms",
    "geometry_msgs/TransformStamped\nstd_msgs/Header header\nstring child_frame_id\ngeometry_msgs/Transform transform",
    "geometry_msgs/Transform\ngeometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation",
    *_COMMON_TYPES,
)
# A sensor_msgs/MagneticField is in tesla, and a magnetometer's unit is not known.
VECTOR = _schema(
    "geometry_msgs/msg/Vector3Stamped",
    "std_msgs/Header header\ngeometry_msgs/Vector3 vector",
    *(each for each in _COMMON_TYPES if "Quaternion" not in each),
)
STRING = _schema("std_msgs/msg/String", "string data")
UINT32 = _schema("std_msgs/msg/UInt32", "uint32 data")


def imu_messages(states: States, stamps_ns: NDArray[np.int64], frame_id: str) -> list[bytes]:
    """Without a gyro, the angular velocity is the one that follows from the attitudes."""
    rate_dps = states.body_rate_dps if states.gyro_dps is None else states.gyro_dps
    accel_g = np.full((len(states), 3), np.nan) if states.accel_g is None else states.accel_g
    numbers = [
        *_with_covariance(_xyzw(states)),
        *_with_covariance(np.radians(rate_dps)),
        *_with_covariance(accel_g / G_PER_M_S2),
    ]
    return _stamped(b"", stamps_ns, _string(frame_id.encode()), np.hstack(numbers))


def tf_messages(states: States, stamps_ns: NDArray[np.int64], frame_id: str) -> list[bytes]:
    """Each holds one transform: the sensor's attitude, at the world's origin."""
    frames = _padded(_string(WORLD_FRAME.encode()), 4) + _string(frame_id.encode())
    return _stamped(struct.pack("<I", 1), stamps_ns, frames, np.hstack([np.zeros((len(states), 3)), _xyzw(states)]))


def mag_messages(states: States, stamps_ns: NDArray[np.int64], frame_id: str) -> list[bytes | None]:
    """None for a state without a reading."""
    if states.mag is None:
        return [None] * len(states)
    messages = _stamped(b"", stamps_ns, _string(frame_id.encode()), states.mag)
    known = np.asarray(np.isfinite(states.mag).all(axis=1)).tolist()
    return [message if is_known else None for message, is_known in zip(messages, known, strict=True)]


def string_message(text: bytes) -> bytes:
    return _LITTLE_ENDIAN + _string(text)


def uint32_message(value: int) -> bytes:
    return _LITTLE_ENDIAN + struct.pack("<I", value)


def ros_name(sensor: str, taken: Container[str] = ()) -> str:
    """A frame's and a topic's name. ROS allows letters, digits and single underscores, and no digit first."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", sensor).strip("_")
    name = name if name[:1].isalpha() else f"imu_{name}".rstrip("_")
    names = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(free for free in names if free not in taken and free != WORLD_FRAME)


def _stamped(prefix: bytes, stamps_ns: NDArray[np.int64], names: bytes, numbers: Floats) -> list[bytes]:
    """Messages of a fixed prefix, a stamp, fixed names, and then doubles, which are aligned to 8 bytes."""
    head = _LITTLE_ENDIAN + prefix
    names += bytes(-(len(prefix) + len(names)) % 8)  # the stamp's 8 bytes change nothing
    fields: list[Any] = [("head", f"S{len(head)}"), ("sec", "<i4"), ("nanosec", "<u4"), ("names", f"S{len(names)}")]
    records = np.zeros(len(numbers), [*fields, ("numbers", "<f8", numbers.shape[1])])
    records["head"], records["names"], records["numbers"] = head, names, numbers
    records["sec"], records["nanosec"] = np.divmod(stamps_ns, 10**9)
    return records.view(f"V{records.itemsize}").tolist()  # type: ignore[no-any-return]


def _with_covariance(values: Floats) -> tuple[Floats, Floats]:
    known = np.asarray(np.isfinite(values).all(axis=1))
    covariance = np.zeros((len(values), 9))
    covariance[~known, 0] = _ABSENT
    return np.where(known[:, None], values, 0.0), covariance


def _xyzw(states: States) -> Floats:
    return z_up(states.quaternion, states.up, states.north)[:, [1, 2, 3, 0]]


def _string(text: bytes) -> bytes:
    return struct.pack("<I", len(text) + 1) + text + b"\0"


def _padded(data: bytes, alignment: int) -> bytes:
    return data + bytes(-len(data) % alignment)
