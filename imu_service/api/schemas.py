"""The JSON of the API, as OpenAPI shows it. Answers are serialized without these models, and tested against them."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from imu_drivers.hints import Axis, Order
from imu_service.core.convention import Basis
from imu_service.core.tare import TareKind
from imu_service.live.sensor import Status
from imu_service.live.settings import MAX_SPEED, MIN_SPEED
from imu_service.live.sources.spec import Kind

Vector = Annotated[list[float], Field(min_length=3, max_length=3)]


class Error(BaseModel):
    detail: str


class Quaternion(BaseModel):
    """Hamilton and unit; maps body to world."""

    w: float
    x: float
    y: float
    z: float


class Euler(BaseModel):
    """Intrinsic Z, Y, X."""

    yaw: float
    pitch: float
    roll: float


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
    flags: list[str] = Field(description="Any of cut, bridged, aliased and saturated.")


class State(BaseModel):
    sensor: str
    seq: int
    segment: int = Field(description="Rises at each break. Nothing is summed across one.")
    t: float = Field(description="Seconds since the source's first sample.")
    unix: float | None
    quaternion: Quaternion
    norm: float = Field(description="Before renormalizing.")
    up: Axis
    vertical: Vector = Field(description="The vertical components of the body's x, y and z axes.")
    euler_deg: Euler
    heading_deg: float | None = Field(description="Of the body's x axis, clockwise from north.")
    lambda_: float = Field(alias="lambda", description="Half the angular speed in rad/s.")
    rate_dps: float
    body_axis: Vector | None
    world_axis: Vector | None
    turns: float = Field(description="About the vertical, counter-clockwise from above, since the start or the tare.")
    gyro_dps: Vector | None
    accel_g: Vector | None
    calibration: dict[str, int] | None
    spin: Spin | None = Field(description="The spin under way.")


class AxisAngle(BaseModel):
    axis: Vector
    angle_deg: float


class EulerAngles(BaseModel):
    sequence: str
    angles_deg: Vector


class Attitude(State):
    age_s: float
    stale: bool = Field(description="The sensor is not streaming now.")
    as_: list[Vector] | Vector | AxisAngle | list[list[list[float]]] | EulerAngles | None = Field(
        None, alias="as", description="The form that `as` asked for."
    )


class Vertical(BaseModel):
    vertical: float
    elevation_deg: float
    all: dict[str, float] = Field(description="The twelve formulae, +M1 to -Minv3.")


class History(BaseModel):
    sensor: str
    up: Axis
    seq: list[int]
    segment: list[int]
    t: list[float]
    unix: list[float | None]
    quaternion: dict[str, list[float]] = Field(description="w, x, y and z.")
    euler_deg: dict[str, list[float]] = Field(description="yaw, pitch and roll.")
    vertical: dict[str, list[float]] = Field(description="x, y and z.")
    heading_deg: list[float | None]
    rate_dps: list[float]
    lambda_: list[float] = Field(alias="lambda")
    turns: list[float]


class SpinPage(BaseModel):
    spins: list[Spin]
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


class Convention(BaseModel):
    order: Order
    up: Axis
    inverse: bool
    north: Axis | None
    basis: Basis


class Playback(BaseModel):
    paused: bool
    speed: float
    t: float
    start_t: float
    duration_s: float | None


class PlaybackChange(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)

    paused: bool | None = None
    speed: float | None = Field(None, ge=MIN_SPEED, le=MAX_SPEED)
    t: float | None = Field(None, ge=0)


class ActiveRecording(BaseModel):
    name: str
    bytes: int
    error: str | None


class Sensor(BaseModel):
    name: str
    kind: Kind
    source: str
    protocol: str | None
    baud: int | None
    hz: float | None
    status: Status
    message: str | None = Field(description="What is wrong and what to try.")
    convention: Convention
    clock: str = Field(description="device, fitted (to arrival times) or assumed (from --hz).")
    samples: int
    rejected: dict[str, int]
    reconnects: int
    warnings: list[str]
    controls: list[Literal["tare", "recording", "playback"]]
    tare: TareKind | None
    playback: Playback | None
    recording: ActiveRecording | None


class Sensors(BaseModel):
    sensors: list[Sensor]


class RecordingFile(BaseModel):
    name: str
    bytes: int
    modified_unix: float
    active: bool


class RecordingFiles(BaseModel):
    recordings: list[RecordingFile]


class Receipt(BaseModel):
    received: int = Field(description="Samples passed on. Those that screening rejects then show in the Sensor.")
    rejected: dict[str, int]


class Summary(BaseModel):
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
    warnings: list[str]


class Replay(BaseModel):
    summaries: list[Summary]
    report: str | None = Field(None, description="An HTML page, if `report` was asked for.")


class Health(BaseModel):
    status: Literal["ok"]


# Any route can give these, so they are declared once.
ERRORS: dict[int | str, dict[str, Any]] = {"4XX": {"model": Error, "description": "`detail` says what to change"}}
UNAVAILABLE: dict[int | str, dict[str, Any]] = {503: {"model": Error, "description": "No sample yet"}}
NO_SPACE: dict[int | str, dict[str, Any]] = {507: {"model": Error, "description": "The data folder can't be written"}}
