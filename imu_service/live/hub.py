"""Passes each sensor's states, events and news to the listeners, on that sensor's thread. Events are stored first."""

from __future__ import annotations

import itertools
import threading
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import orjson

from imu_drivers.errors import InputError
from imu_drivers.hints import Axis
from imu_service.core.events.event import KINDS, MOTION_KINDS, Event, EventKind
from imu_service.core.records import Json, numbered
from imu_service.core.states import States, level_axis_at
from imu_service.live.count_start import FROM_ZERO, CountStart
from imu_service.live.playback_keys import PlaybackKeys
from imu_service.live.store import Store, StoreError

MAX_SENSORS = 1024  # each has a history, and a place in every listing
MAX_UNSTORED_EVENTS = 10_000  # wait in memory while the store can't be written; then the oldest are lost
MAX_EVENTS_PER_COMMIT = 256


def to_json(value: Any) -> bytes:
    """NaN becomes null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def stream_message(kind: str, fields: Json) -> str:
    return to_json({"type": kind, **fields}).decode()


class StateBatch:
    """Consecutive states of one sensor. Each is worked out only if someone reads it, and serialized once for all."""

    __slots__ = ("_messages", "count", "count_start", "sensor", "state", "states")

    def __init__(
        self,
        sensor: str,
        count: int,
        state: Callable[[int], Json],
        states: Callable[[], States],
        count_start: CountStart = FROM_ZERO,
    ) -> None:
        self.sensor = sensor
        self.count = count
        self.state = state  # from a row's number to its State; any thread may call it, at any later time
        self.states = states  # the same as columns
        self.count_start = count_start  # of their turns
        self._messages: dict[int, str] = {}

    def last(self) -> Json:
        return self.state(self.count - 1)

    def message(self, row: int) -> str:
        if row not in self._messages:
            self._messages[row] = stream_message("state", self.state(row))
        return self._messages[row]


class Latest(NamedTuple):
    batch: StateBatch
    arrival_s: float  # time.monotonic()


class Sensor(ABC):
    """What the API needs of a sensor, wherever it runs."""

    name: str
    status: str
    latest: Latest | None = None
    remote = True  # it runs on another machine

    @property
    def level_axis(self) -> Axis | None:
        """The body axis that points up when it is level, at its latest state."""
        return level_axis_at(latest.batch.states(), -1) if (latest := self.latest) else None

    @abstractmethod
    def describe(self) -> Json:
        """The Sensor object."""

    @abstractmethod
    def history(self, since_t: float, until_t: float) -> States:
        """The kept states in this span, and the one on either side of it."""


class Listener:
    """Called on the sensors' threads, so it must be quick and never block."""

    def on_states(self, batch: StateBatch) -> None: ...

    def on_event(self, event: Event) -> None:
        """Any but a `spin_start` is in the store by now, or is urgent and the disk is full. They come in order."""

    def on_amended(self, kind: EventKind, event: Json) -> None:
        """A stored spin or trick has changed, as when a doubt has come to light."""

    def on_repeated(self, event: Event) -> None:
        """A recording is played again, and this event of it is in the store from before, under the same id."""
        self.on_event(event)

    def on_sensor(self, description: Json) -> None:
        """A sensor is new, or its status has changed."""


class Hub:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.store_error: str | None = None
        self.turns_error: str | None = None
        self.stored: Counter[EventKind] = Counter()
        self.lost: Counter[EventKind] = Counter()
        self._arrived: deque[Event] = deque()  # any thread adds to it, without the lock
        self._unstored: deque[Event] = deque()
        self._amendments: dict[str, Callable[[], None]] = {}  # to stored events, until the store has taken them
        # These two are replaced, never changed, so any thread may loop over them.
        self.sensors: dict[str, Sensor] = {}
        self._listeners: tuple[Listener, ...] = ()
        self._lock = threading.RLock()

    def add_sensor(self, sensor: Sensor) -> None:
        with self._lock:
            if len(self.sensors) >= MAX_SENSORS:
                raise InputError(f"over {MAX_SENSORS} sensors: share them among several services")
            self.sensors = self.sensors | {sensor.name: sensor}

    def add_listener(self, listener: Listener) -> None:
        with self._lock:
            self._listeners += (listener,)

    def publish_states(self, batch: StateBatch) -> None:
        for listener in self._listeners:
            listener.on_states(batch)

    def publish_sensor(self, description: Json) -> None:
        for listener in self._listeners:
            listener.on_sensor(description)

    def publish_event(self, event: Event) -> None:
        """Any but a `spin_start` gets its id and is announced once it is committed; a known key is not stored."""
        if not event.is_stored:
            self._announce(event)
            return
        self._arrived.append(event)  # before the wait, so that one commit serves all the sensors that wait for it
        with self._lock:
            self._take_arrived()
            if not self.store_error:
                self.store_waiting()
            elif event.kind.is_urgent:
                self._announce_urgent()

    def has_played(self, event: Event) -> bool:
        """Whether it belongs to a recording, and is in the store already."""
        with suppress(StoreError):
            return bool(PlaybackKeys.of_key(key := event.subject.key) and self.store.id_of(key, event.kind))
        return False

    def flag_doubtful(self, key_prefix: str, before_t: float) -> None:
        """The spins and tricks so far whose keys start so: they were measured under a guess that proved wrong."""

        def flagged(event: Json) -> Json:
            is_new = event["start_t"] < before_t and "doubtful" not in event["flags"]
            return event | {"flags": [*event["flags"], "doubtful"]} if is_new else event

        self._amend(f"flag {key_prefix}", partial(self._revise, key_prefix, flagged))

    def add_doubt(self, key_prefix: str, doubt: Json) -> None:
        """To the spins and tricks so far whose keys start so: it held for them too, before it came to light."""

        def doubted(event: Json) -> Json:
            if not (trust := event["trust"]) or any(each["about"] == doubt["about"] for each in trust["doubts"]):
                return event
            return event | {"trust": trust | {"doubts": [*trust["doubts"], doubt]}}

        self._amend(f"doubt {key_prefix} {doubt['about']}", partial(self._revise, key_prefix, doubted))

    def delete_replaced_by(self, keys: PlaybackKeys, sensor: str) -> None:
        """The events of a recording that were measured under other settings."""
        self._amend(keys.recording_prefix, partial(self.store.delete_replaced_by, keys, sensor))

    def store_waiting(self) -> None:
        """Commit and announce the events that wait. The service calls it again and again while the store fails."""
        with self._lock:
            try:
                self.store.catch_up()
                while self._unstored:
                    for event_id in self.store.add(*itertools.islice(self._unstored, MAX_EVENTS_PER_COMMIT)):
                        event = self._unstored.popleft()
                        if event_id is not None:
                            self._announce_stored(event, event_id)
                        elif event.kind.is_motion and PlaybackKeys.of_key(event.subject.key):
                            self._repeat(event)
                for amendment in self._amendments.values():
                    amendment()
            except StoreError as error:
                if not self.store_error:
                    self._announce_urgent()
                self.store_error = f"events wait in memory, and only alerts go out, since {error}"
            else:
                self.store_error, self._amendments = None, {}

    def unstored(self) -> Counter[EventKind]:
        with self._lock:
            waiting = Counter(event.kind for event in self._unstored)
            return waiting + Counter({kind: len(self.store.unwritten(kind)) for kind in KINDS.values()})

    def _announce_urgent(self) -> None:
        """Announce the urgent events that wait for the store. By the time the disk has room they would be too late."""
        with suppress(StoreError):  # it can't even be read, so they wait with the rest
            for event in [each for each in self._unstored if each.kind.is_urgent]:
                event_id = self.store.add_unwritten(event)
                self._unstored.remove(event)
                if event_id is not None:
                    self._announce_stored(event, event_id)

    def _take_arrived(self) -> None:
        while self._arrived:
            if len(self._unstored) == MAX_UNSTORED_EVENTS:
                self.lost[self._unstored.popleft().kind] += 1
            self._unstored.append(self._arrived.popleft())

    def _amend(self, name: str, amendment: Callable[[], None]) -> None:
        """Run it once the waiting events are stored. It replaces a waiting amendment of the same name."""
        with self._lock:
            self._amendments[name] = amendment
            if not self.store_error:
                self.store_waiting()

    def _revise(self, key_prefix: str, revised: Callable[[Json], Json]) -> None:
        for kind in MOTION_KINDS:
            for event in self.store.revise(kind, key_prefix, revised):
                for listener in self._listeners:
                    listener.on_amended(kind, event)

    def _repeat(self, event: Event) -> None:
        """A recording's event that an earlier run stored. If that run ended in the middle of it, it is now whole."""
        kind, fields = event.kind, event.subject.to_json()
        if (event_id := self.store.id_of(fields["key"], kind)) and (stored := self.store.event(kind, event_id)):
            fields["id"] = event_id
            if "cut" in stored["flags"] and ("cut" not in fields["flags"] or fields["end_t"] > stored["end_t"]):
                self.store.amend(kind, fields)
                for listener in self._listeners:
                    listener.on_amended(kind, fields)
            for listener in self._listeners:
                listener.on_repeated(Event(event.type, numbered(event.subject, event_id)))

    def _announce_stored(self, event: Event, event_id: int) -> None:
        self.stored[event.kind] += 1
        self._announce(Event(event.type, numbered(event.subject, event_id)))

    def _announce(self, event: Event) -> None:
        for listener in self._listeners:
            listener.on_event(event)
