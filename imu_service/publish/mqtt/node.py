"""One edge, as a hub sees it: whether it is alive, its sensors, and how far its events have been copied."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from imu_service.core.events.event import KINDS, MOTION_KINDS, SPIN, Subject
from imu_service.live.hub import MAX_SENSORS
from imu_service.live.sensor_info import SensorInfo
from imu_service.live.service import Service
from imu_service.live.store import StoreError
from imu_service.publish.mqtt.connection import DroppedError
from imu_service.publish.mqtt.event_chain import EventChain
from imu_service.publish.mqtt.messages import (
    HEARTBEAT_S,
    LAST_KEY_FIELDS,
    Chained,
    NodeStatus,
    parse_open_spin,
    parse_sensor,
    parse_state,
    parse_stored,
)
from imu_service.publish.mqtt.open_spins import OpenSpins
from imu_service.publish.mqtt.remote_sensor import RemoteSensor, Trouble

STALE_AFTER_S = 3 * HEARTBEAT_S
GONE_AFTER_S = 10 * HEARTBEAT_S  # a last will may never come: the broker may have died with the edge
WILL_STANDS_AFTER_S = 1.25 * HEARTBEAT_S  # a heartbeat before then shows that the will was an old connection's
RETURN_WITHIN_S = 3.0  # after its will, an edge that only lost its connection is back by then
MIN_GAP_S = 0.5  # states further apart, with samples missing between them, are not joined
GAP_INTERVALS = 2.5  # nor are those this many intervals apart, where an edge publishes slowly

STORED_TOPICS = {kind.type: kind for kind in KINDS.values()} | {f"{kind.name}_amended": kind for kind in MOTION_KINDS}


class Node:
    def __init__(self, name: str, status: NodeStatus, service: Service) -> None:
        """`name` stands before those of its sensors."""
        self._name, self._status, self._service = name, status, service
        self._open_spins = OpenSpins(service.hub)
        self.chains = {
            kind: EventChain(service.hub, f"{name}.", kind, self._open_spins.forget) for kind in LAST_KEY_FIELDS
        }
        self.trouble: Trouble | None = ("connecting", f"waiting to hear from {name}")
        self._sensors: dict[str, RemoteSensor] = {}
        self._heard_s = 0.0
        self._has_left: Trouble = ("disconnected", f"{name} has left the broker: check that machine and its service")

    def on_status(self, status: NodeStatus, retained: bool, now_s: float) -> None:
        is_same_run = status.run == self._status.run
        if not status.online and not is_same_run and not self.trouble:
            return  # the will of an earlier run, whose death the broker has only now noticed
        relisted = status.sensors != self._status.sensors
        for kind, chain in self.chains.items():
            if not is_same_run or self.trouble or not self._status.online:
                chain.forget_fetch()
            chain.on_last_key(getattr(status, LAST_KEY_FIELDS[kind]))
        self._status, self._heard_s = status, now_s
        trouble: Trouble | None = None
        if not status.online:
            trouble = self.trouble and self._has_left  # if it was well, `watch` first awaits a heartbeat
        elif retained:  # it may be days old
            trouble = ("connecting", f"waiting to hear from {self._name}")
        self.set_trouble(trouble, always=relisted)

    def on_sensor_message(self, name: str, topic: str, payload: bytes, now_s: float) -> None:
        """A state or a start can come before the sensor's description, and is then left out."""
        sensor = self._sensors.get(name)
        if topic == "state":
            state, hz = parse_state(payload), self._status.state_hz
            if sensor:
                sensor.on_state(state, now_s, max(MIN_GAP_S, GAP_INTERVALS / hz if hz else 0))
                if state.spin:
                    self._open_spins.on_progress(state.spin, self._status.run)
        elif topic == "sensor":
            self._on_description(name, parse_sensor(payload))
        elif topic == "spin_start":
            spin = parse_open_spin(payload)
            _check_sensor(spin, name)
            if sensor:
                self._open_spins.on_start(replace(spin, sensor=sensor.name), self._status.run)
        else:
            self._on_stored(name, topic, payload)

    def restart_silence(self, now_s: float) -> None:
        """While the hub was away from the broker, the edge may have spoken."""
        self._heard_s = now_s

    def watch(self, now_s: float) -> None:
        silence_s, status = now_s - self._heard_s, self.trouble and self.trouble[0]
        if not self._status.online and silence_s > WILL_STANDS_AFTER_S:
            self.set_trouble(self._has_left)
        elif silence_s > GONE_AFTER_S and status != "disconnected":
            self.set_trouble(("disconnected", f"{self._name} is silent: check its power and its network"))
        elif silence_s > STALE_AFTER_S and not status:
            self.set_trouble(("stale", f"nothing has come from {self._name} for some seconds"))
        if silence_s > (GONE_AFTER_S if self._status.online else RETURN_WITHIN_S):
            self._cut_spins(living_run=None)
        elif self._status.online and not self.trouble and not self.chains[SPIN].behind:  # else ends may yet come
            self._cut_spins(self._status.run)

    def set_trouble(self, trouble: Trouble | None, always: bool = False) -> None:
        if always or trouble != self.trouble:
            self.trouble = trouble
            for name, sensor in self._sensors.items():
                sensor.update(self._trouble_of(name))

    def _on_stored(self, name: str, topic: str, payload: bytes) -> None:
        kind = STORED_TOPICS[topic]
        subject, chain = parse_stored(kind, payload), self.chains[kind]
        _check_sensor(subject, name)
        if topic.endswith("_amended"):
            chain.amend(subject)
        else:
            chain.on_event(subject, Chained.model_validate_json(payload).previous)

    def _cut_spins(self, living_run: str | None) -> None:
        with suppress(StoreError):  # they stay open, for the next try
            for spin in self._open_spins.abandoned(living_run):
                self.chains[SPIN].save_cursor()  # else the cut spin, which the edge lacks, would be the cursor
                self._open_spins.cut(spin)

    def _on_description(self, name: str, message: SensorInfo) -> None:
        if name not in self._sensors:
            if not self._serves(name):
                return  # retained from an earlier run
            hub, history_s = self._service.hub, self._service.settings.history_s
            if len(hub.sensors) >= MAX_SENSORS:
                raise DroppedError("too_many_sensors")
            sensor = RemoteSensor(f"{self._name}.{name}", self._name, message, hub, history_s)
            hub.add_sensor(sensor)
            self._sensors[name] = sensor
        self._sensors[name].update(self._trouble_of(name), message)

    def _serves(self, name: str) -> bool:
        return self._status.sensors is None or name in self._status.sensors

    def _trouble_of(self, name: str) -> Trouble | None:
        return self.trouble if self._serves(name) else ("disconnected", f"{self._name} no longer serves {name}")


def _check_sensor(subject: Subject, name: str) -> None:
    if subject.sensor != name:
        raise ValueError("the event is another sensor's")
