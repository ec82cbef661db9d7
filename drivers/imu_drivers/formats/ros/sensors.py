"""Gathers Imu messages into blocks, and decides for each sensor what its messages really hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import InputError
from imu_drivers.formats.recording import BLOCK_ROWS
from imu_drivers.formats.ros.container import Message
from imu_drivers.formats.ros.topic import IMU_NUMBERS, Imu, Topic
from imu_drivers.hints import Axis
from imu_drivers.provenance import FORMAT_VERSION, UNKNOWN, Provenance
from imu_drivers.readings import Description, Floats, Readings
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

_ORIENTATION, _GYRO, _ACCEL = slice(0, 4), slice(13, 16), slice(25, 28)  # each is followed by its covariance
_VERSIONS = tuple(str(version) for version in range(1, FORMAT_VERSION + 1))
_STRING_START = 8  # in CDR: after its own four bytes, and the length
_NO_MAG = np.full(3, np.nan, "<f8").tobytes()
_EPOCH_NS = range(946_684_800 * 10**9, 2**32 * 10**9)  # a stamp before 2000 counts from boot, or is simulated
_IMU = Description(
    order="xyzw", up="+z", inverse=False, tick_s=1e-9, gyro_to_dps=DEGREES_PER_RADIAN, accel_to_g=G_PER_M_S2
)


@dataclass
class _Notes:
    """What our own export has said of a sensor's next Imu message, on the topics beside it."""

    segment: int = 0
    provenance: Provenance = UNKNOWN
    level_axis: Axis | None = None
    mag: tuple[int, bytes] = (-1, _NO_MAG)  # its time of recording, and three doubles


class ImuCollector:
    def __init__(self) -> None:
        self.topic_names: set[str] = set()
        self._sensors: dict[str, _Sensor] = {}
        self._notes: defaultdict[str, _Notes] = defaultdict(_Notes)
        self._closed: list[Readings] = []  # the rows before a description changed
        self._rows = 0

    def __len__(self) -> int:
        return len(self._sensors)

    def add(self, message: Message) -> bool:
        """Returns True when it is time to call `take`."""
        topic = message.topic
        if topic.note:
            return self._take_note(topic.exported.get("sensor", ""), message)
        imus = topic.decode(message.data) if message.record_ns < 2**63 else None
        for index, path in enumerate(topic.imus):
            name = topic.exported.get("sensor") or ".".join(
                (topic.name, *path) if len(topic.imus) > 1 else [topic.name]
            )
            if name not in self._sensors:
                self._sensors[name] = _Sensor(name, topic, self._notes[name])
                self.topic_names.add(topic.name)
            self._sensors[name].add(imus[index] if imus else None, message.record_ns)
            self._rows += 1
        return self._rows >= BLOCK_ROWS

    def _take_note(self, name: str, message: Message) -> bool:
        notes, data = self._notes[name], message.data
        if message.topic.note == "mag":
            notes.mag = message.record_ns, data[-len(_NO_MAG) :] if len(data) > len(_NO_MAG) else _NO_MAG
            return False
        number = int.from_bytes(data[4:_STRING_START], "little")
        if message.topic.note == "segment":
            notes.segment = number
            return False
        text = data[_STRING_START : _STRING_START + number - 1]
        if message.topic.note == "provenance":
            notes.provenance = Provenance.from_text(text)
        else:
            notes.level_axis = next((axis for axis in get_args(Axis) if axis.encode() == text), None)
        if not (sensor := self._sensors.get(name)):
            return False
        self._closed.append(sensor.take())
        sensor.describe_export()
        return True

    def take(self, warnings: tuple[str, ...] = ()) -> Iterator[Readings]:
        """Sensors with an attitude of their own come first, as /imu/data should before /imu/data_raw."""
        self._rows = 0
        blocks, self._closed = [*self._closed, *(sensor.take() for sensor in self._sensors.values())], []
        for block in sorted(blocks, key=lambda block: block.quaternion is None):
            yield replace(block, warnings=block.warnings + warnings)


class _Sensor:
    """One Imu of a topic. Its first block decides whether it is raw and which clock it follows."""

    def __init__(self, name: str, topic: Topic, notes: _Notes) -> None:
        self._name, self._notes = name, notes
        self._exported = topic.exported
        if (version := self._exported.get("imu_service_format", _VERSIONS[-1])) not in _VERSIONS:
            raise InputError(f"the file is in version {version} of the imu-service format: upgrade imu-service")
        origin = self._exported.get("origin_ns", "")  # our own export's stamp at t = 0
        self._origin_ns = int(origin) if origin.isdecimal() and len(origin) < 20 and int(origin) < 2**63 else 0
        self._numbers: list[bytes] = []
        self._mags: list[bytes] = []
        self._times: list[tuple[int, int, int]] = []  # header stamp, record time and segment
        self._damaged = 0
        self._description: Description | None = None
        self._is_raw = False
        self._has_stamps = True
        self._warnings: list[str] = []
        if self._exported:
            self.describe_export()

    def add(self, imu: Imu | None, record_ns: int) -> None:
        if imu is None:
            self._damaged += 1
        else:
            self._numbers.append(imu.numbers)
            self._times.append((imu.stamp_ns, record_ns, self._notes.segment))
            mag_ns, mag = self._notes.mag
            self._mags.append(mag if mag_ns == record_ns else _NO_MAG)

    def take(self) -> Readings:
        numbers = np.frombuffer(b"".join(self._numbers), "<f8").reshape(-1, IMU_NUMBERS)
        stamps_ns, records_ns, segments = np.array(self._times, np.int64).reshape(-1, 3).T
        mag = np.frombuffer(b"".join(self._mags), "<f8").reshape(-1, 3)
        rejected = {"damaged": self._damaged} if self._damaged else {}
        self._numbers, self._mags, self._times, self._damaged = [], [], [], 0
        if not len(numbers):
            return Readings(self._description or _IMU, self._name, rejected=rejected)

        orientation, gyro, accel = (_sent(numbers, part) for part in (_ORIENTATION, _GYRO, _ACCEL))
        if self._description is None:
            self._description = self._describe(orientation, gyro, accel, stamps_ns, records_ns)
        knows_unix = self._description.unix_origin_s is not None
        return Readings(
            self._description,
            self._name,
            ticks=stamps_ns - self._origin_ns if self._has_stamps else records_ns,
            quaternion=None if self._is_raw else orientation,
            gyro=gyro if self._is_raw or self._is_measured(gyro) else None,
            accel=accel if _holds_anything(accel) else None,
            mag=None if np.isnan(mag).all() else mag,
            segment=segments if self._exported else None,
            unix=records_ns / 1e9 if not knows_unix and int(records_ns[0]) in _EPOCH_NS else None,
            rejected=rejected,
            warnings=tuple(self._warnings),
        )

    def _is_measured(self, gyro: Floats) -> bool:
        return self._exported.get("angular_velocity") == "measured" if self._exported else _holds_anything(gyro)

    def describe_export(self) -> None:
        north: Axis | None = "+y" if self._exported.get("north") else None
        described = replace(_IMU, processed=True, north=north, unix_origin_s=self._origin_ns / 1e9 or None)
        described = replace(described, level_axis=self._notes.level_axis)
        if self._exported["imu_service_format"] != _VERSIONS[0]:  # the first has no provenance
            described = described.with_provenance(self._notes.provenance)
        self._description = described

    def _describe(
        self,
        orientation: Floats,
        gyro: Floats,
        accel: Floats,
        stamps_ns: NDArray[np.int64],
        records_ns: NDArray[np.int64],
    ) -> Description:
        # Some drivers never set the stamp, or set only its seconds.
        self._has_stamps = len(np.unique(stamps_ns)) > len(np.unique(records_ns)) // 5
        if not self._has_stamps:
            self._warnings.append("the header stamps do not advance, so the times of recording are used")
        description = replace(_IMU, unix_origin_s=_unix_origin_s(stamps_ns if self._has_stamps else records_ns))
        if _holds_anything(orientation[:, :3]):
            return description
        # A driver that has no attitude leaves zeros (ROS 1) or the identity (ROS 2), and not all of them say so.
        self._is_raw = _holds_anything(gyro) or bool(np.isnan(orientation).all())
        if not _holds_anything(gyro):
            unset = "orientation and angular velocity" if _holds_anything(accel) else "values"
            self._warnings.append(f"the messages hold only default {unset}: check the driver that publishes them")
        elif _holds_anything(orientation):
            self._warnings.append("the orientation is never set, so the attitude is fused from the raw sensors")
        return replace(description, up=None) if self._is_raw else description


def _sent(numbers: Floats, part: slice) -> Floats:
    """NaN where a covariance of -1 marks the part as absent."""
    return np.where(numbers[:, part.stop, None] == -1, np.nan, numbers[:, part])


def _holds_anything(values: Floats) -> bool:
    return bool((np.abs(values) > 0).any())


def _unix_origin_s(ticks_ns: NDArray[np.int64]) -> float | None:
    return 0.0 if int(ticks_ns[len(ticks_ns) // 2]) in _EPOCH_NS else None
