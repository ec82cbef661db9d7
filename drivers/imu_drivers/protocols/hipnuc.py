"""HiPNUC: the HI91, HI92, HI83 and HI81 packets, and the separate items of older modules. Only quaternions are read."""

from __future__ import annotations

import re
import struct
from binascii import crc_hqx
from collections.abc import Callable
from typing import NamedTuple

from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput, Values, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, scaled
from imu_drivers.readings import Description
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

MAX_PAYLOAD = 512  # the size of the buffer in the vendor's driver

_START = b"\x5a\xa5"
_HEADER = struct.Struct("<2sHH")
_MS_PER_DAY = 86_400_000

_HI91_TAG = 0x91
_HI91 = struct.Struct("<B7xI16f")  # tag, ms, then accel, gyro, mag, angles and quaternion
_HI81 = struct.Struct("<6xI2x9h18x4h")  # ms of the GPS week, then gyro, accel, mag and quaternion
_HI92 = struct.Struct("<10x9h12x4h")  # the same counts, with no time
_HI83_HEADER = struct.Struct("<4xI")  # a bit for each field that follows
_HI83_SIZES = (12, 12, 12, 12, 16, 8, 8, 4, 4, 12, 12, 12, 12, 12, 24, 4, 4, 4, 4, 4, 0, 12, *[0] * 8, 24, 12)
_HI83_FIELDS = {"accel": "<3f", "gyro": "<3f", "mag": "<3f", "angles": "<3f", "quaternion": "<4f", "time_us": "<Q"}
# By tag. The rest are an id, angles and pressure.
_ITEMS = {0x90: "<xB", 0xA0: "<x3h", 0xB0: "<x3h", 0xC0: "<x3h", 0xD0: "<x3h", 0xD1: "<x4f", 0xF0: "<xf"}

# No north: whether the heading is magnetic, and which axis it counts from, are settings that only new firmware reports.
# The sequence of the angles is such a setting too, which is why they are not read.
DESCRIPTION = Description(
    up="+z",
    inverse=False,
    euler_sequence="ZXY",
    tick_s=1e-3,
    wrap_ticks=(_MS_PER_DAY, 7 * _MS_PER_DAY),
    gyro_to_dps=1,
    accel_to_g=1,
)


class _Sample(NamedTuple):
    """Each packet has its own units. These are ms, degrees a second, g and µT."""

    ticks: float | None
    quaternion: Values | None
    gyro: Values | None
    accel: Values | None
    mag: Values | None


def _from_hi91(payload: bytes) -> _Sample:
    _, ms, *values = _HI91.unpack_from(payload)
    return _Sample(ms, values[12:], values[3:6], values[:3], values[6:9])


def _from_hi81(payload: bytes) -> _Sample:
    week_ms, *counts = _HI81.unpack_from(payload)  # the time is zero until the receiver has it
    return _from_counts(week_ms or None, counts)


def _from_hi92(payload: bytes) -> _Sample:
    return _from_counts(None, _HI92.unpack_from(payload))


def _from_counts(ticks: float | None, counts: Values) -> _Sample:
    gyro, accel = scaled(counts[:3], 1e-3 * DEGREES_PER_RADIAN), scaled(counts[3:6], 0.0048828 * G_PER_M_S2)
    return _Sample(ticks, scaled(counts[9:], 1e-4), gyro, accel, scaled(counts[6:9], 0.030517))


def _from_hi83(payload: bytes) -> _Sample:
    (present,), start = _HI83_HEADER.unpack_from(payload), _HI83_HEADER.size
    if len(payload) != start + sum(size for bit, size in enumerate(_HI83_SIZES) if present >> bit & 1):
        raise BadFrameError("malformed")  # such as its first layout, whose time took four bytes and counted ms
    fields = {}
    for bit, (name, layout) in enumerate(_HI83_FIELDS.items()):
        if present >> bit & 1:
            fields[name] = struct.unpack_from(layout, payload, start)
            start += _HI83_SIZES[bit]
    ticks = fields["time_us"][0] / 1000 if "time_us" in fields else None
    gyro, accel = _times(fields.get("gyro"), DEGREES_PER_RADIAN), _times(fields.get("accel"), G_PER_M_S2)
    return _Sample(ticks, fields.get("quaternion"), gyro, accel, fields.get("mag"))


def _from_items(payload: bytes) -> _Sample:
    items, start = {}, 0
    while start < len(payload) and (layout := _ITEMS.get(payload[start])):  # an unknown item has no known end
        items[payload[start]] = struct.unpack_from(layout, payload, start)
        start += struct.calcsize(layout)
    gyro, accel, mag = _times(items.get(0xB0), 0.1), _times(items.get(0xA0), 1e-3), _times(items.get(0xC0), 0.1)
    return _Sample(None, items.get(0xD1), gyro, accel, mag)


def _times(values: Values | None, factor: float) -> Values | None:
    return values and scaled(values, factor)


class _Packet(NamedTuple):
    read: Callable[[bytes], _Sample]
    attitude: DeviceOutput
    sensors: DeviceOutput


def _packet(name: str, read: Callable[[bytes], _Sample], rank: int) -> _Packet:
    """Several packets can be on at once and repeat one attitude, so each waits a round for the others."""
    return _Packet(
        read, DeviceOutput(name, DESCRIPTION, "quaternion", rank=rank, patience=1), raw_output(name, DESCRIPTION)
    )


_PACKETS = {
    0x83: _packet("HI83", _from_hi83, rank=3),  # its clock is the finest, and is never set
    _HI91_TAG: _packet("HI91", _from_hi91, rank=2),
    0x81: _packet("HI81", _from_hi81, rank=1),
    0x92: _packet("HI92", _from_hi92, rank=0),
    **dict.fromkeys(_ITEMS, _packet("items", _from_items, rank=-1)),
}


class HipnucDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(re.escape(_START))
    header_size = _HEADER.size

    def measure(self, buffer: bytes, start: int) -> int:
        length: int = _HEADER.unpack_from(buffer, start)[1]
        return _HEADER.size + length if 0 < length <= MAX_PAYLOAD else 0

    def read(self, frame: bytes) -> bool:
        payload = frame[_HEADER.size :]
        if _crc(frame[:4], payload) != _HEADER.unpack_from(frame)[2]:
            raise BadFrameError("checksum")
        if packet := _PACKETS.get(payload[0]):
            self._read_packet(packet, payload)
        return True

    def _read_packet(self, packet: _Packet, payload: bytes) -> None:
        try:
            sample = packet.read(payload)
        except struct.error:
            raise BadFrameError("malformed") from None
        self.blocks.note(sample.gyro, sample.accel, sample.mag)
        if sample.quaternion or sample.gyro:
            self.blocks.add(packet.attitude if sample.quaternion else packet.sensors, sample.ticks, sample.quaternion)


def _crc(head: bytes, payload: bytes) -> int:
    return crc_hqx(payload, crc_hqx(head, 0))


class HipnucEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        yaw, pitch, roll = scaled(truth.euler_rad, DEGREES_PER_RADIAN)
        values = (*truth.accel_g, *truth.gyro_dps, 0, 0, 0, roll, pitch, yaw, *truth.quaternion)
        payload = _HI91.pack(_HI91_TAG, round(truth.t * 1000) % _MS_PER_DAY, *values)
        head = _START + len(payload).to_bytes(2, "little")
        return head + _crc(head, payload).to_bytes(2, "little") + payload


PROTOCOL = WireProtocol(
    name="hipnuc",
    decoder=HipnucDecoder,
    encoder=HipnucEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=2,
    # The vendor's tools may leave all output disabled. Both last until power-off, as no SAVECONFIG follows.
    probe=b"LOG ENABLE\r\nLOG HI91 ONTIME 0.02\r\n",
    no_attitude_remedy="enable the HI91 packet in HiPNUC's software, or send it LOG HI91 ONTIME 0.02",
)
