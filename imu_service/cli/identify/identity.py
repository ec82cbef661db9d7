"""What `identify` found, what each part of it rests on, and how it is printed."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from imu_drivers.doubts import Doubt
from imu_drivers.errors import printable
from imu_drivers.protocols.registry import PROTOCOL_NAMES
from imu_drivers.readings import Readings
from imu_service.core.convention import Convention
from imu_service.core.mount import Mount
from imu_service.core.options import Options, flag_name
from imu_service.core.poses import Reading
from imu_service.core.tracker import Tracker

Ground = Literal["given", "detected", "poses", "inferred", "declared", "assumed"]

_GROUNDS: dict[Ground, str] = {
    "given": "as given",
    "detected": "recognised from the bytes",
    "poses": "shown by the poses",
    "inferred": "shown by the gyro or accelerometer",
    "declared": "declared by the protocol or format",
    "assumed": "ASSUMED: nothing tells",
}
_COLUMN_NAMES = {
    "quaternion": "quaternion",
    "euler_rad": "euler",
    "matrix": "matrix",
    "gyro": "gyro",
    "accel": "accelerometer",
    "mag": "magnetometer",
}
_FACT_ORDER = ("order", "euler", "angle_unit", "inverse", "up", "north", "gyro_unit", "accel_unit")


class Fact(NamedTuple):
    value: Any
    rests_on: Ground

    @classmethod
    def detected(cls, value: Any, given: Any) -> Fact:
        return cls(value, "given" if value == given else "detected")


@dataclass(frozen=True)
class Identity:
    source: str
    sensor: str | None
    sends: list[str]
    convention: Convention
    facts: Mapping[str, Fact]  # by the name of the option that sets each
    fused: bool
    checked: list[str]
    doubts: list[Doubt]
    warnings: list[str]

    @property
    def reading(self) -> Reading:
        return Reading(self.convention.order, self.convention.inverse, self.convention.up)

    @property
    def assumed(self) -> list[str]:
        """The parts of the convention that nothing has settled."""
        return [name for name in Reading._fields if name in self.facts and self.facts[name].rests_on == "assumed"]

    def with_reading(self, found: Reading) -> Identity:
        """The poses outrank all else, flags too: checking those is what they are for."""
        settled = [doubt for doubt in self.doubts if doubt.about in Reading._fields and not doubt.contradicted]
        warnings = list(self.warnings)
        facts = dict(self.facts)
        for name, value in found._asdict().items():
            if name in facts:
                if facts[name].value != value and facts[name].rests_on != "assumed":
                    warnings.append(f"the poses contradict {flag_name(name)} ({_GROUNDS[facts[name].rests_on]})")
                facts[name] = Fact(value, "poses")
        north = self.convention.north if found == self.reading else None
        if not north:
            facts.pop("north", None)
        convention = Convention(found.order, found.up, found.inverse, north, "inferred")
        doubts = [doubt for doubt in self.doubts if doubt not in settled]
        return replace(self, convention=convention, facts=facts, doubts=doubts, warnings=warnings)

    def with_mount(self, mount: Mount) -> Identity:
        return replace(self, facts={**self.facts, "mount": Fact(mount, "poses")})

    @property
    def flags(self) -> list[str]:
        """A guess gets no flag, which would pass it off as knowledge."""
        flags = []
        for name, (value, rests_on) in self.facts.items():
            if name == "format" or rests_on == "assumed" or (name == "protocol" and value not in PROTOCOL_NAMES):
                continue
            if name == "inverse":
                flags.append("--inverse" if value else "--no-inverse")
            elif name == "euler" and value.startswith("-"):  # it would pass for a flag
                flags.append(f"--euler={value}")
            else:
                flags += [flag_name(name), _shown(value)]
        return flags

    def to_json(self) -> dict[str, Any]:
        values = {name: fact.value for name, fact in self.facts.items()}
        names = ("format", "protocol", "baud", "euler", "angle_unit", "gyro_unit", "accel_unit", "mount")
        return {
            "source": self.source,
            "sensor": self.sensor or "imu0",
            **{name: values.get(name) for name in names},
            "sends": self.sends,
            "convention": self.convention.to_json(),
            "rests_on": {name: fact.rests_on for name, fact in self.facts.items()},
            "flags": self.flags,
            "fused": self.fused,
            "checked": self.checked,
            "doubts": [doubt.to_json() for doubt in self.doubts],
            "warnings": list(dict.fromkeys(self.warnings)),
        }

    def to_text(self) -> str:
        rows = [("sends", ", ".join(self.sends))]
        if self.fused:
            rows.append(("attitude", "fused by imu-service from these readings"))
        rows += [(name, f"{_shown(value):<13} {_GROUNDS[ground]}") for name, (value, ground) in self.facts.items()]
        checked = f"against its {' and '.join(self.checked)}" if self.checked else "nothing could be checked"
        rows += [("checked", checked), *(("doubt", doubt.message) for doubt in self.doubts)]
        lines = [self.source + (f" ({self.sensor})" if self.sensor else "")]
        lines += [f"  {name.replace('_', ' '):<12}{text}" for name, text in rows]
        lines.append(f"flags: {shlex.join(self.flags) or 'none'}")
        if self.assumed:
            lines.append("To settle what is assumed, run identify with --poses on the sensor's port.")
        return "\n".join(map(printable, lines))


class Observer:
    """Takes one sensor's readings through the Tracker, as `serve` and `replay` would, and keeps only its verdict."""

    def __init__(self, options: Options, look_ahead: bool) -> None:
        self.tracker = Tracker.of(replace(options, world=None), look_ahead=look_ahead)
        self.sample: Readings | None = None
        self._sends: set[str] = set()

    def feed(self, readings: Readings, arrival_s: float | None = None) -> None:
        """Once it has a sample, it ignores other sensors."""
        if self.sample and readings.sensor != self.sample.sensor:
            return
        self.tracker.feed_readings(readings, arrival_s)
        if len(readings):
            self.sample = readings
            self._sends |= {column for column in _COLUMN_NAMES if getattr(readings, column) is not None}

    def identity(self, source: str, origin: Mapping[str, Fact]) -> Identity:
        """`origin` has the facts that came before any sample: protocol and baud rate, or format."""
        tracker = self.tracker
        tracker.finish()
        settled = tracker.settled
        return Identity(
            source,
            self.sample.sensor if self.sample else None,
            [name for column, name in _COLUMN_NAMES.items() if column in self._sends],
            tracker.convention,
            {**origin, **{name: Fact(*settled[name]) for name in _FACT_ORDER if name in settled}},
            tracker.fused,
            tracker.checked,
            tracker.doubts,
            tracker.warnings,
        )


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ",".join(f"{angle:g}" for angle in value) if isinstance(value, tuple) else str(value)
