"""CEVA's BNO080, 085 and 086. They have no registers, and speak SHTP: packets with a length, on numbered channels.

The chip queues its reports, and a poll takes what is waiting. So the time of a read is not the time of a sample: the
samples are counted instead, and the clock is fitted to their arrivals.
"""

from __future__ import annotations

import struct
import time
from collections import Counter

from imu_drivers.protocols.base import Rates
from imu_drivers.readings import Description
from imu_drivers.transports.i2c.bus import I2cTarget
from imu_drivers.transports.i2c.chip import BIT_FLIP, ChipRestartedError, Counts, Polled, Sample
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

REPORT_HZ = 100
RESET_S = 0.3
ANSWER_S = 1.0  # for the answer to a request, which queues behind the reports
SILENCE_S = 1.0  # without an attitude: a chip that has restarted sends none until it is asked again
RETRY_S = 0.01
MAX_PACKET_BYTES = 512  # the longest is its advertisement, of under 300
MAX_PACKETS_IN_A_POLL = 16

_HEADER = struct.Struct("<HBB")  # length with the header, channel, sequence number
_LENGTH_BITS = 0x7FFF
_CHANNELS, _EXECUTABLE, _CONTROL, _REPORTS = 6, 1, 2, 3
_RESET, _PRODUCT_REQUEST, _PRODUCT_ANSWER, _SET_FEATURE = b"\x01", b"\xf9\x00", b"\xf8", 0xFD
_ACCEL, _GYRO, _ROTATION, _REBASE, _TIME_BASE = 0x01, 0x02, 0x05, 0xFA, 0xFB
_REPORT_SIZES = {_ACCEL: 10, _GYRO: 10, _ROTATION: 14, _REBASE: 5, _TIME_BASE: 5}
_FEATURE = struct.Struct("<BB3xI8x")  # the report, and its interval in µs
_VECTOR, _QUATERNION = struct.Struct("<4x3h"), struct.Struct("<4x4h")


def may_speak_shtp(target: I2cTarget) -> bool:
    """By reading alone: it has no packet, or has one that is gone once it was read."""
    header = target.read(_HEADER.size)
    length, channel, _ = _HEADER.unpack(header)
    length &= _LENGTH_BITS
    if channel >= _CHANNELS or not _HEADER.size < length <= MAX_PACKET_BYTES:
        return bool(channel < _CHANNELS and length == 0)
    target.read(length)
    return target.read(_HEADER.size) != header


class Bno08x:
    name = "bno08x"
    description = Description(
        order="xyzw",
        up="+z",
        north="+y",
        inverse=False,
        gyro_to_dps=DEGREES_PER_RADIAN / 2**9,
        accel_to_g=G_PER_M_S2 / 2**8,
        gyro_range_dps=2000,
    )
    poll_hz = 2.0 * REPORT_HZ
    rates = Rates(span=(1, 400))  # it runs at one of its own near the request, which the arrivals show

    def __init__(self, report_hz: float | None = None) -> None:
        self._interval_us = round(1e6 / (self.rates.nearest(report_hz) or REPORT_HZ))
        self._sent: Counter[int] = Counter()
        self._vectors: dict[int, Counts] = {}
        self._count = 0
        self._attitude_s = 0.0

    def answers(self, target: I2cTarget) -> bool:
        """Asks for its product's id, which changes nothing in the chip."""
        self._send(target, _CONTROL, _PRODUCT_REQUEST)
        deadline_s = time.monotonic() + ANSWER_S
        while time.monotonic() < deadline_s:
            if not (packet := _receive(target)):
                time.sleep(RETRY_S)
            elif packet[0] == _CONTROL and packet[1].startswith(_PRODUCT_ANSWER):
                return True
        return False

    def start(self, target: I2cTarget) -> None:
        self._send(target, _EXECUTABLE, _RESET)  # ends the reports that another program asked for
        time.sleep(RESET_S)
        self._sent.clear()
        for _ in range(MAX_PACKETS_IN_A_POLL):  # it takes no request until its greetings are read
            if not _receive(target):
                break
        for report in (_ACCEL, _GYRO, _ROTATION):
            self._send(target, _CONTROL, _FEATURE.pack(_SET_FEATURE, report, self._interval_us))
            time.sleep(RETRY_S)
        self._attitude_s = time.monotonic()

    def poll(self, target: I2cTarget) -> list[Polled]:
        polled: list[Polled] = []
        for _ in range(MAX_PACKETS_IN_A_POLL):
            if not (packet := _receive(target)):
                break
            if packet[0] == _REPORTS:
                polled += self._read_reports(packet[1])
            elif packet[0] >= _CHANNELS:
                polled.append(BIT_FLIP)
        if time.monotonic() - self._attitude_s > SILENCE_S + self._interval_us / 1e6:
            raise ChipRestartedError
        return polled

    def _read_reports(self, cargo: bytes) -> list[Polled]:
        """A report's id is all that tells its size, so the rest of a packet is lost with a damaged id."""
        attitudes, is_whole = [], cargo.startswith(bytes([_TIME_BASE]))
        while cargo and is_whole:
            kind, size = cargo[0], _REPORT_SIZES.get(cargo[0], 0)
            if (is_whole := 0 < size <= len(cargo)) and kind == _ROTATION:
                attitudes.append((_QUATERNION.unpack_from(cargo), self._vectors.copy()))
            elif is_whole and kind in (_ACCEL, _GYRO):
                self._vectors[kind] = _VECTOR.unpack_from(cargo)
            cargo = cargo[size:]
        polled: list[Polled] = []
        for quaternion, vectors in attitudes:
            self._count, self._attitude_s = self._count + 1, time.monotonic()
            polled.append(Sample(self._count, vectors.get(_GYRO, ()), vectors.get(_ACCEL, ()), quaternion))
        return polled if is_whole else [*polled, BIT_FLIP]

    def _send(self, target: I2cTarget, channel: int, cargo: bytes) -> None:
        target.write(_HEADER.pack(_HEADER.size + len(cargo), channel, self._sent[channel] % 256) + cargo)
        self._sent[channel] += 1


def _receive(target: I2cTarget) -> tuple[int, bytes] | None:
    """A channel and its cargo. Each read begins with the header again."""
    length = _HEADER.unpack(target.read(_HEADER.size))[0] & _LENGTH_BITS
    if length <= _HEADER.size:
        return None
    packet = target.read(min(length, MAX_PACKET_BYTES))
    length, channel, _ = _HEADER.unpack_from(packet)
    return channel, packet[_HEADER.size : length & _LENGTH_BITS]
