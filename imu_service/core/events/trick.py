"""A trick, as the Tracker reports it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from imu_service.core.events.spin import Spin
from imu_service.core.records import Doc, Record, Triple, values_of


@dataclass(frozen=True, slots=True)
class Trick(Record):
    """A short burst of fast rotation, whatever its axis does: a jump, a flip, a throw."""

    id: Annotated[int | None, Doc("Ids rise in the order of storing, apart from those of spins.")]
    key: str
    sensor: str
    start_t: float
    end_t: float
    start_unix: float | None
    duration_s: float
    degrees: Annotated[float, Doc("About `world_axis`: the somersault, or all of a plain trick.")]
    world_axis: Triple
    vertical: float
    twist_degrees: Annotated[float, Doc("About `body_axis` besides; 0 where one axis tells it all.")]
    body_axis: Triple
    label: Annotated[str, Doc("To the nearest half turn, such as `540 flip with 720 twist`.")]
    peak_rate_dps: float
    flags: tuple[str, ...]

    def __reduce__(self) -> tuple[type[Trick], tuple[Any, ...]]:
        return Trick, values_of(self)  # thousands pass between a replay's processes


SpinOrTrick = TypeVar("SpinOrTrick", Spin, Trick)
