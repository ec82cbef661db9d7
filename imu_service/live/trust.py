"""Stored spins and tricks outlive the reading that measured them, so each carries how far that could be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from imu_drivers.doubts import Doubt
from imu_drivers.provenance import Basis
from imu_service.core.events.event import Event
from imu_service.core.events.fields import json_fields, values_of
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.tracker import Tracker


@dataclass(frozen=True, slots=True)
class Trust:
    """As in the Sensor, when the event ended."""

    doubts: tuple[Doubt, ...]
    checked: tuple[str, ...]
    fused: bool
    basis: Basis

    def to_json(self) -> dict[str, Any]:
        return json_fields(self) | {"doubts": [doubt.to_json() for doubt in self.doubts]}


@dataclass(frozen=True, slots=True)
class EndedSpin(Spin):
    trust: Trust | None = None  # None from an edge of an earlier release

    def to_json(self) -> dict[str, Any]:
        return json_fields(self) | {"trust": self.trust and self.trust.to_json()}


@dataclass(frozen=True, slots=True)
class EndedTrick(Trick):
    trust: Trust | None = None

    def to_json(self) -> dict[str, Any]:
        return json_fields(self) | {"trust": self.trust and self.trust.to_json()}


def with_trust(events: Sequence[Event], tracker: Tracker) -> Sequence[Event]:
    """Those that have ended get that of the tracker that has just given them."""
    if not events:
        return events
    trust = Trust(tuple(tracker.doubts), tuple(tracker.checked), tracker.fused, tracker.convention.basis)
    ended: dict[str, Any] = {"spin_end": EndedSpin, "trick": EndedTrick}
    return [Event(kind, ended[kind](*values_of(each), trust) if kind in ended else each) for kind, each in events]
