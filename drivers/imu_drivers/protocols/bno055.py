"""Bosch BNO055 on its UART: silent until it is set up, and then polled. Replies have no checksum or clock."""

from __future__ import annotations

import math
import re
import struct
from functools import cache

from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Encoder, Rates, Truth, WireProtocol, next_poll_s
from imu_drivers.protocols.blocks import DeviceOutput, Values
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, to_int16
from imu_drivers.readings import Description
from imu_drivers.units import G_PER_M_S2

MAX_POLL_HZ = 100  # the rate of the chip's fusion
RATES = Rates(span=(1, MAX_POLL_HZ))
REPLY_TIMEOUT_S = 0.1  # a reply takes 5 ms, and a USB adapter may hold it for 16 ms more
MODE_CHANGE_S = 0.03  # the chip is deaf for up to 19 ms after a change of mode
MAX_TIMEOUTS = 10  # in a row, after which the chip may have restarted. Outages of 0.4 s are known to pass
MAX_EMPTY_REPLIES = 200  # in a row: a zero quaternion for this long means that fusion has stopped

_COMMAND, _WRITE, _READ = 0xAA, 0x00, 0x01
_DATA, _STATUS = 0xBB, 0xEE
_WRITTEN, _BAD_ADDRESS, _BAD_START, _OVERRUN = 0x01, 0x04, 0x06, 0x07
_CHIP_ID, _PAGE, _SENSORS, _UNITS, _MODE, _POWER, _TRIGGER = 0x00, 0x07, 0x08, 0x3B, 0x3D, 0x3E, 0x3F
_CONFIG_MODE, _FIRST_FUSION_MODE, _NINE_AXIS_MODE = 0x00, 0x08, 0x0C
_IDENTITY = bytes([_DATA, 1, 0xA0])
_COUNTS_PER_UNIT, _COUNTS_PER_DPS, _COUNTS_PER_G = 16384, 16, 100 / G_PER_M_S2

# From register 0x08: accel, mag, gyro, quaternion and gravity. The Euler registers are wrong when the chip is tilted.
_VECTORS = struct.Struct("<9h6x4h6x3h")
_POLLED_SIZE = _VECTORS.size + 2  # with temperature and calibration
_QUATERNION = struct.Struct("<4h")

DESCRIPTION = Description(
    polled=True,
    up="+z",
    north="+y",
    inverse=False,
    gyro_to_dps=1 / _COUNTS_PER_DPS,
    accel_to_g=1 / _COUNTS_PER_G,
    gyro_range_dps=2000,
)
_OUTPUT = DeviceOutput("quaternion", DESCRIPTION, "quaternion", 1 / _COUNTS_PER_UNIT)


def _write(register: int, value: int) -> bytes:
    return bytes([_COMMAND, _WRITE, register, 1, value])


_IDENTIFY = bytes([_COMMAND, _READ, _CHIP_ID, 1])
_POLL = bytes([_COMMAND, _READ, _SENSORS, _POLLED_SIZE])
# The chip saves none of these. Units are always written, as another program's choice lasts until a reset.
_SET_UP = (
    _write(_PAGE, 0),
    _write(_MODE, _CONFIG_MODE),
    _write(_POWER, 0),
    _write(_TRIGGER, 0),
    _write(_UNITS, 0x80),
    _write(_MODE, _NINE_AXIS_MODE),
)


class _Dialogue:
    """One request at a time: each step of the set-up until it is acknowledged, then polls."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._step = 0
        self._asked_s: float | None = None  # while a reply is awaited
        self._next_s = -math.inf
        self._pause_s = 0.0
        self._timeouts = 0
        self._empty_replies = 0

    def is_overdue(self, now_s: float) -> bool:
        return self._asked_s is not None and now_s - self._asked_s > REPLY_TIMEOUT_S

    def request(self, now_s: float) -> bytes:
        if self.is_overdue(now_s):
            self._asked_s = None
            self._timeouts += 1
            if self._timeouts >= MAX_TIMEOUTS:
                self._step = self._timeouts = 0
        if self._pause_s:
            self._next_s, self._pause_s = now_s + self._pause_s, 0
        if self._asked_s is not None or now_s < self._next_s:
            return b""
        self._asked_s = now_s
        self._next_s = next_poll_s(self._next_s, now_s, self._period_s)
        return _SET_UP[self._step] if self._step < len(_SET_UP) else _POLL

    def on_status(self, code: int) -> None:
        if self._asked_s is None:
            return
        self._asked_s, self._timeouts = None, 0
        if code == _OVERRUN:
            self._next_s = -math.inf
        elif code == _WRITTEN and self._step < len(_SET_UP):
            self._pause_s = MODE_CHANGE_S if _SET_UP[self._step][2] == _MODE else 0
            self._next_s = -math.inf
            self._step += 1

    def on_sample(self, is_fused: bool) -> None:
        self._asked_s, self._timeouts = None, 0
        self._empty_replies = 0 if is_fused else self._empty_replies + 1
        if self._empty_replies >= MAX_EMPTY_REPLIES:
            self._step = self._empty_replies = 0

    @property
    def is_polling(self) -> bool:
        return self._step == len(_SET_UP)


class Bno055Decoder(FramedDecoder):
    description = DESCRIPTION
    # Replies to reads of the chip's id, of the quaternion alone, and of all from 0x08 with or without calibration.
    sync = re.compile(rb"\xbb[\x01\x08\x2c\x2e]|\xee[\x01-\x0a]")
    header_size = 2
    max_gap = 0

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._dialogue = _Dialogue(1 / (RATES.nearest(hints.hz) or MAX_POLL_HZ))

    def measure(self, buffer: bytes, start: int) -> int:
        return 2 if buffer[start] == _STATUS else 2 + buffer[start + 1]

    def read(self, frame: bytes) -> bool:
        if frame[0] == _STATUS:
            self._read_status(frame[1])
            return False
        data = frame[2:]
        if len(data) > 1:
            return self._read_sample(data)
        if frame != _IDENTITY:
            raise BadFrameError("malformed")
        return True

    def _read_status(self, code: int) -> None:
        # Errors during the set-up cost no sample, and two bytes in the midst of noise are no status.
        if code != _WRITTEN and not self.gap and (self._dialogue.is_polling or self.blocks.followed):
            self.blocks.reject("overrun" if code == _OVERRUN else "device_error")
        self._dialogue.on_status(code)

    def _read_sample(self, data: bytes) -> bool:
        if len(data) == _QUATERNION.size:
            quaternion = _QUATERNION.unpack(data)
            _check_length(quaternion, _COUNTS_PER_UNIT, slack=0.01)
        else:
            values = _VECTORS.unpack_from(data)
            quaternion = values[9:13]
            _check_length(quaternion, _COUNTS_PER_UNIT, slack=0.01)
            _check_length(values[13:], _COUNTS_PER_G, slack=0.05)  # gravity comes last, so it shows a reply cut short
            self.blocks.note(accel=values[:3], mag=values[3:6], gyro=values[6:9])
            if len(data) == _POLLED_SIZE:
                self.blocks.calibrate(_levels(data[-1]))
        self.blocks.add(_OUTPUT, None, quaternion)
        self._dialogue.on_sample(any(quaternion))
        return any(quaternion)

    def outgoing(self, now_s: float) -> bytes:
        if self._dialogue.is_overdue(now_s):
            self.drain()  # half a reply must not join the next
        return self._dialogue.request(now_s)


def _check_length(counts: Values, expected: float, slack: float) -> None:
    """Replies have no checksum, so a vector's known length is checked.

    Zero is what the chip sends until its fusion runs.
    """
    length = math.hypot(*counts)
    if length and abs(length / expected - 1) > slack:
        raise BadFrameError("malformed")


@cache
def _levels(status: int) -> dict[str, int]:
    return {"system": status >> 6, "gyro": status >> 4 & 3, "accel": status >> 2 & 3, "mag": status & 3}


class Bno055Encoder(Encoder):
    """A register file. Like the chip, it starts in configuration mode, where its data registers are zero."""

    def __init__(self) -> None:
        self._registers = bytearray(0x80)
        self._registers[_CHIP_ID] = _IDENTITY[-1]
        self._pending = b""
        self._sample = bytes(_POLLED_SIZE)

    def encode(self, truth: Truth) -> bytes:
        accel, gyro = to_int16(truth.accel_g, _COUNTS_PER_G), to_int16(truth.gyro_dps, _COUNTS_PER_DPS)
        gravity = to_int16(truth.accel_g, _COUNTS_PER_G / (math.hypot(*truth.accel_g) or 1))
        vectors = _VECTORS.pack(*accel, 0, 0, 0, *gyro, *to_int16(truth.quaternion, _COUNTS_PER_UNIT), *gravity)
        self._sample = vectors + bytes([25, 0xFF])  # 25 °C, fully calibrated
        return b""

    def answer(self, request: bytes) -> bytes:
        pending, replies = self._pending + request, b""
        while pending:
            if pending[0] != _COMMAND:
                start = pending.find(_COMMAND)
                pending = pending[start:] if start >= 0 else b""
                replies += bytes([_STATUS, _BAD_START])
                continue
            size = 4 + (pending[3] if len(pending) >= 4 and pending[1] == _WRITE else 0)
            if len(pending) < size:
                break
            replies += self._carry_out(pending[:size])
            pending = pending[size:]
        self._pending = pending
        return replies

    def _carry_out(self, command: bytes) -> bytes:
        _, kind, register, count = command[:4]
        if register + count > len(self._registers):
            return bytes([_STATUS, _BAD_ADDRESS])
        if kind == _WRITE:
            self._registers[register : register + count] = command[4:]
            return bytes([_STATUS, _WRITTEN])
        is_fusing = self._registers[_MODE] >= _FIRST_FUSION_MODE
        self._registers[_SENSORS : _SENSORS + _POLLED_SIZE] = self._sample if is_fusing else bytes(_POLLED_SIZE)
        return bytes([_DATA, count]) + self._registers[register : register + count]


PROTOCOL = WireProtocol(
    name="bno055",
    decoder=Bno055Decoder,
    encoder=Bno055Encoder,
    description=DESCRIPTION,
    checksummed=False,
    frames_to_detect=1,  # the answer to the probe. It counts only where no stray byte comes before it
    probe=_IDENTIFY,
    rates=RATES,
    no_attitude_remedy="the BNO055 answers but does not start: check its supply, and turn it off and on",
)
