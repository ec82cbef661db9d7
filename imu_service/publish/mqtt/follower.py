"""A hub: follows every edge under a prefix, and asks each for the events that are missing here."""

from __future__ import annotations

import secrets
import time

from imu_service.core.events.event import KINDS
from imu_service.live.hub import MAX_SENSORS
from imu_service.live.service import Service
from imu_service.live.sources.spec import SENSOR_NAME, SourceSpec
from imu_service.publish.mqtt.broker import NODE_NAME, Broker, Login, parse_broker
from imu_service.publish.mqtt.connection import Connection, DroppedError
from imu_service.publish.mqtt.messages import (
    MAX_SENSOR_MESSAGE_BYTES,
    PROTOCOL,
    NodeStatus,
    Page,
    Version,
)
from imu_service.publish.mqtt.node import STORED_TOPICS, Node

MAX_NODES = MAX_SENSORS
MAX_OPEN_FETCHES = 4  # so that live messages get through while a whole fleet catches up

# What is repeated each second is taken at QoS 0. A broker has only some 20 QoS 1 messages under way to a client,
# and spins would wait behind the others.
_QOS_OF_TOPIC = {"sensor": 0, "state": 0, "spin_start": 1} | dict.fromkeys(STORED_TOPICS, 1)


class Follower(Connection):
    tick_s = 0.05

    def __init__(self, service: Service, broker: Broker, name: str | None) -> None:
        """`name`, if given, stands before those of the nodes."""
        self._service, self._name_prefix = service, f"{name}." if name else ""
        self._id = secrets.token_hex(8)
        self._nodes: dict[str, Node] = {}
        self._refused: set[str] = set()  # the nodes whose other protocol has been reported
        of_sensors = {f"+/sensors/+/{topic}": qos for topic, qos in _QOS_OF_TOPIC.items()}
        super().__init__(broker, {"+/status": 0, f"+/pages/{self._id}": 1} | of_sensors)

    def on_connection(self, connected: bool) -> None:
        """Each node's next heartbeat puts it right again, and shows what was missed."""
        for node in self._nodes.values():
            if connected:
                node.restart_silence(time.monotonic())
            elif not self._service.stopping.is_set():
                node.set_trouble(("disconnected", f"the hub has lost {self.health.url}: check the broker"))

    def on_message(self, levels: list[str], payload: bytes, retained: bool) -> None:
        """A node's status comes every second. Until the first, the rest of what it says is left out."""
        node = self._nodes.get(levels[0])
        match levels:
            case [_, "sensors", sensor, topic] if topic in _QOS_OF_TOPIC and SENSOR_NAME.fullmatch(sensor):
                if len(payload) > MAX_SENSOR_MESSAGE_BYTES:
                    raise DroppedError("oversized")
                if node:
                    node.on_sensor_message(sensor, topic, payload, time.monotonic())
            case [name, "status"] if NODE_NAME.fullmatch(name):
                if (protocol := Version.model_validate_json(payload).protocol) != PROTOCOL:
                    self._refuse(name, protocol, retained)
                    raise DroppedError("other_protocol")
                status = NodeStatus.model_validate_json(payload)
                (node or self._add_node(name, status)).on_status(status, retained, time.monotonic())
            case [_, "pages", _] if node:
                page = Page.model_validate_json(payload)
                for _ in range(node.chains[KINDS[page.kind]].on_page(page)):
                    self.drop("malformed", "/".join(levels))
                self._fetch(time.monotonic())
            case _:
                raise ValueError("the topic holds no valid name")

    def on_tick(self, now_s: float) -> None:
        for node in self._nodes.values():
            node.watch(now_s)
        self._fetch(now_s)

    def on_leaving(self) -> None:
        """A hub has nothing to say."""

    def _refuse(self, name: str, protocol: int, retained: bool) -> None:
        """A retained status is not reported, since that edge may have been upgraded or removed long ago."""
        older = "that edge" if protocol < PROTOCOL else "this hub"
        problem = f"{name} speaks protocol {protocol} and this hub {PROTOCOL}, so it is not followed: upgrade {older}"
        if node := self._nodes.get(name):
            node.set_trouble(("disconnected", problem))
        if not retained and name not in self._refused and len(self._refused) < MAX_NODES:
            self._refused.add(name)
            self.say(problem)

    def _add_node(self, name: str, status: NodeStatus) -> Node:
        full_name, taken = self._name_prefix + name, self._service.reserved_names
        if len(self._nodes) >= MAX_NODES:
            raise DroppedError("too_many_nodes")
        if any(other.startswith(f"{full_name}.") for other in tuple(taken)):
            raise DroppedError("name_taken")
        self._nodes[name] = Node(full_name, status, self._service)
        taken.add(f"{full_name}.")
        return self._nodes[name]

    def _fetch(self, now_s: float) -> None:
        """The nodes that were asked longest ago come first, so a mute one starves no other."""
        if self.congested:
            return
        nodes = ((name, node) for name, node in self._nodes.items() if not node.trouble)
        behind = [(name, chain) for name, node in nodes for chain in node.chains.values() if chain.wants_page]
        ready = [(name, chain) for name, chain in behind if not chain.is_waiting(now_s)]
        room = max(0, MAX_OPEN_FETCHES - (len(behind) - len(ready)))
        for name, chain in sorted(ready, key=lambda each: each[1].asked_s)[:room]:
            chain.note_asked(now_s)
            self.send(f"{name}/fetch", {"hub": self._id, "after": chain.cursor, "kind": chain.kind.name})


def follow(service: Service, spec: SourceSpec, login: Login) -> None:
    follower = Follower(service, parse_broker(spec.address, login), spec.name)
    service.brokers.append(follower.health)
    service.spawn(lambda: follower.run(service.stopping))
