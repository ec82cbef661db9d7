"""The JSON of the API, as OpenAPI shows it. Answers are serialized without these models, and tested against them."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field

from imu_service.api.schemas.events import Alerts, Spin, SpinPage, StoredSpin, StoredTrick, Trick, TrickPage
from imu_service.api.schemas.sensors import (
    Calibration,
    PlaybackChange,
    PlaybackOverview,
    Receipt,
    RecordingFiles,
    Replay,
    Sensor,
    Sensors,
    Settings,
    TurnsChange,
)
from imu_service.api.schemas.states import Attitude, History, Relative, State, Vertical

__all__ = [
    "ERRORS",
    "NO_SPACE",
    "UNAVAILABLE",
    "Alerts",
    "Attitude",
    "Calibration",
    "Error",
    "Health",
    "History",
    "Outputs",
    "PlaybackChange",
    "PlaybackOverview",
    "Receipt",
    "RecordingFiles",
    "Relative",
    "Replay",
    "Sensor",
    "Sensors",
    "Settings",
    "Spin",
    "SpinPage",
    "State",
    "StoredSpin",
    "StoredTrick",
    "Trick",
    "TrickPage",
    "TurnsChange",
    "Vertical",
]


class Error(BaseModel):
    detail: str


class Health(BaseModel):
    status: Literal["ok"]
    version: str


class Output(BaseModel):
    name: str = Field(description="The scheme, host and port of its address.")
    sent: int
    dropped: int = Field(description="For a webhook, the events that its receiver refused for good.")
    failing: bool


class Outputs(BaseModel):
    outputs: list[Output]


# Any route can give these, so they are declared once.
ERRORS: dict[int | str, dict[str, Any]] = {"4XX": {"model": Error, "description": "`detail` says what to change"}}
UNAVAILABLE: dict[int | str, dict[str, Any]] = {503: {"model": Error, "description": "No sample yet"}}
NO_SPACE: dict[int | str, dict[str, Any]] = {507: {"model": Error, "description": "The data folder can't be written"}}
