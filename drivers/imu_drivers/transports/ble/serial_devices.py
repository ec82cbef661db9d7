"""Devices that carry a serial line over Bluetooth LE. Their bytes go to the same decoders as a port's."""

from __future__ import annotations

import asyncio
import re

from imu_drivers.protocols.base import Rates
from imu_drivers.transports.ble.profile import Gatt, Profile

WITMOTION_HZ = 100  # from the factory it sends 10 a second, which is too few for a jump
WITMOTION_COMMAND_S = 0.1

_WITMOTION = "0000{:04x}-0000-1000-8000-00805f9a34fb".format  # 9a, where the standard has 9b
_STANDARD = "0000{:04x}-0000-1000-8000-00805f9b34fb".format
_NORDIC = "6e40{:04x}-b5a3-f393-e0a9-e50e24dcca9e".format
_UNLOCK, _SET_RATE = b"\xff\xaa\x69\x88\xb5", b"\xff\xaa\x03"
_RATE_CODES = {10: 0x06, 20: 0x07, 50: 0x08, 100: 0x09, 200: 0x0B}


async def _start_witmotion(gatt: Gatt, hz: float | None) -> None:
    """The command that would save the rate is not sent."""
    for command in (_UNLOCK, _SET_RATE + bytes([_RATE_CODES[round(hz or WITMOTION_HZ)], 0])):
        await gatt.write(_WITMOTION(0xFFE9), command)
        await asyncio.sleep(WITMOTION_COMMAND_S)
    await gatt.subscribe(_WITMOTION(0xFFE4))


def _adapter(name: str, advertised_name: str, service: str, output: str, serial_input: str) -> Profile:
    async def start(gatt: Gatt, hz: float | None) -> None:
        await gatt.subscribe(output)

    return Profile(name, re.compile(advertised_name), service, output, start, serial_input=serial_input, is_imu=False)


WITMOTION = Profile(
    "witmotion",
    re.compile(r"^[BH]?WT\d"),
    _WITMOTION(0xFFE5),
    _WITMOTION(0xFFE4),
    _start_witmotion,
    serial_input=_WITMOTION(0xFFE9),
    protocol="witmotion",
    rates=Rates(tuple(_RATE_CODES)),
)
NORDIC_UART = _adapter("nordic-uart", "UART", _NORDIC(1), _NORDIC(3), _NORDIC(2))
HM10 = _adapter("hm-10", "^(HMSoft|CC41-A)", _STANDARD(0xFFE0), _STANDARD(0xFFE1), _STANDARD(0xFFE1))
