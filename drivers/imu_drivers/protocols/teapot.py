"""The "teapot" packet of the MPU6050 DMP example sketch: a quaternion and a counter, with no checksum."""

from __future__ import annotations

import re
import struct

from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, to_int16
from imu_drivers.readings import Description

_PACKET = struct.Struct(">2s4hBB2s")
_START, _END = b"$\x02", b"\r\n"
_COUNTS_PER_UNIT = 16384

DESCRIPTION = Description(up="+z", inverse=False, wrap_ticks=(256,))
_OUTPUT = DeviceOutput("quaternion", DESCRIPTION, "quaternion", 1 / _COUNTS_PER_UNIT)


class TeapotDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(re.escape(_START))
    header_size = len(_START)

    def measure(self, buffer: bytes, start: int) -> int:
        return _PACKET.size

    def read(self, frame: bytes) -> bool:
        _, w, x, y, z, zero, counter, end = _PACKET.unpack(frame)
        if zero or end != _END:
            raise BadFrameError("malformed")
        self.blocks.add(_OUTPUT, counter, (w, x, y, z))
        return True


class TeapotEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        return _PACKET.pack(_START, *to_int16(truth.quaternion, _COUNTS_PER_UNIT), 0, truth.index % 256, _END)


PROTOCOL = WireProtocol(
    name="teapot",
    decoder=TeapotDecoder,
    encoder=TeapotEncoder,
    description=DESCRIPTION,
    checksummed=False,
    frames_to_detect=3,
    probe=b"\n",  # the sketch waits for any byte
)
