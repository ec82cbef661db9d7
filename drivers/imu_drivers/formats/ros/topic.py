"""Finds the Imu messages in a topic's type, and decodes them."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from imu_drivers.errors import InputError, import_extra

IMU_TYPE = "sensor_msgs/msg/Imu"
IMU_NUMBERS = 37  # orientation, angular velocity and acceleration, each followed by its nine covariances
MAX_DEFINITION_CHARS = 1 << 18  # the longest standard one has 10,000
MAX_NESTING = 8
MAX_NESTED_TYPES = 1000  # looked at in one definition

_NOTES = ("segment", "provenance", "mag", "level_axis")  # our own export's topics that tell more of the next Imu
_IMU_BYTES = 8 * IMU_NUMBERS
_MENTIONS_IMU = re.compile(r"sensor_msgs(/|/msg/|::msg::)Imu\b")
_STANDARD_TYPE = re.compile(r"(std|geometry|sensor|nav|tf2|diagnostic|visualization|rosgraph)_msgs/|rcl_|rosbag2_")


class Imu(NamedTuple):
    stamp_ns: int
    numbers: bytes  # IMU_NUMBERS little-endian doubles


class Topic:
    """`imus` has the path of fields to each Imu in a message: one empty path for a plain Imu, none for other types."""

    def __init__(
        self, name: str, type_name: str, encoding: str, definition: str, metadata: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self.type = type_name if "/msg/" in type_name else type_name.replace("/", "/msg/", 1)
        self.exported = metadata if metadata and "imu_service_format" in metadata else {}  # left by our own export
        self.note = next((note for note in _NOTES if self.exported and name.endswith(f"/{note}")), None)
        self.may_hide_imu = not definition and not _STANDARD_TYPE.match(self.type)
        self.imus: list[tuple[str, ...]] = []
        self._is_ros1 = encoding == "ros1"
        self._types: Any = None
        if encoding not in ("ros1", "cdr"):
            return
        if self.type == IMU_TYPE:
            self.imus = [()]
        elif _MENTIONS_IMU.search(definition):
            self._types = _parsed(definition, self.type)
            self.may_hide_imu = self._types is None
            self.imus = list(_imu_paths(self._types.fielddefs, self.type)) if self._types else []

    @property
    def is_wanted(self) -> bool:
        return bool(self.imus or self.note)

    def decode(self, data: bytes) -> list[Imu] | None:
        """One for each of `imus`, or None for a damaged message."""
        try:
            if self._types is None:
                return [_plain_ros1(data) if self._is_ros1 else _plain_cdr(data)]
            message = (self._types.deserialize_ros1 if self._is_ros1 else self._types.deserialize_cdr)(data, self.type)
            return [_from_object(reduce(getattr, path, message)) for path in self.imus]
        except Exception:  # the decoder is generated from the file's own definition, and can raise anything
            return None


def _plain_ros1(data: bytes) -> Imu:
    seconds, nanoseconds, name_length = struct.unpack_from("<III", data, 4)
    return Imu(seconds * 10**9 + nanoseconds, _numbers(data, 16 + name_length))


def _plain_cdr(data: bytes) -> Imu:
    byte_order = {b"\0\0": ">", b"\0\1": "<"}[data[:2]]
    seconds, nanoseconds, name_length = struct.unpack_from(f"{byte_order}iII", data, 4)
    numbers = _numbers(data, 4 + (12 + name_length + 7) // 8 * 8)  # aligned to 8, after the 4 bytes that name CDR
    if byte_order == ">":
        numbers = np.frombuffer(numbers, ">f8").astype("<f8").tobytes()
    return Imu(seconds * 10**9 + nanoseconds, numbers)


def _numbers(data: bytes, start: int) -> bytes:
    if not 0 <= len(data) - start - _IMU_BYTES < 8:
        raise ValueError("not the size of an Imu")
    return data[start : start + _IMU_BYTES]


def _from_object(imu: Any) -> Imu:
    q, rate, accel = imu.orientation, imu.angular_velocity, imu.linear_acceleration
    numbers = struct.pack(
        f"<{IMU_NUMBERS}d",
        *(q.x, q.y, q.z, q.w, *imu.orientation_covariance.tolist()),
        *(rate.x, rate.y, rate.z, *imu.angular_velocity_covariance.tolist()),
        *(accel.x, accel.y, accel.z, *imu.linear_acceleration_covariance.tolist()),
    )
    return Imu(imu.header.stamp.sec * 10**9 + imu.header.stamp.nanosec, numbers)


def _parsed(definition: str, type_name: str) -> Any:
    """A rosbags Typestore, or None for a definition that it can't take."""
    typesys = import_extra("rosbags.typesys", "ros", f"Reading an Imu inside {type_name}")
    if len(definition) > MAX_DEFINITION_CHARS:
        return None
    try:
        if "\nIDL: " in definition:
            files = re.split(r"=+\nIDL: .*\n", re.sub(r"(?m)^#include.*$", "", definition))
            types = {k: v for text in files if text.strip() for k, v in typesys.get_types_from_idl(text).items()}
        else:
            types = typesys.get_types_from_msg(definition, type_name)
        store = typesys.get_typestore(typesys.Stores.EMPTY)
        store.register(types)
    except Exception:  # the parser raises whatever it meets
        return None
    return store


def _imu_paths(fields_by_type: Mapping[str, Any], root: str) -> Iterator[tuple[str, ...]]:
    pending: list[tuple[tuple[str, ...], str]] = [((), root)]
    for path, type_name in pending:
        if len(pending) > MAX_NESTED_TYPES:
            raise InputError(f"{root} nests over {MAX_NESTED_TYPES} messages: republish its Imu on a topic of its own")
        if type_name == IMU_TYPE:
            yield path
        elif type_name in fields_by_type and len(path) < MAX_NESTING:
            fields = fields_by_type[type_name][1]
            pending += [((*path, name), detail) for name, (kind, detail) in fields if kind.name == "NAME"]
