"""Sensors, their controls, and the summaries of recordings."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from imu_drivers.hints import Axis, Order
from imu_drivers.provenance import NorthKind
from imu_service.api.schemas.events import Doubt, Spin, Trick, Vector
from imu_service.api.schemas.states import State
from imu_service.core.convention import Basis
from imu_service.core.tare import TareKind
from imu_service.live.news import Status
from imu_service.live.settings import MAX_SPEED, MAX_TURNS, MIN_SPEED
from imu_service.live.sources.spec import Kind

_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Convention(BaseModel):
    order: Order
    up: Axis
    inverse: bool
    north: Axis | None
    basis: Basis


Axes = tuple[float | None, float | None, float | None]


class Corrections(BaseModel):
    """What is applied to raw readings before they are fused. Null for a part, or an axis, that is not known."""

    gyro_bias_dps: Axes | None = Field(description="corrected = (reading − bias) / scale")
    gyro_scale: Axes | None
    accel_offset_g: Axes | None = Field(description="corrected = (reading − offset) / scale")
    accel_scale: Axes | None
    mag_offset: Axes | None = Field(description="corrected = matrix × (reading − offset), in the source's own unit")
    mag_matrix: tuple[Vector, Vector, Vector] | None
    mag_delay_s: float | None = Field(description="How much older than the gyro's its readings are.")
    mag_strength: float | None = Field(description="Of the corrected field.")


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


class Settings(BaseModel):
    """Named as in Python. Each takes what its flag takes."""

    order: Order | None
    up: Axis | None
    inverse: bool | None
    north: Axis | None
    frame: str | None
    euler: str | None
    mount: Vector | None
    angle_unit: str | None
    gyro_unit: str | None
    accel_unit: str | None
    time_unit: str | None
    hz: float | None
    columns: dict[str, str] | None
    gyro_range: float | None
    rate_window: float
    axis_tolerance: float
    min_degrees: float
    min_rate: float
    max_pause: float
    trick_rate: float
    max_trick: float


class TurnsChange(BaseModel):
    model_config = _STRICT

    turns: float = Field(ge=-MAX_TURNS, le=MAX_TURNS)


class Playback(BaseModel):
    paused: bool
    speed: float
    t: float
    start_t: float
    duration_s: float | None
    key_prefix: str | None = Field(description="Of the stored events of this recording under the present settings.")


class PlaybackOverview(Playback):
    spins: list[Spin]
    tricks: list[Trick]


class PlaybackChange(BaseModel):
    model_config = _STRICT

    paused: bool | None = None
    speed: float | None = Field(None, ge=MIN_SPEED, le=MAX_SPEED)
    t: float | None = Field(None, ge=0)


class ActiveRecording(BaseModel):
    name: str
    bytes: int
    error: str | None


class Sensor(BaseModel):
    name: str
    label: str = Field(description="The name as the user or the file gave it, in any script.")
    kind: Kind
    source: str
    protocol: str | None
    baud: int | None
    phone_url: str | None = Field(None, description="What a phone opens to become this sensor.")
    hz: float | None
    status: Status
    message: str | None = Field(description="What is wrong and what to try.")
    convention: Convention
    north_kind: NorthKind | None = Field(
        None, description="Which north the heading counts from, where the source says."
    )
    clock: str = Field(description="device, fitted (to arrival times) or assumed (from --hz).")
    samples: int
    rejected: dict[str, int]
    reconnects: int
    warnings: list[str]
    fused: bool = Field(description="The attitude is ours, from gyro and accelerometer, and not the device's.")
    corrections: Corrections
    checked: list[str] = Field(description="What the source's own sensors confirmed.")
    doubts: list[Doubt]
    controls: list[Literal["tare", "recording", "playback"]]
    tare: TareKind | None
    level_axis: Axis | None = Field(None, description="The body axis that points up when it is level.")
    turns_breaks: int = Field(description="Breaks since the turns were last set. What turned in them is unknown.")
    locked: list[str] = Field([], description="The settings that a flag, a variable or the config file has fixed.")
    withheld: list[Literal["settings", "tare", "turns", "corrections"]] = Field(
        [], description="Kept for another device."
    )
    history_s: float | None = Field(None, description="How far back the history may reach.")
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
    tricks: list[Trick]
    warnings: list[str]
    fused: bool = Field(description="The attitude is ours, from gyro and accelerometer, and not the device's.")
    corrections: Corrections
    checked: list[str] = Field(description="What the source's own sensors confirmed.")
    doubts: list[Doubt]


class Replay(BaseModel):
    summaries: list[Summary]
    report: str | None = Field(None, description="An HTML page, if `report` was asked for.")
