"""The one type in which spins, tricks and alerts travel to the store, the stream, MQTT and the outputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from imu_service.core.events.fields import json_fields
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick

EventType = Literal["spin_start", "spin_end", "trick", "alert"]


@dataclass(frozen=True, slots=True)
class Alert:
    """A rule became active, or cleared. `key` tells a repeated delivery from a new alert."""

    id: int | None
    key: str
    rule: str
    sensor: str
    active: bool
    value: float | None
    since_unix: float | None

    def to_json(self) -> dict[str, Any]:
        return json_fields(self)


class Event(NamedTuple):
    type: EventType
    subject: Spin | Trick | Alert

    def to_json(self) -> dict[str, Any]:
        """As on the stream."""
        return {"type": self.type, **self.subject.to_json()}
