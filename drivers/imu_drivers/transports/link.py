"""What every live connection to a device offers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

from imu_drivers.errors import printable
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings


@dataclass(slots=True)
class Arrival:
    """What one read brought."""

    readings: list[Readings]
    arrival_s: float  # time.monotonic() when the bytes came
    raw: bytes  # the bytes themselves, for `record --raw`


@dataclass(frozen=True)
class LinkState:
    source: str  # the port or address in use now
    connected: bool = False
    connections: int = 0  # rises with every successful opening: a change is a break in the stream
    protocol: str | None = None
    baud: int | None = None
    message: str | None = None  # what is wrong and what to try, safe to print
    advice: str | None = None  # what is amiss although samples come, and what to try
    device: str | None = None  # tells this device from others, where that is known: a serial number or an address
    backlog_s: float = 0.0  # the device keeps its samples through a silence this long, and sends them afterwards
    phone_url: str | None = None  # what a phone opens to become this sensor. It holds the key

    def opened(self) -> LinkState:
        return replace(self, connected=True, connections=self.connections + 1, message=None, advice=None)

    def closed(self, message: str | None) -> LinkState:
        return replace(self, connected=False, message=message and printable(message))

    def advised(self, advice: str | None) -> LinkState:
        return self if advice == self.advice else replace(self, advice=advice)


class Link(Protocol):
    """Opens, detects, polls and reopens by itself, all inside `read`, on the caller's thread."""

    @property
    def state(self) -> LinkState: ...

    def read(self, timeout_s: float) -> Arrival | None:
        """Wait about this long at most. Trouble with the device is never raised: it shows in `state`."""

    def reinterpret(self, hints: Hints) -> None:
        """Read the device's bytes by these hints from now on. It may cost a break."""

    def close(self) -> None: ...
