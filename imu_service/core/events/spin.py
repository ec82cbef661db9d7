"""A spin, as the Tracker reports it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from imu_service.core.records import Doc, Record, Triple, values_of


@dataclass(frozen=True, slots=True)
class Spin(Record):
    """Rotation about one axis. `id` and `end_t` are null while it is under way."""

    id: Annotated[int | None, Doc("Ids rise in the order of storing, across restarts too.")]
    key: Annotated[str, Doc("Names the spin from its start, on every server.")]
    sensor: str
    start_t: float
    end_t: float | None
    start_unix: float | None
    duration_s: float
    degrees: Annotated[float, Doc("One full turn is 360.")]
    path_degrees: Annotated[float, Doc("Close to `degrees` for a fixed axis, more with wobble.")]
    body_axis: Triple
    world_axis: Triple
    vertical: Annotated[float, Doc("Of the axis: 1 counter-clockwise from above, -1 clockwise, 0 a flip or roll.")]
    mean_rate_dps: float
    peak_rate_dps: float
    wobble_deg: float
    flags: Annotated[tuple[str, ...], Doc("Any of cut, bridged, aliased, saturated and doubtful.")]
    about: Annotated[Literal["body", "world"], Doc("Which kind of axis is the steady one.")] = "body"

    def __reduce__(self) -> tuple[type[Spin], tuple[Any, ...]]:
        return Spin, values_of(self)  # thousands pass between a replay's processes


class SpinEvent(NamedTuple):
    type: Literal["spin_start", "spin_end"]
    spin: Spin
