"""A spin, as the Tracker reports it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from imu_service.core.events.fields import json_fields, values_of


@dataclass(frozen=True, slots=True)
class Spin:
    """Rotation about one axis. `id` and `end_t` are None while it is under way."""

    id: int | None
    key: str
    sensor: str
    start_t: float
    end_t: float | None
    start_unix: float | None
    duration_s: float
    degrees: float
    path_degrees: float
    body_axis: tuple[float, float, float]
    world_axis: tuple[float, float, float]
    vertical: float
    mean_rate_dps: float
    peak_rate_dps: float
    wobble_deg: float
    flags: tuple[str, ...]
    about: Literal["body", "world"] = "body"  # which kind of axis is the steady one

    def to_json(self) -> dict[str, Any]:
        return json_fields(self)

    def __reduce__(self) -> tuple[type[Spin], tuple[Any, ...]]:
        return Spin, values_of(self)  # thousands pass between a replay's processes


class SpinEvent(NamedTuple):
    type: Literal["spin_start", "spin_end"]
    spin: Spin
