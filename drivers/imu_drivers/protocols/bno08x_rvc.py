"""CEVA BNO08x in UART-RVC mode: angles and acceleration at a fixed 100 Hz."""

from __future__ import annotations

import math
import re
import struct

from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, to_int16
from imu_drivers.readings import Description

_START = b"\xaa\xaa"
_BODY = struct.Struct("<B6h3x")
_PERIOD_S = 0.01
_RAD_PER_COUNT = math.radians(0.01)

# R = Rz(−yaw)·Rx(pitch)·Ry(roll). The datasheet's text puts pitch on y, but its own example frame does not.
DESCRIPTION = Description(
    up="+z", inverse=False, euler_sequence="ZXY", tick_s=_PERIOD_S, wrap_ticks=(256,), hz=100, accel_to_g=1e-3
)
_OUTPUT = DeviceOutput("angles", DESCRIPTION, "euler_rad", _RAD_PER_COUNT)


class RvcDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(_START)
    header_size = len(_START)

    def measure(self, buffer: bytes, start: int) -> int:
        return len(_START) + _BODY.size + 1

    def read(self, frame: bytes) -> bool:
        body = frame[2:-1]
        if sum(body) & 0xFF != frame[-1]:
            raise BadFrameError("checksum")
        counter, yaw, pitch, roll, x, y, z = _BODY.unpack(body)
        self.blocks.note(accel=(x, y, z))
        self.blocks.add(_OUTPUT, counter, (-yaw, pitch, roll))
        return True


class RvcEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        about_z, pitch, roll = truth.euler_rad
        angles = to_int16((-about_z, pitch, roll), 1 / _RAD_PER_COUNT)
        body = _BODY.pack(round(truth.t / _PERIOD_S) % 256, *angles, *to_int16(truth.accel_g, 1000))
        return _START + body + bytes([sum(body) & 0xFF])


PROTOCOL = WireProtocol(
    name="bno08x-rvc",
    decoder=RvcDecoder,
    encoder=RvcEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=4,
)
