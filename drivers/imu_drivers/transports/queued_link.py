"""The reading end of a link whose device is served on another thread: a poller, an event loop or a web server."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar, cast

from imu_drivers.hints import Hints
from imu_drivers.transports.link import Arrival, LinkState

Packet = TypeVar("Packet")
Change = Callable[[LinkState], LinkState]

FELL_BEHIND = "this machine fell behind the sensor, and samples were lost: give it less to do"


class _Entry(NamedTuple):
    arrival_s: float
    content: object
    is_change: bool


class QueuedLink(ABC, Generic[Packet]):
    """A Link. Packets and changes of state share one queue, so that a break falls between the right two samples."""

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
        """Most such devices state all that hints could."""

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
