"""What one websocket client is still to be sent, in bounded memory. Only the event loop uses it."""

from __future__ import annotations

import asyncio
import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from imu_service.core.events.event import EventKind
from imu_service.live.hub import Sensor, StateBatch, stream_message
from imu_service.publish.rate_limiter import RateLimiter

MAX_CLIENTS = 256
MAX_QUEUED_STATES = 2048  # for an hz=all client; beyond this it skips to the newest
MAX_QUEUED_EVENTS = 4096  # these are never skipped: beyond this the client is closed, and can resume
MAX_READY_BLOCKS = 8  # of a sensor: a busy event loop takes in several at once. A slow client loses the oldest
BURST_S = 0.09  # twice the longest time between a busy service's blocks


class Notice(NamedTuple):
    """A message that is never skipped. The rest is set where it tells of an event."""

    message: str
    kind: EventKind | None = None
    key: str | None = None
    id: int | None = None
    is_repeat: bool = False  # of a recording that is played again: an earlier run stored it


Item = Notice | tuple[StateBatch, range]  # a message, or some rows of a batch


class Outbox:
    def __init__(self, sensor: str | None, hz: float, kinds: Collection[EventKind] = ()) -> None:
        """`hz` is 0 for no states, and infinite for all."""
        self.sensor, self.hz, self.kinds = sensor, hz, kinds
        self.is_rate_limited = 0 < hz < math.inf
        self.overflowed = False
        self._filled = asyncio.Event()
        self._queue: deque[Notice | StateBatch] = deque()
        self._queued_events = self._queued_states = self._skipped_states = 0
        # At a limited rate a block that is due is ready at once. Of those that come early, the newest is held.
        self._limiter = RateLimiter(hz, BURST_S)
        self._held: dict[str, StateBatch] = {}
        self._ready: dict[str, deque[tuple[StateBatch, range]]] = {}

    def put_notice(self, notice: Notice) -> None:
        self.overflowed |= self._queued_events >= MAX_QUEUED_EVENTS
        if not self.overflowed:
            self._queue.append(notice)
            self._queued_events += 1
            self._filled.set()

    def drop_events(self, kind: EventKind, keys: set[str]) -> None:
        """They were sent from the store, and a spin's start must not come after its end."""
        queue = self._queue
        self._queue = deque(
            item for item in queue if not (isinstance(item, Notice) and item.kind == kind and item.key in keys)
        )
        self._queued_events -= len(queue) - len(self._queue)

    def put_states(self, batch: StateBatch, now_s: float, newest_only: bool = False) -> None:
        sensor = batch.sensor
        if self.hz == math.inf:
            self._queue_all(batch)
        elif now_s < self._limiter.due_s(sensor):
            self._held[sensor] = batch
            return
        else:
            self._held.pop(sensor, None)
            newest_only |= not self._has_had(sensor)
            rows = self._limiter.take(sensor, batch.count, now_s)
            ready = self._ready.setdefault(sensor, deque(maxlen=MAX_READY_BLOCKS))
            ready.append((batch, rows[-1:] if newest_only else rows))
        self._filled.set()

    def put_latest(self, sensor: Sensor, now_s: float, again: bool = False) -> None:
        """So that a paused or slow sensor shows at once."""
        if self.is_rate_limited and (again or not self._has_had(sensor.name)) and (latest := sensor.latest):
            self.put_states(latest.batch, now_s, newest_only=True)

    def sweep(self, now_s: float) -> None:
        """Readies the held states that are due by now."""
        for batch in list(self._held.values()):
            self.put_states(batch, now_s, newest_only=True)

    def take(self) -> Item | None:
        """The next thing to send."""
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
        if not self._ready:
            return None
        sensor = next(iter(self._ready))
        blocks = self._ready.pop(sensor)
        if len(blocks) > 1:
            self._ready[sensor] = blocks  # at the back, so that sensors take turns
        return blocks.popleft()

    async def wait(self) -> None:
        """After `take` has given nothing, until there may be more."""
        self._filled.clear()
        await self._filled.wait()

    def _has_had(self, sensor: str) -> bool:
        return self._limiter.due_s(sensor) > -math.inf

    def _queue_all(self, batch: StateBatch) -> None:
        if self._queued_states > MAX_QUEUED_STATES:
            self._queue = deque(item for item in self._queue if isinstance(item, Notice))
            self._skipped_states += self._queued_states
            self._queued_states = 0
        self._queue.append(batch)
        self._queued_states += batch.count
