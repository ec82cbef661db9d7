"""What we know of one kind of Bluetooth LE device."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol

from imu_drivers.protocols.base import Rates
from imu_drivers.protocols.blocks import BlockBuilder

SMALLEST_PAYLOAD = 20  # bytes in a notification, until both sides agree on a larger packet (MTU)
CUT = "cut_payload"
LARGER_PACKETS = "turn the sensor off and on, or use an adapter for Bluetooth 4.2 or later, which takes larger packets"


class Gatt(Protocol):
    """A connected device's characteristics, by their UUIDs."""

    async def subscribe(self, uuid: str) -> None: ...

    async def read(self, uuid: str) -> bytes: ...

    async def write(self, uuid: str, data: bytes) -> None: ...

    async def hears_within(self, seconds: float) -> bool:
        """Whether any notification has come by then."""


class PayloadDecoder(ABC):
    """For a device whose notifications are messages: where each begins and ends is part of the format."""

    blocks: BlockBuilder
    trouble: str | None = None  # what is wrong with the payloads, and what to try

    @abstractmethod
    def feed(self, uuid: str, payload: bytes) -> None:
        """Never raises for bad bytes."""


@dataclass(frozen=True)
class Profile:
    name: str
    advertised_name: re.Pattern[str]
    service: str
    characteristic: str  # a connected device that has this one is of this kind
    start: Callable[[Gatt, float | None], Awaitable[None]]  # is given one of its rates, or None
    # A device has a `decoder` if each notification is a message, or a `serial_input` if it carries a serial line.
    decoder: Callable[[float | None], PayloadDecoder] | None = None
    serial_input: str | None = None
    protocol: str | None = None  # on that line, where the device has only one
    rates: Rates | None = None  # None for an adapter: they are up to the device behind it
    is_imu: bool = True  # else it is a serial adapter, which may be in a lamp or a lock
    advertised_service: str | None = None  # where that is not `service`

    def rate_hz(self, wanted_hz: float | None) -> float | None:
        return self.rates.nearest(wanted_hz) if self.rates else None
