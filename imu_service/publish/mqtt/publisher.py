"""An edge: publishes this machine's sensors, and answers hubs that ask for the events they missed."""

from __future__ import annotations

import itertools
import secrets
import time
from collections import defaultdict, deque
from dataclasses import dataclass

from imu_service.core.events.event import KINDS, Event, EventKind
from imu_service.core.records import Json
from imu_service.core.states import level_axis_at
from imu_service.core.tare import Tare
from imu_service.live.hub import Latest, Listener, to_json
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service
from imu_service.live.store import Query, StoreError
from imu_service.publish.mqtt.broker import MAX_STATE_HZ, Broker
from imu_service.publish.mqtt.connection import Connection, DroppedError
from imu_service.publish.mqtt.messages import (
    HEARTBEAT_S,
    LAST_KEY_FIELDS,
    MAX_PAGE_BYTES,
    PAGE_EVENTS,
    PROTOCOL,
    Fetch,
    NodeStatus,
)
from imu_service.publish.rate_limiter import RateLimiter

MAX_WAITING_EVENTS = 1000  # while the broker is away; older ones are dropped, and hubs fetch those from the store
MAX_WAITING_FETCHES = 64  # one for each hub and kind of event; more hubs must ask again
MAX_BURST_S = 2.0  # of a block that comes all at once, such as a phone's, so many seconds' worth of states are sent
LISTEN_FIRST_S = 0.2  # for the retained status, which tells whether another edge has our name
RIVAL_SILENCE_S = 3 * HEARTBEAT_S


@dataclass
class _Sent:
    """How far one sensor's states have been published."""

    latest: Latest | None = None
    seq: int = -1
    tare: Tare | None = None
    epoch: str = ""


class Publisher(Connection, Listener):
    """Sensors' threads only queue work here, in bounded memory. The connection's thread does the rest."""

    tick_s = 1 / MAX_STATE_HZ

    def __init__(self, service: Service, broker: Broker, node: str, state_hz: float) -> None:
        self._service, self._node, self._state_hz = service, node, state_hz
        self._run = secrets.token_hex(8)
        subscriptions = {f"{node}/status": 1, f"{node}/fetch": 1}
        super().__init__(broker, subscriptions, will=(f"{node}/status", self._status(online=False)))
        self._last_keys = {kind: service.hub.store.last_key(kind) for kind in LAST_KEY_FIELDS}
        self._events: deque[tuple[str, Json]] = deque(maxlen=MAX_WAITING_EVENTS)
        self._fetches: dict[tuple[str, str], Fetch] = {}  # by hub and kind
        self._sent: defaultdict[str, _Sent] = defaultdict(_Sent)
        self._limiter = RateLimiter(state_hz, MAX_BURST_S)
        self._undescribed: dict[str, None] = {}  # a set of names, in order
        self._listed: dict[str, LocalSensor] = {}  # as in the latest status
        self._heartbeat_due_s = self._quiet_until_s = 0.0
        self._has_spoken = self._has_rival = False

    def on_event(self, event: Event) -> None:
        subject, kind = event.subject, event.kind if event.is_stored else None
        content = subject.to_json() | ({"previous": self._last_keys[kind]} if kind else {})
        self._events.append((f"{self._node}/sensors/{subject.sensor}/{event.type}", content))
        if kind:
            self._last_keys[kind] = subject.key

    def on_repeated(self, event: Event) -> None:
        """It names itself as the one before, since its place in the store is long past."""
        content = event.subject.to_json() | {"previous": event.subject.key}
        self._events.append((f"{self._node}/sensors/{event.subject.sensor}/{event.type}", content))

    def on_amended(self, kind: EventKind, fields: Json) -> None:
        self._events.append((f"{self._node}/sensors/{fields['sensor']}/{kind.name}_amended", fields))

    def on_sensor(self, description: Json) -> None:
        self._undescribed[description["name"]] = None

    def on_connection(self, connected: bool) -> None:
        self._heartbeat_due_s, self._has_spoken = 0.0, False
        self._quiet_until_s = time.monotonic() + LISTEN_FIRST_S

    def on_message(self, levels: list[str], payload: bytes, retained: bool) -> None:
        if levels[-1] == "status":
            status = NodeStatus.model_validate_json(payload)
            if not status.online:  # a late will of an earlier connection, which the broker would retain
                self._heartbeat_due_s = 0.0
            self._watch_for_rival(status, retained)
            return
        fetch = Fetch.model_validate_json(payload)
        if len(self._fetches) >= MAX_WAITING_FETCHES and (fetch.hub, fetch.kind) not in self._fetches:
            raise DroppedError("too_many_hubs")
        self._fetches[fetch.hub, fetch.kind] = fetch

    def on_tick(self, now_s: float) -> None:
        """The most needed goes first, so a slow link loses only states."""
        if now_s < self._quiet_until_s or self.congested:
            return
        if self._has_rival:
            self._has_rival = False
            self.say(f"the name {self._node} is free again: publishing")
        if now_s >= self._heartbeat_due_s or len(self._listed) != len(self._service.hub.sensors):
            self._send_heartbeat(now_s)
        while self._events and not self.congested:
            self.send(*self._events.popleft())
        while self._fetches and not self.congested:
            self._answer(self._fetches.pop(next(iter(self._fetches))))
        self._send_descriptions()
        if self._state_hz:
            for name in sorted(self._listed, key=self._limiter.due_s):
                self._send_states(self._listed[name], now_s)

    def on_leaving(self) -> None:
        while self._has_spoken and self._events:
            self.send(*self._events.popleft())

    def _status(self, online: bool) -> Json:
        return {"protocol": PROTOCOL, "online": online, "run": self._run}

    def _send_heartbeat(self, now_s: float) -> None:
        """Everything retained is sent each time, so a broker that has lost it is soon right again."""
        self._heartbeat_due_s, self._has_spoken = now_s + HEARTBEAT_S, True
        self._listed = {sensor.name: sensor for sensor in self._service.local_sensors}
        self._undescribed.update(dict.fromkeys(self._listed))
        details: Json = {name: self._last_keys[kind] for kind, name in LAST_KEY_FIELDS.items()}
        details |= {"state_hz": self._state_hz, "sensors": list(self._listed)}
        self.send(f"{self._node}/status", self._status(online=True) | details, retain=True)

    def _send_descriptions(self) -> None:
        for name in list(self._undescribed):
            if name in self._listed and not self.congested:
                del self._undescribed[name]
                description = self._listed[name].describe() | {"phone_url": None}  # it holds the phone's key
                self.send(f"{self._node}/sensors/{name}/sensor", description, retain=True)

    def _send_states(self, sensor: LocalSensor, now_s: float) -> None:
        sent, due_s = self._sent[sensor.name], self._limiter.due_s(sensor.name)
        is_sent = sensor.latest is sent.latest and now_s < due_s + HEARTBEAT_S  # then it is repeated, for new hubs
        if is_sent or now_s < due_s or self.congested:
            return
        with sensor.lock:
            latest, tare = sensor.latest, sensor.tare
        if latest is None:
            return
        if tare is not sent.tare:
            sent.tare, sent.epoch = tare, secrets.token_hex(4)
        batch, sent.latest = latest.batch, latest
        rows = self._limiter.take(sensor.name, batch.count, now_s)
        extra = {"epoch": sent.epoch, "age_s": time.monotonic() - latest.arrival_s, "count_start": [*batch.count_start]}
        for row in rows:
            state = batch.state(row)
            if state["seq"] > sent.seq or row == batch.count - 1:
                sent.seq = state["seq"]
                content = state | extra | {"level_axis": level_axis_at(batch.states(), row)}
                self.send(f"{self._node}/sensors/{sensor.name}/state", content, qos=0)

    def _answer(self, fetch: Fetch) -> None:
        """A key that is not in the store comes from another store, so that hub is sent this one from its start."""
        store, kind = self._service.hub.store, KINDS[fetch.kind]
        try:
            after = (fetch.after and store.id_of(fetch.after, kind)) or 0
            events = store.events(kind, Query(after, PAGE_EVENTS + 1))
        except StoreError:  # the hub will ask again
            self.drop("store_failing", f"{self._node}/fetch")
            return
        sizes = itertools.accumulate(len(to_json(event)) for event in events[:PAGE_EVENTS])
        count = max(1, sum(size <= MAX_PAGE_BYTES for size in sizes))
        page = {"after": fetch.after, kind.plural: events[:count], "more": len(events) > count}
        self.send(f"{self._node}/pages/{fetch.hub}", {"kind": fetch.kind} | page)

    def _watch_for_rival(self, status: NodeStatus, retained: bool) -> None:
        """Two edges with one name would pass for one, so the later keeps quiet. In a tie, the higher run id does."""
        if not status.online or status.run == self._run or (self._has_spoken and status.run > self._run):
            return
        self._quiet_until_s, self._has_spoken = time.monotonic() + RIVAL_SILENCE_S, False
        if not retained and not self._has_rival:  # a retained one may be our own, from before a power cut
            self._has_rival = True
            self.say(f"another edge is named {self._node}, so this one publishes nothing: give it its own --node")
