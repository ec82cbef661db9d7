"""When a Sensor is sent to its listeners again, on an edge and on a hub alike."""

from __future__ import annotations

from typing import Literal

from imu_service.live.store import Json

Status = Literal["connecting", "streaming", "stale", "disconnected", "ended"]

_FIELDS = (
    *("label", "source", "protocol", "baud", "phone_url", "status", "message", "convention", "warnings", "tare"),
    *("doubts", "checked", "fused", "north_kind", "turns_breaks"),
)
_INNER_FIELDS = (("recording", "name"), ("recording", "error"), ("playback", "duration_s"), ("playback", "key_prefix"))


def news_in(sensor: Json) -> list[object]:
    """A change in these is worth a message. Counts and the playhead change all the time."""
    return [*map(sensor.get, _FIELDS), *((sensor[outer] or {}).get(inner) for outer, inner in _INNER_FIELDS)]
