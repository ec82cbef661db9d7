"""The Sensor object of the API, the stream and MQTT, and which changes in it are worth a message."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from imu_drivers.doubts import Doubt
from imu_drivers.hints import Axis
from imu_drivers.provenance import NorthKind
from imu_service.core.calibration.corrections import Corrections
from imu_service.core.convention import Convention
from imu_service.core.records import Doc, Json, Record
from imu_service.core.tare import TareKind
from imu_service.live.sources.spec import Kind

Status = Literal["connecting", "streaming", "stale", "disconnected", "ended"]


@dataclass(frozen=True)
class PlaybackInfo(Record):
    """Where the playhead of a recording is."""

    paused: bool
    speed: Annotated[float | None, Doc("Null if it plays as fast as it can.")]
    t: float
    start_t: float
    duration_s: float | None
    key_prefix: Annotated[str | None, Doc("Of the stored events of this recording under the present settings.")]


@dataclass(frozen=True)
class RecordingInfo(Record):
    """The file that a sensor is being recorded to."""

    name: str
    bytes: int
    error: str | None


@dataclass(frozen=True)
class SensorInfo(Record):
    """A sensor: where its samples come from, how they are read, and what can be done with it."""

    name: str
    label: Annotated[str, Doc("The name as the user or the file gave it, in any script.")]
    kind: Kind
    source: str
    protocol: str | None
    baud: int | None
    phone_url: Annotated[str | None, Doc("What a phone opens to become this sensor.")]
    hz: float | None
    status: Status
    message: Annotated[str | None, Doc("What is wrong and what to try.")]
    convention: Convention
    north_kind: Annotated[NorthKind | None, Doc("Which north the heading counts from, where the source says.")]
    clock: Annotated[str, Doc("device, fitted (to arrival times) or assumed (from --hz).")]
    samples: int
    rejected: dict[str, int]
    reconnects: int
    warnings: list[str]
    fused: Annotated[bool, Doc("The attitude is ours, from gyro and accelerometer, and not the device's.")]
    corrections: Corrections
    checked: Annotated[list[str], Doc("What the source's own sensors confirmed.")]
    doubts: list[Doubt]
    controls: Annotated[list[str], Doc("Any of tare, recording and playback.")]
    tare: TareKind | None
    level_axis: Annotated[Axis, Doc("The body axis that points up when it is level.")]
    turns_breaks: Annotated[int, Doc("Breaks since the turns were last set. What turned in them is unknown.")]
    locked: Annotated[list[str], Doc("The settings that a flag, a variable or the config file has fixed.")]
    withheld: Annotated[list[str], Doc("What is kept for another device: any of settings, tare, turns, corrections.")]
    history_s: Annotated[float, Doc("How far back the history may reach.")]
    playback: PlaybackInfo | None
    recording: RecordingInfo | None


# A change in these sends no message of its own: most change all the time. A change in any other field does.
_QUIET_FIELDS = {"hz", "clock", "samples", "rejected", "reconnects", "corrections", "level_axis"}
_QUIET_PARTS = {"playback": {"paused", "speed", "t", "start_t"}, "recording": {"bytes"}}


def news_in(sensor: Json) -> Json:
    """The part of a SensorInfo's JSON in which a change is worth a message."""
    news = {name: value for name, value in sensor.items() if name not in _QUIET_FIELDS}
    for name, quiet in _QUIET_PARTS.items():
        news[name] = {part: value for part, value in (sensor[name] or {}).items() if part not in quiet}
    return news
