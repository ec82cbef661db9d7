"""What each websocket client is owed, in bounded memory. All but the Fanout's `on_…` runs on the event loop."""

from __future__ import annotations

import asyncio
import math
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple

from imu_service.core.events.event import Event
from imu_service.live.hub import Hub, Listener, StateBatch, stream_message, to_json
from imu_service.live.store import KIND_OF_EVENT, EventKind, Json

MAX_CLIENTS = 256
MAX_QUEUED_STATES = 2048  # for an hz=all client; beyond this it skips to the newest
MAX_QUEUED_EVENTS = 4096  # these are never skipped: beyond this the client is closed, and can resume
SWEEP_INTERVAL_S = 0.1  # a state that came too early, and that no other follows, goes out within this
MAX_OWED_S = 0.09  # one block makes up for at most this much time: twice the longest between a busy service's blocks
PAUSE_S = 0.25  # after a longer silence nothing is owed, and a block gives only its newest state


class Notice(NamedTuple):
    """A message that is never skipped. The rest is set where it tells of an event."""

    message: str
    kind: EventKind | None = None
    key: str | None = None
    id: int | None = None


class Outbox:
    def __init__(self, sensor: str | None, hz: float, kinds: Collection[EventKind] = ()) -> None:
        """`hz` is 0 for no states, and infinite for all."""
        self.sensor, self.hz, self.kinds = sensor, hz, kinds
        self.overflowed = False
        self.filled = asyncio.Event()
        self._queue: deque[Notice | StateBatch] = deque()
        self._queued_events = self._queued_states = self._skipped_states = 0
        # At a limited rate only each sensor's newest block counts. It is held until it is due, and then ready.
        self._held: dict[str, StateBatch] = {}
        self._ready: dict[str, tuple[StateBatch, range]] = {}
        self._due_s: dict[str, float] = {}

    def put_notice(self, notice: Notice) -> None:
        if self._queued_events >= MAX_QUEUED_EVENTS:
            self.overflowed = True
        if not self.overflowed:
            self._queue.append(notice)
            self._queued_events += 1
        self.filled.set()

    def drop_events(self, kind: EventKind, keys: set[str]) -> None:
        """They were sent from the store, and a spin's start must not come after its end."""
        kept = deque(
            item for item in self._queue if not (isinstance(item, Notice) and item.kind == kind and item.key in keys)
        )
        self._queued_events -= len(self._queue) - len(kept)
        self._queue = kept

    def put_states(self, batch: StateBatch, now_s: float) -> None:
        if self.hz == math.inf:
            self._queue_all(batch)
        elif batch.sensor in self._ready:
            self._ready[batch.sensor] = batch, _spread(batch.count, 1)
        elif now_s < (due_s := self._due_s.get(batch.sensor, -math.inf)):
            self._held[batch.sensor] = batch
        else:
            # Counting from when it was due keeps the mean rate at `hz`, though samples come at their own times. A busy
            # service tracks in blocks that are further apart than 1/hz, so the states owed come from within one.
            late_s = now_s - due_s
            late_s = min(late_s, max(MAX_OWED_S, 0.99 / self.hz)) if late_s < max(PAUSE_S, 1 / self.hz) else 0.0
            count = min(batch.count, 1 + int(late_s * self.hz))
            self._due_s[batch.sensor] = now_s - late_s + count / self.hz
            self._held.pop(batch.sensor, None)
            self._ready[batch.sensor] = batch, _spread(batch.count, count)
            self.filled.set()

    def put_first_state(self, batch: StateBatch, now_s: float) -> None:
        """So that a paused or slow sensor shows at once."""
        if 0 < self.hz < math.inf and batch.sensor not in self._due_s:
            self.put_states(batch, now_s)

    def sweep(self, now_s: float) -> None:
        for batch in list(self._held.values()):
            self.put_states(batch, now_s)

    def take(self) -> Notice | tuple[StateBatch, range] | None:
        """The next thing to send: a message, or some rows of a batch."""
        if self._skipped_states:
            skipped, self._skipped_states = self._skipped_states, 0
            return Notice(stream_message("skipped", {"states": skipped}))
        if self._queue:
            item = self._queue.popleft()
            if isinstance(item, Notice):
                self._queued_events -= 1
                return item
            self._queued_states -= item.count
            return item, range(item.count)
        if self._ready:
            return self._ready.pop(next(iter(self._ready)))
        self.filled.clear()
        return None

    def _queue_all(self, batch: StateBatch) -> None:
        if self._queued_states > MAX_QUEUED_STATES:
            self._queue = deque(item for item in self._queue if isinstance(item, Notice))
            self._skipped_states += self._queued_states
            self._queued_states = 0
        self._queue.append(batch)
        self._queued_states += batch.count
        self.filled.set()


def _spread(available: int, count: int) -> range:
    """So many rows, evenly spaced, up to the last."""
    stride = available // count
    return range(available - 1 - (count - 1) * stride, available, stride)


class Fanout(Listener):
    """Carries what the hub says from the sensors' threads to the outboxes."""

    def __init__(self, hub: Hub) -> None:
        self.outboxes: set[Outbox] = set()
        self._want_states: dict[str | None, set[Outbox]] = {}  # by sensor; None is all of them
        self._loop: asyncio.AbstractEventLoop | None = None
        self._sweep_timer: asyncio.TimerHandle | None = None
        hub.add_listener(self)

    def add(self, outbox: Outbox) -> None:
        self._loop = asyncio.get_running_loop()
        self.outboxes.add(outbox)
        if outbox.hz:
            self._want_states.setdefault(outbox.sensor, set()).add(outbox)
        if not self._sweep_timer:
            self._sweep()

    def remove(self, outbox: Outbox) -> None:
        self.outboxes.discard(outbox)
        self._want_states.get(outbox.sensor, set()).discard(outbox)

    def on_states(self, batch: StateBatch) -> None:
        if self._want_states.get(None) or self._want_states.get(batch.sensor):
            self._on_loop(self._put_states, batch)

    def on_event(self, event: Event) -> None:
        subject, message = event.subject, to_json(event.to_json()).decode()
        notice = Notice(message, KIND_OF_EVENT[event.type], subject.key, subject.id)
        self._on_loop(self._put_notice, subject.sensor, notice)

    def on_sensor(self, description: Json) -> None:
        self._on_loop(self._put_notice, description["name"], Notice(stream_message("sensor", description)))

    def _on_loop(self, call: Callable[..., None], *args: Any) -> None:
        if self._loop:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(call, *args)

    def _put_states(self, batch: StateBatch) -> None:
        now_s = asyncio.get_running_loop().time()
        for sensor in (None, batch.sensor):
            for outbox in self._want_states.get(sensor, ()):
                outbox.put_states(batch, now_s)

    def _put_notice(self, sensor: str, notice: Notice) -> None:
        for outbox in self.outboxes:
            if outbox.sensor in (None, sensor) and (notice.kind is None or notice.kind in outbox.kinds):
                outbox.put_notice(notice)

    def _sweep(self) -> None:
        loop = asyncio.get_running_loop()
        for outbox in self.outboxes:
            outbox.sweep(loop.time())
        self._sweep_timer = loop.call_later(SWEEP_INTERVAL_S, self._sweep) if self.outboxes else None
