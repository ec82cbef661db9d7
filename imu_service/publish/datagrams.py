"""An output over UDP: each sensor's newest state at a set rate, and events as they come. A subclass encodes them."""

from __future__ import annotations

import socket
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import Any

from imu_service.core.events.event import Event
from imu_service.core.records import Json
from imu_service.live.hub import Hub, StateBatch
from imu_service.publish.output import Output
from imu_service.publish.rate_limiter import RateLimiter
from imu_service.publish.targets import Target

MAX_WAITING_EVENTS = 1000  # they wait only while the host can't be reached; then the oldest are dropped
IDLE_S = 0.1
RETRY_S = 1.0
UNKNOWN_SENSOR_AFTER_S = 5.0  # a hub's sensors have turned up by then


class DatagramOutput(Output):
    default_hz: float

    def __init__(self, hub: Hub, target: Target) -> None:
        super().__init__(target.shown)
        self._hub, self._target = hub, target
        self._hz: float = target.settings.get("hz", self.default_hz)
        self._sensor: str | None = target.settings.get("sensor")
        self._events: deque[Event] = deque(maxlen=MAX_WAITING_EVENTS)
        self._newest: dict[str, StateBatch] = {}  # not yet sent
        self._limiter = RateLimiter(self._hz)
        self._woken = threading.Event()

    @abstractmethod
    def state_datagrams(self, state: Json) -> Iterable[bytes]: ...

    def event_datagrams(self, event: Event) -> Iterable[bytes]:
        return ()

    def on_states(self, batch: StateBatch) -> None:
        if self._hz and self._sensor in (None, batch.sensor):
            is_news = batch.sensor not in self._newest
            self._newest[batch.sensor] = batch
            if is_news:
                self._woken.set()

    def on_event(self, event: Event) -> None:
        if self._sensor in (None, event.subject.sensor):
            self.health.dropped += len(self._events) == MAX_WAITING_EVENTS
            self._events.append(event)
            self._woken.set()

    def run(self, stopping: threading.Event) -> None:
        while True:
            try:
                family, *_, address = self._look_up()
                # Never connected: a receiver that is not running yet would then make each other send fail.
                with socket.socket(family, socket.SOCK_DGRAM) as link:
                    link.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                    self._send_until(stopping, link, address)
                return
            except OSError as error:
                self.report(f"can't send ({error.strerror or error}): check the host's name and the network")
                if stopping.wait(RETRY_S):
                    return

    def _look_up(self) -> tuple[Any, ...]:
        """IPv4 first: `localhost` is also ::1, where most receivers do not listen, and UDP would never tell."""
        found = socket.getaddrinfo(self._target.host, self._target.port, type=socket.SOCK_DGRAM)
        return min(found, key=lambda each: each[0] != socket.AF_INET)

    def _send_until(self, stopping: threading.Event, link: socket.socket, address: Any) -> None:
        def send(datagrams: Iterable[bytes]) -> None:
            for datagram in datagrams:
                link.sendto(datagram, address)
                self.health.sent += 1
                self.report(None)

        started_s = time.monotonic()
        while True:
            is_last = stopping.is_set()
            self._woken.clear()
            while self._events:
                event = self._events.popleft()
                try:
                    send(self.event_datagrams(event))
                except OSError:
                    self._events.appendleft(event)
                    raise
            now_s = time.monotonic()
            for name in list(self._newest):
                if now_s >= self._limiter.due_s(name):
                    batch = self._newest.pop(name)
                    for row in self._limiter.take(name, batch.count, now_s):
                        send(self.state_datagrams(batch.state(row)))
            if is_last:
                return
            if self._sensor and self._sensor not in self._hub.sensors and now_s > started_s + UNKNOWN_SENSOR_AFTER_S:
                self.report(f"there is no sensor {self._sensor}: check sensor= against /v1/sensors")
            waits_s = (self._limiter.due_s(name) - now_s for name in list(self._newest))
            self._woken.wait(max(0.0, min([IDLE_S, *waits_s])))
