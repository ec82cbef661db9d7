"""Xsens MTi: MTData2 messages on the XBus, in every number format and world frame."""

from __future__ import annotations

import math
import re
import statistics
import struct
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from imu_drivers import doubts
from imu_drivers.hints import Axis, Hints
from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput, Form, Values, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, scaled
from imu_drivers.readings import Description
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

MAX_PAYLOAD = 2048  # a message with every output on is well below this

_START = b"\xfa\xff"
_EXTENDED_LENGTH = 0xFF
_GO_TO_MEASUREMENT, _MT_DATA2 = 0x10, 0x36
_COUNTER, _TIME, _STATUS_BYTE, _STATUS_WORD = 0x1020, 0x1060, 0xE010, 0xE020
_QUATERNION, _MATRIX, _ANGLES, _ACCEL, _GYRO, _MAG = 0x2010, 0x2020, 0x2030, 0x4020, 0x8020, 0xC020
_DELTA_V, _FAST_ACCEL, _DELTA_Q, _FAST_GYRO = 0x4010, 0x4040, 0x8030, 0x8040
# What may stand for each sensor, best first. The high-rate outputs are less well calibrated.
_STAND_INS = {_GYRO: (_GYRO, _DELTA_Q, _FAST_GYRO), _ACCEL: (_ACCEL, _DELTA_V, _FAST_ACCEL)}
_TICK_S = 1e-4
_RECENT_INTERVALS = 5  # their median is what an increment spans, even after a lost packet
_FILTER_VALID = 0x02

# A data id is the quantity, plus its world in bits 2 and 3, plus its number format in bits 0 and 1.
_QUANTITY_BITS, _WORLD_BITS = 0xFFF0, 0xC
_WORLDS: dict[int, tuple[Axis, Axis]] = {0x0: ("+z", "+y"), 0x4: ("-z", "+x"), 0x8: ("+z", "+x")}  # up, north
_REAL_COUNTS = {_QUATERNION: 4, _MATRIX: 9, _ANGLES: 3, _ACCEL: 3, _GYRO: 3, _MAG: 3}
_REAL_COUNTS |= {_DELTA_Q: 4, _DELTA_V: 3, _FAST_ACCEL: 3, _FAST_GYRO: 3}
_INTEGER_CODES = {_COUNTER: "H", _TIME: "I", _STATUS_BYTE: "B", _STATUS_WORD: "I"}
_FORMS: dict[int, Form] = {_QUATERNION: "quaternion", _MATRIX: "matrix", _ANGLES: "euler_rad"}  # best first

DESCRIPTION = Description(
    up="+z",
    north="+y",
    inverse=False,
    tick_s=_TICK_S,
    wrap_ticks=(864_000_000,),  # one day on the 10 and 100 series; 2**32 on the others
    gyro_to_dps=DEGREES_PER_RADIAN,
    accel_to_g=G_PER_M_S2,
)
_NOT_VALID = doubts.DEVICE_MARKS_UNRELIABLE.fill(device="Xsens")


def _from_fixed_12_20(counts: Values) -> Values:
    return scaled(counts, 2**-20)


def _from_fixed_16_32(parts: Values) -> Values:
    return [whole + fraction * 2**-32 for fraction, whole in zip(parts[::2], parts[1::2], strict=True)]


_Convert = Callable[[Values], Values]
_FORMATS: list[tuple[str, _Convert]] = [("f", tuple), ("i", _from_fixed_12_20), ("Ih", _from_fixed_16_32), ("d", tuple)]
_LAYOUTS: dict[int, tuple[struct.Struct, _Convert]] = {
    **{quantity: (struct.Struct(">" + code), tuple) for quantity, code in _INTEGER_CODES.items()},
    **{
        quantity | world | number_format: (struct.Struct(">" + code * count), convert)
        for quantity, count in _REAL_COUNTS.items()
        for world in _WORLDS
        for number_format, (code, convert) in enumerate(_FORMATS)
    },
}


@cache
def _output(quantity: int, world: int, has_time: bool) -> DeviceOutput:
    up, north = _WORLDS[world]
    description = replace(DESCRIPTION, up=up, north=north)
    if not has_time:
        description = replace(description, tick_s=None, wrap_ticks=())
    if quantity == _GYRO:
        return raw_output("sensors", description)
    return DeviceOutput(_FORMS[quantity], description, _FORMS[quantity], math.radians(1) if quantity == _ANGLES else 1)


class _Sensor:
    """The gyro or the accelerometer, from the best output that the device has sent for it."""

    def __init__(self, outputs: tuple[int, ...], hz: float | None) -> None:
        self._outputs, self._hz = outputs, hz
        self._last_tick: float | None = None
        self._intervals: deque[float] = deque(maxlen=_RECENT_INTERVALS)

    def read(self, fields: dict[int, Values]) -> Values | None:
        best = next((output for output in self._outputs if output in fields), None)
        if best is None:
            return None
        self._outputs = self._outputs[: self._outputs.index(best) + 1]
        if best not in (_DELTA_Q, _DELTA_V):
            return fields[best]
        interval_s = self._interval_s(fields)
        increment = _rotation_vector(fields[best]) if best == _DELTA_Q else fields[best]
        return scaled(increment, 1 / interval_s) if interval_s else None

    def _interval_s(self, fields: dict[int, Values]) -> float | None:
        if _TIME not in fields:
            return 1 / self._hz if self._hz else None
        tick, last_tick = fields[_TIME][0], self._last_tick
        self._last_tick = tick
        if last_tick is not None and tick > last_tick:
            self._intervals.append(tick - last_tick)
        return statistics.median_low(self._intervals) * _TICK_S if self._intervals else None


def _rotation_vector(quaternion: Values) -> Values:
    sine = math.hypot(*quaternion[1:])
    return scaled(quaternion[1:], 2 * math.atan2(sine, quaternion[0]) / sine if sine else 0.0)


class XsensDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(_START)
    header_size = 4

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._other_packets = 0  # such as GNSS or a faster gyro, which use up counter values between samples
        self._sends_attitude = False
        self._gyro, self._accel = (_Sensor(_STAND_INS[sensor], hints.hz) for sensor in (_GYRO, _ACCEL))

    def measure(self, buffer: bytes, start: int) -> int:
        length = buffer[start + 3]
        if length != _EXTENDED_LENGTH:
            return length + 5
        if start + 6 > len(buffer):
            return 6
        length = int.from_bytes(buffer[start + 4 : start + 6])
        return length + 7 if length <= MAX_PAYLOAD else 0

    def read(self, frame: bytes) -> bool:
        if sum(frame[1:]) & 0xFF:
            raise BadFrameError("checksum")
        if frame[2] == _MT_DATA2:
            self._read_fields(*_split(frame[6 if frame[3] == _EXTENDED_LENGTH else 4 : -1]))
        return frame != _START_MEASURING  # an echo of our own probe

    def _read_fields(self, fields: dict[int, Values], worlds: dict[int, int]) -> None:
        gyro = self._gyro.read(fields)
        self.blocks.note(gyro, self._accel.read(fields), fields.get(_MAG))
        quantities = [quantity for quantity in _FORMS if quantity in fields] + [_GYRO] * bool(gyro)
        self._sends_attitude |= not fields.keys().isdisjoint(_FORMS)
        if not quantities or (self._sends_attitude and quantities == [_GYRO]):
            self._other_packets += 1
            return
        status = fields.get(_STATUS_WORD) or fields.get(_STATUS_BYTE)
        if quantities[0] != _GYRO and status and not int(status[0]) & _FILTER_VALID:
            self.blocks.doubt(_NOT_VALID)
        ticks = self._ticks(fields)
        for quantity in quantities:
            output = _output(quantity, worlds.get(quantity, 0), _TIME in fields)
            self.blocks.add(output, ticks, _attitude(quantity, fields.get(quantity, ())))

    def _ticks(self, fields: dict[int, Values]) -> float | None:
        if _TIME in fields:
            return fields[_TIME][0]
        return (fields[_COUNTER][0] - self._other_packets) % 2**16 if _COUNTER in fields else None


def _split(payload: bytes) -> tuple[dict[int, Values], dict[int, int]]:
    """The values of each known quantity, and the world that each is in."""
    fields, worlds, start = {}, {}, 0
    while start + 3 <= len(payload):
        data_id, size = payload[start] << 8 | payload[start + 1], payload[start + 2]
        start += 3
        if data_id in _LAYOUTS:
            layout, convert = _LAYOUTS[data_id]
            if size != layout.size or start + size > len(payload):
                raise BadFrameError("malformed")
            fields[data_id & _QUANTITY_BITS] = convert(layout.unpack_from(payload, start))
            worlds[data_id & _QUANTITY_BITS] = data_id & _WORLD_BITS
        start += size
    if start != len(payload):
        raise BadFrameError("malformed")
    return fields, worlds


def _attitude(quantity: int, values: Values) -> Values | None:
    if quantity == _ANGLES:
        return values[::-1]  # sent as roll, pitch, yaw
    if quantity == _MATRIX:
        return (*values[0::3], *values[1::3], *values[2::3])  # sent column by column
    return values if quantity == _QUATERNION else None


def message(message_id: int, fields: dict[int, bytes]) -> bytes:
    payload = b"".join(struct.pack(">HB", data_id, len(data)) + data for data_id, data in fields.items())
    size = len(payload)
    length = bytes([size]) if size < _EXTENDED_LENGTH else struct.pack(">BH", _EXTENDED_LENGTH, size)
    body = _START + bytes([message_id]) + length + payload
    return body + bytes([-sum(body[1:]) & 0xFF])


_START_MEASURING = message(_GO_TO_MEASUREMENT, {})


class XsensEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        fields = {
            _COUNTER: (truth.index % 2**16,),
            _TIME: (round(truth.t * 1e4) % 2**32,),
            _QUATERNION: truth.quaternion,
            _ACCEL: scaled(truth.accel_g, 1 / G_PER_M_S2),
            _GYRO: scaled(truth.gyro_dps, 1 / DEGREES_PER_RADIAN),
            _STATUS_WORD: (_FILTER_VALID | 1,),
        }
        return message(_MT_DATA2, {data_id: _LAYOUTS[data_id][0].pack(*values) for data_id, values in fields.items()})


PROTOCOL = WireProtocol(
    name="xsens",
    decoder=XsensDecoder,
    encoder=XsensEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=3,
    probe=_START_MEASURING,
    no_attitude_remedy="in MT Manager, choose XBus (MTData2) output with a quaternion and Sample Time Fine",
)
