"""Movella (Xsens) DOT: a time stamp, a quaternion and the sensors in each notification."""

from __future__ import annotations

import re
import struct

from imu_drivers.protocols.base import NOT_SETTABLE
from imu_drivers.protocols.blocks import BlockBuilder, DeviceOutput
from imu_drivers.readings import Description
from imu_drivers.transports.ble.profile import CUT, LARGER_PACKETS, Gatt, PayloadDecoder, Profile
from imu_drivers.units import G_PER_M_S2

FIRST_PAYLOAD_S = 1.5  # its slowest rate is one a second

_UUID = "1517{:04x}-4947-11e9-8646-d663bd873d93".format
_CONTROL, _LONG, _MEDIUM = _UUID(0x2001), _UUID(0x2002), _UUID(0x2003)
_START, _STOP = b"\x01\x01", b"\x01\x00"
_MODES = {_LONG: b"\x1a", _MEDIUM: b"\x18"}  # custom mode 5; and 3, without the accelerometer, which older firmware has
_ATTITUDE = struct.Struct("<I4f")
_SENSORS = {_LONG: struct.Struct("<6f"), _MEDIUM: struct.Struct("<3f")}

_DESCRIPTION = Description(
    up="+z",
    north="+y",
    inverse=False,
    tick_s=1e-6,
    gyro_to_dps=1.0,
    accel_to_g=G_PER_M_S2,
    gyro_range_dps=2000,
    self_timed=True,
)
_OUTPUT = DeviceOutput("quaternion", _DESCRIPTION, "quaternion")


async def _start(gatt: Gatt, hz: float | None) -> None:
    for characteristic, mode in _MODES.items():
        await gatt.write(_CONTROL, _STOP + mode)  # a program that crashed may have left it measuring
        await gatt.subscribe(characteristic)
        await gatt.write(_CONTROL, _START + mode)
        if await gatt.hears_within(FIRST_PAYLOAD_S):
            return


class DotDecoder(PayloadDecoder):
    def __init__(self, hz: float | None) -> None:
        self.blocks = BlockBuilder(_DESCRIPTION)

    def feed(self, uuid: str, payload: bytes) -> None:
        sensors = _SENSORS[uuid]
        if len(payload) >= _ATTITUDE.size + sensors.size:
            values = sensors.unpack_from(payload, _ATTITUDE.size)
            self.blocks.note(accel=values[:-3], gyro=values[-3:])
        else:
            self.trouble = f"its payloads are cut to {len(payload)} bytes, which loses the gyro: {LARGER_PACKETS}"
        if len(payload) < _ATTITUDE.size:
            self.blocks.reject(CUT)
            return
        microseconds, *quaternion = _ATTITUDE.unpack_from(payload)
        self.blocks.add(_OUTPUT, microseconds, quaternion)


MOVELLA_DOT = Profile(
    "movella-dot", re.compile("(Movella|Xsens) DOT"), _UUID(0x2000), _CONTROL, _start, DotDecoder, rates=NOT_SETTABLE
)
