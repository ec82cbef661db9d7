"""What one websocket client is owed, in bounded memory. Any thread may put things in; its task takes them out."""

from __future__ import annotations

import asyncio
import math
import threading
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

from imu_service.core.events.event import EventKind
from imu_service.live.hub import Sensor, StateBatch, stream_message

MAX_CLIENTS = 256
MAX_QUEUED_STATES = 2048  # for an hz=all client; beyond this it skips to the newest
MAX_QUEUED_EVENTS = 4096  # these are never skipped: beyond this the client is closed, and can resume
MAX_OWED_S = 0.09  # one block makes up for at most this much time: twice the longest between a busy service's blocks
PAUSE_S = 0.25  # after a longer silence nothing is owed, and a block gives only its newest state


class Notice(NamedTuple):
    """A message that is never skipped. The rest is set where it tells of an event."""

    message: str
    kind: EventKind | None = None
    key: str | None = None
    id: int | None = None


Item = Notice | tuple[StateBatch, range]  # a message, or some rows of a batch
SendAtOnce = Callable[[Item], bool]  # on any thread; False if the client's task must send it


class Outbox:
    def __init__(self, sensor: str | None, hz: float, kinds: Collection[EventKind] = ()) -> None:
        """`hz` is 0 for no states, and infinite for all."""
        self.sensor, self.hz, self.kinds = sensor, hz, kinds
        self.is_rate_limited = 0 < hz < math.inf
        self.overflowed = False
        self._lock = threading.RLock()
        self._waiter: asyncio.Future[None] | None = None
        self._send_at_once: SendAtOnce | None = None  # only while the outbox is empty and its task waits
        self._queue: deque[Notice | StateBatch] = deque()
        self._queued_events = self._queued_states = self._skipped_states = 0
        # At a limited rate only each sensor's newest block counts. It is held until it is due, and then ready.
        self._held: dict[str, StateBatch] = {}
        self._ready: dict[str, tuple[StateBatch, range]] = {}
        self._due_s: dict[str, float] = {}

    def put_notice(self, notice: Notice) -> None:
        with self._lock:
            self.overflowed |= self._queued_events >= MAX_QUEUED_EVENTS
            if not self.overflowed and not self._send_or_wake(notice):
                self._queue.append(notice)
                self._queued_events += 1

    def drop_events(self, kind: EventKind, keys: set[str]) -> None:
        """They were sent from the store, and a spin's start must not come after its end."""
        with self._lock:
            queue = self._queue
            self._queue = deque(
                item for item in queue if not (isinstance(item, Notice) and item.kind == kind and item.key in keys)
            )
            self._queued_events -= len(queue) - len(self._queue)

    def put_states(self, batch: StateBatch, now_s: float) -> None:
        with self._lock:
            if self.hz == math.inf:
                if not self._send_or_wake((batch, range(batch.count))):
                    self._queue_all(batch)
            elif batch.sensor in self._ready:
                self._ready[batch.sensor] = batch, _spread(batch.count, 1)
            elif now_s < self._due_s.get(batch.sensor, -math.inf):
                self._held[batch.sensor] = batch
            elif not self._send_or_wake(item := (batch, self._rows_owed(batch, now_s))):
                self._ready[batch.sensor] = item

    def put_latest(self, sensor: Sensor, now_s: float, again: bool = False) -> None:
        """So that a paused or slow sensor shows at once. It is read under the lock, so it follows no newer state."""
        with self._lock:
            if self.is_rate_limited and (again or sensor.name not in self._due_s) and (latest := sensor.latest):
                self.put_states(latest.batch, now_s)

    def sweep(self, now_s: float) -> None:
        with self._lock:
            for batch in list(self._held.values()):
                self.put_states(batch, now_s)

    def take(self) -> Item | None:
        """The next thing to send."""
        with self._lock:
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
            return self._ready.pop(next(iter(self._ready))) if self._ready else None

    async def wait(self, send_at_once: SendAtOnce | None = None) -> None:
        """Until there is something to take. Meanwhile whoever puts something in first tries to send it."""
        with self._lock:
            if self._queue or self._ready:
                return
            waiter = self._waiter = asyncio.get_running_loop().create_future()
            self._send_at_once = send_at_once
        try:
            await waiter
        finally:
            with self._lock:
                self._waiter = self._send_at_once = None

    def _send_or_wake(self, item: Item) -> bool:
        """False if it has to be kept for the task."""
        if self._send_at_once and self._send_at_once(item):
            return True
        waiter, self._waiter, self._send_at_once = self._waiter, None, None
        if waiter:
            with suppress(RuntimeError):  # the loop has closed
                waiter.get_loop().call_soon_threadsafe(_wake, waiter)
        return False

    def _rows_owed(self, batch: StateBatch, now_s: float) -> range:
        """Counting from when it was due keeps the mean rate at `hz`, though samples come at their own times.

        A busy service tracks in blocks that are further apart than 1/hz, so the states owed come from within one.
        """
        late_s = now_s - self._due_s.get(batch.sensor, -math.inf)
        late_s = min(late_s, max(MAX_OWED_S, 0.99 / self.hz)) if late_s < max(PAUSE_S, 1 / self.hz) else 0.0
        count = min(batch.count, 1 + int(late_s * self.hz))
        self._due_s[batch.sensor] = now_s - late_s + count / self.hz
        self._held.pop(batch.sensor, None)
        return _spread(batch.count, count)

    def _queue_all(self, batch: StateBatch) -> None:
        if self._queued_states > MAX_QUEUED_STATES:
            self._queue = deque(item for item in self._queue if isinstance(item, Notice))
            self._skipped_states += self._queued_states
            self._queued_states = 0
        self._queue.append(batch)
        self._queued_states += batch.count


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():  # it may have been cancelled meanwhile
        waiter.set_result(None)


def _spread(available: int, count: int) -> range:
    """So many rows, evenly spaced, up to the last."""
    stride = available // count
    return range(available - 1 - (count - 1) * stride, available, stride)
