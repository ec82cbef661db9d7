"""Movesense, by its GATT SensorData Protocol: raw sensors, several samples to a message."""

from __future__ import annotations

import re
import struct

from imu_drivers.protocols.base import Rates
from imu_drivers.protocols.blocks import BlockBuilder, raw_output
from imu_drivers.readings import Description
from imu_drivers.transports.ble.profile import CUT, LARGER_PACKETS, SMALLEST_PAYLOAD, Gatt, PayloadDecoder, Profile
from imu_drivers.units import G_PER_M_S2

RATES = Rates((13, 26, 52, 104, 208, 416))
USUAL_HZ = 104
RATE_TOLERANCE = 0.1  # its oscillator is some percent off; a step beyond this has lost a message
OK = 200

_UUID = "3480{:04x}-7185-4d5d-b431-630e7050e8f0".format
_COMMANDS, _NOTIFICATIONS = _UUID(1), _UUID(2)
_SUBSCRIBE, _REFERENCE = 1, 99  # any reference will do: the answers repeat it
_ANSWER, _DATA, _MORE_DATA = 1, 2, 3
_STAMP, _VECTOR = struct.Struct("<I"), struct.Struct("<3f")

_DESCRIPTION = Description(tick_s=1e-3, gyro_to_dps=1.0, accel_to_g=G_PER_M_S2, self_timed=True)
_OUTPUT = raw_output("imu6", _DESCRIPTION, patience=0)


async def _start(gatt: Gatt, hz: float | None) -> None:
    await gatt.subscribe(_NOTIFICATIONS)
    await gatt.write(_COMMANDS, bytes([_SUBSCRIBE, _REFERENCE]) + f"/Meas/IMU6/{hz or USUAL_HZ:g}".encode())


class MovesenseDecoder(PayloadDecoder):
    """A message is its first sample's time, all the accelerations, and all the rates.

    A long one comes in two parts, and nothing in the first says so. So a payload waits for the next, until one of its
    size has proved to be whole.
    """

    def __init__(self, hz: float | None) -> None:
        self.blocks = BlockBuilder(_DESCRIPTION)
        self._nominal_ms = self._step_ms = 1000 / (hz or USUAL_HZ)
        self._waiting = b""
        self._whole_size: int | None = None
        self._comes_in_parts = False
        self._last: tuple[int, int] | None = None  # the stamp of the message before, and its number of samples

    def feed(self, uuid: str, payload: bytes) -> None:
        if payload[1:2] != bytes([_REFERENCE]):
            return
        kind, body = payload[0], payload[2:]
        if kind == _DATA and len(payload) == SMALLEST_PAYLOAD:
            self.trouble = f"its payloads are cut to {SMALLEST_PAYLOAD} bytes, which hold no sample: {LARGER_PACKETS}"
            self.blocks.reject(CUT)
        elif kind == _DATA:
            self._begin_message(body)
        elif kind == _MORE_DATA:
            first_part, self._waiting, self._comes_in_parts = self._waiting, b"", True
            if first_part and not self._read(first_part + body):
                self.blocks.reject("malformed")
        elif kind == _ANSWER and body and (status := int.from_bytes(body[:2], "little")) != OK:
            self.trouble = f"it refuses to send its IMU (status {status}): update its firmware to 2.3 or later"

    def _begin_message(self, body: bytes) -> None:
        before, self._waiting = self._waiting, body
        if before and not self._comes_in_parts and self._read(before):
            self._whole_size = len(before)
        elif before:
            self.blocks.reject("malformed")
        if len(body) == self._whole_size and not self._comes_in_parts:
            self._waiting = b""
            self._read(body)

    def _read(self, message: bytes) -> bool:
        count, rest = divmod(len(message) - _STAMP.size, 2 * _VECTOR.size)
        if rest or count < 1:
            return False
        (stamp_ms,), vectors = _STAMP.unpack_from(message), list(_VECTOR.iter_unpack(message[_STAMP.size :]))
        step_ms = (stamp_ms - self._last[0]) / self._last[1] if self._last else 0.0
        if abs(step_ms / self._nominal_ms - 1) < RATE_TOLERANCE:
            self._step_ms = step_ms
        self._last, self.trouble = (stamp_ms, count), None
        for index in range(count):
            self.blocks.note(accel=vectors[index], gyro=vectors[count + index])
            self.blocks.add(_OUTPUT, stamp_ms + index * self._step_ms, None)
        return True


MOVESENSE = Profile(
    "movesense", re.compile("^Movesense"), _UUID(0x2252), _COMMANDS, _start, MovesenseDecoder, rates=RATES
)
