"""A trick, as the Tracker reports it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from imu_service.core.events.fields import json_fields, values_of


@dataclass(frozen=True, slots=True)
class Trick:
    """A short burst of fast rotation, whatever its axis does: a jump, a flip, a throw."""

    id: int | None
    key: str
    sensor: str
    start_t: float
    end_t: float
    start_unix: float | None
    duration_s: float
    degrees: float  # about `world_axis`: the somersault, or all of a plain trick
    world_axis: tuple[float, float, float]
    vertical: float
    twist_degrees: float  # about `body_axis` besides; 0 where one axis tells it all
    body_axis: tuple[float, float, float]
    label: str
    peak_rate_dps: float
    flags: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return json_fields(self)

    def __reduce__(self) -> tuple[type[Trick], tuple[Any, ...]]:
        return Trick, values_of(self)  # thousands pass between a replay's processes
