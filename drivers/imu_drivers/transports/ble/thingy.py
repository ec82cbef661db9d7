"""Nordic Thingy:52: a quaternion to a notification, with no clock."""

from __future__ import annotations

import re
import struct

from imu_drivers.protocols.base import Rates
from imu_drivers.protocols.blocks import BlockBuilder, DeviceOutput
from imu_drivers.readings import Description
from imu_drivers.transports.ble.profile import Gatt, PayloadDecoder, Profile

RATES = Rates(span=(5, 200))  # what its firmware takes
USUAL_HZ = 60  # in place of a slower rate; it drops what one connection event can't carry, and has no clock to show it

_UUID = "ef68{:04x}-9b35-4933-9b10-52ffa9740042".format
_CONFIGURATION, _QUATERNIONS = _UUID(0x0401), _UUID(0x0404)
_SETTINGS = struct.Struct("<6sHB")  # three intervals, the motion's rate, and waking on motion
_QUATERNION = struct.Struct("<4i")

_DESCRIPTION = Description(up="+z", inverse=False, self_timed=True)
_OUTPUT = DeviceOutput("quaternion", _DESCRIPTION, "quaternion", 2**-30)


async def _start(gatt: Gatt, hz: float | None) -> None:
    """It keeps its settings in flash, so they are written only where the rate must change."""
    if len(settings := await gatt.read(_CONFIGURATION)) == _SETTINGS.size:
        intervals, present_hz, waking = _SETTINGS.unpack(settings)
        wanted_hz = round(hz) if hz else max(present_hz, USUAL_HZ)
        if wanted_hz != present_hz:
            await gatt.write(_CONFIGURATION, _SETTINGS.pack(intervals, wanted_hz, waking))
    await gatt.subscribe(_QUATERNIONS)


class ThingyDecoder(PayloadDecoder):
    def __init__(self, hz: float | None) -> None:
        self.blocks = BlockBuilder(_DESCRIPTION)

    def feed(self, uuid: str, payload: bytes) -> None:
        if len(payload) == _QUATERNION.size:
            self.blocks.add(_OUTPUT, None, _QUATERNION.unpack(payload))
        else:
            self.blocks.reject("malformed")


THINGY = Profile(
    "thingy52",
    re.compile("^Thingy$"),
    _UUID(0x0400),
    _QUATERNIONS,
    _start,
    ThingyDecoder,
    rates=RATES,
    advertised_service=_UUID(0x0100),
)
