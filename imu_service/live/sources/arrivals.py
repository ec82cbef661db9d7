"""Takes in what a live source sends, and judges its silences."""

from __future__ import annotations

import re
import statistics
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from imu_drivers.errors import printable
from imu_drivers.readings import Readings
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import MAX_LABEL_LENGTH, Service
from imu_service.live.sources.spec import safe_name

WATCH_INTERVAL_S = 0.1
STALE_AFTER_S = 0.7
FIRST_PATIENCE_S = 2.5  # until a second arrival tells how slow the sensor is
MISSED_ARRIVALS = 3  # a slow sensor is stale only after this many of its usual intervals
BREAK_FACTOR = 1.6  # a silence this much longer than a stale one is a break; it is over the 1 s that can be bridged
MAX_SENSORS_PER_SOURCE = 32  # so that a garbled name or id in a stream can't fill the service

_AUTOMATIC_NAME = re.compile(r"imu\d+")  # for people, the name that the source gives says more
_SILENCE = "no usable sample lately: check the sensor and its connection"


class SensorFeed:
    """One sensor's arrivals, and the status that follows from them."""

    def __init__(self, sensor: LocalSensor, stale_after_s: float) -> None:
        self.sensor = sensor
        self._stale_after_s = stale_after_s
        self._arrival_s: float | None = None
        self._intervals_s: deque[float] = deque(maxlen=9)
        self._unbroken = False  # it has been fed since the last break

    def feed(self, readings: Readings, arrival_s: float) -> int:
        """Gives the number of new states."""
        self._unbroken = self._unbroken or len(readings) > 0
        if count := self.sensor.feed(readings, arrival_s):
            self._note_arrival(arrival_s)
        return count

    def release_held(self, arrival_s: float) -> None:
        """Make a break, so that the samples that came at this time come out. They were waiting for later ones."""
        latest = self.sensor.last_states
        self.interrupt()
        if self.sensor.last_states is not latest:
            self._note_arrival(arrival_s)

    def interrupt(self) -> None:
        if self._unbroken:
            self._unbroken = False
            self.sensor.interrupt()

    def start_over(self, message: str) -> None:
        """After a fault of our own, which may have left the tracking in any state."""
        with suppress(Exception):
            self.interrupt()
        self.sensor.start_over()
        self.sensor.set_status("disconnected", message)

    def watch(self, now_s: float, message: str | None) -> None:
        """Call it often. All that came before `now_s` has been fed. `message` is what the source knows of a silence."""
        if self._arrival_s is None:
            self.sensor.set_status("connecting", self.sensor.link.advice or self._why_nothing() or message)
            return
        silence_s = now_s - self._arrival_s
        if silence_s <= self._stale_after_s or silence_s <= (patience_s := self._patience_s()):
            if self.sensor.status == "disconnected":
                self.sensor.set_status("connecting", message)
            return
        self.sensor.set_status("stale", message or self.sensor.link.advice or _SILENCE)
        if silence_s > max(BREAK_FACTOR * patience_s, self.sensor.link.backlog_s):
            self.interrupt()

    def _note_arrival(self, arrival_s: float) -> None:
        if self._arrival_s is not None and arrival_s > self._arrival_s:
            self._intervals_s.append(arrival_s - self._arrival_s)
        self._arrival_s = arrival_s
        self.sensor.set_status("streaming", self.sensor.link.advice)

    def _patience_s(self) -> float:
        if not self._intervals_s:
            return FIRST_PATIENCE_S
        return max(self._stale_after_s, MISSED_ARRIVALS * statistics.median_low(self._intervals_s))

    def _why_nothing(self) -> str | None:
        if self._unbroken and (reasons := self.sensor.describe()["rejected"]):
            return f"every sample so far was rejected ({', '.join(sorted(reasons))}): check what the sensor sends"
        return None


class SourceFeed:
    """The first sensor that a source names is `sensor`. Any other becomes a sensor of its own."""

    def __init__(self, service: Service, sensor: LocalSensor, stale_after_s: float = STALE_AFTER_S) -> None:
        self._service, self._stale_after_s = service, stale_after_s
        self._first = SensorFeed(sensor, stale_after_s)
        self._named: dict[str, SensorFeed] = {}
        self.sensor_feeds = [self._first]
        self._given_label = None if _AUTOMATIC_NAME.fullmatch(sensor.label) else sensor.label

    def feed(self, blocks: Iterable[Readings], arrival_s: float) -> None:
        for readings in blocks:
            if readings.sensor is None:
                self._first.feed(readings, arrival_s)
            elif sensor_feed := self._named.get(readings.sensor) or self._add(readings.sensor):
                sensor_feed.feed(readings, arrival_s)

    def watch(self, now_s: float, message: str | None = None) -> None:
        for sensor_feed in self.sensor_feeds:
            sensor_feed.watch(now_s, message)

    def interrupt(self) -> None:
        for sensor_feed in self.sensor_feeds:
            sensor_feed.interrupt()

    def _add(self, own_name: str) -> SensorFeed | None:
        if len(self._named) >= MAX_SENSORS_PER_SOURCE:
            return None
        first = self._first.sensor
        if self._named:
            name = self._service.reserve_name(safe_name(f"{first.name}.{own_name}"))
            label = f"{self._given_label}.{own_name}" if self._given_label else own_name
            sensor = self._service.add_sensor(name, first.kind, first.link.source, like=first, label=label)
            sensor.link = first.link
            self.sensor_feeds.append(SensorFeed(sensor, self._stale_after_s))
        else:
            first.label = self._given_label or printable(own_name)[:MAX_LABEL_LENGTH]
            first.meet({"own_name": own_name})  # at the next start, another may be the first to speak
        self._named[own_name] = self.sensor_feeds[-1]
        return self.sensor_feeds[-1]
