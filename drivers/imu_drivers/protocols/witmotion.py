"""WitMotion: a cycle of 11-byte frames from wired models, or one of 20 or 28 bytes from Bluetooth models."""

from __future__ import annotations

import math
import re
import struct

from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, to_int16
from imu_drivers.readings import Description

_TIME, _ACCEL, _GYRO, _ANGLES, _MAG, _QUATERNION, _COMBINED = 0x50, 0x51, 0x52, 0x53, 0x54, 0x59, 0x61
_REGISTER_REPLY = 0x5F
_SHORT_SIZE, _LONG_SIZE, _DATED_SIZE = 11, 20, 28
_LONG_HEADERS = (b"\x55\x61", b"\x55\x71")
_MS_PER_DAY = 86_400_000
_G_PER_COUNT, _DPS_PER_COUNT, _RAD_PER_COUNT = 16 / 32768, 2000 / 32768, math.pi / 32768

# The calendar is not set at the factory, so the clock gives intervals but no date.
DESCRIPTION = Description(
    up="+z",
    north="+y",
    inverse=False,
    tick_s=1e-3,
    wrap_ticks=(_MS_PER_DAY,),
    gyro_to_dps=_DPS_PER_COUNT,
    accel_to_g=_G_PER_COUNT,
    gyro_range_dps=2000,
)
# One whole cycle shows which frames are enabled.
_FROM_QUATERNION = DeviceOutput("quaternion", DESCRIPTION, "quaternion", 1 / 32768, rank=1, patience=1)
_FROM_ANGLES = DeviceOutput("angles", DESCRIPTION, "euler_rad", _RAD_PER_COUNT, patience=1)
_FROM_COMBINED = DeviceOutput("combined", DESCRIPTION, "euler_rad", _RAD_PER_COUNT)
_FROM_SENSORS = raw_output("sensors", DESCRIPTION, patience=5)

_VECTOR = struct.Struct("<2x3h")
_FOUR = struct.Struct("<2x4h")
_NINE = struct.Struct("<2x9h")
_CALENDAR = struct.Struct("<x5BH")  # after the year: month, day, hour, minute, second and ms


class WitMotionDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(rb"\x55[\x50-\x5a\x5f\x61\x71]")
    header_size = 2

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._last_kind = 0
        self._ticks: int | None = None

    def measure(self, buffer: bytes, start: int) -> int:
        if buffer[start + 1] < _COMBINED:
            return _SHORT_SIZE
        # With no checksum, only the next header shows that a frame came whole.
        for size in (_LONG_SIZE, _DATED_SIZE):
            following = buffer[start + size : start + size + 2]
            if len(following) < 2 and not self.ended:
                return size + 2
            is_whole = any(header.startswith(following) for header in _LONG_HEADERS)
            if is_whole and (size == _LONG_SIZE or _is_dated(buffer[start : start + size])):
                return size
        raise BadFrameError("malformed")

    def read(self, frame: bytes) -> bool:
        kind = frame[1]
        if kind == _COMBINED:
            values = _NINE.unpack_from(frame)
            self.blocks.note(accel=values[:3], gyro=values[3:6])
            ticks = _ms_of_day(frame[_LONG_SIZE:]) if len(frame) == _DATED_SIZE else None
            self.blocks.add(_FROM_COMBINED, ticks, values[:5:-1])
        elif kind < _COMBINED:
            if (sum(frame) - 2 * frame[10]) & 0xFF:
                raise BadFrameError("checksum")
            if kind != _REGISTER_REPLY:
                self._read_in_cycle(kind, frame)
        return True

    def _read_in_cycle(self, kind: int, frame: bytes) -> None:
        if kind <= self._last_kind:  # kinds rise within a cycle, so the last time frame is not this cycle's
            self._ticks = None
        self._last_kind = kind
        if kind == _ACCEL:
            self.blocks.note(accel=_VECTOR.unpack_from(frame))
        elif kind == _GYRO:
            self.blocks.note(gyro=_VECTOR.unpack_from(frame))
            self.blocks.add(_FROM_SENSORS, self._ticks, None)
        elif kind == _ANGLES:
            self.blocks.add(_FROM_ANGLES, self._ticks, _VECTOR.unpack_from(frame)[::-1])
        elif kind == _MAG:
            self.blocks.note(mag=_VECTOR.unpack_from(frame))
        elif kind == _QUATERNION:
            self.blocks.add(_FROM_QUATERNION, self._ticks, _FOUR.unpack_from(frame))
        elif kind == _TIME and any(frame[2:10]):  # all zeros is no clock
            self._ticks = _ms_of_day(frame[2:10])


def _ms_of_day(calendar: bytes) -> int:
    hour, minute, second, ms = _CALENDAR.unpack(calendar)[2:]
    return int(((hour * 60 + minute) * 60 + second) * 1000 + ms)


def _is_dated(frame: bytes) -> bool:
    """A vibration sensor has frames of this header and size too, and so has a stub joined to a 20-byte frame."""
    if len(frame) < _DATED_SIZE or frame.startswith(_LONG_HEADERS, _DATED_SIZE - _LONG_SIZE):
        return False
    month, day, hour, minute, second, ms = _CALENDAR.unpack_from(frame, _LONG_SIZE)
    return bool(1 <= month <= 12 and 1 <= day <= 31 and hour < 24 and minute < 60 and second < 60 and ms < 1000)


def short_frame(kind: int, data: bytes) -> bytes:
    body = bytes([0x55, kind]) + data.ljust(8, b"\0")
    return body + bytes([sum(body) & 0xFF])


class WitMotionEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        seconds, ms = divmod(round(truth.t * 1000) % _MS_PER_DAY, 1000)
        clock = struct.pack("<6BH", 15, 1, 1, seconds // 3600, seconds // 60 % 60, seconds % 60, ms)
        vectors = {
            _ACCEL: to_int16(truth.accel_g, 1 / _G_PER_COUNT),
            _GYRO: to_int16(truth.gyro_dps, 1 / _DPS_PER_COUNT),
            _ANGLES: to_int16(truth.euler_rad[::-1], 1 / _RAD_PER_COUNT),
        }
        frames = [short_frame(kind, struct.pack("<3h", *counts)) for kind, counts in vectors.items()]
        return short_frame(_TIME, clock) + b"".join(frames)


PROTOCOL = WireProtocol(
    name="witmotion",
    decoder=WitMotionDecoder,
    encoder=WitMotionEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=4,
    no_attitude_remedy="enable the angle or quaternion output in WitMotion's software",
)
