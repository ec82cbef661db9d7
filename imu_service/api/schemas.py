"""The JSON of the API's requests and answers, as OpenAPI shows it.

States, sensors, events and settings are declared elsewhere, as Records and Options; here is what wraps them. Answers
are serialized without these models, and tested against them.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, create_model

from imu_drivers.doubts import Doubt
from imu_drivers.hints import Axis
from imu_service.core.calibration.corrections import Corrections
from imu_service.core.convention import Convention
from imu_service.core.events.event import EventKind
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import SETTINGS, Options
from imu_service.core.records import Doc, json_name
from imu_service.core.states import COLUMNS, Column, Euler, Quaternion, State
from imu_service.live.sensor_info import PlaybackInfo, SensorInfo
from imu_service.live.settings import MAX_SPEED, MAX_TURNS, MIN_SPEED

Vector = Annotated[list[float], Field(min_length=3, max_length=3)]

_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


# States.


class AxisAngle(BaseModel):
    axis: Vector
    angle_deg: float


class EulerAngles(BaseModel):
    sequence: str
    angles_deg: Vector


@dataclass
class Attitude(State):
    """The latest state, or one from the history."""

    age_s: float
    stale: Annotated[bool, Doc("The sensor is not streaming now.")]
    as_: list[Vector] | Vector | AxisAngle | list[list[list[float]]] | EulerAngles | None = None

    # `as` is there only if it was asked for.
    __pydantic_config__ = State.__pydantic_config__ | {"json_schema_serialization_defaults_required": False}


class Vertical(BaseModel):
    vertical: float
    elevation_deg: float
    all: dict[str, float] = Field(description="The twelve formulae, +M1 to -Minv3.")


def _history_field(column: Column) -> Any:
    if column.parts:
        return dict[str, list[float | None]] | None, Field(description=f"By {', '.join(column.parts)}.")
    return list[int] if column.name in ("seq", "segment") else list[float | None], ...


_HISTORY_FIELDS = {json_name(column.name): _history_field(column) for column in COLUMNS if column.is_in_history}
History = create_model("History", sensor=(str, ...), up=(Axis, ...), **_HISTORY_FIELDS)


class Relative(BaseModel):
    sensor: str
    to: str
    quaternion: Quaternion = Field(description="Maps the body frame of `sensor` to that of `to`.")
    angle_deg: float
    axis: Vector | None
    euler_deg: Euler
    skew_s: float = Field(description="How far apart in time the two attitudes are; 0 unless a sensor has stopped.")
    shared_north: bool = Field(description="False where their headings have no common origin.")


# Events.


def page_of(kind: EventKind) -> type[BaseModel]:
    page: dict[str, Any] = {
        kind.plural: (list[kind.record], ...),  # type: ignore[name-defined]
        "next": (int | None, Field(description="Pass it as `after` for the next page; null on the last.")),
    }
    return create_model(f"{kind.name.title()}Page", **page)


class RuleStatus(BaseModel):
    rule: str
    sensor: str
    active: bool
    value: float | None = Field(description="In turns, degrees, degrees a second or seconds.")
    since_unix: float | None = Field(description="When it last became active, or cleared.")
    held: bool = Field(description="The count of turns was lost, so it stays active until the count is set.")


class Alerts(BaseModel):
    alerts: list[RuleStatus]


# Sensors and their controls.


class SensorList(BaseModel):
    sensors: list[SensorInfo]


_OPTION_TYPES = get_type_hints(Options, include_extras=True)
_SETTING_FIELDS: dict[str, Any] = {
    each.name: (_OPTION_TYPES[each.name], Field(description=each.metadata["help"]))
    for each in fields(Options)
    if each.name in SETTINGS
}
Settings = create_model("Settings", __doc__="Named as in Python. Each takes what its flag takes.", **_SETTING_FIELDS)


class TurnsChange(BaseModel):
    model_config = _STRICT

    turns: float = Field(ge=-MAX_TURNS, le=MAX_TURNS)


@dataclass(frozen=True)
class PlaybackOverview(PlaybackInfo):
    """Where the playhead is, and the events of the whole recording."""

    spins: list[Spin]
    tricks: list[Trick]


class PlaybackChange(BaseModel):
    model_config = _STRICT

    paused: bool | None = None
    speed: float | None = Field(None, ge=MIN_SPEED, le=MAX_SPEED)
    t: float | None = Field(None, ge=0)


class CalibrationStep(BaseModel):
    name: str = Field(description="A face's axis that points up, a turn's axis, or `field`.")
    kind: Literal["face", "turn", "field"]
    label: str
    instruction: str
    done: float = Field(description="From 0 to 1.")


class Calibration(BaseModel):
    steps: list[CalibrationStep]
    next: str | None = Field(description="The first step that is missing.")
    corrections: Corrections
    errors: dict[str, float] = Field(description="How well each part is known, in its own unit.")
    problems: list[str]


class Receipt(BaseModel):
    received: int = Field(description="Samples passed on. Those that screening rejects then show in the Sensor.")
    rejected: dict[str, int]


# Recordings.


class RecordingFile(BaseModel):
    name: str
    bytes: int
    modified_unix: float
    active: bool


class RecordingFiles(BaseModel):
    recordings: list[RecordingFile]


class ReplaySummary(BaseModel):
    file: str
    sensor: str
    format: str
    convention: Convention
    clock: str
    rows: int
    samples: int
    rejected: dict[str, int]
    duration_s: float
    hz: float | None
    turns: float
    first: State | None
    last: State | None
    spins: list[Spin]
    tricks: list[Trick]
    warnings: list[str]
    fused: bool = Field(description="The attitude is ours, from gyro and accelerometer, and not the device's.")
    corrections: Corrections
    checked: list[str] = Field(description="What the source's own sensors confirmed.")
    doubts: list[Doubt]


class Replay(BaseModel):
    summaries: list[ReplaySummary]
    report: str | None = Field(None, description="An HTML page, if `report` was asked for.")


# The service.


class Error(BaseModel):
    detail: str


class Health(BaseModel):
    status: Literal["ok"]
    version: str


class OutputStatus(BaseModel):
    name: str = Field(description="The scheme, host and port of its address.")
    sent: int
    dropped: int = Field(description="For a webhook, the events that its receiver refused for good.")
    failing: bool


class Outputs(BaseModel):
    outputs: list[OutputStatus]


# Any route can give these, so they are declared once.
ERRORS: dict[int | str, dict[str, Any]] = {"4XX": {"model": Error, "description": "`detail` says what to change"}}
UNAVAILABLE: dict[int | str, dict[str, Any]] = {503: {"model": Error, "description": "No sample yet"}}
NO_SPACE: dict[int | str, dict[str, Any]] = {507: {"model": Error, "description": "The data folder can't be written"}}
