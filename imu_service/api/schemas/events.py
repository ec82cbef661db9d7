"""Spins, tricks and alerts."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from imu_drivers.doubts import Quantity
from imu_drivers.provenance import Basis

Vector = Annotated[list[float], Field(min_length=3, max_length=3)]


class Doubt(BaseModel):
    """A guess that nothing settles, or a reading that the source's other sensors contradict."""

    about: str
    affects: list[Quantity] = Field(description="What may be wrong.")
    message: str
    flag: str | None = Field(description="The flag that settles it.")
    contradicted: bool


class Trust(BaseModel):
    """As in the Sensor, when the event was measured."""

    doubts: list[Doubt]
    checked: list[str]
    fused: bool
    basis: Basis


class Spin(BaseModel):
    id: int | None = Field(description="Null until it ends. Ids rise in the order of storing, across restarts too.")
    key: str = Field(description="Names the spin from its start, on every server.")
    sensor: str
    start_t: float
    end_t: float | None
    start_unix: float | None
    duration_s: float
    degrees: float = Field(description="One full turn is 360.")
    path_degrees: float = Field(description="Close to `degrees` for a fixed axis, more with wobble.")
    body_axis: Vector
    world_axis: Vector
    vertical: float = Field(description="Of the axis: 1 counter-clockwise from above, -1 clockwise, 0 a flip or roll.")
    mean_rate_dps: float
    peak_rate_dps: float
    wobble_deg: float
    flags: list[str] = Field(description="Any of cut, bridged, aliased, saturated and doubtful.")
    about: Literal["body", "world"] = Field(description="Which kind of axis is the steady one.")


class Trick(BaseModel):
    """A short burst of fast rotation, whatever its axis does: a jump, a flip, a throw."""

    id: int | None = Field(description="Ids rise in the order of storing, apart from those of spins.")
    key: str
    sensor: str
    start_t: float
    end_t: float
    start_unix: float | None
    duration_s: float
    degrees: float = Field(description="About `world_axis`: the somersault, or all of a plain trick.")
    world_axis: Vector
    vertical: float
    twist_degrees: float = Field(description="About `body_axis` besides; 0 where one axis tells it all.")
    body_axis: Vector
    label: str = Field(description="To the nearest half turn, such as `540 flip with 720 twist`.")
    peak_rate_dps: float
    flags: list[str]


class StoredSpin(Spin):
    trust: Trust | None = Field(description="Null if an earlier release stored it.")


class StoredTrick(Trick):
    trust: Trust | None = Field(description="Null if an earlier release stored it.")


class SpinPage(BaseModel):
    spins: list[StoredSpin]
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


class TrickPage(BaseModel):
    tricks: list[StoredTrick]
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


class Alert(BaseModel):
    rule: str
    sensor: str
    active: bool
    value: float | None = Field(description="In turns, degrees, degrees a second or seconds.")
    since_unix: float | None = Field(description="When it last became active, or cleared.")
    held: bool = Field(description="The count of turns was lost, so it stays active until the count is set.")


class Alerts(BaseModel):
    alerts: list[Alert]
