"""What every live connection to a device offers, and a base for those whose device is served on another thread."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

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


Packet = TypeVar("Packet")
Change = Callable[[LinkState], LinkState]

FELL_BEHIND = "this machine fell behind the sensor, and samples were lost: give it less to do"


class _Entry(NamedTuple):
    arrival_s: float
    content: object
    is_change: bool


class QueuedLink(ABC, Generic[Packet]):
    """A Link that is fed by another thread: a poller, an event loop or a web server.

    Packets and changes of state share one queue, so that a break falls between the right two samples.
    """

    max_packets = 20_000  # over a minute of any sensor; more waiting than this is a break

    def __init__(self, state: LinkState) -> None:
        self.state = state
        self._entries: deque[_Entry] = deque()
        self._posted = threading.Condition()
        self._is_full = False

    @abstractmethod
    def decode(self, packets: list[Packet], arrival_s: float) -> Arrival | None:
        """On the reader's thread. `arrival_s` is that of the last packet."""

    @abstractmethod
    def close(self) -> None: ...

    def reinterpret(self, hints: Hints) -> None:
        """Does nothing by default: most such devices declare their own format and units."""

    def post(self, packet: Packet) -> None:
        with self._posted:
            was_full, self._is_full = self._is_full, len(self._entries) >= self.max_packets
            if was_full and not self._is_full:
                self.change(lambda state: state.opened().advised(FELL_BEHIND))
            if not self._is_full:
                self._entries.append(_Entry(time.monotonic(), packet, False))
                self._posted.notify()

    def change(self, change: Change) -> None:
        """It is applied on the reader's thread, after the packets that were posted before."""
        with self._posted:
            self._entries.append(_Entry(time.monotonic(), change, True))
            self._posted.notify()

    def read(self, timeout_s: float) -> Arrival | None:
        with self._posted:
            if not self._posted.wait_for(lambda: self._entries, timeout_s):
                return None
            taken = [self._entries.popleft()]
            while not taken[0].is_change and self._entries and not self._entries[0].is_change:
                taken.append(self._entries.popleft())
        if taken[0].is_change:
            self.state = cast(Change, taken[0].content)(self.state)
            return None
        return self.decode([cast(Packet, entry.content) for entry in taken], taken[-1].arrival_s)
