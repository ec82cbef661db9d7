"""Alerts: each rule is watched on each sensor, and a change is an event like a spin.

An alert becomes active at the first sample over its threshold. It clears only when the value has stayed a margin
below the threshold for a while, so noise at the threshold gives one alert and not many. That while is counted in the
samples' own time and on our clock alike, since samples may come all at once, or stop.

A count of turns that was lost says nothing of the cable, so an alert on it is held until someone sets the count.
"""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.events.event import Alert, Event
from imu_service.core.records import Json
from imu_service.live.count_start import CountStart
from imu_service.live.hub import Hub, Latest, Listener, StateBatch
from imu_service.live.settings import AlertRule

CLEAR_AFTER_S = 0.5
# An alert clears this far below its threshold: well over a sensor's noise, and small beside any useful threshold.
MARGIN_TURNS = 0.05
MARGIN_TILT_DEG = 3.0
MARGIN_SHARE = 0.1  # for rates and silences, whose noise grows with their size
MAX_LISTED = 16_384  # of alerts that other machines tell of

_COLUMNS = {"tilt": "tilt_deg", "rate": "rate_dps"}  # of States, by a rule's quantity
_LISTED_FIELDS = ("rule", "sensor", "active", "value", "since_unix")

log = logging.getLogger(__name__)


@dataclass
class _Watch:
    """One rule on one sensor."""

    rule: AlertRule
    sensor: str
    active: bool = False
    value: float | None = None
    since_unix: float | None = None  # when it last became active, or cleared
    held: bool = False
    _count_start: CountStart | None = None
    _arrival_s: float | None = None
    _long_silences: int = 0  # in a row, up to the latest arrival
    _calm_t: float | None = None  # since when the value is below the margin, in the samples' time
    _calm_s: float | None = None  # and on the monotonic clock

    def feed(self, t: Floats, values: Floats) -> list[Event]:
        sizes, events = np.abs(values), []
        if self.active or sizes.max() > self.rule.threshold:
            for at_t, value in zip(t.tolist(), values.tolist(), strict=True):
                events += self.judge(at_t, value)
        self.value = values.item(-1)
        return events

    def feed_turns(self, t: Floats, turns: Floats, start: CountStart) -> list[Event]:
        """An active alert is held if the count was lost, or if a count from the store is too low to explain it."""
        was_held = self.held
        if start != self._count_start:
            is_short = start.cause == "recalled" and (self.held or abs(turns.item(0)) <= self._clear_level())
            self._count_start, self.held = start, start.cause == "lost" or (self.active and is_short)
        events = self.feed(t, turns)  # held throughout, since the count may have been lost at any of these samples
        self.held = self.held and self.active
        if self.held and not was_held:
            advice = "see how far it has really turned, and set the count on the page"
            log.warning("%s: alert %s stays active, since the count was lost: %s", self.sensor, self.rule, advice)
        return events

    def judge(self, t: float, value: float) -> list[Event]:
        self.value = value
        if self.held or abs(value) > self._clear_level():
            self._calm_t = self._calm_s = None
            return self._change(True) if abs(value) > self.rule.threshold and not self.active else []
        if self._calm_t is None or t < self._calm_t:
            self._calm_t, self._calm_s = t, time.monotonic()
        return self._change(False) if self.active and t - self._calm_t >= CLEAR_AFTER_S else []

    def note_arrival(self, arrival_s: float) -> None:
        if self._arrival_s is not None and arrival_s > self._arrival_s:
            self._long_silences = self._long_silences + 1 if arrival_s - self._arrival_s > self._clear_level() else 0
        self._arrival_s = arrival_s

    def judge_silence(self, now_s: float, silence_s: float) -> list[Event]:
        """It stays active while long silences follow each other, or a slow sensor would clear it with every sample."""
        if self.active and self._long_silences > 1:
            self.value, self._calm_t = silence_s, None
            return []
        return self.judge(now_s, silence_s)

    def wait(self) -> list[Event]:
        is_over = self.active and self._calm_s is not None and time.monotonic() - self._calm_s >= CLEAR_AFTER_S
        return self._change(False) if is_over else []

    def to_json(self) -> Json:
        return {name: getattr(self, name) for name in _LISTED_FIELDS} | {"rule": str(self.rule)}

    def _clear_level(self) -> float:
        quantity, threshold = self.rule
        margin = {"turns": MARGIN_TURNS, "tilt": MARGIN_TILT_DEG}.get(quantity, MARGIN_SHARE * threshold)
        return max(threshold - margin, threshold / 2)

    def _change(self, active: bool) -> list[Event]:
        self.active, self.since_unix = active, time.time()
        return [Event("alert", Alert(id=None, key=secrets.token_hex(10), **self.to_json()))]


class AlertMonitor(Listener):
    def __init__(self, hub: Hub, rules: Sequence[AlertRule]) -> None:
        self._hub, self._rules = hub, list(dict.fromkeys(rules))
        self._watches: dict[str, list[_Watch]] = {}  # by sensor
        self._first_seen_s: dict[str, float] = {}
        # The last word on each sensor and rule, from an earlier run or from another machine.
        self._told = {(alert["sensor"], alert["rule"]): alert for alert in hub.store.latest_alerts()}
        self._lock = threading.RLock()
        hub.add_listener(self)

    def describe(self) -> list[Json]:
        """Each rule on each sensor, and what the sensors of other machines have told."""
        sensors = self._hub.sensors
        told = {key: alert for key, alert in dict(self._told).items() if key[0] in sensors and sensors[key[0]].remote}
        listed = {key: {name: alert[name] for name in _LISTED_FIELDS} | {"held": False} for key, alert in told.items()}
        with self._lock:
            for watch in (each for name in sensors for each in self._watches_of(name)):
                listed[watch.sensor, str(watch.rule)] = watch.to_json() | {"held": watch.held}
        return list(listed.values())

    def on_states(self, batch: StateBatch) -> None:
        if not self._rules or not (sensor := self._hub.sensors.get(batch.sensor)):
            return
        with self._lock:
            for watch in self._watches_of(batch.sensor):
                if watch.rule.quantity == "stale":
                    watch.note_arrival(sensor.latest.arrival_s if sensor.latest else time.monotonic())
                elif watch.rule.quantity == "turns":
                    states = batch.states()
                    self._publish(watch.feed_turns(states.t, states.turns, batch.count_start))
                else:
                    states = batch.states()
                    self._publish(watch.feed(states.t, getattr(states, _COLUMNS[watch.rule.quantity])))

    def on_event(self, event: Event) -> None:
        if isinstance(alert := event.subject, Alert):
            key = (alert.sensor, alert.rule)
            if key in self._told or len(self._told) < MAX_LISTED:
                self._told[key] = alert.to_json()

    def tick(self) -> None:
        """Call it often: it judges silences, and a value that no new state has brought, such as turns that were set."""
        for name, sensor in self._hub.sensors.items():
            with self._lock:
                for watch in self._watches_of(name):
                    self._publish(self._review(watch, sensor.latest))

    def _review(self, watch: _Watch, latest: Latest | None) -> list[Event]:
        now_s = time.monotonic()
        if not latest and watch.active:  # from an earlier run: it stands until a sample comes
            return []
        silence_s = now_s - (latest.arrival_s if latest else self._first_seen_s.setdefault(watch.sensor, now_s))
        if watch.rule.quantity == "stale":
            return watch.judge_silence(now_s, silence_s)
        if latest and watch.rule.quantity == "turns" and silence_s > CLEAR_AFTER_S:
            states = latest.batch.states()
            return watch.feed_turns(states.t[-1:], states.turns[-1:], latest.batch.count_start) or watch.wait()
        return watch.wait()

    def _watches_of(self, sensor: str) -> list[_Watch]:
        """One that was active when the service stopped goes on, so that it is neither told twice nor never cleared."""
        if sensor not in self._watches:
            told = [self._told.get((sensor, str(rule)), {}) for rule in self._rules]
            self._watches[sensor] = [
                _Watch(rule, sensor, last.get("active", False), since_unix=last.get("since_unix"))
                for rule, last in zip(self._rules, told, strict=True)
            ]
        return self._watches[sensor]

    def _publish(self, events: list[Event]) -> None:
        for event in events:
            self._hub.publish_event(event)
