"""The Foxglove websocket protocol for one client, without I/O: text is JSON, and each ROS message is a binary frame.

The server advertises channels. The client subscribes to some, under ids of its own, and gets frames for those alone.
The messages are those of the MCAP export, so one layout serves a live sensor and its recording.
"""

from __future__ import annotations

import secrets
import struct
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from imu_service.core.events.event import KINDS
from imu_service.core.records import Json
from imu_service.core.states import States
from imu_service.export import ros_messages as ros
from imu_service.live.hub import to_json

SUBPROTOCOLS = ("foxglove.sdk.v1", "foxglove.websocket.v1")  # two names for one protocol; apps differ in which they ask
MAX_LIVE_AGE_S = 5.0  # a sample's own time is used if it is this near to ours

_MESSAGE_DATA = 1  # the first byte of a frame
_ERROR = 2  # a status's level
_TOPIC_OF_EVENT = {kind.type: kind.plural for kind in KINDS.values()}
_SENSOR_TOPICS = {"imu": ros.IMU} | dict.fromkeys((*_TOPIC_OF_EVENT.values(), "doubts"), ros.STRING)

_Id = Annotated[int, Field(ge=0, lt=2**32)]


class _Subscription(BaseModel):
    id: _Id
    channel_id: _Id = Field(alias="channelId")


class _Subscribe(BaseModel):
    op: Literal["subscribe"]
    subscriptions: list[_Subscription]


class _Unsubscribe(BaseModel):
    op: Literal["unsubscribe"]
    subscription_ids: list[_Id] = Field(alias="subscriptionIds")


_REQUEST: TypeAdapter[_Subscribe | _Unsubscribe] = TypeAdapter(_Subscribe | _Unsubscribe)

Message = str | bytes


class FoxgloveSession:
    """Each method gives the messages to send."""

    def __init__(self) -> None:
        self._topics: list[str] = []  # a channel's id is its place here
        self._frame_ids: dict[str, str] = {}  # by sensor
        self._subscriptions: dict[str, int] = {}  # by topic, so there is at most one for each
        self._doubts: dict[str, Json] = {}  # by topic; a new subscriber gets the latest

    def greet(self) -> list[Message]:
        info = {"op": "serverInfo", "name": "imu-service", "capabilities": [], "sessionId": secrets.token_hex(8)}
        return [to_json(info).decode(), self._advertise({ros.TF_TOPIC: ros.TF})]

    def on_request(self, request: Message, now_unix: float) -> list[Message]:
        try:
            parsed = _REQUEST.validate_json(request)
        except ValidationError:
            return [_error("imu-service takes only well-formed subscribe and unsubscribe requests")]
        if isinstance(parsed, _Unsubscribe):
            kept = ((topic, each) for topic, each in self._subscriptions.items() if each not in parsed.subscription_ids)
            self._subscriptions = dict(kept)
            return []
        messages: list[Message] = []
        for subscription in parsed.subscriptions:
            if subscription.channel_id >= len(self._topics):
                messages.append(_error(f"there is no channel {subscription.channel_id}: use one that was advertised"))
                continue
            topic = self._topics[subscription.channel_id]
            self._subscriptions[topic] = subscription.id
            if topic in self._doubts:
                messages += self._text_frames(topic, self._doubts[topic], now_unix)
        return messages

    def on_stream_message(self, message: Json, now_unix: float) -> list[Message]:
        """Any that the stream would send, but a state."""
        kind = message.pop("type")
        if kind == "sensor":
            messages, topic = self._add_sensor(message["name"]), f"/{self._frame_ids[message['name']]}/doubts"
            doubts = {name: message[name] for name in ("doubts", "checked", "fused")}
            if doubts == self._doubts.get(topic):
                return messages
            self._doubts[topic] = doubts
            return messages + self._text_frames(topic, doubts, now_unix)
        if kind not in _TOPIC_OF_EVENT:
            return []
        messages = self._add_sensor(message["sensor"])
        topic = f"/{self._frame_ids[message['sensor']]}/{_TOPIC_OF_EVENT[kind]}"
        return messages + self._text_frames(topic, message, now_unix)

    def on_states(self, states: States, now_unix: float) -> list[Message]:
        """A recording is stamped with the time at which it plays, or a loop would take the app's clock backwards."""
        messages, frame_id = self._add_sensor(states.sensor), self._frame_ids[states.sensor]
        is_live = states.unix is not None and abs(states.unix[-1] - now_unix) < MAX_LIVE_AGE_S
        last_unix = states.unix[-1] if states.unix is not None and is_live else now_unix
        stamps_ns = np.rint((last_unix + states.t - states.t[-1]) * 1e6).astype(np.int64) * 1000
        for topic, encode in ((ros.TF_TOPIC, ros.tf_messages), (f"/{frame_id}/imu", ros.imu_messages)):
            if topic in self._subscriptions:
                messages += (self._frame(topic, body, now_unix) for body in encode(states, stamps_ns, frame_id))
        return messages

    def _add_sensor(self, name: str) -> list[Message]:
        if name in self._frame_ids:
            return []
        frame_id = self._frame_ids[name] = ros.ros_name(name, set(self._frame_ids.values()))
        return [self._advertise({f"/{frame_id}/{topic}": schema for topic, schema in _SENSOR_TOPICS.items()})]

    def _advertise(self, schemas: dict[str, ros.Schema]) -> str:
        encodings = {"encoding": "cdr", "schemaEncoding": "ros2msg"}
        channels = [
            {"id": channel_id, "topic": topic, "schemaName": schema.name, "schema": schema.definition} | encodings
            for channel_id, (topic, schema) in enumerate(schemas.items(), len(self._topics))
        ]
        self._topics += schemas
        return to_json({"op": "advertise", "channels": channels}).decode()

    def _text_frames(self, topic: str, content: Json, now_unix: float) -> list[Message]:
        is_wanted = topic in self._subscriptions
        return [self._frame(topic, ros.string_message(to_json(content)), now_unix)] if is_wanted else []

    def _frame(self, topic: str, body: bytes, now_unix: float) -> bytes:
        """The frame's time is that of sending, which rises across sensors; the app takes it for its clock."""
        return struct.pack("<BIQ", _MESSAGE_DATA, self._subscriptions[topic], round(now_unix * 1e9)) + body


def _error(message: str) -> str:
    return to_json({"op": "status", "level": _ERROR, "message": message}).decode()
