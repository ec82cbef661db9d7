"""Where sensors and their listeners meet. A sensor calls the hub from its own thread, and the hub calls on."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import orjson

from imu_drivers.errors import InputError
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.states import States
from imu_service.live.store import Json, Store, StoreError

MAX_SENSORS = 1024  # each has a history, and a place in every listing
MAX_UNSTORED_SPINS = 10_000  # wait in memory while the store can't be written; then the oldest are lost


def to_json(value: Any) -> bytes:
    """NaN becomes null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def stream_message(kind: str, fields: Json) -> str:
    return to_json({"type": kind, **fields}).decode()


class StateBatch:
    """Consecutive states of one sensor. Each is worked out only if someone reads it, and serialized once for all."""

    __slots__ = ("_messages", "count", "sensor", "state")

    def __init__(self, sensor: str, count: int, state: Callable[[int], Json]) -> None:
        self.sensor = sensor
        self.count = count
        self.state = state  # from a row's number to its State; any thread may call it, at any later time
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

    @abstractmethod
    def describe(self) -> Json:
        """The Sensor object."""

    @abstractmethod
    def history(self, since_t: float, until_t: float) -> States:
        """The kept states in this span, and the one on either side of it."""


class Listener:
    """Called on the sensors' threads, so it must be quick and never block."""

    def on_states(self, batch: StateBatch) -> None: ...

    def on_spin(self, event: SpinEvent) -> None:
        """An ended spin is in the store by now. Ended spins come in the order of their ids."""

    def on_sensor(self, description: Json) -> None:
        """A sensor is new, or its status has changed."""


class Hub:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.store_error: str | None = None
        self.stored_spins = 0
        self.lost_spins = 0
        self.unstored: deque[Spin] = deque(maxlen=MAX_UNSTORED_SPINS)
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

    def publish_spin(self, event: SpinEvent) -> None:
        """An ended spin gets its id and is announced once it is committed; one whose key is known is dropped."""
        if event.type == "spin_start":
            self._announce(event)
            return
        with self._lock:
            self.lost_spins += len(self.unstored) == MAX_UNSTORED_SPINS
            self.unstored.append(event.spin)
            if not self.store_error:
                self.store_spins()

    def store_spins(self) -> None:
        """Commit and announce the spins that wait. The service calls it again and again while the store fails."""
        with self._lock:
            while self.unstored:
                try:
                    spin_id = self.store.add_spin(self.unstored[0])
                except StoreError as error:
                    self.store_error = f"ended spins wait in memory, since {error}"
                    return
                spin = self.unstored.popleft()
                if spin_id is not None:
                    self.stored_spins += 1
                    self._announce(SpinEvent("spin_end", replace(spin, id=spin_id)))
            self.store_error = None

    def _announce(self, event: SpinEvent) -> None:
        for listener in self._listeners:
            listener.on_spin(event)
