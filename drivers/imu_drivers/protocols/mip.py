"""MicroStrain MIP: packets of fields, from the sensor set and from the estimation filter's set."""

from __future__ import annotations

import re
import struct
from itertools import accumulate

from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput, Values, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, scaled
from imu_drivers.readings import Description
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

_START = b"\x75\x65"
_SENSOR_SET, _FILTER_SET = 0x80, 0x82
_NS_PER_WEEK = 604_800 * 10**9
_NS_PER_TICK = 16_000  # the GX3 counts 62,500 a second

DESCRIPTION = Description(
    up="-z",
    north="+x",
    inverse=False,
    tick_s=1e-9,
    wrap_ticks=(_NS_PER_WEEK, 2**32 * _NS_PER_TICK),
    gyro_to_dps=DEGREES_PER_RADIAN,
    accel_to_g=1,
)
# The sets hold two separate estimates. The filter's is the better one, and often comes at a lower rate.
_OUTPUTS = {
    (_FILTER_SET, "quaternion"): DeviceOutput("filter quaternion", DESCRIPTION, "quaternion", rank=5),
    (_FILTER_SET, "matrix"): DeviceOutput("filter matrix", DESCRIPTION, "matrix", rank=4),
    (_FILTER_SET, "angles"): DeviceOutput("filter angles", DESCRIPTION, "euler_rad", rank=3),
    (_SENSOR_SET, "quaternion"): DeviceOutput("sensor quaternion", DESCRIPTION, "quaternion", rank=2, patience=10),
    (_SENSOR_SET, "matrix"): DeviceOutput("sensor matrix", DESCRIPTION, "matrix", rank=1, patience=10),
    (_SENSOR_SET, "angles"): DeviceOutput("sensor angles", DESCRIPTION, "euler_rad", patience=10),
}
_FROM_SENSORS = raw_output("sensors", DESCRIPTION)

_VECTOR, _FLAGGED_VECTOR = struct.Struct(">3f"), struct.Struct(">3fH")
_GPS_TIME = ("week_s", struct.Struct(">d4x"))
_SHARED_FIELDS = {0xD3: _GPS_TIME, 0xD5: ("ns", struct.Struct(">Q"))}
_FIELDS = {
    _SENSOR_SET: {
        0x04: ("accel", _VECTOR),
        0x05: ("gyro", _VECTOR),
        0x06: ("mag", _VECTOR),
        0x09: ("matrix", struct.Struct(">9f")),
        0x0A: ("quaternion", struct.Struct(">4f")),
        0x0C: ("angles", _VECTOR),
        0x0E: ("ticks", struct.Struct(">I")),
        0x12: _GPS_TIME,
        **_SHARED_FIELDS,
    },
    _FILTER_SET: {
        0x03: ("quaternion", struct.Struct(">4fH")),  # the last value says whether the others are valid
        0x04: ("matrix", struct.Struct(">9fH")),
        0x05: ("angles", _FLAGGED_VECTOR),
        0x0E: ("filter gyro", _FLAGGED_VECTOR),
        0x11: _GPS_TIME,
        0x1C: ("filter accel", _FLAGGED_VECTOR),
        **_SHARED_FIELDS,
    },
}

_Fields = dict[str, tuple[float, ...]]


class MipDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(_START)
    header_size = 4

    def measure(self, buffer: bytes, start: int) -> int:
        return self.header_size + buffer[start + 3] + 2

    def read(self, frame: bytes) -> bool:
        if _checksum(frame[:-2]) != frame[-2:]:
            raise BadFrameError("checksum")
        data_set = frame[2]
        if data_set in _FIELDS:
            self._read_fields(data_set, _split(data_set, frame[4:-2]))
        return frame != _RESUME  # an echo of our own probe

    def _read_fields(self, data_set: int, fields: _Fields) -> None:
        self.blocks.note(fields.get("gyro"), fields.get("accel"), fields.get("mag"))
        if (gyro := fields.get("filter gyro")) and gyro[-1]:
            self.blocks.note(gyro=gyro[:3])
        if (accel := fields.get("filter accel")) and accel[-1]:
            self.blocks.note(accel=scaled(accel[:3], G_PER_M_S2))  # the sensor set's is in g already
        for kind in [kind for kind in ("quaternion", "matrix", "angles") if kind in fields]:
            output, values = _OUTPUTS[data_set, kind], fields[kind]
            if data_set == _FILTER_SET and not values[-1]:
                self.blocks.refuse(output)
            else:
                self.blocks.add(output, _ticks(fields), _attitude(kind, values))
        if "gyro" in fields:
            self.blocks.add(_FROM_SENSORS, _ticks(fields), None)


def _split(data_set: int, payload: bytes) -> _Fields:
    known, fields, start = _FIELDS[data_set], {}, 0
    while start < len(payload):
        end = start + payload[start]
        if not start + 2 <= end <= len(payload):
            raise BadFrameError("malformed")
        if field := known.get(payload[start + 1]):
            name, layout = field
            if layout.size != end - start - 2:
                raise BadFrameError("malformed")
            fields[name] = layout.unpack_from(payload, start + 2)
        start = end
    return fields


def _attitude(kind: str, values: Values) -> Values:
    if kind == "matrix":
        return (*values[0:9:3], *values[1:9:3], *values[2:9:3])  # it maps world to body, unlike the quaternion
    return values[:4] if kind == "quaternion" else values[2::-1]


def _ticks(fields: _Fields) -> float | None:
    """Older models count ticks, or have only GPS time of week, which is zero until it runs."""
    if "ns" in fields:
        return fields["ns"][0]
    if "ticks" in fields:
        return fields["ticks"][0] * _NS_PER_TICK
    return fields.get("week_s", (0,))[0] * 1e9 or None


def _checksum(data: bytes) -> bytes:
    return bytes([sum(data) & 0xFF, sum(accumulate(data)) & 0xFF])


def packet(data_set: int, fields: dict[int, bytes]) -> bytes:
    payload = b"".join(bytes([len(data) + 2, descriptor]) + data for descriptor, data in fields.items())
    body = _START + bytes([data_set, len(payload)]) + payload
    return body + _checksum(body)


_RESUME = packet(0x01, {0x06: b""})


class MipEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        time = struct.pack(">Q", round(truth.t * 1e9))
        gyro = _VECTOR.pack(*scaled(truth.gyro_dps, 1 / DEGREES_PER_RADIAN))
        sensors = packet(_SENSOR_SET, {0xD5: time, 0x04: _VECTOR.pack(*truth.accel_g), 0x05: gyro})
        return sensors + packet(_FILTER_SET, {0xD5: time, 0x03: struct.pack(">4fH", *truth.quaternion, 1)})


PROTOCOL = WireProtocol(
    name="mip",
    decoder=MipDecoder,
    encoder=MipEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=2,
    probe=_RESUME,
    no_attitude_remedy="add the attitude quaternion to the device's message format in SensorConnect, and stream it",
)
