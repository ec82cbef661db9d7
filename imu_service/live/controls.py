"""What a source may offer to requests, besides its samples."""

from __future__ import annotations

from typing import Protocol

from imu_service.core.records import Json


class Playback(Protocol):
    def describe(self) -> Json: ...

    def events(self) -> Json: ...

    def control(self, paused: bool | None, speed: float | None, t: float | None) -> None: ...


class Inlet(Protocol):
    def push(self, body: bytes) -> Json: ...
