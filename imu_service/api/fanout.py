"""Carries what the hub says from the sensors' threads to the outboxes of the websocket clients."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from imu_service.api.outbox import Notice, Outbox
from imu_service.core.events.event import Event
from imu_service.core.records import Json
from imu_service.live.hub import Hub, Listener, StateBatch, stream_message, to_json

SWEEP_INTERVAL_S = 0.1  # a state that came too early, and that no other follows, goes out within this


class Fanout(Listener):
    def __init__(self, hub: Hub) -> None:
        # These two are replaced, never changed, so any thread may read them.
        self.outboxes: tuple[Outbox, ...] = ()
        self._want_states: dict[str | None, tuple[Outbox, ...]] = {}  # by sensor; None is all of them
        self._loop: asyncio.AbstractEventLoop | None = None
        self._sweep_timer: asyncio.TimerHandle | None = None
        self._hub = hub
        hub.add_listener(self)

    def add(self, outbox: Outbox) -> None:
        self._loop = asyncio.get_running_loop()
        self._serve((*self.outboxes, outbox))
        if not self._sweep_timer:
            self._sweep()

    def remove(self, outbox: Outbox) -> None:
        self._serve(tuple(other for other in self.outboxes if other is not outbox))

    def on_states(self, batch: StateBatch) -> None:
        if None in self._want_states or batch.sensor in self._want_states:
            self._deliver(self._put_states, batch, time.monotonic())

    def on_event(self, event: Event) -> None:
        self._tell(event, is_repeat=not event.is_stored and self._hub.has_played(event))

    def on_repeated(self, event: Event) -> None:
        self._tell(event, is_repeat=True)

    def on_sensor(self, description: Json) -> None:
        self._deliver(self._put_notice, description["name"], Notice(stream_message("sensor", description)))

    def _tell(self, event: Event, is_repeat: bool) -> None:
        subject, message = event.subject, to_json(event.to_json()).decode()
        self._deliver(self._put_notice, subject.sensor, Notice(message, event.kind, subject.key, subject.id, is_repeat))

    def _serve(self, outboxes: tuple[Outbox, ...]) -> None:
        want_states: dict[str | None, tuple[Outbox, ...]] = {}
        for outbox in outboxes:
            if outbox.hz:
                want_states[outbox.sensor] = (*want_states.get(outbox.sensor, ()), outbox)
        self.outboxes, self._want_states = outboxes, want_states

    def _deliver(self, put: Callable[..., None], *args: Any) -> None:
        """From a sensor's thread to the event loop, in order."""
        if self.outboxes and self._loop:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(put, *args)

    def _put_states(self, batch: StateBatch, now_s: float) -> None:
        for sensor in (None, batch.sensor):
            for outbox in self._want_states.get(sensor, ()):
                outbox.put_states(batch, now_s)

    def _put_notice(self, sensor: str, notice: Notice) -> None:
        for outbox in self.outboxes:
            if outbox.sensor in (None, sensor) and (notice.kind is None or notice.kind in outbox.kinds):
                outbox.put_notice(notice)

    def _sweep(self) -> None:
        limited = [outbox for outbox in self.outboxes if outbox.is_rate_limited]
        for outbox in limited:
            outbox.sweep(time.monotonic())
        self._sweep_timer = asyncio.get_running_loop().call_later(SWEEP_INTERVAL_S, self._sweep) if limited else None
