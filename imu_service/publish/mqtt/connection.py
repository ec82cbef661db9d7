"""A connection to a broker that is made again and again. One thread does all of it, so nothing here needs a lock."""

from __future__ import annotations

import logging
import secrets
import socket
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from imu_drivers.errors import printable
from imu_service.core.records import Json
from imu_service.live.hub import to_json
from imu_service.live.service import BrokerHealth
from imu_service.live.store import StoreError
from imu_service.publish.mqtt.broker import Broker
from imu_service.publish.mqtt.messages import MAX_MESSAGE_BYTES
from imu_service.publish.mqtt.refusals import NO_ANSWER, NO_RETAIN, explain_error, explain_hang_up, explain_refusal
from imu_service.publish.mqtt.tls import tls_context

KEEPALIVE_S = 10  # a broker sends the last will after one and a half times this in silence
MIN_RETRY_S, MAX_RETRY_S = 0.1, 2.0
MAX_UNACKNOWLEDGED = 100  # then `congested` asks for no more to be sent
SEND_BUFFER_BYTES = 128 << 10  # the kernel would queue megabytes of old states for a slow broker
LAST_SENDS_S = 0.3  # on leaving, for the broker to acknowledge what was sent
MAX_SHOWN_TOPIC = 160
PROBE_TIMEOUT_S = 2.0

log = logging.getLogger(__name__)


class DroppedError(Exception):
    """A message is not used. The text is the reason under which it is counted."""


class Connection(ABC):
    """Topics are given without the prefix. Sessions are clean: nothing relies on what a broker remembers."""

    tick_s: float

    def __init__(self, broker: Broker, subscriptions: dict[str, int], will: tuple[str, Json] | None = None) -> None:
        """`subscriptions` gives the QoS of each filter."""
        self.health = BrokerHealth(broker.url)
        self._broker, self._subscriptions, self._will = broker, subscriptions, will
        self._tls = tls_context(broker.login) if broker.tls else None
        # Random, since two clients with one id throw each other out. Kept, so that a new session ends the old one.
        self._client_id = f"imu{secrets.token_hex(10)}"
        self._may_retain = True
        self._answers_without_will = False
        self._client: Client
        self._unacknowledged: set[int] = set()
        self._refusal: str | None = None
        self._said: str | None = None

    @abstractmethod
    def on_connection(self, connected: bool) -> None: ...

    @abstractmethod
    def on_message(self, levels: list[str], payload: bytes, retained: bool) -> None:
        """Raises ValueError if it is malformed, or DroppedError."""

    @abstractmethod
    def on_tick(self, now_s: float) -> None:
        """Called every `tick_s` while connected."""

    @abstractmethod
    def on_leaving(self) -> None:
        """The last chance to send."""

    @property
    def congested(self) -> bool:
        """paho queues without limit, so a sender must look here first."""
        return len(self._unacknowledged) >= MAX_UNACKNOWLEDGED or self._client.want_write()

    def send(self, topic: str, content: Json, qos: int = 1, retain: bool = False) -> None:
        sent = self._client.publish(self._topic(topic), to_json(content), qos, retain and self._may_retain)
        if qos:
            self._unacknowledged.add(sent.mid)

    def drop(self, reason: str, topic: str) -> None:
        if not self.health.dropped[reason]:
            self.say(f"dropped a message on {topic[:MAX_SHOWN_TOPIC]} ({reason}); /metrics counts any more of its kind")
        self.health.dropped[reason] += 1

    def say(self, news: str) -> None:
        log.warning("%s", printable(f"{self._broker.url}: {news}"))

    def run(self, stopping: threading.Event) -> None:
        retry_s = MIN_RETRY_S
        while not stopping.is_set():
            started_s = time.monotonic()
            problem = self._session(stopping)
            if problem == NO_ANSWER and self._may_retain and self._will:
                problem = self._try_without_will()
            else:
                self._answers_without_will = False
            if self.health.connected:
                self.health.connected = False
                self.on_connection(False)
            if problem:
                self._say_once(f"{problem}; trying again")
            retry_s = MIN_RETRY_S if time.monotonic() - started_s > MAX_RETRY_S else min(2 * retry_s, MAX_RETRY_S)
            stopping.wait(retry_s)

    def _session(self, stopping: threading.Event) -> str | None:
        """Gives what went wrong, if it ends before it is told to."""
        self._client, self._unacknowledged, self._refusal = self._session_client(), set(), None
        links: list[Any] = []  # paho forgets its socket on closing it

        def on_open(_client: Client, _data: Any, link: Any) -> None:
            links.append(link)
            _tune(link)

        self._client.on_socket_open = on_open
        try:
            self._client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
            if code := self._run_client(stopping):
                if self.health.connected:
                    return "the connection was lost"
                return self._refusal or explain_hang_up(code, links[0], self._broker.login)
            if self.health.connected:
                self._leave()
        except OSError as error:
            return explain_error(error, self._broker)
        except Exception:  # a fault of ours or of paho's must not end the connection for good
            log.exception("internal error: please report it")
            return "the connection failed"
        finally:
            if link := self._client.socket():
                link.close()
        return None

    def _try_without_will(self) -> str | None:
        """MQTT 3.1.1 has no code for "no retained messages": such a broker hangs up on a retained will.

        So does one that is just starting. Retaining is therefore given up only if the broker hangs up, then accepts a
        connection without a will, and then hangs up again.
        """
        if self._answers_without_will:
            self._may_retain = False
            self.say(NO_RETAIN)
            return None
        probe, answers, deadline_s = self._new_client(), [], time.monotonic() + PROBE_TIMEOUT_S
        probe.on_connect = lambda *answer: answers.append(answer)
        with suppress(OSError):
            probe.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
            while not answers and time.monotonic() < deadline_s and not probe.loop(MIN_RETRY_S):
                pass
            probe.disconnect()
        self._answers_without_will = bool(answers)
        return None if answers else NO_ANSWER

    def _run_client(self, stopping: threading.Event) -> MQTTErrorCode:
        due_s = 0.0
        while not stopping.is_set():
            if (now_s := time.monotonic()) >= due_s:
                due_s = now_s + self.tick_s
                if self.health.connected:
                    self.on_tick(now_s)
            if code := self._client.loop(due_s - now_s):
                return code
            if self._refusal:
                return MQTTErrorCode.MQTT_ERR_CONN_REFUSED
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _leave(self) -> None:
        """Without a DISCONNECT, so that the broker sends the last will, after all else."""
        self.on_leaving()
        deadline_s = time.monotonic() + LAST_SENDS_S
        while self._unacknowledged and (left_s := deadline_s - time.monotonic()) > 0:
            if self._client.loop(left_s) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                return

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False)
        login = self._broker.login
        if login.user:
            client.username_pw_set(login.user, login.password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def _session_client(self) -> Client:
        client = self._new_client()
        if will := self._will:
            client.will_set(self._topic(will[0]), to_json(will[1]), qos=1, retain=self._may_retain)
        client.max_inflight_messages = 0  # `congested` is the limit; paho's own would let states overtake events
        client.on_connect, client.on_subscribe = self._on_connack, self._on_suback
        client.on_publish = lambda _client, _data, mid, *_: self._unacknowledged.discard(mid)
        client.on_message = self._on_publish
        return client

    def _on_connack(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _properties: Any) -> None:
        if code.is_failure:
            self._refusal = explain_refusal(code, self._broker.login)
        else:
            client.subscribe([(self._topic(topic), qos) for topic, qos in self._subscriptions.items()])

    def _on_suback(self, _client: Client, _data: Any, _mid: int, codes: list[ReasonCode], _properties: Any) -> None:
        if any(code.is_failure for code in codes):
            self._refusal = "the broker refused a subscription: check its access rules"
            return
        self.health.connected = True
        self.health.connections += 1
        self._say_once("connected")
        self.on_connection(True)

    def _on_publish(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self.health.received += 1
        topic = message.topic.removeprefix(self._topic(""))
        if len(message.payload) > MAX_MESSAGE_BYTES:
            self.drop("oversized", topic)
        elif message.payload:  # an empty one only clears a retained topic
            try:
                self.on_message(topic.split("/"), bytes(message.payload), bool(message.retain))
            except ValueError:
                self.drop("malformed", topic)
            except StoreError:
                self.drop("store_failing", topic)
            except DroppedError as error:
                self.drop(str(error), topic)

    def _topic(self, topic: str) -> str:
        return f"{self._broker.prefix}/{topic}"

    def _say_once(self, news: str) -> None:
        if news != self._said:
            self._said = news
            self.say(news)


def _tune(link: Any) -> None:
    with suppress(OSError):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
