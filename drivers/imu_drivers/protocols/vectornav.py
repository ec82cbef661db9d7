"""VectorNav: ASCII sentences and binary packets, which may share one stream."""

from __future__ import annotations

import math
import re
import struct
from binascii import crc_hqx
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from operator import xor
from typing import NamedTuple

from imu_drivers import doubts
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Encoder, Truth, WireProtocol, next_poll_s
from imu_drivers.protocols.blocks import DeviceOutput, Form, Values, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, scaled
from imu_drivers.protocols.nmea.sentences import sentence, sentence_end
from imu_drivers.readings import Description
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

POLL_PERIOD_S = 0.02  # for a device whose outputs are off; the answers fill 60% of a 115200-baud line

_NS_PER_DAY = 86_400 * 10**9

DESCRIPTION = Description(
    order="xyzw",
    up="-z",
    north="+x",
    inverse=False,
    tick_s=1e-9,
    wrap_ticks=(_NS_PER_DAY, 7 * _NS_PER_DAY),
    gyro_to_dps=DEGREES_PER_RADIAN,
    accel_to_g=G_PER_M_S2,
)
_WITHOUT_QUATERNION = replace(DESCRIPTION, order="wxyz")
_FORMS: tuple[Form, ...] = ("quaternion", "euler_rad", "matrix")  # best first
_WIDTHS = {"quaternion": 4, "euler_rad": 3, "matrix": 9, "mag": 3, "accel": 3, "gyro": 3, "week_s": 1}
_INS_MODE_BITS = 0x3  # of the INS status; zero while the filter is not tracking
_NOT_TRACKING = doubts.DEVICE_NOT_ALIGNED.fill(device="VectorNav")

# Where each quantity starts among a sentence's fields.
_QMR = {"quaternion": 0, "mag": 4, "accel": 7, "gyro": 10}
_YMR = {"euler_rad": 0, "mag": 3, "accel": 6, "gyro": 9}
_INS_SOLUTION = {"week_s": 0, "ins_status": 2, "euler_rad": 3}
_INS_STATE = {"euler_rad": 0, "accel": 9, "gyro": 12}
_RAW = {"mag": 0, "accel": 3, "gyro": 6}
_SENTENCES = {
    b"YPR": {"euler_rad": 0},
    b"QTN": {"quaternion": 0},
    b"QMR": _QMR,
    b"YMR": _YMR,
    b"YBA": {"euler_rad": 0, "gyro": 6},  # these two have acceleration without gravity
    b"YIA": {"euler_rad": 0, "gyro": 6},
    b"INS": _INS_SOLUTION,
    b"INE": _INS_SOLUTION,
    b"ISL": _INS_STATE,
    b"ISE": _INS_STATE,
    b"MAR": _RAW,
    b"IMU": _RAW,
    b"RRG,08": {"euler_rad": 0},
    b"RRG,09": {"quaternion": 0},
    b"RRG,15": _QMR,
    b"RRG,27": _YMR,
}
_SENTENCE = re.compile(rb"\$(VN(RRG,\d+|[A-Z0-9]{3}),?([^*]*))\*([0-9A-Fa-f]{2}|[0-9A-Fa-f]{4})\r?\n?")

# A binary packet has no length: its header lists groups and their fields, whose sizes are these.
_GNSS_SIZES = (8, 8, 2, 1, 1, 24, 24, 12, 12, 12, 4, 4, 2, 28)
_FIELD_SIZES = (
    (8, 8, 8, 12, 16, 12, 24, 12, 12, 24, 20, 28, 2, 4, 8),  # common
    (8, 8, 8, 2, 8, 8, 8, 4, 4, 1),  # time
    (2, 12, 12, 12, 4, 4, 16, 12, 12, 12, 12, 2, 40),  # IMU
    _GNSS_SIZES,
    (2, 12, 16, 36, 12, 12, 12, 12, 12, 12, 28, 24, 12, 4),  # attitude
    (2, 24, 24, 12, 12, 12, 12, 12, 12, 4, 4, 68, 64),  # INS
    _GNSS_SIZES,
)
# Where each quantity may be, as group, bit and bytes into that field. The first that a packet has is used, so
# compensated values come before uncompensated ones.
_BINARY_PLACES = {
    "ticks": ((0, 0, 0), (1, 0, 0)),  # since the start
    "gps_ns": ((0, 1, 0), (1, 1, 0), (1, 2, 0)),  # since 1980, or in the week
    "utc": ((1, 6, 3),),  # hour, minute, second and millisecond
    "quaternion": ((0, 4, 0), (4, 2, 0)),
    "euler_rad": ((0, 3, 0), (4, 1, 0)),
    "matrix": ((4, 3, 0),),
    "gyro": ((0, 5, 0), (2, 10, 0), (2, 3, 0), (0, 9, 12)),
    "accel": ((0, 8, 0), (2, 9, 0), (2, 2, 0), (0, 9, 0)),
    "mag": ((0, 10, 0), (2, 8, 0), (2, 1, 0)),
    "ins_status": ((5, 0, 0),),  # not the common group's: a VN-100 may have another status there
}
_BINARY_START = 0xFA
_BINARY_LAYOUTS = {
    **{name: struct.Struct(f"<{width}f") for name, width in _WIDTHS.items()},
    "ticks": struct.Struct("<Q"),
    "gps_ns": struct.Struct("<Q"),
    "utc": struct.Struct("<3BH"),
    "ins_status": struct.Struct("<H"),
}


class _Packet(NamedTuple):
    size: int
    offsets: Mapping[str, int]
    output: DeviceOutput | None


def _output(name: str, fields: Mapping[str, int], rank: int) -> DeviceOutput | None:
    """Up to three binary packets and a sentence can repeat one attitude, so each waits a round for the others."""
    form = next((form for form in _FORMS if form in fields), None)
    if form is None:
        return raw_output(name, DESCRIPTION) if "gyro" in fields else None
    description = DESCRIPTION if form == "quaternion" else _WITHOUT_QUATERNION
    return DeviceOutput(name, description, form, math.radians(1) if form == "euler_rad" else 1, rank, patience=1)


_SENTENCE_OUTPUTS = {name: _output(name.decode(), fields, rank=0) for name, fields in _SENTENCES.items()}


@lru_cache(maxsize=16)
def _packet(header: bytes) -> _Packet | None:
    """None where the header is no header, or lists a field whose size varies or is not known."""
    groups = [group for group in range(len(_FIELD_SIZES)) if header[1] >> group & 1]
    masks = dict(zip(groups, struct.unpack(f"<{len(groups)}H", header[2:]), strict=True))
    if not all(0 < mask < 1 << len(_FIELD_SIZES[group]) for group, mask in masks.items()):
        return None
    starts, offset = {}, len(header)
    for group, mask in masks.items():
        for bit, size in enumerate(_FIELD_SIZES[group]):
            if mask >> bit & 1:
                starts[group, bit] = offset
                offset += size
    offsets = {
        name: starts[group, bit] + skipped
        for name, places in _BINARY_PLACES.items()
        for group, bit, skipped in reversed(places)
        if (group, bit) in starts
    }
    return _Packet(offset + 2, offsets, _output(header.hex(), offsets, rank=1))


def _binary_header_size(groups: int) -> int:
    return 2 + 2 * groups.bit_count()


class VectorNavDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(rb"\xfa[\x01-\x7f]|\$V")
    header_size = 3

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._answers_polls = False
        self._streams = False
        self._next_poll_s = -math.inf

    def measure(self, buffer: bytes, start: int) -> int:
        if buffer[start] != _BINARY_START:
            return sentence_end(buffer, start, self.ended) - start if buffer[start + 2] == ord("N") else 0
        size = _binary_header_size(buffer[start + 1])
        if start + size > len(buffer):
            return size
        packet = _packet(buffer[start : start + size])
        return packet.size if packet else 0

    def read(self, frame: bytes) -> bool:
        if frame[0] != _BINARY_START:
            self._read_sentence(frame)
            return frame != _POLL  # an echo of our own probe
        packet = _packet(frame[: _binary_header_size(frame[1])])
        if packet is None or crc_hqx(frame[1:], 0):
            raise BadFrameError("checksum")
        fields = {name: _BINARY_LAYOUTS[name].unpack_from(frame, at) for name, at in packet.offsets.items()}
        self._streams |= packet.output is not None
        self._offer(packet.output, fields)
        return True

    def _read_sentence(self, frame: bytes) -> None:
        parts = _SENTENCE.fullmatch(frame)
        if not parts:
            raise BadFrameError("malformed")
        body, name, text, check = parts.groups()
        if int(check, 16) != (reduce(xor, body) if len(check) == 2 else crc_hqx(body, 0)):
            raise BadFrameError("checksum")
        if text and name in _SENTENCES:
            self._offer(_SENTENCE_OUTPUTS[name], _parse(text.split(b","), _SENTENCES[name]))
            polled = name.startswith(b"RRG")
            self._answers_polls |= polled
            self._streams |= not polled

    def _offer(self, output: DeviceOutput | None, fields: Mapping[str, Values]) -> None:
        self.blocks.note(fields.get("gyro"), fields.get("accel"), fields.get("mag"))
        if "ins_status" in fields and not int(fields["ins_status"][0]) & _INS_MODE_BITS:
            self.blocks.doubt(_NOT_TRACKING)
        if output:
            self.blocks.add(output, _ticks(fields), fields[output.form] if output.form else None)

    def outgoing(self, now_s: float) -> bytes:
        """Polling needs no setting changed, unlike turning an output on."""
        if self._streams or not self._answers_polls or now_s < self._next_poll_s:
            return b""
        self._next_poll_s = next_poll_s(self._next_poll_s, now_s, POLL_PERIOD_S)
        return _POLL


def _ticks(fields: Mapping[str, Values]) -> float | None:
    """The clocks that follow GPS are zero until they run."""
    if "ticks" in fields:
        return fields["ticks"][0]
    if "gps_ns" in fields:
        return fields["gps_ns"][0] or None
    hours, minutes, seconds, ms = fields.get("utc") or (0, 0, *fields.get("week_s", (0,)), 0)
    return (hours * 3600 + minutes * 60 + seconds + ms / 1000) * 1e9 or None


def _parse(cells: list[bytes], starts: Mapping[str, int]) -> dict[str, Values]:
    try:
        return {name: _numbers(name, cells, at) for name, at in starts.items()}
    except (ValueError, IndexError):
        raise BadFrameError("malformed") from None


def _numbers(name: str, cells: list[bytes], start: int) -> Values:
    if name == "ins_status":
        return [int(cells[start], 16)]
    return [float(cells[start + i]) for i in range(_WIDTHS[name])]


_POLL = sentence("VNRRG,15")


class VectorNavEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        w, x, y, z = truth.quaternion
        gyro, accel = scaled(truth.gyro_dps, 1 / DEGREES_PER_RADIAN), scaled(truth.accel_g, 1 / G_PER_M_S2)
        # The common group: time, quaternion, gyro and accelerometer.
        body = struct.pack("<BHQ10f", 0x01, 0x0131, round(truth.t * 1e9), x, y, z, w, *gyro, *accel)
        return bytes([_BINARY_START]) + body + crc_hqx(body, 0).to_bytes(2)


PROTOCOL = WireProtocol(
    name="vectornav",
    decoder=VectorNavDecoder,
    encoder=VectorNavEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=1,  # a silent device answers the probe with one sentence
    probe=_POLL,
    no_attitude_remedy="choose an output with attitude, such as VNQMR, in VectorNav Control Center",
)
