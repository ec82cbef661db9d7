"""x-io x-IMU3: ASCII or byte-stuffed binary messages, one a line, with no checksum."""

from __future__ import annotations

import math
import re
import struct
from dataclasses import replace

from imu_drivers import doubts
from imu_drivers.hints import FRAMES, Hints
from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput, Values, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder
from imu_drivers.readings import Description

MAX_LINE = 256  # a matrix in ASCII takes about 100 bytes, and no message that we read is longer
MAX_TIME_US = 2**52  # past the year 2100 as Unix time. With no checksum, this tells a message from noise
MAX_VALUE = 1e6  # far beyond any sensor's range, so a larger value is noise too

DESCRIPTION = Description(up="+z", north="+x", inverse=False, tick_s=1e-6, gyro_to_dps=1, accel_to_g=1)
_FROM_SENSORS = raw_output("sensors", DESCRIPTION)
_ASSUMED_WORLD = tuple(kind.claim(device="x-IMU3", frame="NWU") for kind in (doubts.FACTORY_UP, doubts.FACTORY_NORTH))

_BINARY = 0x80  # added to the letter
# L and E hold acceleration without gravity, after a quaternion or, from newer firmware, alone. H, the high-g
# accelerometer, is of no use here, but it can come between any two other messages and must not look like noise.
_VALUE_COUNTS = {"Q": (4,), "L": (3, 7), "E": (3, 7), "A": (3,), "R": (9,), "I": (6,), "M": (3,), "H": (3,)}
_LAYOUTS = {count: struct.Struct(f"<xQ{count}fx") for counts in _VALUE_COUNTS.values() for count in counts}
# For each first byte of a binary message, its layouts by size.
_MESSAGES = {
    ord(letter) + _BINARY: {_LAYOUTS[count].size: _LAYOUTS[count] for count in counts}
    for letter, counts in _VALUE_COUNTS.items()
}
# The device prints four decimals, which tells it from most sketches that start a line with a letter.
_LINE = re.compile(rb".,\d{1,20}(?:,-?\d+\.\d{4,})+\r?\n")
_LINES = {ord(letter): counts for letter, counts in _VALUE_COUNTS.items()}


class Ximu3Decoder(FramedDecoder):
    description = DESCRIPTION
    # Not only at the start of a line, so that noise does not cost the message after it. But a line that starts with
    # ^ and a channel is relayed from another device.
    sync = re.compile(rb"[%s](?<!\n\^..)" % bytes([*_LINES, *_MESSAGES]), re.DOTALL)
    header_size = 2
    max_gap = 0

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        description = _described(hints)
        self._from_quaternion = DeviceOutput("quaternion", description, "quaternion")
        self._from_angles = DeviceOutput("angles", description, "euler_rad", math.radians(1))
        self._from_matrix = DeviceOutput("matrix", description, "matrix")

    def measure(self, buffer: bytes, start: int) -> int:
        kind = buffer[start]
        if kind in _LINES and buffer[start + 1] != ord(","):
            return 0
        end = buffer.find(b"\n", start, start + MAX_LINE) + 1
        if not end:
            return len(buffer) + 1 - start if len(buffer) < start + MAX_LINE else 0
        if kind in _LINES:
            is_whole = bool(_LINE.fullmatch(buffer, start, end)) and buffer.count(b",", start, end) - 1 in _LINES[kind]
        else:
            is_whole = end - start - buffer.count(b"\xdb", start, end) in _MESSAGES[kind]
        if not is_whole and buffer[start - 1] == ord("\n"):
            raise BadFrameError("malformed")
        return end - start if is_whole else 0

    def read(self, frame: bytes) -> bool:
        time_us, *values = _numbers(frame)
        if not (time_us < MAX_TIME_US and math.hypot(*values) < MAX_VALUE):
            raise BadFrameError("malformed")
        letter = chr(frame[0] & ~_BINARY)
        if letter == "I":
            self.blocks.note(gyro=values[:3], accel=values[3:])
            self.blocks.add(_FROM_SENSORS, time_us, None)
        elif letter == "M":
            self.blocks.note(mag=values)
        elif letter == "A" or len(values) > 3:
            self._add_attitude(letter, time_us, values)
        else:
            return False
        return True

    def _add_attitude(self, letter: str, time_us: float, values: Values) -> None:
        if letter == "A":
            self.blocks.add(self._from_angles, time_us, values[::-1])
        elif letter == "R":
            self.blocks.add(self._from_matrix, time_us, values)
        else:
            self.blocks.add(self._from_quaternion, time_us, values[:4])


def _described(hints: Hints) -> Description:
    if hints.frame:
        up, north = FRAMES[hints.frame]
        return replace(DESCRIPTION, up=up, north=north)
    # A given up does not tell NWU from ENU, so north is then left to the flags too.
    return replace(DESCRIPTION, north=None) if hints.up else replace(DESCRIPTION, claims=_ASSUMED_WORLD)


def _numbers(frame: bytes) -> Values:
    if frame[0] in _LINES:
        return [float(cell) for cell in frame[2:].split(b",")]
    message = frame.replace(b"\xdb\xdc", b"\n").replace(b"\xdb\xdd", b"\xdb")
    if len(message) != len(frame) - frame.count(b"\xdb"):  # an invalid escape sequence
        raise BadFrameError("malformed")
    return _MESSAGES[frame[0]][len(message)].unpack(message)


def binary_message(letter: str, time_us: int, values: Values) -> bytes:
    body = struct.pack(f"<BQ{len(values)}f", ord(letter) + _BINARY, time_us, *values)
    return body.replace(b"\xdb", b"\xdb\xdd").replace(b"\n", b"\xdb\xdc") + b"\n"


class Ximu3Encoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        time_us = round(truth.t * 1e6)
        inertial = binary_message("I", time_us, (*truth.gyro_dps, *truth.accel_g))
        return inertial + binary_message("Q", time_us, truth.quaternion)


PROTOCOL = WireProtocol(
    name="ximu3",
    decoder=Ximu3Decoder,
    encoder=Ximu3Encoder,
    description=DESCRIPTION,
    checksummed=False,
    frames_to_detect=4,
    no_attitude_remedy="set the AHRS message rate divisor above 0 in the x-IMU3 GUI",
)
